package fields

import (
	"hash/maphash"
	"maps"
	"math/bits"
	"slices"

	"github.com/sluice/sluice/internal/detect"
	"github.com/sluice/sluice/internal/format"
)

// MaxLeftOut is the most paths that [LeftOut.Paths] lists.
const MaxLeftOut = 64

// Names in [LeftOut.Paths] for what has no path.
const (
	wholeBody   = "(body)"
	oddSpelling = "(spelling)"
	unnamed     = "(item)"
	more        = "…"
)

var (
	headerSeed = maphash.MakeSeed()
	rootHash   = maphash.String(headerSeed, wholeBody)
)

// Omissions is what a view lacks.
type Omissions struct {
	// Tree is nil unless the body was trimmed field by field, as Marks says.
	Tree  *format.Tree
	Marks []format.Action
	// Body is set if the body was replaced as a whole.
	Body bool
	// Headers holds the names of those that were dropped or hidden.
	Headers [][]byte
	// Never finds keys that must not be named.
	Never detect.Set
}

// LeftOut is the set of paths that a view lacks. It holds for as long as its view.
type LeftOut struct {
	// Hash is 0 for the empty set, and equal for equal sets within one process.
	Hash      uint64
	omissions Omissions
}

// LeftOut hashes the paths that omissions has. Of an object that is left out
// whole, only its own path counts.
func (f *Finder) LeftOut(omissions Omissions) LeftOut {
	if len(f.seen) > MaxLeftOut {
		f.seen = nil
	} else if len(f.seen) > 0 {
		clear(f.seen)
	}
	var sum uint64
	if tree := omissions.Tree; tree != nil {
		if sum = f.hashPaths(tree, omissions.Marks, 0, rootHash, false); sum == 0 && tree.IsNonCanonical() {
			sum = 2
		}
	} else if omissions.Body {
		sum = 4
	}
	for _, name := range omissions.Headers {
		hash := uint64(8)
		if isName(name) {
			hash = maphash.Bytes(headerSeed, name) | 1
		}
		sum += f.once(hash)
	}
	return LeftOut{sum, omissions}
}

// once returns a hash's share of the sum, or 0 if it has been counted.
func (f *Finder) once(hash uint64) uint64 {
	if f.seen[hash] {
		return 0
	}
	if f.seen == nil {
		f.seen = map[uint64]bool{}
	}
	f.seen[hash] = true
	return share(hash)
}

// share is never 0, and small enough that those of one body cannot add up to 0.
// A sum of 0 releases a message byte for byte, so it must not come by chance.
func share(hash uint64) uint64 { return hash>>26 + 1 }

// hashPaths sums the paths left out below i. A path can come twice only in an array or under a folded key.
func (f *Finder) hashPaths(tree *format.Tree, marks []format.Action, i int, path uint64, mayRepeat bool) (sum uint64) {
	isObject := tree.Kind(i) == format.Object
	keysAreData := isObject && isTable(tree, i)
	for child := i + 1; child < tree.End(i); child = tree.End(child) {
		if marks[child] == format.Keep && tree.Kind(child) < format.Object {
			continue
		}
		inner, repeats := path, true
		if isObject {
			key := uint64(0)
			if !keysAreData && isName(tree.Key(child)) {
				key, repeats = uint64(tree.KeyHash(child)), mayRepeat
			}
			const odd = 0x9e3779b97f4a7c15
			high, low := bits.Mul64(path^key<<16, odd^key)
			inner = high ^ low
		}
		switch {
		case marks[child] == format.Keep:
			sum += f.hashPaths(tree, marks, child, inner, repeats)
		case repeats:
			sum += f.once(inner)
		default:
			sum += share(inner)
		}
	}
	return sum
}

// Paths lists the set, sorted, without any value. A key that looks like data is
// "*", and a header is "header:Name". A final "…" stands for those beyond [MaxLeftOut].
func (l LeftOut) Paths() []string {
	o, paths, isCut := l.omissions, map[string]bool{}, false
	add := func(path string) {
		if len(paths) < MaxLeftOut {
			paths[path] = true
		}
		isCut = isCut || !paths[path]
	}
	if o.Tree != nil {
		walkPaths(o.Tree, 0, make([]byte, 0, 2*maxPathLength), o.Never, func(i int, path []byte) bool {
			switch {
			case o.Marks[i] == format.Keep:
				return true
			case len(path) == 0:
				add(unnamed)
			default:
				add(string(path))
			}
			return false
		})
		if len(paths) == 0 && o.Tree.IsNonCanonical() {
			add(oddSpelling)
		}
	} else if o.Body {
		add(wholeBody)
	}
	for _, name := range o.Headers {
		if o.Never.Match(name) {
			name = nil
		}
		add("header:" + Name(name))
	}
	sorted := slices.Sorted(maps.Keys(paths))
	if isCut {
		return append(sorted, more)
	}
	return sorted
}
