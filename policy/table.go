package policy

import (
	"math/rand/v2"
	"sync/atomic"
)

// ways is how many slots one hash may use.
const ways = 4

// table is a cache of fixed size whose readers neither lock nor write. Entries
// are immutable; a new one takes a free slot of its set, or else a random one.
type table[E any] []slots[E]

type slots[E any] [ways]atomic.Pointer[E]

// newTable returns a table for size entries, a power of two.
func newTable[E any](size int) table[E] { return make(table[E], size/ways) }

func (t table[E]) slots(hash uint64) *slots[E] { return &t[hash&uint64(len(t)-1)] }

func (s *slots[E]) put(entry *E) {
	for i := range s {
		if s[i].CompareAndSwap(nil, entry) {
			return
		}
	}
	s[rand.IntN(ways)].Store(entry)
}
