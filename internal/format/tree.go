package format

import (
	"bytes"
	"hash/maphash"
	"math/bits"
	"slices"
)

// These bound the working memory that one large body leaves behind.
const (
	keptNodes = 1 << 14
	keptBytes = 1 << 20
)

var keySeed = maphash.MakeSeed()

// Tree is a parsed body. Its values are numbered in the order that they were
// written, from 0 for the root, so the children of i are i+1, End(i+1), and so
// on up to End(i). A Tree is for one goroutine and is meant to be reused. It
// points into the body, which must not change while the Tree is in use.
type Tree struct {
	// body is what is left of the body without its wrappings.
	body  []byte
	nodes []node
	// decoded holds the text that is not spelled out in the body, and the inner bodies.
	decoded                       []byte
	whole                         layer
	choosers                      []Chooser
	isNonCanonical, hasLongNumber bool

	// room is how many more bytes may be unpacked.
	room       int
	maxDepth   int
	slots      []int32
	proto      protoReader
	unpacked   [2][]byte
	nest       *nest
	failure    failure
	failureErr error
}

// span is a range of body or, from len(body) on, of decoded.
type span struct{ from, to uint32 }

type node struct {
	kind                      Kind
	flags                     flags
	keySpelling, textSpelling spelling
	// end is the number of the first value that is not this one or inside it.
	end       int32
	key, text span
	// raw is a scalar as its format encodes it.
	raw span
}

type flags uint8

const (
	integerKey flags = 1 << iota
	wrapper
	timeValue
	table
	// isAny marks a protobuf Any, whose raw is its encoding, and isExtension a short MessagePack extension.
	isAny
	isExtension
	// isEnvelope marks a field under inside.
	isEnvelope
)

// Parse reads a body that came without headers. Its error is an [Error].
func (t *Tree) Parse(f *Format, body []byte) error { return t.parse(f, nil, body) }

func (t *Tree) parse(f *Format, header, body []byte) error {
	if len(body) < keptNodes && t.isLarge() {
		*t = Tree{}
	}
	if t.nest != nil {
		t.nest.envelopes = t.nest.envelopes[:0]
	}
	if t.body = body; len(body) > MaxSize {
		return errTooLarge
	}
	in, room := f, &t.room
	*room = MaxSize
	if t.choosers = t.choosers[:0]; f.choiceOf() != nil {
		found := f.choice.byHeader(header)
		if found.err != nil {
			return found.err
		}
		in, t.choosers = found.format, append(t.choosers, Chooser{Header: f.choice.by})
	}
	err := t.read(in, body, MaxDepth, room)
	if t.nest == nil && (f.HasInside() || t.whole.isWrapped()) {
		t.nest = new(nest)
	}
	if err == nil && f.HasInside() {
		err = t.graft(f.inside, header, room)
	}
	return err
}

func (t *Tree) isLarge() bool {
	return cap(t.nodes) > keptNodes || cap(t.decoded)+cap(t.unpacked[0])+cap(t.unpacked[1]) > keptBytes ||
		t.nest != nil && (cap(t.nest.nodes) > keptNodes || t.nest.inner.isLarge())
}

// Len returns the number of values.
func (t *Tree) Len() int { return len(t.nodes) }

// Kind returns the type of value i.
func (t *Tree) Kind(i int) Kind { return t.nodes[i].kind }

// End returns the number of the first value after i that is not inside it.
func (t *Tree) End(i int) int { return int(t.nodes[i].end) }

// Key returns the key of i, a member of an object, without escapes.
func (t *Tree) Key(i int) []byte { return t.bytes(t.nodes[i].key) }

// KeyHash returns a hash of [Tree.Key] that is the same throughout the process.
func (t *Tree) KeyHash(i int) uint32 { return uint32(maphash.Bytes(keySeed, t.Key(i))) }

