package format

import (
	"cmp"
	"fmt"
	"slices"
)

// This file grafts the bodies inside a body into its tree. The root of an inner body
// takes the place, and the key, of the text or bytes that held it: its carrier.

var (
	errNestedTooOften   error = Error(fmt.Sprintf("lies inside more than %d other bodies", MaxInside))
	errNoCarrier        error = Error("is neither text nor bytes")
	errCarrierIsText    error = Error("is text, where its format needs bytes or base64")
	errCarrierIsAny     error = Error("is a google.protobuf.Any, which is not its format")
	errCarrierIsWrapper error = Error("is a protobuf wrapper, whose path ends without .value")
	errNotUnicode       error = Error("is text that is not Unicode")
	errOneValue         error = Error("is a single value, without fields")
)

// envelope is a field that holds a body of its own, as declared by "inside" in sluice.yaml.
type envelope struct {
	layer
	// carrier is where the field's value is encoded, and carrierKind is Text or Bytes.
	carrier     span
	carrierKind Kind
	// err says why the field could not be read. It is then Opaque, and unread is the carrier's content.
	err    error
	unread []byte
	// choice is what chose the format, if anything did, and by is the value that it went by, or 0.
	choice *choice
	by     int
	// outer is the index of the envelope round this one, or -1.
	outer int
}

// nest is the working memory that a tree needs only for wrappings and inner bodies.
type nest struct {
	// envelopes is sorted by root once the tree is whole.
	envelopes []envelope

	finder Finder
	inner  Tree
	// nodes and sources are the tree that is being built from the present one, and moved maps between the two.
	nodes   []node
	sources []protoSource
	moved   []int32
	open    []openValue
	chosen  map[choiceAt]chosen
	// sibling is the path of a field that chooses a format.
	sibling []Key

	actions         []Action
	replacements    []Replacement
	content, packed []byte
	wrapped         [2][]byte
}

// openValue is a container round the value that is being copied.
type openValue struct {
	end int
	// object is the innermost object at or round it.
	object int
	// field is set for an array under inside, as each of its elements is then a carrier.
	field *InnerField
}

// graft parses the bodies in the fields under "inside", and adds their values to the tree. Each round goes
// one body deeper, so that a path can lead through one inner body to another.
func (t *Tree) graft(fields []InnerField, header []byte, room *int) error {
	n := t.nest
	n.finder.Reset()
	for _, field := range fields {
		n.finder.Add(field.Path, Generously)
	}
	for round, known := 0, -1; round < min(len(fields), MaxInside+1) && len(n.envelopes) > known; round++ {
		known = len(n.envelopes)
		if err := t.graftRound(fields, header, round == MaxInside, room); err != nil {
			return err
		}
	}
	slices.SortFunc(n.envelopes, func(a, b envelope) int { return cmp.Compare(a.root, b.root) })
	for at := range n.envelopes {
		n.envelopes[at].outer = t.envelopeRound(n.envelopes[at].root, at-1)
	}
	t.findChoosers(fields, header)
	return nil
}

// graftRound builds the tree anew, with each carrier that the paths lead to replaced by what it holds.
func (t *Tree) graftRound(fields []InnerField, header []byte, isTooDeep bool, room *int) error {
	n := t.nest
	hits, known := n.finder.Find(t), len(n.envelopes)
	n.nodes, n.sources, n.open = n.nodes[:0], n.sources[:0], n.open[:0]
	n.moved = slices.Grow(n.moved[:0], t.Len()+1)[:t.Len()+1]
	clear(n.moved)
	clear(n.chosen)
	for i := 0; i < t.Len(); i++ {
		for len(n.open) > 0 && n.open[len(n.open)-1].end <= i {
			n.open = n.open[:len(n.open)-1]
		}
		var at openValue
		if len(n.open) > 0 {
			at = n.open[len(n.open)-1]
		}
		for ; len(hits) > 0 && hits[0].Node <= i; hits = hits[1:] {
			if at.field == nil && hits[0].Node == i && hits[0].Path != AnyPath {
				at.field = &fields[hits[0].Path]
			}
		}
		n.moved[i] = int32(len(n.nodes))
		if n.add(t.nodes[i], t.sourceOf(i)); t.nodes[i].flags&isEnvelope != 0 {
			at.field = nil // an earlier round has read it
		}
		if at.field != nil && t.Kind(i) != Array {
			if err := t.graftField(i, at, header, isTooDeep, room); err != nil {
				return err
			}
			i = t.End(i) - 1
		} else if at.end = t.End(i); t.Kind(i) >= Object {
			if t.Kind(i) == Object {
				at.object = i
			}
			n.open = append(n.open, at)
		}
	}
	n.moved[t.Len()] = int32(len(n.nodes))
	if len(n.nodes) > MaxValues {
		return errTooManyValues
	}
	t.renumber(known)
	return nil
}

