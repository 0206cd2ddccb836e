package reads

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/sluice/sluice/internal/format"
)

// The first byte of the part of a cache key that stands for the payload.
const (
	noBody byte = iota
	notJSON
	readable
)

// found is the value at a place.
type found struct {
	kind format.Kind
	text []byte
}

// located maps the number of each place to the index in the tree of the value there, plus one. It holds 0 if
// there is no value, and inDoubt if the value cannot be shown to a policy faithfully.
type located [MaxPlaces]int32

const inDoubt = -1

// locate notes that value i lies at a place, and goes on to the places below.
func (l *located) locate(tree *format.Tree, i int, at *place) {
	// A place is taken already if two protobuf fields answer to one name.
	if l[at.number] != 0 || tree.Unread(i) != nil {
		l.doubt(at)
		return
	}
	if l[at.number] = int32(i + 1); len(at.children) == 0 || tree.Kind(i) != format.Object {
		return
	}
	for child, end := i+1, tree.End(i); child < end; child = tree.End(child) {
		key := tree.Key(child)
		name, _ := tree.JSONName(child)
		for _, below := range at.children {
			if below.key == string(key) || name != "" && below.key == name {
				l.locate(tree, child, below)
			}
		}
	}
}

func (l *located) doubt(at *place) {
	l[at.number] = inDoubt
	for _, below := range at.children {
		l.doubt(below)
	}
}

// reaching returns the probes whose outcome depends on one of the doubtful values.
func (x *payloadProbes) reaching(tree *format.Tree, doubtful []int) (probes Set) {
	var values located
	values.locate(tree, 0, &x.root)
	for number, probe := range x.probes {
		i := int(values[probe.place]) - 1
		isInside := func(other int) bool { return i < other && other < tree.End(i) }
		if values[probe.place] == inDoubt || i >= 0 && probe.outcome == nil && slices.ContainsFunc(doubtful, isInside) {
			probes |= 1 << (firstProbe + number)
		}
	}
	return probes
}

// appendKey appends to a cache key what the probes in covered find in body. It reports false if that does not
// fit, or if showing the body to those probes would be an error. The key is made from the parsed tree alone,
// so it is right whichever format a header has chosen.
func (x *payloadProbes) appendKey(key []byte, covered Set, body *format.Body) ([]byte, bool) {
	tree, err := treeOf(body)
	switch {
	case err != nil:
		return key, false
	case tree == nil && len(body.Data()) == 0:
		return append(key, noBody), true
	case tree == nil:
		return append(key, notJSON), true
	}
	var values located
	values.locate(tree, 0, &x.root)
	key, ok := append(key, readable), true
	for rest := uint64(covered >> firstProbe); rest != 0 && ok; rest &= rest - 1 {
		probe := &x.probes[bits.TrailingZeros64(rest)]
		switch at := values[probe.place]; at {
		case inDoubt:
			return key, false
		case 0:
			key = append(key, 0)
		default:
			key, ok = probe.appendOutcome(key, tree, int(at)-1)
		}
	}
	return key, ok
}

// appendOutcome adds the class of value i, or else all of it.
func (p *probe) appendOutcome(key []byte, tree *format.Tree, i int) ([]byte, bool) {
	const classOnly, wholeValue = 1, 2
	// Some values go into the key whole. A rule sees whether a boolean is true without any test, and it sees
	// opaque values, NaN and infinities as text, which is not their kind here.
	value := found{tree.Kind(i), tree.Text(i)}
	isAsShown := value.kind != format.Boolean && value.kind != format.Opaque && (value.kind != format.Number || format.IsDecimal(value.text))
	if p.outcome != nil && isAsShown {
		if class, ok := p.outcome(value); ok {
			return append(key, classOnly, byte(value.kind), class), true
		}
	}
	return appendValue(append(key, wholeValue), tree, i)
}

// appendValue adds all that a policy is shown of value i, if that fits in a key.
func appendValue(key []byte, tree *format.Tree, i int) ([]byte, bool) {
	const endOfChildren = 0xff
	kind := tree.Kind(i)
	if key = append(key, byte(kind)); tree.Unread(i) != nil {
		return key, false
	} else if kind < format.Object {
		return appendText(key, tree.Text(i))
	}
	ok := len(key) <= MaxKeySize
	for child := i + 1; child < tree.End(i) && ok; child = tree.End(child) {
		if key, ok = appendValue(key, tree, child); ok && kind == format.Object {
			name, isUnique := tree.JSONName(child)
			key, ok = appendText(key, tree.Key(child))
			key = append(binary.AppendUvarint(key, uint64(len(name))), name...)
			ok = ok && (name == "" || isUnique)
		}
	}
	return append(key, endOfChildren), ok
}

func appendText(key, text []byte) ([]byte, bool) {
	if len(key)+len(text) > MaxKeySize {
		return key, false
	}
	return append(binary.AppendUvarint(key, uint64(len(text))), text...), true
}
