package audit

import (
	"slices"
	"sync"
	"sync/atomic"
)

// Interest says which records a listener wants.
type Interest int32

// Each interest includes the ones before it.
const (
	// Notable is everything but plain allowed flows.
	Notable Interest = iota + 1
	// Auditing adds the allowed flows of services in audit mode.
	Auditing
	// Everything adds all other allowed flows.
	Everything
)

// Feed hands records to listeners. Several sidecars may share one. The zero
// value has no listeners.
type Feed struct {
	widest    atomic.Int32
	listeners atomic.Pointer[[]*listener]
	changing  sync.Mutex
}

type listener struct {
	interest Interest
	receive  func(Record)
}

// Listen calls receive for each record within interest until stop is called.
// Receive runs on the path of the message, concurrently, and must not block.
func (f *Feed) Listen(interest Interest, receive func(Record)) (stop func()) {
	added := &listener{interest, receive}
	f.change(func(all []*listener) []*listener { return append(all, added) })
	return func() {
		f.change(func(all []*listener) []*listener {
			return slices.DeleteFunc(all, func(l *listener) bool { return l == added })
		})
	}
}

func (f *Feed) change(edit func([]*listener) []*listener) {
	f.changing.Lock()
	defer f.changing.Unlock()
	all := edit(slices.Clone(f.current()))
	var widest Interest
	for _, l := range all {
		widest = max(widest, l.interest)
	}
	f.listeners.Store(&all)
	f.widest.Store(int32(widest))
}

func (f *Feed) current() []*listener {
	if all := f.listeners.Load(); all != nil {
		return *all
	}
	return nil
}

// Wants reports whether a record of the given kind is worth building.
func (f *Feed) Wants(kind Interest) bool { return Interest(f.widest.Load()) >= kind }

// Send hands a record of the given kind to those who want it, with its sealed text masked.
func (f *Feed) Send(kind Interest, record Record) {
	record = record.masked()
	for _, l := range f.current() {
		if l.interest >= kind {
			l.receive(record)
		}
	}
}
