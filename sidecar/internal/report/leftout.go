package report

import "sync"

// maxLeftOut bounds each table of leftOut. A full table is emptied, so an audit record may be repeated but
// none is lost.
const maxLeftOut = 10_000

// ChangeSet identifies one way in which a door changes the messages of a flow, such as the paths that a view lacks.
type ChangeSet struct {
	Pattern, Action string
	// Releases identifies the entries under releases that made the view, and Hash is a hash of the changed
	// paths.
	Releases int
	Hash     uint64
}

type leftOutPath struct {
	kind ChangeSet
	path string
}

type leftOut struct {
	mu    sync.RWMutex
	sets  map[ChangeSet]bool
	paths map[leftOutPath]bool
}

// IsNewSet reports whether this is the first time that it is asked about set.
func (r *Reporter) IsNewSet(set ChangeSet) bool {
	seen := &r.leftOut
	seen.mu.RLock()
	known := seen.sets[set]
	seen.mu.RUnlock()
	if known {
		return false
	}
	seen.mu.Lock()
	defer seen.mu.Unlock()
	return addTo(&seen.sets, set)
}

// CountNewPaths adds to sluice_view_new_paths_total each path that has not been seen before with the set's
// pattern, action and releases.
func (r *Reporter) CountNewPaths(set ChangeSet, paths []string) {
	r.leftOut.mu.Lock()
	defer r.leftOut.mu.Unlock()
	set.Hash = 0
	for _, path := range paths {
		if addTo(&r.leftOut.paths, leftOutPath{set, path}) {
			r.NewPaths.Inc()
		}
	}
}

func addTo[K comparable](table *map[K]bool, key K) (isNew bool) {
	if (*table)[key] {
		return false
	}
	if *table == nil || len(*table) >= maxLeftOut {
		*table = map[K]bool{}
	}
	(*table)[key] = true
	return true
}
