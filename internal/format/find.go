package format

import (
	"bytes"
	"math/bits"
)

// Match says how closely a body must follow a path.
type Match uint8

// A path that releases a field must match exactly. One that protects a field matches generously, since nobody
// knows how the receiver's decoder reads keys.
const (
	Exactly Match = iota
	// OrDotted is Exactly, and also takes the key "a.b" for the path a.b.
	OrDotted
	// Generously is like OrDotted but ignores letter case, and also takes the key "a.b" for the path a.
	Generously
	// InAnyArray is Generously, and lets the path start afresh in each array.
	InAnyArray
)

// Hit is a value that a path leads to.
type Hit struct {
	Node int
	// Path is the index of the path, in the order in which they were added. It is [AnyPath] for a value that
	// could be any field.
	Path int
}

// AnyPath is the Path of a [Hit] on an [Opaque] value, or on a scalar that no key leads to.
const AnyPath = -1

// Finder finds the values that some paths lead to, in one walk. It holds working
// memory for one goroutine, and its zero value works.
type Finder struct {
	tree   *Tree
	sought []sought
	// trails is a stack. For each container that the walk is inside, it has the paths that have matched so
	// far.
	trails []trail
	hits   []Hit
}

type sought struct {
	keys  []Key
	match Match
}

// trail is a path that has matched so far. Bit n of at is set if its first n keys can have led here.
type trail struct {
	path int
	at   uint64
}

// Reset forgets the paths.
func (f *Finder) Reset() { f.sought = f.sought[:0] }

// Add adds a path to look for. It must not be too long.
func (f *Finder) Add(path *Path, match Match) {
	if match == Exactly {
		f.sought = append(f.sought, sought{path.Keys, match})
	} else {
		f.sought = append(f.sought, sought{path.parts, match})
	}
}

// Find returns the hits in the order of their values. They hold until the next call.
func (f *Finder) Find(tree *Tree) []Hit {
	f.tree, f.trails, f.hits = tree, f.trails[:0], f.hits[:0]
	for path := range f.sought {
		f.trails = append(f.trails, trail{path, 1})
	}
	f.visit(0, 0, false)
	return f.hits
}

// visit looks inside value i. The paths that have reached it are f.trails[from:].
func (f *Finder) visit(i, from int, hasKey bool) {
	tree, end := f.tree, len(f.trails)
	switch kind := tree.Kind(i); {
	case kind == Opaque || kind.IsScalar() && !hasKey:
		f.hits = append(f.hits, Hit{i, AnyPath})
	case kind.IsScalar():
		if from < end && tree.IsWrapper(i) { // the .proto file calls its scalar "value"
			for _, t := range f.trails[from:end] {
				f.arrive(i, t.path, f.sought[t.path].advance(t.at, []byte("value")))
			}
		}
	default:
		for child := i + 1; child < tree.End(i); child = tree.End(child) {
			if kind == Array {
				f.enterElement(child, from, end)
			} else {
				f.enterMember(child, from, end)
			}
			if len(f.trails) > end || !tree.Kind(child).IsScalar() || kind == Array {
				f.visit(child, end, hasKey || kind == Object)
			}
			f.trails = f.trails[:end]
		}
	}
}

func (f *Finder) enterMember(i, from, end int) {
	if from == end {
		return
	}
	key := f.tree.Key(i)
	jsonName, isUnique := f.tree.JSONName(i)
	for _, t := range f.trails[from:end] {
		s := &f.sought[t.path]
		if next := &s.keys[bits.TrailingZeros64(t.at)]; t.at&(t.at-1) == 0 && jsonName == "" && !next.IsWildcard && startUnlike(key, next.Text) {
			continue // by far the commonest case
		}
		at := s.advance(t.at, key)
		if jsonName != "" && (isUnique || s.match >= Generously) {
			at |= s.advance(t.at, []byte(jsonName))
		}
		f.arrive(i, t.path, at)
	}
}

// enterElement lets each path pass through an array. A wildcard may also stand for the
// element itself, as in items.*.sku, but a final one means the keys of an element that has any.
func (f *Finder) enterElement(i, from, end int) {
	isScalar := f.tree.Kind(i).IsScalar()
	for path := range f.sought {
		s, at := &f.sought[path], uint64(0)
		if from < end && f.trails[from].path == path {
			at = f.trails[from].at
			from++
		}
		for rest := at; rest != 0; rest &= rest - 1 {
			if n := bits.TrailingZeros64(rest); s.keys[n].IsWildcard && (isScalar || n+1 < len(s.keys)) {
				at |= 2 << n
			}
		}
		if s.match == InAnyArray {
			at |= 1
		}
		f.arrive(i, path, at)
	}
}

// arrive notes a hit on value i if the path has ended there, and else keeps its trail, if any.
func (f *Finder) arrive(i, path int, at uint64) {
	if at>>len(f.sought[path].keys) != 0 {
		f.hits = append(f.hits, Hit{i, path})
	} else if at != 0 {
		f.trails = append(f.trails, trail{path, at})
	}
}

// advance returns how far the path can have come after one more key of the body.
func (s *sought) advance(at uint64, key []byte) (next uint64) {
	if s.match == Exactly {
		for ; at != 0; at &= at - 1 {
			if n := bits.TrailingZeros64(at); s.keys[n].IsWildcard || s.keys[n].Text == string(key) {
				next |= 2 << n
			}
		}
		return next
	}
	ended := uint64(1) << len(s.keys)
	for more := true; more && at != 0; {
		if at >= ended && s.match >= Generously {
			break
		}
		at &^= ended
		var part []byte
		part, key, more = bytes.Cut(key, []byte("."))
		after := uint64(0)
		for ; at != 0; at &= at - 1 {
			switch n := bits.TrailingZeros64(at); {
			case s.keys[n].IsWildcard:
				next, after = next|2<<n, after|2<<n // it takes the rest of the key, or just this part
			case s.keys[n].Text == string(part) || s.match >= Generously && equalFold(part, s.keys[n].Text):
				after |= 2 << n
			}
		}
		at = after
	}
	return next | at
}
