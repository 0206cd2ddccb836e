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
	// pulseTimeout is how long a server that may be frozen has to show that it is not.
	pulseTimeout = time.Second
)

// link keeps a nats.go connection supplied with connections that are logged in.
// Left to itself nats.go keeps the public nkey that it started with, closes for
// good on most -ERRs, and blocks every caller while it dials.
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
	// next waits for nats.go to take it, and current is the one that it took last.
	next    *Conn
	current *socket
	// fault is why there is no connection, or why the current one is not whole.
	fault error
	// needed is a subscription that a login must be allowed: without it the connection would be deaf.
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

// prepare takes the place of nats.go's pause before it dials, when it holds no lock.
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

// logIn sets next, or the fault.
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
		// Credentials that have expired may have been renewed: the next login tells.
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
		// The others still work. Only a new connection asks for the refused one again.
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

// failGuards ends the calls that a refusal, if any, dooms. The caller holds mu.
func (l *link) failGuards(refusal *Refusal) {
	for each := range l.guards {
		if refusal != nil && each.suffers(refusal) {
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

// checkPulse leaves a server that answers nothing for another, without waiting for missed pings.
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
