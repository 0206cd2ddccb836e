package store

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/time/rate"
)

// watchLinger is how long the watch stays open after the last waiter has left. The watch receives every write
// to the bucket, a cost that a sidecar with no waiters should not pay.
const watchLinger = 30 * time.Second

// watchBytesPerSecond limits the values that the watch receives. A value that comes with the watch saves its
// waiters a read, but most are for other sidecars, so above this rate the watch asks for ids only.
const watchBytesPerSecond = 1 << 20

// needWatch starts the one watch that serves all waiters. The caller holds mu.
func (w *waits) needWatch() {
	w.lastUsed = time.Now()
	if !w.watching {
		w.watching = true
		go w.keepWatching()
	}
}

// keepWatching runs the watch, and restarts it whenever it may have stopped receiving, as after a reconnect.
func (w *waits) keepWatching() {
	conn := w.store.bucket.conn
	changes := conn.StatusChanged(nats.CONNECTED, nats.CLOSED)
	defer conn.RemoveStatusListener(changes)
	values := &valueBudget{Limiter: rate.NewLimiter(watchBytesPerSecond, watchBytesPerSecond)}
	for pause := time.Duration(0); ; {
		select {
		case <-time.After(pause):
		case <-w.life.Done():
			return
		}
		if conn.IsClosed() {
			w.close()
			return
		}
		err := w.watch(changes, values)
		switch pause = nextPause(pause); {
		case err == nil:
			pause = firstPause
		case !worthRetrying(err, false):
			pause = attemptTimeout // the server logs each refusal
		}
		if err != nil && w.life.Err() == nil {
			w.store.bucket.warn("cannot watch the futures bucket, so waiting gets poll it", err)
			w.poll()
		}
		if w.retire() {
			return
		}
	}
}

// valueBudget enforces watchBytesPerSecond. Once it is spent, it stays so until keepWatching returns.
type valueBudget struct {
	*rate.Limiter
	spent bool
}

// watch follows the bucket until that fails or is no longer needed. It returns an
// error if it did not get as far as following.
func (w *waits) watch(changes <-chan nats.Status, values *valueBudget) error {
	bucket := w.store.bucket
	// The watcher lives as long as its context, so only its start is timed.
	ctx, cancel := context.WithCancelCause(w.life)
	defer cancel(nil)
	slow := time.AfterFunc(attemptTimeout, func() { cancel(context.DeadlineExceeded) })
	defer slow.Stop()
	bound, err := bucket.bind(ctx)
	if err != nil {
		return err
	}
	options := []jetstream.WatchOpt{jetstream.UpdatesOnly()}
	if values.spent {
		options = append(options, jetstream.MetaOnly())
	}
	err = bucket.guard(ctx, watchSubjects, func(ctx context.Context) error {
		watcher, err := bound.kv.WatchAll(ctx, options...)
		if err != nil {
			return errors.Join(err, context.Cause(ctx))
		}
		slow.Stop()
		defer func() { go drain(watcher) }()
		w.readAll()
		w.follow(ctx, watcher, changes, values)
		return context.Cause(ctx)
	})
	if err != nil {
		return bucket.failed(bound, err)
	}
	return nil
}

func (w *waits) follow(ctx context.Context, watcher jetstream.KeyWatcher, changes <-chan nats.Status, values *valueBudget) {
	for idle := time.Tick(watchLinger); ; {
		select {
		case entry, open := <-watcher.Updates():
			if !open {
				return
			}
			if entry == nil {
				continue
			}
			if !w.deliver(entry.Key(), entry.Value()) {
				w.announce(entry.Key(), entry.Revision())
			}
			if !values.spent && !values.AllowN(time.Now(), len(entry.Value())) {
				values.spent = true
				return
			}
		case <-idle:
			if w.isIdle() {
				return
			}
		case <-changes:
			return
		case <-w.store.bucket.recreated:
			return
		case <-ctx.Done():
			return
		}
	}
}

// poll makes the waiters read their futures at short intervals, until the watch can start.
func (w *waits) poll() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.polling {
		w.polling = true
		for _, future := range w.futures {
			w.enqueue(future)
		}
	}
}

// drain stops a watcher, whose goroutine ends only if its updates are taken.
func drain(watcher jetstream.KeyWatcher) {
	_ = watcher.Stop() // the server drops a consumer that nobody listens to
	for range watcher.Updates() {
		continue
	}
}

// deliver ends the waits for a future if the encrypted record is its whole outcome, and reports
// whether it did. Anything else, a fault included, is left to a read.
func (w *waits) deliver(id string, encrypted []byte) bool {
	w.mu.Lock()
	awaited := w.futures[id] != nil
	w.mu.Unlock()
	if !awaited || len(encrypted) == 0 {
		return false
	}
	found, err := w.store.decryptRecord(id, encrypted)
	if err != nil || found.kind != kindResolved || found.annex != "" {
		return false
	}
	var waiters map[*waiter]struct{}
	w.mu.Lock()
	delete(w.fresh.revisions, id)
	if future := w.futures[id]; future != nil {
		waiters = w.forget(future)
	}
	w.mu.Unlock()
	finish(waiters, found.Value, nil)
	return true
}

func (w *waits) announce(id string, revision uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.fresh.announce(id, revision)
	if future := w.futures[id]; future != nil && revision > future.announced {
		future.announced = revision
		w.enqueue(future)
	}
}

// readAll catches up with what was written while no watch was running.
func (w *waits) readAll() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.polling = false
	clear(w.fresh.revisions)
	for _, future := range w.futures {
		future.since = time.Now()
		w.enqueue(future)
	}
}

func (w *waits) isIdle() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.futures) == 0 && time.Since(w.lastUsed) >= watchLinger
}

// retire ends the watching if nobody waits, and reports whether it did.
func (w *waits) retire() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.watching = len(w.futures) > 0
	return !w.watching
}
