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
	var draining sync.WaitGroup
	for _, c := range s.openConns() {
		draining.Go(func() { c.drain(ctx) })
	}
	draining.Wait()
	s.futures.drain(ctx)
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
	if s.listener != nil {
		_ = s.listener.Close() // may be closed already
	}
}

func (s *Sidecar) openConns() []*conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.conns))
}

func (c *conn) drain(ctx context.Context) {
	defer context.AfterFunc(ctx, func() { c.close(report.ByUpstream) })()
	if !c.serving.Load() {
		return
	}
	c.stopListening()
	for reads := uint64(0); ; {
		before := reads
		if reads = c.clientReads.Load() + c.busReads.Load(); reads == before {
			break
		}
		select {
		case <-time.After(quietFor):
		case <-c.done:
			return
		}
	}
	// The sender forwards what it has, and the bus closes once it has taken all of it.
	_ = c.client.CloseRead()
	<-c.done
}