func (t *Tree) sourceOf(i int) *protoSource {
	if len(t.proto.sources) == 0 {
		return nil
	}
	return &t.proto.sources[i]
}

// add appends a value to the new tree. That has no sources until some value has one.
func (n *nest) add(value node, source *protoSource) {
	if n.nodes = append(n.nodes, value); source != nil {
		n.padSources()
		n.sources[len(n.nodes)-1] = *source
	}
}

func (n *nest) padSources() {
	n.sources = append(n.sources, make([]protoSource, len(n.nodes)-len(n.sources))...)
}

// renumber replaces the tree with the one that graftRound has built, and updates the indexes into it. The
// first envelopes, as many as earlier, are from earlier rounds.
func (t *Tree) renumber(earlier int) {
	n := t.nest
	for i := range t.nodes {
		if i == 0 || n.moved[i] != 0 { // the others lay in an object that has become opaque
			n.nodes[n.moved[i]].end = n.moved[t.nodes[i].end]
		}
	}
	for at := range n.envelopes {
		e := &n.envelopes[at]
		if e.by = int(n.moved[e.by]); at < earlier {
			e.root = int(n.moved[e.root])
		}
	}
	if len(n.sources) > 0 {
		n.padSources()
	}
	t.nodes, n.nodes, t.proto.sources, n.sources = n.nodes, t.nodes, n.sources, t.proto.sources
}

// graftField turns the copy of carrier i, which is the last value of the new tree, into what it holds. It fails only at a limit.
func (t *Tree) graftField(i int, at openValue, header []byte, isTooDeep bool, room *int) error {
	n, carrier := t.nest, &t.nodes[i]
	e := envelope{carrier: carrier.raw, carrierKind: Bytes, choice: at.field.Format.choiceOf()}
	in, data := at.field.Format, t.Text(i)
	if carrier.kind == Text {
		e.carrierKind = Text
	} else if carrier.flags&isAny != 0 {
		data = t.bytes(carrier.raw)
	}
	if e.choice != nil {
		found := t.choose(e.choice, at.object, header)
		if in, e.by, e.err = found.format, found.by, found.err; e.err != nil {
			e.choice = nil
		}
	}
	isTextual := carrier.kind == Text || carrier.kind == Bytes
	if carrier.kind == Null || isTextual && (string(data) == Withheld || len(data) == 0 && (!in.IsProtobuf() || len(in.wrappings) > 0)) {
		e.err = errHoldsNothing
	} else if e.err == nil && isTooDeep {
		e.err = errNestedTooOften
	} else if e.err == nil {
		e.err = t.checkCarrier(i, at.field.Path, in)
	}
	if e.err == nil {
		e.err = n.readInner(in, data, MaxDepth-len(n.open), room)
		e.format = in
	}
	e.root = len(n.nodes) - 1
	root := &n.nodes[e.root]
	switch root.flags |= isEnvelope; {
	case isBeyondLimit(e.err):
		return e.err
	case e.err == nil:
		t.adopt(&e)
	case e.err != errHoldsNothing: //nolint:errorlint // never wrapped
		root.kind, root.flags, root.text, root.raw = Opaque, root.flags&(integerKey|isEnvelope), span{}, span{}
		e.unread = data
	}
	if n.envelopes = append(n.envelopes, e); len(n.nodes) > MaxValues {
		return errTooManyValues
	}
	return nil
}

// errHoldsNothing is for a carrier that is null, empty or withheld. That is no fault, and it stays the scalar that it is.
var errHoldsNothing error = Error("is empty")

// checkCarrier returns an error if value i could not be rewritten to hold another body of that format, as a
// view requires.
func (t *Tree) checkCarrier(i int, path *Path, in *Format) error {
	carrier := &t.nodes[i]
	_, isEnum := t.EnumNumber(i)
	switch {
	case carrier.flags&isAny != 0:
		if in == nil || in.types == nil || len(in.wrappings) > 0 {
			return errCarrierIsAny
		}
	case carrier.kind != Text && carrier.kind != Bytes || isEnum || carrier.flags&isExtension != 0:
		return errNoCarrier
	case carrier.textSpelling == lossy:
		return errNotUnicode
	case carrier.kind == Text && !in.isText():
		return errCarrierIsText
	case t.IsWrapper(i) && path.Keys[len(path.Keys)-1].Text == "value" && string(t.Key(i)) != "value":
		return errCarrierIsWrapper // the paths that go on from there would find nothing
	}
	return nil
}

