package sidecar

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sluice/sluice/sidecar/internal/report"
)

// quietFor is how long a draining connection must be silent to count as finished.
const quietFor = 250 * time.Millisecond

// Shutdown drains, then closes. The service gets no new messages, but can answer
// those it has, hear its own replies, and finish publishing, until it falls
// silent or ctx ends. What it sent has then reached the bus or the futures store.
func (s *Sidecar) Shutdown(ctx context.Context) {
	s.stopAccepting()
	patience := ctx
	if deadline, ok := ctx.Deadline(); ok {
		// A service that never falls silent must leave time to pass on its last messages.
		var cancel context.CancelFunc
		patience, cancel = context.WithDeadline(ctx, deadline.Add(-min(lingerFor, time.Until(deadline)/4)))
		defer cancel()
	}
	var draining sync.WaitGroup
	for _, c := range s.openConns() {
		draining.Go(func() { c.drain(ctx, patience) })
	}
	draining.Wait()
	s.futures.drain(ctx)
	if s.control.IsConnected() {
		_ = s.control.FlushTimeout(lingerFor) // a call that does not get out times out as a future
	}
	s.Close()
}

// Close ends every connection at once.
func (s *Sidecar) Close() {
	s.stopOnce.Do(func() {
		s.stopAccepting()
		s.cancel()
		for _, c := range s.openConns() {
			c.close(report.ByUpstream)
		}
		// Only now can the mark rise no more. A successor reads it once it has the port.
		if s.listener != nil {
			_ = s.listener.Close()
		}
		s.running.Wait()
		if s.control != nil {
			s.control.Close()
		}
		if s.futures != nil {
			s.futures.drain(context.Background()) // quick, as its tasks were cancelled
		}
		if s.mark != nil {
			s.mark.Close()
		}
	})
}

func (s *Sidecar) stopAccepting() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopping = true
}

func (s *Sidecar) openConns() []*conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.conns))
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
	// The sender forwards what it has, and the bus closes once it has taken all of it.
	_ = c.client.CloseRead()
	<-c.done
}

// awaitSilence returns when nothing has moved on the connection for quietFor, and
// no write to the store is under way that could still have something to say on it.
func (c *conn) awaitSilence(ctx context.Context) {
	reads := func() uint64 { return c.clientReads.Load() + c.busReads.Load() }
	for {
		before, stored := reads(), c.sidecar.futures.isIdle()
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
