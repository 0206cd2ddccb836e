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

// boundWait has the sidecar drop a wait soon after its caller has. Were it
// sooner, its 408 would look like the future's own.
func boundWait(ctx context.Context) Option {
	if deadline, ok := ctx.Deadline(); ok {
		return WithTimeout(max(time.Until(deadline), 0).Round(time.Millisecond) + time.Second)
	}
	return func(nats.Header) {}
}

// acrossReconnects runs ask again whenever the connection was replaced under it,
// since a sidecar forgets the waits of a connection that it has lost.
func acrossReconnects(ctx context.Context, conn *nats.Conn, ask func(context.Context)) {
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
		ask(attempt)
		cancel(nil)
		if !errors.Is(context.Cause(attempt), errReconnected) {
			return
		}
	}
}
