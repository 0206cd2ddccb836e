package streams

import (
	"hash/maphash"
	"sync"
)

// textSet remembers texts of any length in little room, and forgets them all when
// it is full. It is safe for concurrent use.
type textSet struct {
	mu     sync.Mutex
	hashes map[uint64]bool
}

var textSeed = maphash.MakeSeed()

func (s *textSet) add(text string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.hashes == nil {
		s.hashes = map[uint64]bool{}
	}
	remember(s.hashes, maphash.String(textSeed, text), true)
}

func (s *textSet) has(text string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.hashes[maphash.String(textSeed, text)]
}
