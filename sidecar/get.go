package sidecar

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// getRequest is a GET that has no answer yet.
type getRequest struct {
	id, reply string
	since     time.Time
	// timeout counts from since. With 0 the wait lasts until the future's own deadline.
	timeout time.Duration
}

// waitingGet is a getRequest that the store is watching for. It has no goroutine.
type waitingGet struct {
	getRequest
	cancel func()
}

// waitingGets are those of one connection.
type waitingGets struct {
	mu    sync.Mutex
	all   map[*waitingGet]struct{}
	ended bool
	// ready holds the gets that have their outcome. One goroutine at a time answers them.
	ready     []func()
	answering bool
}

// get serves $SLUICE.GET.<id>.
func (s *sender) get(f *wire.Frame) {
	if timeout, ok := s.checkFutureRequest(f); ok {
		s.await(getRequest{id: string(f.Subject[len(subject.GetPrefix):]), reply: string(f.Reply), since: time.Now(), timeout: timeout})
	}
}

// await makes the connection answer request once the store has its outcome.
func (c *conn) await(request getRequest) {
	futures := c.sidecar.futures
	if limit := c.sidecar.limits.WaitingGets; futures.waiting.Add(1) > int64(limit) {
		futures.waiting.Add(-1)
		futures.count(report.FutureUnavailable)
		text := fmt.Sprintf("the service already has %d gets waiting: raise --max-waiting-gets", limit)
		c.answerFuture(subject.GetPrefix+request.id, futureError([]byte(request.reply), codeUnavailable, text, ""))
		return
	}
	c.gets.mu.Lock()
	defer c.gets.mu.Unlock()
	if c.gets.ended {
		futures.waiting.Add(-1)
		futures.park(request)
		return
	}
	if c.gets.all == nil {
		c.gets.all = map[*waitingGet]struct{}{}
	}
	get, left := &waitingGet{getRequest: request}, request.timeout
	if left > 0 {
		left = max(left-time.Since(request.since), time.Nanosecond)
	}
	c.gets.all[get] = struct{}{}
	get.cancel = futures.store.Await(get.id, left, func(value store.Value, err error) {
		c.gets.finish(futures, get, func() { c.answerGet(get.getRequest, value, err) })
	})
}

// finish queues the answer to get without blocking, since the store calls it.
func (w *waitingGets) finish(futures *futures, get *waitingGet, answer func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if _, waiting := w.all[get]; !waiting {
		return
	}
	delete(w.all, get)
	w.ready = append(w.ready, func() {
		futures.waiting.Add(-1)
		answer()
	})
	if !w.answering {
		w.answering = true
		go w.answerReady()
	}
}

func (w *waitingGets) answerReady() {
	for {
		w.mu.Lock()
		ready := w.ready
		w.ready, w.answering = nil, len(ready) > 0
		w.mu.Unlock()
		if len(ready) == 0 {
			return
		}
		for _, answer := range ready {
			answer()
		}
	}
}

// parkAll takes the gets off a connection that has ended.
func (w *waitingGets) parkAll(futures *futures) {
	w.mu.Lock()
	all := w.all
	w.all, w.ended = nil, true
	w.mu.Unlock()
	for get := range all {
		get.cancel()
		futures.waiting.Add(-1)
		futures.park(get.getRequest)
	}
}

func (c *conn) answerGet(get getRequest, value store.Value, err error) {
	futures, reply := c.sidecar.futures, []byte(get.reply)
	c.closing.Lock()
	closed := c.closed
	c.closing.Unlock()
	if closed {
		futures.park(get)
		return
	}
	c.sidecar.reporter.FutureWait.Observe(time.Since(get.since).Seconds())
	if !c.sidecar.listens(reply) {
		return // nothing is delivered, so nothing is raised
	}
	var answer *wire.Message
	switch {
	case errors.Is(err, store.ErrNotFound):
		futures.count(report.FutureNotFound)
		answer = futureError(reply, codeNotFound, err.Error(), "")
	case errors.Is(err, store.ErrWaitTimeout):
		futures.count(report.FutureTimeout)
		answer = futureError(reply, codeTimeout, err.Error(), "")
	case err != nil:
		futures.failed(err)
		answer = futureError(reply, codeUnavailable, err.Error(), "")
	default:
		var outcome string
		answer, outcome = c.readFuture(get.id, reply, value)
		futures.count(outcome)
	}
	c.answerFuture(subject.GetPrefix+get.id, answer)
}

// readFuture decides what a reader gets of a resolved future. A failure has a
// label too: that a call was made at all can depend on high data.
func (c *conn) readFuture(id string, reply []byte, value store.Value) (answer *wire.Message, outcome string) {
	j := c.sidecar.newJudge()
	defer j.Settle()
	label, _ := j.Lattice.Parse(value.Label) // Unknown on error
	message := policy.Message{Subject: []byte(value.Subject), Header: value.Header, Payload: value.Payload}
	verdict := j.Admit(j.Hand(policy.Get, value.From, label, false, message), message, id)
	switch {
	case !verdict.Pass:
		return futureError(reply, codeForbidden, "this service may not read the future: rule "+verdict.Rule, verdict.Rule), report.FutureBlocked
	case value.Code == codeForbidden:
		answer, outcome = futureError(reply, value.Code, "the call or its reply was blocked: rule "+value.Rule, value.Rule), report.FutureBlocked
	case value.Code == codeTimeout:
		answer, outcome = futureError(reply, value.Code, "the call was not answered in time", ""), report.FutureTimeout
	case value.Code != 0:
		answer, outcome = futureError(reply, value.Code, "the call had no responder, or its result could not be stored", ""), report.FutureUnavailable
	default:
		answer, outcome = &wire.Message{Subject: reply, Lines: value.Header, Payload: value.Payload}, report.FutureRead
		if !c.options.Headers {
			answer.Lines = nil
			return answer, outcome
		}
	}
	answer.Own = j.AppendShown(answer.Own, verdict, nil)
	return answer, outcome
}
