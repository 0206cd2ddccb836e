package streams

import (
	"hash/maphash"
	"sync"

	"github.com/sluice/sluice/internal/cache"
)

// textSet is a set of strings that stores only their hashes, and forgets entries when it is full. It is safe
// for concurrent use.
type textSet struct {
	mu     sync.Mutex
	hashes cache.Map[uint64, bool]
}

var textSeed = maphash.MakeSeed()

func (s *textSet) add(text string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hashes.Put(maphash.String(textSeed, text), true)
}

func (s *textSet) has(text string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.hashes.Get(maphash.String(textSeed, text))
}
