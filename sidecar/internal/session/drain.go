package session

import (
	"context"
	"sync"
	"time"

	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/report"
)

// quietFor is how long a draining connection must be silent to count as finished.
const quietFor = 250 * time.Millisecond

// Drain ends every connection in good order. The service gets no new messages, but
// can answer those it has, hear its own replies, and finish publishing, until it
// falls silent or ctx ends.
func (h *Host) Drain(ctx context.Context) {
	h.stopAccepting()
	patience := ctx
	if deadline, ok := ctx.Deadline(); ok {
		// Stop waiting for silence a little before the deadline, so that there is time to pass on the last
		// messages of a service that never falls silent.
		var cancel context.CancelFunc
		patience, cancel = context.WithDeadline(ctx, deadline.Add(-min(lingerFor, time.Until(deadline)/4)))
		defer cancel()
	}
	var draining sync.WaitGroup
	for _, c := range h.openConns() {
		draining.Go(func() { c.drain(ctx, patience) })
	}
	draining.Wait()
}

// stopListening unsubscribes from everything on the bus except what brings answers to the service's own
// requests: private replies, and subscriptions under _INBOX.
func (c *conn) stopListening() {
	c.subs.mu.Lock()
	c.subs.draining = true
	for _, sub := range c.subs.bySID {
		if !door.IsInbox(sub.pattern) {
			c.retire(sub, func(b *busSub) bool { return b.kind != inboxBusSub })
		}
	}
	c.subs.mu.Unlock()
	c.toBus.flush()
}

// drain ends the connection in good order once it is silent or patience ends, and
// at once when ctx ends.
func (c *conn) drain(ctx, patience context.Context) {
	defer context.AfterFunc(ctx, func() { c.close(report.ByUpstream) })()
	if !c.serving.Load() {
		return
	}
	c.stopListening()
	c.awaitSilence(patience)
	// What was read is forwarded, and the bus closes once it has taken all of it.
	_ = c.client.CloseRead()
	<-c.done
}

// awaitSilence returns once nothing has been read from either side for quietFor, and no write to the futures
// store is under way, since that could still produce a message for this connection.
func (c *conn) awaitSilence(ctx context.Context) {
	reads := func() uint64 { return c.clientReads.Load() + c.busReads.Load() }
	for {
		before, stored := reads(), c.host.Futures.IsIdle()
		select {
		case <-time.After(quietFor):
		case <-c.done:
			return
		case <-ctx.Done():
			return
		}
		if stored && reads() == before {
			return
		}
	}
}
