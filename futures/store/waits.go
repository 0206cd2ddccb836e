package store

import (
	"context"
	"sync"
	"time"
)

const (
	// maxReaders bounds the goroutines that read records for waiters.
	maxReaders = 16
	// A pending record is read again after firstReread, and then at doubling intervals up to longestReread.
	// The watch alone is not enough: it may have stopped unnoticed, or its replica may have announced the
	// value before the waiter came, at a time when a read from the leader did not yet find it.
	firstReread, longestReread = time.Second, 30 * time.Second
	// While the watch cannot start, these shorter intervals are used instead.
	firstPoll, longestPoll = 25 * time.Millisecond, time.Second
)

// waits holds the gets that are waiting for their futures. A future's record is read when its first waiter
// arrives, when the watch announces a write but not its value, when the watch restarts, at the intervals
// above, and at its deadline. Between reads, a waiting future costs only a timer.
type waits struct {
	life  context.Context
	store *Store

	mu       sync.Mutex
	futures  map[string]*awaited
	fresh    fresh
	queue    []*awaited
	readers  int
	watching bool
	// polling is set while the watch cannot start.
	polling  bool
	lastUsed time.Time
}

// awaited is one future with its waiters.
type awaited struct {
	id      string
	waiters map[*waiter]struct{}
	timer   *time.Timer

	// busy is set while the future is queued or being read. again is set if another read was asked for
	// meanwhile.
	busy, again bool
	// begun is set once it has been found pending.
	begun bool
	// announced is the latest revision that the watch has seen.
	announced uint64
	// since is when the first waiter arrived or the watch last started, whichever is later.
	since time.Time
	// giveUp is the time after which an outage fails the wait, and pause is the current delay between
	// retries.
	giveUp time.Time
	pause  time.Duration
}

type waiter struct {
	done  func(Value, error)
	timer *time.Timer
}

func newWaits(life context.Context, store *Store) *waits {
	return &waits{life: life, store: store, futures: map[string]*awaited{}, fresh: fresh{revisions: map[string]uint64{}}}
}

func (w *waits) add(id string, timeout time.Duration, done func(Value, error)) (cancel func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	future := w.futures[id]
	if future == nil {
		future = &awaited{id: id, waiters: map[*waiter]struct{}{}, since: time.Now(), giveUp: time.Now().Add(patience)}
		w.futures[id] = future
		w.readFirst(future)
	}
	added := &waiter{done: done}
	future.waiters[added] = struct{}{}
	if timeout > 0 {
		added.timer = time.AfterFunc(timeout, func() {
			if w.remove(future, added) {
				done(Value{}, ErrWaitTimeout)
			}
		})
	}
	return func() { w.remove(future, added) }
}

// remove reports whether the waiter was still waiting.
func (w *waits) remove(future *awaited, leaving *waiter) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if _, waiting := future.waiters[leaving]; !waiting {
		return false
	}
	stopTimer(leaving.timer)
	if delete(future.waiters, leaving); len(future.waiters) == 0 {
		w.forget(future)
	}
	return true
}

// forget drops a future and returns who was waiting for it. The caller holds mu.
func (w *waits) forget(future *awaited) map[*waiter]struct{} {
	waiters := future.waiters
	future.waiters = nil
	stopTimer(future.timer)
	delete(w.futures, future.id)
	return waiters
}

// enqueue has the future read, after any read that is under way. The caller holds mu.
func (w *waits) enqueue(future *awaited) {
	if future.busy {
		future.again = true
		return
	}
	future.busy = true
	w.queue = append(w.queue, future)
	if w.readers < maxReaders {
		w.readers++
		go w.readQueue()
	}
}

func (w *waits) readQueue() {
	for future := w.next(); future != nil; future = w.next() {
		ctx, cancel := context.WithTimeout(w.life, attemptTimeout)
		found, revision, err := w.store.look(ctx, future.id)
		cancel()
		if err != nil {
			found = record{}
		}
		if ended := w.settle(future, found, revision, err); ended != nil {
			finish(ended, found.Value, w.store.bucket.note(err))
		}
	}
}

func (w *waits) next() *awaited {
	w.mu.Lock()
	defer w.mu.Unlock()
	for len(w.queue) > 0 {
		future := w.queue[0]
		w.queue[0], w.queue = nil, w.queue[1:]
		if future.waiters != nil {
			future.again = false
			return future
		}
	}
	w.queue = nil
	w.readers--
	return nil
}

// settle acts on a read. It returns the waiters if their wait is over, and
// otherwise arranges the next read.
func (w *waits) settle(future *awaited, found record, revision uint64, err error) map[*waiter]struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	future.busy = false
	pending := err == nil && found.kind == kindPending
	switch {
	case future.waiters == nil:
		return nil
	case !pending && (!worthRetrying(err, future.begun) || time.Now().After(future.giveUp)):
		return w.forget(future)
	case pending:
		future.begun, future.giveUp = true, later(found.deadline, time.Now()).Add(patience)
		w.needWatch()
	}
	delay := time.Until(found.deadline)
	switch {
	case future.again:
		w.enqueue(future)
		return nil
	case !pending, revision < future.announced:
		future.pause = nextPause(future.pause)
		delay = future.pause
	case w.polling:
		delay = min(delay, max(firstPoll, time.Since(future.since)/2), longestPoll)
	default:
		delay = min(delay, max(firstReread, time.Since(future.since)), longestReread)
	}
	w.readAfter(future, delay)
	return nil
}

// readAfter replaces the future's timer. The caller holds mu.
func (w *waits) readAfter(future *awaited, delay time.Duration) {
	stopTimer(future.timer)
	future.timer = time.AfterFunc(delay, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.enqueue(future)
	})
}

func (w *waits) close() {
	w.mu.Lock()
	var ended []map[*waiter]struct{}
	for _, future := range w.futures {
		ended = append(ended, w.forget(future))
	}
	w.mu.Unlock()
	for _, waiters := range ended {
		finish(waiters, Value{}, errClosed)
	}
}

func finish(waiters map[*waiter]struct{}, value Value, err error) {
	for each := range waiters {
		stopTimer(each.timer)
		each.done(value, err)
	}
}

func stopTimer(timer *time.Timer) {
	if timer != nil {
		timer.Stop()
	}
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
