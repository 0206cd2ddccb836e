// Package futures serves $SLUICE.CALL and $SLUICE.GET, and keeps blocked replies.
// The doors label what goes into the store and judge what comes out; this package
// does the waiting.
package futures

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/report"
)

// Writes to the store run in the background. Together they may hold maxUnwritten bytes, and each counts as
// its size plus taskCost. Beyond that the sender has to wait.
const (
	maxUnwritten = 32 << 20
	taskCost     = 32 << 10
	// keepDelay bounds how long a slow store can delay a denial.
	keepDelay = 500 * time.Millisecond
)

// Options describes a sidecar's use of the store.
type Options struct {
	// Store is nil if the sidecar has no key file.
	Store    *store.Store
	Doors    *door.Shared
	Reporter *report.Reporter
	// MaxWaiting bounds the gets that wait.
	MaxWaiting int
	// Listener returns a connection that subscribes to a subject, or nil.
	Listener func(subject []byte) *Conn
	// BusIsUp reports whether clients can connect now.
	BusIsUp func() bool
}

// Futures belongs to one sidecar, and is safe for concurrent use.
type Futures struct {
	options   Options
	life      context.Context
	unwritten *semaphore.Weighted
	waiting   atomic.Int64
	resolving sync.Map // the ids that are being written
	parked    parkedGets
}

// New returns a Futures whose work ends with life.
func New(life context.Context, options Options) *Futures {
	return &Futures{options: options, life: life, unwritten: semaphore.NewWeighted(maxUnwritten)}
}

// Waiting returns how many gets wait for a future.
func (f *Futures) Waiting() int { return int(f.waiting.Load()) }

// start runs a task that holds size bytes in a goroutine, once maxUnwritten leaves room for it. If the
// sidecar is closing, the task runs in the calling goroutine, where it fails quickly.
func (f *Futures) start(size int, task func(context.Context)) {
	cost := int64(min(size+taskCost, maxUnwritten))
	if f.unwritten.Acquire(f.life, cost) != nil {
		task(f.life)
		return
	}
	go func() {
		defer f.unwritten.Release(cost)
		task(f.life)
	}()
}

// IsIdle reports whether no write to the store is under way.
func (f *Futures) IsIdle() bool {
	idle := f.unwritten.TryAcquire(maxUnwritten)
	if idle {
		f.unwritten.Release(maxUnwritten)
	}
	return idle
}

// Drain waits for the writes that have started.
func (f *Futures) Drain(ctx context.Context) {
	if f.unwritten.Acquire(ctx, maxUnwritten) == nil {
		f.unwritten.Release(maxUnwritten)
	}
}

func (f *Futures) count(outcome string) { f.options.Reporter.Futures.WithLabelValues(outcome).Inc() }

func (f *Futures) failed(err error) {
	f.count(report.FutureUnavailable)
	attributes := []slog.Attr{slog.String("error", err.Error())}
	if cause := errors.Unwrap(err); cause != nil {
		attributes = append(attributes, slog.String("cause", cause.Error()))
	}
	f.options.Reporter.Warn("the futures store failed", attributes...)
}

func sizeOf(value *store.Value) int { return len(value.Own) + len(value.Header) + len(value.Payload) }

// Keep stores a blocked reply as a future, records the block, and calls done with
// the future's id. If the store fails or is slow, done gets "", and only the audit
// record can name the future.
func (f *Futures) Keep(reply *door.Withheld, done func(id string)) {
	if f.options.Store == nil {
		reply.Record("")
		done("")
		return
	}
	f.start(sizeOf(&reply.Value), func(ctx context.Context) {
		late := time.AfterFunc(keepDelay, func() { done("") })
		id, err := f.options.Store.Keep(ctx, reply.Value)
		inTime := late.Stop()
		if err != nil {
			f.failed(err)
		} else {
			f.count(report.FutureKept)
		}
		reply.Record(id)
		if inTime {
			done(id)
		}
	})
}

// Resolve implements [door.Futures].
func (f *Futures) Resolve(ticket store.Ticket, value store.Value) {
	if _, second := f.resolving.LoadOrStore(ticket.ID, struct{}{}); second {
		return // of several replies, the first is the value
	}
	f.start(sizeOf(&value), func(ctx context.Context) {
		defer f.resolving.Delete(ticket.ID)
		switch err := f.options.Store.Resolve(ctx, ticket, value); {
		case err == nil:
			f.count(report.FutureResolved)
		case !errors.Is(err, store.ErrResolved):
			f.failed(err)
		}
	})
}
