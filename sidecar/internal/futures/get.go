package futures

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/report"
)

// getRequest is a GET that has not been answered yet.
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

// Get serves $SLUICE.GET.<id>.
func (c *Conn) Get(doors *door.Doors, m *door.Message) {
	if timeout, ok := c.accept(doors, m); ok {
		c.await(getRequest{id: string(m.Subject[len(subject.GetPrefix):]), reply: string(m.Reply), since: time.Now(), timeout: timeout})
	}
}

// await makes the connection answer request once the store has its outcome.
func (c *Conn) await(request getRequest) {
	futures := c.futures
	if limit := futures.options.MaxWaiting; futures.waiting.Add(1) > int64(limit) {
		futures.waiting.Add(-1)
		futures.count(report.FutureUnavailable)
		err := fmt.Errorf("the service already has %d gets waiting: raise --max-waiting-gets", limit)
		c.fail(subject.GetPrefix+request.id, []byte(request.reply), door.CodeUnavailable, err)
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
	get.cancel = futures.options.Store.Await(get.id, left, func(value store.Value, err error) {
		c.gets.finish(futures, get, func() { c.answerGet(get.getRequest, value, err) })
	})
}

// finish queues the answer to get without blocking, since the store calls it.
func (w *waitingGets) finish(futures *Futures, get *waitingGet, answer func()) {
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

// Detach takes the gets off a connection that has ended.
func (c *Conn) Detach() {
	c.gets.mu.Lock()
	all := c.gets.all
	c.gets.all, c.gets.ended = nil, true
	c.gets.mu.Unlock()
	for get := range all {
		get.cancel()
		c.futures.waiting.Add(-1)
		c.futures.park(get.getRequest)
	}
}

func (c *Conn) answerGet(get getRequest, value store.Value, err error) {
	futures, name, inbox := c.futures, subject.GetPrefix+get.id, []byte(get.reply)
	if c.client.IsClosed() {
		futures.park(get)
		return
	}
	futures.options.Reporter.FutureWait.Observe(time.Since(get.since).Seconds())
	switch {
	case futures.options.Listener(inbox) == nil: // nobody listens for the answer, so it must not raise the mark
	case errors.Is(err, store.ErrNotFound):
		futures.count(report.FutureNotFound)
		c.fail(name, inbox, door.CodeNotFound, err)
	case errors.Is(err, store.ErrWaitTimeout):
		futures.count(report.FutureTimeout)
		c.fail(name, inbox, door.CodeTimeout, err)
	case err != nil:
		futures.failed(err)
		c.fail(name, inbox, door.CodeUnavailable, err)
	default:
		doors := futures.options.Doors.Open(nil)
		count := func(passed bool) {
			doors.Settle()
			futures.count(outcomeOf(passed, value))
		}
		c.refuseUnless(doors.ToService.Future(inbox, get.id, value, count), name)
	}
}

func outcomeOf(passed bool, value store.Value) string {
	switch {
	case !passed, value.Code == door.CodeForbidden:
		return report.FutureBlocked
	case value.Code == door.CodeTimeout:
		return report.FutureTimeout
	case value.Code != 0:
		return report.FutureUnavailable
	}
	return report.FutureRead
}