// Text returns a scalar as text: a string without its escapes, a number in
// decimal with every digit, "true", "false" or "null". Bytes are themselves.
func (t *Tree) Text(i int) []byte { return t.bytes(t.nodes[i].text) }

// IsNonCanonical reports whether the body is spelled as no encoder would spell it. The
// spelling could then carry data that the values do not show.
func (t *Tree) IsNonCanonical() bool { return t.isNonCanonical }

func (t *Tree) bytes(s span) []byte {
	if size := uint32(len(t.body)); s.to > size {
		return t.decoded[s.from-size : s.to-size]
	}
	return t.body[s.from:s.to]
}

// within returns the span of part, which is a slice of the body.
func (t *Tree) within(part []byte) span {
	if len(part) == 0 {
		return span{}
	}
	from := uint32(cap(t.body) - cap(part))
	return span{from, from + uint32(len(part))}
}

// extend takes decoded with something appended, and returns the span of that.
func (t *Tree) extend(decoded []byte) span {
	from := len(t.body) + len(t.decoded)
	if t.decoded = decoded; from == len(t.body)+len(decoded) {
		return span{}
	}
	return span{uint32(from), uint32(len(t.body) + len(decoded))}
}

func (t *Tree) store(text string) span { return t.extend(append(t.decoded, text...)) }

// add appends a value and returns its number. The end of a container is set by close.
func (t *Tree) add(n node) (int, error) {
	if len(t.nodes) == MaxValues {
		return 0, errTooManyValues
	}
	n.end = int32(len(t.nodes) + 1)
	t.nodes = append(t.nodes, n)
	return len(t.nodes) - 1, nil
}

// close ends container i after its last child. It refuses a repeated key: decoders
// disagree on which of two wins, and a released key that is repeated could spell out anything.
func (t *Tree) close(i int) error {
	t.nodes[i].end = int32(len(t.nodes))
	if t.nodes[i].kind == Object && t.repeatsAKey(i) {
		return errRepeatedKey
	}
	return nil
}

// keyBit returns one bit that equal keys share, and that most unequal ones do not.
func keyBit(key []byte) uint64 {
	if len(key) == 0 {
		return 1
	}
	return 1 << ((uint(len(key))*11 + uint(key[0])*5 + uint(key[len(key)-1])) % 64)
}

// repeatsAKey reports whether an object has the same key twice. It compares only keys with the same keyBit,
// and switches to a hash table if there are many of those.
func (t *Tree) repeatsAKey(object int) bool {
	const mostLookalikes = 16
	seen, lookalikes := uint64(0), 0
	for i := object + 1; i < t.End(object); i = t.End(i) {
		if look := keyBit(t.Key(i)); seen&look == 0 {
			seen |= look
		} else if lookalikes++; lookalikes > mostLookalikes {
			return t.repeatsAKeyByHash(object)
		} else if t.repeatsKeyOf(object, i) {
			return true
		}
	}
	return false
}

// repeatsKeyOf reports whether a member of object before i has the key of i.
func (t *Tree) repeatsKeyOf(object, i int) bool {
	key := t.Key(i)
	for other := object + 1; other < i; other = t.End(other) {
		if s := t.nodes[other].key; int(s.to-s.from) == len(key) && bytes.Equal(t.bytes(s), key) {
			return true
		}
	}
	return false
}

func (t *Tree) repeatsAKeyByHash(object int) bool {
	members := 0
	for i := object + 1; i < t.End(object); i = t.End(i) {
		members++
	}
	size := 2 << bits.Len(uint(members))
	t.slots = slices.Grow(t.slots[:0], size)[:size]
	clear(t.slots)
	for i := object + 1; i < t.End(object); i = t.End(i) {
		slot := int(t.KeyHash(i)) & (size - 1)
		for ; t.slots[slot] != 0; slot = (slot + 1) & (size - 1) {
			if bytes.Equal(t.Key(int(t.slots[slot])), t.Key(i)) {
				return true
			}
		}
		t.slots[slot] = int32(i)
	}
	return false
}
