package format

import (
	"cmp"
	"slices"
)

// Action says what becomes of a value when a tree is written.
type Action uint8

// The actions, ordered from the one that reveals least to the one that reveals most. The actions of a
// container's children count only if its own is Keep.
const (
	// Drop leaves the value out.
	Drop Action = iota
	// Blank writes the zero value of the value's type. Null stays null.
	Blank
	// Hide writes [Withheld] in place of the value. A protobuf field that cannot hold text is dropped.
	Hide
	// Replace writes the value's [Replacement].
	Replace
	// Keep writes a scalar, or a container with what the actions leave of its children.
	Keep
)

// Replacement is a scalar that takes the place of value Node.
type Replacement struct {
	Node int
	// Kind is Text, Bytes or Number. Text that replaces bytes is written as bytes,
	// and bytes are written as base64 where a format has none.
	Kind Kind
	// Text is spelled as [Tree.Text] spells it.
	Text []byte
}

// Edits says how to write a tree.
type Edits struct {
	// Actions has one entry for each value.
	Actions []Action
	// Replacements is sorted by Node, and is consulted where the action is Replace.
	Replacements []Replacement
}

// Append writes the root, which must be a container, as edits says. Nothing of an
// [Opaque] value is ever written, and a value is hidden if its replacement is
// missing or does not fit. A required protobuf field that is left out gets its zero value.
func (t *Tree) Append(out []byte, edits Edits) []byte {
	if t.hasEnvelopes() {
		edits = t.appendInner(edits)
	}
	codec := t.whole.content.codecOf()
	if !t.whole.isWrapped() {
		return codec.write(writer{t, edits}, out, &t.whole)
	}
	t.nest.content = codec.write(writer{t, edits}, t.nest.content[:0], &t.whole)
	return t.wrap(out, &t.whole, t.nest.content, false)
}

// Splice appends the body with just the given scalars replaced. All else stays
// byte for byte, but for the lengths and wrappings around them. The replacements are sorted by
// Node, and each must have passed [Tree.CanReplace]: any other is not made.
func (t *Tree) Splice(out []byte, replacements []Replacement) []byte {
	misfits := func(with Replacement) bool { return !t.CanReplace(with.Node, with) }
	if slices.ContainsFunc(replacements, misfits) {
		replacements = slices.DeleteFunc(slices.Clone(replacements), misfits)
	}
	if t.hasEnvelopes() {
		replacements = t.spliceInner(replacements)
	}
	codec := t.whole.content.codecOf()
	if !t.whole.isWrapped() {
		return codec.splice(t, out, &t.whole, replacements)
	}
	t.nest.content = codec.splice(t, t.nest.content[:0], &t.whole, replacements)
	return t.wrap(out, &t.whole, t.nest.content, true)
}

// CanReplace reports whether value i is a scalar whose place can hold with.
func (t *Tree) CanReplace(i int, with Replacement) bool {
	return t.Kind(i).IsScalar() && t.nodes[i].flags&isEnvelope == 0 && (with.Kind == Text || with.Kind == Bytes || with.Kind == Number) &&
		t.layerOf(i).content.codecOf().canReplace(t, i, with)
}

// writer is a tree with the edits that it is being written with.
type writer struct {
	*Tree
	Edits
}

// action returns what to do with value i. It is Replace only if that can be done.
func (w *writer) action(i int) Action {
	if w.Actions[i] != Replace {
		return w.Actions[i]
	}
	return w.replaceOrHide(i)
}

func (w *writer) replaceOrHide(i int) Action {
	if w.nodes[i].flags&isEnvelope != 0 || w.CanReplace(i, w.replacement(i)) { // appendInner has checked an inner body's replacement
		return Replace
	}
	return Hide
}

// replacement returns the replacement of value i, or the zero one, which fits nowhere.
func (w *writer) replacement(i int) Replacement {
	at, ok := w.search(i)
	if !ok {
		return Replacement{}
	}
	return w.Replacements[at]
}

func (w *writer) search(i int) (at int, ok bool) {
	return slices.BinarySearchFunc(w.Replacements, i, func(with Replacement, i int) int { return cmp.Compare(with.Node, i) })
}

// written returns how many children of container i are not dropped.
func (w *writer) written(i int) (count int) {
	for child := i + 1; child < w.End(i); child = w.End(child) {
		if w.Actions[child] != Drop {
			count++
		}
	}
	return count
}

// spliceInPlace is Splice for a format in which no length is counted in bytes around a value.
func (t *Tree) spliceInPlace(out []byte, l *layer, replacements []Replacement, write func(t *Tree, out []byte, with Replacement) []byte) []byte {
	copied := l.data.from
	for _, with := range replacements {
		old := t.encodingOf(with.Node)
		out, copied = write(t, append(out, t.bytes(span{copied, old.from})...), with), old.to
	}
	return append(out, t.bytes(span{copied, l.data.to})...)
}
