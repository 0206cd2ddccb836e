package view

import (
	"cmp"
	"hash/maphash"
	"maps"
	"math/bits"
	"slices"

	"github.com/sluice/sluice/internal/detect"
	"github.com/sluice/sluice/internal/format"
)

// MaxPaths is the most paths that one list names.
const MaxPaths = 64

// These stand in a list of paths for parts of a message that have no path.
const (
	wholeBody            = "(body)"
	nonCanonicalSpelling = "(spelling)"
	unnamed              = "(item)"
	more                 = "…"
)

var nameSeed = maphash.MakeSeed()

// Changes is how a view differs from its message. It is valid for as long as its view is. The zero value lists nothing.
type Changes struct {
	// Hash is equal for equal sets of paths, within one process.
	Hash uint64

	work      *work
	selection selection
}

// LeftOut lists the paths that the view lacks, hides or blanks, sorted and without any value. An object
// that is left out whole is one path. A key that looks like data is "*", and a header is "header:Name".
// A final "…" stands for those beyond [MaxPaths].
func (c *Changes) LeftOut() []string {
	list, s := c.list(func(action format.Action) bool { return action < format.Replace }), &c.selection
	switch {
	case c.work == nil || s.text == format.Keep:
	case len(s.values) == 0:
		list.add(wholeBody)
	case c.work.tree.IsNonCanonical() && slices.Min(s.values) == format.Keep:
		list.add(nonCanonicalSpelling)
	}
	return list.sorted()
}

// Sealed lists the paths whose values were sealed, as [Changes.LeftOut] does.
func (c *Changes) Sealed() []string {
	list := c.list(func(action format.Action) bool { return action == format.Replace })
	return list.sorted()
}

func (c *Changes) list(wanted func(format.Action) bool) (list pathList) {
	w, s := c.work, &c.selection
	if s.editsValues() {
		w.tree.WalkPaths(w.rules.never, func(i int, path []byte) bool {
			if wanted(s.values[i]) {
				list.add(string(path))
			}
			return s.values[i] == format.Keep
		})
	}
	for i, action := range s.headers {
		if wanted(action) {
			list.add(headerPath(w.headers.all[i].name, w.rules.never))
		}
	}
	return list
}

func headerPath(name []byte, never detect.Set) string {
	if never.Match(name) {
		name = nil
	}
	return "header:" + format.Name(name)
}

// pathOf names a value in a reason.
func (w *work) pathOf(i int) string { return cmp.Or(w.tree.PathOf(i, w.rules.never), unnamed) }

// pathList is a bounded set of paths.
type pathList struct {
	paths map[string]bool
	isCut bool
}

func (l *pathList) add(path string) {
	if l.paths == nil {
		l.paths = map[string]bool{}
	}
	if path = cmp.Or(path, unnamed); len(l.paths) < MaxPaths {
		l.paths[path] = true
	}
	l.isCut = l.isCut || !l.paths[path]
}

func (l *pathList) sorted() []string {
	sorted := slices.Sorted(maps.Keys(l.paths))
	if l.isCut {
		return append(sorted, more)
	}
	return sorted
}

// changesOf hashes the paths that a selection changes, which is far cheaper than listing them.
func (w *work) changesOf(s *selection) Changes {
	w.pathSet.reset()
	sum := uint64(s.text)
	if s.editsValues() {
		sum += w.pathSet.hashBelow(w.tree, s.values, 0, 1, false)
	}
	for i, action := range s.headers {
		if name := w.headers.all[i].name; action != format.Keep && format.IsName(name) {
			sum += w.pathSet.once(maphash.Bytes(nameSeed, name) + uint64(action))
		} else if action != format.Keep {
			sum += w.pathSet.once(1 << 32)
		}
	}
	return Changes{sum, w, *s}
}

// pathSet remembers the hashes of paths that may occur more than once in a body, so that each is counted
// once.
type pathSet struct{ seen map[uint64]bool }

func (p *pathSet) reset() {
	if len(p.seen) > MaxPaths {
		p.seen = nil
	} else if len(p.seen) > 0 {
		clear(p.seen)
	}
}

// once returns hash, or 0 if it has been counted.
func (p *pathSet) once(hash uint64) uint64 {
	if p.seen[hash] {
		return 0
	}
	if p.seen == nil {
		p.seen = map[uint64]bool{}
	}
	p.seen[hash] = true
	return hash
}

// hashBelow sums the paths that are changed below i. A path can come twice only in an array, or under a key that is data.
func (p *pathSet) hashBelow(tree *format.Tree, actions []format.Action, i int, path uint64, mayRepeat bool) (sum uint64) {
	isObject := tree.Kind(i) == format.Object
	keysAreData := isObject && tree.KeysAreData(i)
	for child := i + 1; child < tree.End(i); child = tree.End(child) {
		if actions[child] == format.Keep && tree.Kind(child) < format.Object {
			continue
		}
		inner, repeats := path, true
		if isObject {
			key := uint64(0)
			if !keysAreData && format.IsName(tree.Key(child)) {
				key, repeats = uint64(tree.KeyHash(child)), mayRepeat
			}
			const odd = 0x9e3779b97f4a7c15
			high, low := bits.Mul64(path^key<<16^odd>>1, odd^key)
			inner = high ^ low
		}
		switch {
		case actions[child] == format.Keep:
			sum += p.hashBelow(tree, actions, child, inner, repeats)
		case repeats:
			sum += p.once(inner + uint64(actions[child]))
		default:
			sum += inner + uint64(actions[child])
		}
	}
	return sum
}
