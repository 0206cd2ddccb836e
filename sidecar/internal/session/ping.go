package session

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// maxPings is how many unanswered PINGs stop the sidecar from reading a client. That
// bounds the unsubscribed bus subscriptions too, as a PING follows every few of them.
const maxPings = 64

// pings matches the bus's PONGs to PINGs, which it answers in order. A client's
// PING goes all the way, so that its flush still proves that the bus has its data.
type pings struct {
	// sending keeps the queue in the order of the wire.
	sending sync.Mutex
	mu      sync.Mutex
	queue   []ping
	// fences counts those in the queue that publishUnseen sent. They do not hold up the service.
	fences int
	// answered is signalled after each PONG, and closed when no more can come.
	answered chan struct{}
	// listening is set while fromBus waits for the bus, and not for the client.
	listening atomic.Bool
}

type ping struct {
	fromClient bool
	// retired lists bus subscriptions that were unsubscribed before it: nothing follows its PONG on them.
	retired []*busSub
	// A pair of fences encloses a message that the service must not hear of. The second one hides.
	fence, hides bool
}

// ping puts a PING behind all that was gathered for the bus.
func (c *conn) ping(fromClient bool) {
	c.pings.sending.Lock()
	defer c.pings.sending.Unlock()
	next := ping{fromClient: fromClient, retired: c.takeRetired()}
	c.pings.mu.Lock()
	c.pings.queue = append(c.pings.queue, next)
	c.pings.mu.Unlock()
	c.toBus.line(wire.PingLine)
}

// publishUnseen sends a message whose subjects the service may
// not know. The bus would quote them in a refusal, so a PING on each side brackets
// which errors are about it.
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
