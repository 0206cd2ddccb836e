package futures

import (
	"bytes"
	"context"
	"time"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/report"
)

// invocation is a CALL on its way to the store and then to the callee.
type invocation struct {
	*door.Call
	conn    *Conn
	inbox   []byte
	timeout time.Duration
	// These keep a connection's calls in order: this one is published once previous is closed, and then it
	// closes sent.
	previous, sent chan struct{}
}

// Call serves $SLUICE.CALL.<subject>. It returns before the future is stored, so that several calls of one
// connection can wait for the store at the same time.
func (c *Conn) Call(doors *door.Doors, m *door.Message) {
	timeout, ok := c.accept(doors, m)
	if !ok {
		return
	}
	call := &invocation{
		Call: doors.ToBus.Call(m),
		conn: c, inbox: bytes.Clone(m.Reply), timeout: timeout, previous: c.lastCall, sent: make(chan struct{}),
	}
	c.lastCall = call.sent
	c.futures.start(len(m.Frame.Header)+len(m.Payload), call.run)
}

// HasCalls reports whether AwaitCalls may have to wait.
func (c *Conn) HasCalls() bool { return c.lastCall != nil }

// AwaitCalls returns once every CALL so far has been sent or has failed. What the
// client published after them must wait for this, or it would overtake them.
func (c *Conn) AwaitCalls() {
	if c.lastCall != nil {
		<-c.lastCall
		c.lastCall = nil
	}
}

func (call *invocation) run(ctx context.Context) {
	f := call.conn.futures
	var id, ticket string
	var err error
	if call.Verdict.Pass {
		id, ticket, err = f.options.Store.Begin(ctx, store.Call{Subject: call.Subject, Context: call.Context, Timeout: call.timeout, BindsSubject: call.BindsSubject})
	} else {
		id, err = f.options.Store.Keep(ctx, call.Refusal())
	}
	if call.previous != nil {
		<-call.previous
	}
	defer close(call.sent)
	if err == nil || !call.Verdict.Pass {
		call.Record(id)
	}
	if err != nil {
		f.failed(err)
		call.conn.fail(subject.CallPrefix+call.Subject, call.inbox, door.CodeUnavailable, err)
		return
	}
	bus, start := call.conn.client.CallRoute()
	call.Send(bus, start+"."+ticket)
	f.count(report.FutureCreated)
	call.conn.refuseUnless(f.options.Doors.FutureID(call.inbox, id), subject.CallPrefix+call.Subject)
}
