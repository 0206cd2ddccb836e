package sidecar

import (
	"context"
	"log/slog"
	"time"
)

// lastFlush is how long the sidecar's own connection has to pass on what it holds.
const lastFlush = 2 * time.Second

// Shutdown drains, then closes. The service gets no new messages, but can answer
// those it has, hear its own replies, and finish publishing, until it falls
// silent or ctx ends. What it sent has then reached the bus or the futures store.
func (s *Sidecar) Shutdown(ctx context.Context) {
	s.host.Drain(ctx)
	s.futures.Drain(ctx)
	if s.control.IsConnected() {
		if err := s.control.FlushTimeout(lastFlush); err != nil {
			s.reporter.Warn("the bus did not confirm the sidecar's last messages", slog.String("error", err.Error()))
		}
	}
	s.Close()
}

// Close ends every connection at once.
func (s *Sidecar) Close() {
	s.stopOnce.Do(func() {
		s.cancel()
		if s.host != nil {
			s.host.Close()
		}
		// Release the port only now that the mark can rise no more, because the next sidecar reads the saved
		// mark as soon as it has the port.
		if s.listener != nil {
			_ = s.listener.Close()
		}
		s.accepting.Wait()
		if s.control != nil {
			s.control.Close()
		}
		if s.futures != nil {
			s.futures.Drain(context.Background()) // quick, as its tasks were cancelled
		}
		if s.mark != nil {
			s.mark.Close()
		}
	})
}
