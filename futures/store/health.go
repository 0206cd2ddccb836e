package store

import (
	"context"
	"errors"
	"math"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/bus"
)

const (
	// A store that has failed is checked at intervals that double between these.
	firstRecheck, longestRecheck = 250 * time.Millisecond, 4 * time.Second
	// warnAgainAfter is the least time between two equal lines in the log.
	warnAgainAfter = time.Minute
)

// health is what a store knows of its own state.
type health struct {
	mu sync.Mutex
	// fault is why an operation found the store unavailable, until a check finds it whole.
	fault  error
	warned map[string]time.Time // by message
}

// Ready returns why the store cannot serve, or nil. It does no I/O: it reports the state of the connection,
// or else the latest failure until a background check succeeds. It does not look for a bucket that has not
// been needed yet.
func (s *Store) Ready() error {
	b := s.bucket
	if err := bus.Health(b.conn); err != nil {
		return classify(err)
	}
	b.health.mu.Lock()
	defer b.health.mu.Unlock()
	return b.health.fault
}

// note keeps an operation's error if it shows the store to be unavailable, and returns it.
func (b *bucket) note(err error) error {
	if isFault(err) {
		b.health.mu.Lock()
		defer b.health.mu.Unlock()
		if b.health.fault == nil {
			go b.recheck()
		}
		b.health.fault = err
	}
	return err
}

// isFault reports whether err shows that this sidecar cannot use its own bucket.
func isFault(err error) bool {
	return errors.Is(err, ErrUnavailable) && !errors.Is(err, errElsewhere) && !errors.Is(err, context.Canceled)
}

// recheck tests the store at growing intervals until it works again or is closed.
func (b *bucket) recheck() {
	for pause := firstRecheck; ; pause = min(2*pause, longestRecheck) {
		select {
		case <-time.After(pause):
		case <-b.life.Done():
			return
		}
		ctx, cancel := context.WithTimeout(b.life, attemptTimeout)
		err := b.check(ctx)
		cancel()
		b.health.mu.Lock()
		b.health.fault = err
		b.health.mu.Unlock()
		if err == nil || errors.Is(err, errClosed) {
			return
		}
	}
}

// check tries each kind of operation on a future that does not exist, and stores nothing.
func (b *bucket) check(ctx context.Context) error {
	bound, err := b.bind(ctx)
	if err != nil {
		return err
	}
	id := newID()
	if _, err := b.update(ctx, bound, id, nil, math.MaxInt64); isFault(err) {
		return err
	}
	for _, from := range []source{anyReplica, leader} {
		if _, _, err := b.get(ctx, id, from); isFault(err) {
			return err
		}
	}
	return nil
}

// warn logs a fault that is not returned to any caller, at most once in warnAgainAfter.
func (b *bucket) warn(message string, err error) {
	b.health.mu.Lock()
	due := time.Since(b.health.warned[message]) >= warnAgainAfter
	if due {
		if b.health.warned == nil {
			b.health.warned = map[string]time.Time{}
		}
		b.health.warned[message] = time.Now()
	}
	b.health.mu.Unlock()
	if due {
		b.log.Warn(message, "error", err, "cause", errors.Unwrap(err))
	}
}
