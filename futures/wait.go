package futures

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
)

var (
	errZeroFuture  = fmt.Errorf("the future has no id: %w", ErrNotFound)
	errReconnected = errors.New("reconnected")
)

// boundWait sets a time-out that makes the sidecar stop waiting a second after ctx's deadline. If it stopped
// sooner, the caller would take its 408 for a time-out of the future itself.
func boundWait(ctx context.Context) Option {
	if deadline, ok := ctx.Deadline(); ok {
		return WithTimeout(max(time.Until(deadline), 0).Round(time.Millisecond) + time.Second)
	}
	return func(nats.Header) {}
}

// acrossReconnects runs ask again whenever the connection was replaced under it,
// since a sidecar that has restarted knows nothing of the wait.
func acrossReconnects(ctx context.Context, conn *nats.Conn, ask func(context.Context) error) {
	reconnects := conn.StatusChanged(nats.CONNECTED)
	defer conn.RemoveStatusListener(reconnects)
	for {
		attempt, cancel := context.WithCancelCause(ctx)
		go func() {
			select {
			case <-reconnects:
				cancel(errReconnected)
			case <-attempt.Done():
			}
		}()
		err := ask(attempt)
		cancel(nil)
		interrupted := errors.Is(err, context.Canceled) && errors.Is(context.Cause(attempt), errReconnected)
		// ForceReconnect ends requests at once, with ErrDisconnected.
		if !interrupted && !errors.Is(err, nats.ErrDisconnected) {
			return
		}
	}
}
