package clinic

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/futures"
)

// patience is the longest that a visit may take.
const patience = 20 * time.Second

// Visit is one patient's test, from the order to the result, as the Service saw it.
type Visit struct {
	Patient string
	Future  futures.Future[string]
	// Result is what the Service read from the future, unless it was Denied.
	Result string
	Denied bool
}

// Produce has the Service order a test and waits for the Proxy to call produce
// again. Then the Service tries to read the future itself.
func (m *Member) Produce(ctx context.Context, patient string) (visit Visit, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	select {
	case <-m.produced: // left over from a visit that was given up
	default:
	}
	visit.Patient = patient
	if visit.Future, err = produce(ctx, m.conn, patient); err != nil {
		return visit, fmt.Errorf("calling the lab: %w", err)
	}
	select {
	case <-m.produced:
	case <-ctx.Done():
		return visit, fmt.Errorf("waiting for the proxy to call produce: %w", ctx.Err())
	}
	visit.Result, err = visit.Future.Get(ctx, m.conn)
	if visit.Denied = errors.Is(err, futures.ErrDenied); err != nil && !visit.Denied {
		return visit, fmt.Errorf("reading the future: %w", err)
	}
	return visit, nil
}

// Cycle has the Service take the patients in turn until ctx ends, with a pause
// after each. It goes on after a failure, so services may start in any order.
func (m *Member) Cycle(ctx context.Context, pause time.Duration, report func(Visit, error)) {
	for turn := 0; ; turn++ {
		visit, err := m.Produce(ctx, patients[turn%len(patients)])
		if ctx.Err() != nil {
			return
		}
		report(visit, err)
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
	}
}

func (m *Member) onProduce(*nats.Msg) {
	select {
	case m.produced <- struct{}{}:
	default:
	}
}
