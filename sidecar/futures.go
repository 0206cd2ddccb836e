package sidecar

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/semaphore"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Writes to the store run beside a connection's traffic. Together they may hold
// maxUnwritten bytes, each counting at least taskCost; beyond that a sender waits.
const (
	maxUnwritten = 32 << 20
	taskCost     = 32 << 10
	// keepDelay bounds how long a slow store can delay a denial.
	keepDelay = 500 * time.Millisecond
)

// The codes of a future's errors, as the micro convention gives them.
const (
	codeBadRequest  = 400
	codeForbidden   = 403
	codeNotFound    = 404
	codeTimeout     = 408
	codeUnavailable = 503
)

const noStoreText = "there is no futures store: start the sidecar with --key-file"

// futures is a sidecar's use of the store.
type futures struct {
	sidecar *Sidecar
	store   *store.Store // nil without a key
	// instance tells this process's calls from its replicas'.
	instance  string
	unwritten *semaphore.Weighted
	waiting   atomic.Int64
	resolving sync.Map // the ids that are being written
	parked    parkedGets
}

func newFutures(s *Sidecar, store *store.Store, instance string) (*futures, error) {
	f := &futures{sidecar: s, store: store, instance: instance, unwritten: semaphore.NewWeighted(maxUnwritten)}
	if store == nil {
		return f, nil
	}
	_, err := s.control.Subscribe(route.FuturePattern(s.name, instance), func(m *nats.Msg) { f.collect(m) })
	return f, err
}

// start runs a task that holds size bytes, once there is room for it. A sidecar
// that is closing runs it in place, where it fails quickly.
func (f *futures) start(size int, task func(context.Context)) {
	ctx, cost := f.sidecar.ctx, int64(min(size+taskCost, maxUnwritten))
	if f.unwritten.Acquire(ctx, cost) != nil {
		task(ctx)
		return
	}
	go func() {
		defer f.unwritten.Release(cost)
		task(ctx)
	}()
}

// isIdle reports whether no task is running.
func (f *futures) isIdle() bool {
	idle := f.unwritten.TryAcquire(maxUnwritten)
	if idle {
		f.unwritten.Release(maxUnwritten)
	}
	return idle
}

// drain waits for the tasks that have started.
func (f *futures) drain(ctx context.Context) {
	if f.unwritten.Acquire(ctx, maxUnwritten) == nil {
		f.unwritten.Release(maxUnwritten)
	}
}

func (f *futures) count(outcome string) { f.sidecar.reporter.Futures.WithLabelValues(outcome).Inc() }

func (f *futures) failed(err error) {
	f.count(report.FutureUnavailable)
	attributes := []slog.Attr{slog.String("error", err.Error())}
	if cause := errors.Unwrap(err); cause != nil {
		attributes = append(attributes, slog.String("cause", cause.Error()))
	}
	f.sidecar.reporter.Warn("the futures store failed", attributes...)
}

// record is Judge.Record for a task, which has no judge of its own.
func (f *futures) record(view *judge.View, verdict *judge.Verdict, message policy.Message, id string) {
	judge.New(view, f.sidecar.mark, f.sidecar.reporter).Record(verdict, message.Subject, message.Header, id)
}

// keep stores a blocked reply as a future, records the block, and calls done with
// the future's id. If the store fails or is slow, done gets "", and only the audit
// record can name the future.
func (f *futures) keep(view *judge.View, verdict *judge.Verdict, value store.Value, message policy.Message, done func(id string)) {
	if f.store == nil {
		f.record(view, verdict, message, "")
		done("")
		return
	}
	message = cloneMessage(message)
	value.Subject, value.Header, value.Payload = string(message.Subject), message.Header, message.Payload
	f.start(len(value.Header)+len(value.Payload), func(ctx context.Context) {
		late := time.AfterFunc(keepDelay, func() { done("") })
		id, err := f.store.Keep(ctx, value)
		inTime := late.Stop()
		if err != nil {
			f.failed(err)
		} else {
			f.count(report.FutureKept)
		}
		f.record(view, verdict, message, id)
		if inTime {
			done(id)
		}
	})
}

func cloneMessage(m policy.Message) policy.Message {
	return policy.Message{Subject: bytes.Clone(m.Subject), Header: bytes.Clone(m.Header), Payload: bytes.Clone(m.Payload)}
}

// futureError is the reply to a CALL or GET that failed. Rule is set for a 403.
func futureError(reply []byte, code int, text, rule string) *wire.Message {
	m := &wire.Message{Subject: reply}
	m.Lines = wire.AppendField(m.Lines, "Nats-Service-Error", text)
	m.Lines = wire.AppendField(m.Lines, "Nats-Service-Error-Code", strconv.Itoa(code))
	if rule != "" {
		m.Own = wire.AppendField(nil, wire.DeniedHeader, rule)
	}
	return m
}

// answerFuture replies to a CALL or GET on name. A client without headers cannot
// be told of an error in a reply, so it is told as of a refused publish.
func (c *conn) answerFuture(name string, m *wire.Message) {
	if !c.sidecar.answer(m) && !c.options.Headers {
		c.toClient.send(wire.PublishViolation([]byte(name)))
	}
}

// checkFutureRequest does what CALL and GET share, and returns the Sluice-Timeout.
func (s *sender) checkFutureRequest(f *wire.Frame) (timeout time.Duration, ok bool) {
	if len(f.Reply) == 0 || !s.sidecar.listens(f.Reply) {
		s.refuse(f, report.RuleReserved, "a CALL or GET must be a request, with a reply subject that the service listens on")
		return 0, false
	}
	s.acknowledge()
	if s.sidecar.futures.store == nil {
		s.sidecar.futures.count(report.FutureUnavailable)
		s.answerFuture(string(f.Subject), futureError(f.Reply, codeUnavailable, noStoreText, ""))
		return 0, false
	}
	if text := wire.Get(s.header.Own, wire.TimeoutHeader); text != nil {
		var err error
		if timeout, err = time.ParseDuration(string(text)); err != nil || timeout <= 0 {
			s.answerFuture(string(f.Subject), futureError(f.Reply, codeBadRequest, "Sluice-Timeout must be a positive duration, such as 5s", ""))
			return 0, false
		}
	}
	return timeout, true
}
