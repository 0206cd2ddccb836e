// Package cache remembers things in bounded room. A [Table] is for the message path,
// as its readers neither lock nor write. A [Map] is for a caller that holds a lock.
package cache

import (
	"math/bits"
	"math/rand/v2"
	"sync/atomic"
)

// ways is how many slots one hash may use. Eight pointers fill a CPU cache line.
const ways = 8

// Table holds entries under their hashes. It is safe for concurrent use.
type Table[E any] []Set[E]

// Set is the slots that one hash may use. Entries with different hashes can share it, so the caller must
// compare their keys.
type Set[E any] [ways]atomic.Pointer[E]

// NewTable returns a table for at least size entries.
func NewTable[E any](size int) Table[E] {
	return make(Table[E], 1<<bits.Len(uint(max(size-1, 0)/ways)))
}

// Set returns the slots for a hash.
func (t Table[E]) Set(hash uint64) *Set[E] { return &t[hash&uint64(len(t)-1)] }

// Find returns the first entry that matches, or nil.
func (s *Set[E]) Find(matches func(*E) bool) *E {
	for i := range s {
		if entry := s[i].Load(); entry == nil || matches(entry) {
			return entry // slots fill in order
		}
	}
	return nil
}

// Put gives entry a free slot, or else a random one.
func (s *Set[E]) Put(entry *E) {
	for i := range s {
		if s[i].CompareAndSwap(nil, entry) {
			return
		}
	}
	s[rand.IntN(ways)].Store(entry)
}
