package door

import (
	"hash/maphash"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/route"
)

// A reply seldom repeats its request's traceparent header, and a route has no room for one
// that earlier releases could read. So each sidecar remembers those of its latest requests,
// for the records of their replies. No verdict depends on them.

// traceSlots is how many requests are remembered. A later one may take the slot of any earlier one.
const traceSlots = 4096

// traces holds no slots until a request has had a trace, so that other traffic pays nothing.
type traces struct {
	slots atomic.Pointer[[traceSlots]traceSlot]
}

type traceSlot struct {
	mu sync.Mutex
	// key is the hash of a reply subject, and 0 in an empty slot.
	key    uint64
	parent [judge.TraceParentSize]byte
}

func traceKey(caller, inbox []byte) uint64 {
	return 3*maphash.Bytes(recordSeed, caller) + maphash.Bytes(recordSeed, inbox)
}

// note remembers the trace of a request, or that the inbox is now used for one that has none.
func (t *traces) note(back *route.Route, header []byte) {
	parent, slots := judge.TraceParent(header), t.slots.Load()
	if slots == nil {
		if parent == nil {
			return
		}
		t.slots.CompareAndSwap(nil, new([traceSlots]traceSlot))
		slots = t.slots.Load()
	}
	key := traceKey(back.Caller, back.Target)
	slot := &slots[key%traceSlots]
	slot.mu.Lock()
	defer slot.mu.Unlock()
	if parent != nil {
		slot.key, slot.parent = key, [judge.TraceParentSize]byte(parent)
	} else if slot.key == key {
		slot.key = 0
	}
}

// recallTrace makes all records until forgetTrace name the trace of the request on a route, if that is remembered.
func (f *frame) recallTrace(back *route.Route) {
	slots := f.shared.traces.slots.Load()
	if slots == nil {
		return
	}
	key := traceKey(back.Caller, back.Target)
	slot := &slots[key%traceSlots]
	slot.mu.Lock()
	defer slot.mu.Unlock()
	if slot.key == key {
		f.trace, f.judge.RequestTrace = slot.parent, f.trace[:]
	}
}

func (f *frame) forgetTrace() { f.judge.RequestTrace = nil }
