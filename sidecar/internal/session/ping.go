package session

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// maxPings is the number of unanswered PINGs at which the sidecar stops reading from a client. That also
// bounds the retired bus subscriptions that are remembered, as a PING follows every maxRetired of them.
const maxPings = 64

// pings matches the bus's PONGs to PINGs, which it answers in order. A client's
// PING goes all the way, so that its flush still proves that the bus has its data.
type pings struct {
	// sending is held while a PING is queued and written, so that the queue is in the order of the wire.
	sending sync.Mutex
	mu      sync.Mutex
	queue   []ping
	// fences counts the queued PINGs that publishUnseen sent. They do not count towards maxPings.
	fences int
	// answered is signalled after each PONG, and closed when no more can come.
	answered chan struct{}
	// listening is set while fromBus is waiting to read from the bus. Silence says nothing about the bus at
	// other times, when fromBus may be stuck writing to the client.
	listening atomic.Bool
}

type ping struct {
	fromClient bool
	// retired lists the bus subscriptions that were unsubscribed before this PING. Once its PONG arrives they
	// can get no more messages, and are forgotten.
	retired []*busSub
	// fence is set on the two PINGs that publishUnseen puts around a message, and hides on the second of
	// them. While that one is first in the queue, errors from the bus are kept from the client.
	fence, hides bool
}

// ping adds a PING after everything that is buffered for the bus.
func (c *conn) ping(fromClient bool) {
	c.pings.sending.Lock()
	defer c.pings.sending.Unlock()
	next := ping{fromClient: fromClient, retired: c.takeRetired()}
	c.pings.mu.Lock()
	c.pings.queue = append(c.pings.queue, next)
	c.pings.mu.Unlock()
	c.toBus.line(wire.PingLine)
}

// publishUnseen sends a message whose subjects the service may not know. If the bus refused it, the -ERR
// would quote them. So it goes between two PINGs: an error between their PONGs is about this message, and is
// not passed on.
func (c *conn) publishUnseen(publication *door.Publication) {
	c.pings.sending.Lock()
	defer c.pings.sending.Unlock()
	c.pings.mu.Lock()
	c.pings.queue = append(c.pings.queue, ping{fence: true}, ping{fence: true, hides: true})
	c.pings.fences += 2
	c.pings.mu.Unlock()
	c.toBus.send(wire.PingLine + string(publication.Append(nil)) + wire.PingLine)
}

// isHiding reports whether the bus is now answering a message of publishUnseen.
func (p *pings) isHiding() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.queue) > 0 && p.queue[0].hides
}

func (c *conn) pong() {
	c.pings.mu.Lock()
	var answered ping
	if len(c.pings.queue) > 0 {
		answered, c.pings.queue[0] = c.pings.queue[0], ping{}
		c.pings.queue = c.pings.queue[1:]
	}
	if answered.fence {
		c.pings.fences--
	}
	c.pings.mu.Unlock()
	select {
	case c.pings.answered <- struct{}{}:
	default:
	}
	c.forget(answered.retired)
	if answered.fromClient {
		c.toClient.line(wire.PongLine + c.infoAfterLogin)
		c.infoAfterLogin = ""
	}
}

// awaitRoom returns once few enough PINGs are unanswered, or the bus is gone.
func (p *pings) awaitRoom() {
	for open := true; open; _, open = <-p.answered {
		p.mu.Lock()
		waiting := len(p.queue) - p.fences
		p.mu.Unlock()
		if waiting < maxPings {
			return
		}
	}
}

// keepAlive closes the connection when the bus has gone silent, which a client
// with a long ping interval would not notice for minutes.
func (c *conn) keepAlive() (stop func()) {
	const silentIntervals = 3
	var (
		mu      sync.Mutex
		timer   *time.Timer
		stopped bool
		reads   uint64
		silent  int
	)
	check := func() {
		mu.Lock()
		defer mu.Unlock()
		if stopped {
			return
		}
		timer.Reset(c.host.PingInterval)
		if now := c.busReads.Load(); now != reads || !c.pings.listening.Load() {
			reads, silent = now, 0
			return
		}
		if silent++; silent >= silentIntervals {
			c.host.Reporter.Warn("closed a connection: the bus has stopped answering")
			c.upstream.Avoid()
			c.close(report.ByUpstream)
			return
		}
		// Not under mu: a write to a frozen bus must not hold up the next check.
		go func() {
			c.ping(false)
			c.toBus.flush()
		}()
	}
	mu.Lock()
	defer mu.Unlock()
	timer = time.AfterFunc(c.host.PingInterval, check)
	return func() {
		mu.Lock()
		defer mu.Unlock()
		stopped = true
		timer.Stop()
	}
}
