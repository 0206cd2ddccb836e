package store

import "time"

const (
	// maxFresh is how many of its latest futures a store remembers.
	maxFresh = 1024
	// headStart is how long the first read of a fresh future waits for the watch.
	headStart = 10 * time.Millisecond
)

// fresh holds futures that this store began under a running watch, and of which
// the watch has announced no value. To read one would most likely find it
// pending. This is only a hint: a wrong one delays a read by headStart.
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

// began tells the waits of a new pending record.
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