// readInner reads one inner body into n.inner. It refuses a body that is a single scalar: that could be a
// whole document encoded once more, as JSON in a string is, and a release of that one field would release all
// of it.
func (n *nest) readInner(in *Format, data []byte, maxDepth int, room *int) error {
	if in == nil || len(in.wrappings) == 0 { // it is copied as it is
		if *room -= len(data); *room < 0 {
			return errTooLarge
		}
	}
	if err := n.inner.read(in, data, maxDepth, room); err != nil {
		return err
	}
	if kind := n.inner.Kind(0); kind < Object && kind != Null {
		return errOneValue
	}
	return nil
}

// adopt adds the values of n.inner to the new tree, with their root in the place of the carrier.
func (t *Tree) adopt(e *envelope) {
	n, inner, root := t.nest, &t.nest.inner, e.root
	offset := uint32(len(t.body) + len(t.decoded))
	move := func(s span) span { return span{s.from + offset, s.to + offset} }
	t.decoded = append(append(t.decoded, inner.body...), inner.decoded...)
	t.isNonCanonical, t.hasLongNumber = t.isNonCanonical || inner.isNonCanonical, t.hasLongNumber || inner.hasLongNumber
	e.layer = inner.whole
	e.root, e.data, e.typeURL = root, move(e.data), move(e.typeURL)
	for i, value := range inner.nodes {
		value.key, value.text, value.raw, value.end = move(value.key), move(value.text), move(value.raw), value.end+int32(root)
		source := inner.sourceOf(i)
		if i > 0 {
			if source != nil {
				source.site = move(source.site)
			}
			n.add(value, source)
			continue
		}
		carrier := &n.nodes[root]
		value.key, value.keySpelling, value.flags = carrier.key, carrier.keySpelling, value.flags|carrier.flags&(integerKey|isEnvelope)
		if *carrier = value; source != nil {
			n.padSources()
			n.sources[root].message = source.message
		}
	}
}

// envelopeRound returns the index of the innermost envelope that has value i below its root,
// or -1. The search starts at the last envelope whose root comes before i.
func (t *Tree) envelopeRound(i, from int) int {
	for from >= 0 && t.End(t.nest.envelopes[from].root) <= i {
		from = t.nest.envelopes[from].outer
	}
	return from
}

// searchEnvelopes returns the index of the first envelope whose root is not before i.
func (t *Tree) searchEnvelopes(i int) int {
	at, _ := slices.BinarySearchFunc(t.nest.envelopes, i, func(e envelope, i int) int { return cmp.Compare(e.root, i) })
	return at
}

func (t *Tree) hasEnvelopes() bool { return t.nest != nil && len(t.nest.envelopes) > 0 }

// layerOf returns the layer that encodes value i. For the root of an inner body, that is the one round it.
func (t *Tree) layerOf(i int) *layer {
	if t.hasEnvelopes() {
		if at := t.envelopeRound(i, t.searchEnvelopes(i)-1); at >= 0 {
			return &t.nest.envelopes[at].layer
		}
	}
	return &t.whole
}

// encodingOf returns where the layer of value i encodes it.
func (t *Tree) encodingOf(i int) span {
	if t.nodes[i].flags&isEnvelope != 0 {
		return t.nest.envelopes[t.searchEnvelopes(i)].carrier
	}
	return t.nodes[i].raw
}

// Unread returns why value i is [Opaque], if it is a field under inside, and otherwise nil.
func (t *Tree) Unread(i int) error {
	if t.nodes[i].kind != Opaque || t.nodes[i].flags&isEnvelope == 0 {
		return nil
	}
	return t.nest.envelopes[t.searchEnvelopes(i)].err
}

// Unwrapped is [Body.Unwrapped] for a value that is [Tree.Unread]. It returns nil for any other. The result holds
// until the next call: it is unwrapped anew, so that a tree need not keep what it could not read.
func (t *Tree) Unwrapped(i int) []byte {
	if t.Unread(i) == nil {
		return nil
	}
	e, room := &t.nest.envelopes[t.searchEnvelopes(i)], MaxSize
	_ = t.nest.inner.read(e.format, e.unread, MaxDepth, &room) // Unread has the error
	return t.nest.inner.body
}
