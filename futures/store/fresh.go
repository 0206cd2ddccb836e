package store

import "time"

const (
	// maxFresh is how many of its latest futures a store remembers.
	maxFresh = 1024
	// headStart is how long the first read of a fresh future is put off, in case the watch brings the value
	// first.
	headStart = 10 * time.Millisecond
)

// fresh remembers futures that this store created while the watch was running, and for which the watch has
// seen no value yet. Reading one would most likely find it pending, so the read is put off. This is only a
// hint: if it is wrong, a read is delayed by headStart.
type fresh struct {
	revisions map[string]uint64 // of the pending records
	order     [maxFresh]string
	next      int
}

func (f *fresh) add(id string, revision uint64) {
	delete(f.revisions, f.order[f.next])
	f.revisions[id], f.order[f.next], f.next = revision, id, (f.next+1)%maxFresh
}

func (f *fresh) announce(id string, revision uint64) {
	if revision > f.revisions[id] {
		delete(f.revisions, id)
	}
}

// began notes that this store has just written the pending record of a new future.
func (w *waits) began(id string, revision uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.watching {
		w.fresh.add(id, revision)
	}
}

// readFirst arranges the read for a future's first waiter. The caller holds mu.
func (w *waits) readFirst(future *awaited) {
	if future.announced = w.fresh.revisions[future.id]; future.announced == 0 || !w.watching {
		w.enqueue(future)
		return
	}
	w.needWatch()
	w.readAfter(future, headStart)
}
