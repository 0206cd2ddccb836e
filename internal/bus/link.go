package bus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	// The pause before a login doubles from firstPause up to longestPause. After a
	// refusal, which the server logs each time, it is refusedPause.
	firstPause   = 50 * time.Millisecond
	longestPause = 400 * time.Millisecond
	refusedPause = time.Second
	// pulseTimeout is how long checkPulse waits for a server to answer a PING.
	pulseTimeout = time.Second
)

// link is a nats.go custom dialer that hands it connections which are already logged in. Sluice does the
// login because nats.go keeps the public nkey that it started with, closes for good on most -ERRs, and blocks
// every caller while it dials.
type link struct {
	dialer  *Dialer
	session Session
	inbox   string
	client  atomic.Pointer[nats.Conn]
	life    context.Context
	end     context.CancelFunc
	// checking is set while checkPulse waits.
	checking atomic.Bool

	mu sync.Mutex
	// next is a connection that is ready for nats.go to take, and current is the one that it took last.
	next    *Conn
	current *socket
	// fault is why there is no connection, or why the current one lacks a subscription.
	fault error
	// needed is a subscription that the server has refused. A new login counts only if it is allowed, since
	// the connection would otherwise miss its replies.
	needed string
	guards map[*guard]struct{}
}

func newLink(d *Dialer, name, inbox string) *link {
	l := &link{
		dialer: d, inbox: inbox, guards: map[*guard]struct{}{},
		session: Session{Name: name, Lang: "go", Version: nats.Version, Protocol: 1, Echo: true, NoResponders: true},
	}
	l.life, l.end = context.WithCancel(context.Background())
	d.links.Store(l, nil)
	return l
}

func (l *link) close() {
	l.end()
	l.dialer.links.Delete(l)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.next != nil {
		l.next.Abort()
	}
}

// prepare is nats.go's reconnect delay callback. It pauses and logs in, because nats.go holds no lock during
// this call, and then returns no further delay.
func (l *link) prepare(attempts int) time.Duration {
	pause := min(firstPause<<min(attempts-1, 8), longestPause)
	if _, refused := errors.AsType[*Refusal](l.health()); refused && attempts > 1 {
		pause = refusedPause
	}
	select {
	case <-time.After(pause):
		l.logIn()
	case <-l.life.Done():
	}
	return 0
}

// logIn logs in, and stores the connection in next or the error in fault.
func (l *link) logIn() {
	l.mu.Lock()
	needed := cmp.Or(l.needed, l.inbox+".*.*")
	l.mu.Unlock()
	conn, err := l.dialer.LogIn(l.life, nil, l.session)
	if err == nil {
		err = conn.step(l.life, func() error { return conn.exchange("SUB "+needed+" 0\r\nUNSUB 0\r\n", 0) })
	}
	if _, refused := errors.AsType[*Refusal](err); err != nil && !refused && !errors.Is(err, ErrUnreachable) {
		err = &Refusal{Kind: NoLogin, Cause: "the sidecar cannot log in", Fix: err.Error()} // such errors name their fix
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.fault = err; err != nil {
		l.failGuards(l.lasting())
		return
	}
	if l.next = conn; l.life.Err() != nil {
		conn.Abort()
	}
}

// Dial implements nats.CustomDialer. It does not wait.
func (l *link) Dial(string, string) (net.Conn, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.next == nil {
		return nil, cmp.Or(l.fault, fmt.Errorf("%w: not connected", ErrUnreachable))
	}
	l.current, l.next = newSocket(l.next, l.heard), nil
	return l.current, nil
}

// heard acts on an -ERR, and reports whether the connection goes on.
func (l *link) heard(conn *Conn, err error) (goOn bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	refusal, refused := errors.AsType[*Refusal](err)
	switch {
	case !refused, refusal.Kind == NoLogin:
		// Expired credentials may have been renewed on disk, so just reconnect and see.
	case refusal.Kind == NoPublish:
		l.failGuards(refusal)
		return true
	case refusal.Kind == TooLong:
		l.failGuards(refusal)
		l.dialer.ForgetLineLimit()
	case refusal.Kind == NoSubscribe:
		l.fault, l.needed = refusal, refusal.Subject
		l.failGuards(refusal)
	case refusal.Kind == TooManySubscriptions:
		// The other subscriptions still work, so keep the connection for a while. Then end it, as only a new
		// one asks for the refused subscription again.
		l.fault = refusal
		time.AfterFunc(5*refusedPause, conn.Abort)
		return true
	}
	return false
}

func (l *link) health() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.fault
}

// lasting returns the fault if no call can succeed under it. The caller holds mu.
func (l *link) lasting() *Refusal {
	refusal, refused := errors.AsType[*Refusal](l.fault)
	if !refused || refusal.Kind == TooManySubscriptions || errors.Is(l.fault, ErrUnreachable) {
		return nil // another server may yet come back
	}
	return refusal
}

// failGuards ends each guarded call that the refusal affects. Refusal may be nil. The caller holds mu.
func (l *link) failGuards(refusal *Refusal) {
	for each := range l.guards {
		if refusal != nil && each.isAffectedBy(refusal) {
			each.fail(refusal)
		}
	}
}

func (l *link) enter(g *guard) *Refusal {
	l.mu.Lock()
	defer l.mu.Unlock()
	if refusal := l.lasting(); refusal != nil {
		return refusal
	}
	l.guards[g] = struct{}{}
	return nil
}

func (l *link) leave(g *guard) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.guards, g)
}

// checkPulse pings the server, and drops the connection if nothing comes back, so that the client moves to
// another server without waiting for its usual pings to time out.
func (l *link) checkPulse() {
	l.mu.Lock()
	current, client := l.current, l.client.Load()
	l.mu.Unlock()
	if len(l.dialer.servers) == 1 || current == nil || client == nil || !l.checking.CompareAndSwap(false, true) {
		return
	}
	go func() {
		defer l.checking.Store(false)
		reads := current.reads.Load()
		if errors.Is(client.FlushTimeout(pulseTimeout), nats.ErrTimeout) && current.reads.Load() == reads {
			current.Avoid()
			current.Abort()
		}
	}()
}
