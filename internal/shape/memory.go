package shape

import (
	"cmp"
	"hash/maphash"
	"slices"
	"sync"

	"github.com/sluice/sluice/internal/audit"
)

// A Memory takes 1 MiB for its slots, and at most about 3 MiB for its sources.
const (
	slots      = 1 << 16
	maxSources = 4096
	// maxSourceSize leaves out a source whose names are absurdly long.
	maxSourceSize = 600
	// sourcesOfAValue is how many sources are remembered for one value, and listed for one path.
	sourcesOfAValue = 4
	// shortestCopy keeps out text that is often equal by chance, such as "ok" or "EUR".
	shortestCopy = 4
)

// Memory remembers where the text values that a service recently received came from, so that a shape can say
// which fields it copies. It holds only hashes, under a random key that never leaves the process. A new value
// takes the place of an old one, so the size is fixed. The zero value works, takes no memory until it is
// used, and is safe for concurrent use.
type Memory struct {
	mu    sync.Mutex
	key   maphash.Seed
	slots *[slots]slot
	// sources has no entry at 0, which stands for none.
	sources []audit.Source
	numbers map[audit.Source]uint16
}

type slot struct {
	hash uint64
	// from has the latest source first.
	from [sourcesOfAValue]uint16
}

func (m *Memory) add(text []byte, source audit.Source) {
	if len(text) < shortestCopy || len(source.Sender)+len(source.Subject)+len(source.Path) > maxSourceSize {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	number := m.numbers[source]
	if number == 0 {
		if m.slots == nil || len(m.sources) == maxSources {
			m.key, m.slots, m.sources, m.numbers = maphash.MakeSeed(), new([slots]slot), make([]audit.Source, 1), map[audit.Source]uint16{}
		}
		number = uint16(len(m.sources))
		m.sources, m.numbers[source] = append(m.sources, source), number
	}
	hash := maphash.Bytes(m.key, text)
	s := &m.slots[hash%slots]
	if s.hash != hash {
		*s = slot{hash: hash}
	}
	if !slices.Contains(s.from[:], number) {
		copy(s.from[1:], s.from[:])
		s.from[0] = number
	}
}

// find adds to known the sources from which the service received text, and sorts them.
func (m *Memory) find(known []audit.Source, text []byte) []audit.Source {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.slots == nil {
		return known
	}
	hash := maphash.Bytes(m.key, text)
	s := &m.slots[hash%slots]
	for _, number := range s.from {
		if s.hash == hash && number != 0 && len(known) < sourcesOfAValue && !slices.Contains(known, m.sources[number]) {
			known = append(known, m.sources[number])
		}
	}
	slices.SortStableFunc(known, func(a, b audit.Source) int {
		return cmp.Or(cmp.Compare(a.Sender, b.Sender), cmp.Compare(a.Subject, b.Subject), cmp.Compare(a.Path, b.Path))
	})
	return known
}
