package cache

import "cmp"

// defaultSize is what a Size of zero stands for.
const defaultSize = 10_000

// Map is a map of bounded size. It always holds the last Size keys that were put, and never more than twice
// as many. The zero value is ready for use. It is not safe for concurrent use.
type Map[K comparable, V any] struct {
	Size int
	// When young is full it takes the place of old, whose entries are forgotten.
	young, old map[K]V
}

// Get returns the value under key, or the zero value.
func (m *Map[K, V]) Get(key K) V {
	if value, ok := m.young[key]; ok {
		return value
	}
	return m.old[key]
}

// Put sets the value under key, and counts the key as the most recent.
func (m *Map[K, V]) Put(key K, value V) {
	if _, ok := m.young[key]; !ok && (m.young == nil || len(m.young) >= cmp.Or(m.Size, defaultSize)) {
		m.old, m.young = m.young, map[K]V{}
	}
	m.young[key] = value
}

// Delete forgets key.
func (m *Map[K, V]) Delete(key K) {
	delete(m.young, key)
	delete(m.old, key)
}
