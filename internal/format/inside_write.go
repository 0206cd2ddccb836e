package format

import (
	"cmp"
	"slices"
)

// An inner body is written first, and then replaces its carrier in the layer around it. The envelopes are
// handled from the last to the first, so each is written before the one that holds it.

// appendInner writes the inner bodies that edits keeps, and returns the edits that put them in their places.
func (t *Tree) appendInner(edits Edits) Edits {
	n := t.nest
	n.actions, n.replacements, n.packed = append(n.actions[:0], edits.Actions...), n.replacements[:0], n.packed[:0]
	for _, with := range edits.Replacements {
		if t.nodes[with.Node].flags&isEnvelope == 0 {
			n.replacements = append(n.replacements, with)
		}
	}
	for at := range n.envelopes {
		n.replacements = append(n.replacements, Replacement{Node: n.envelopes[at].root, Kind: n.envelopes[at].carrierKind})
	}
	slices.SortFunc(n.replacements, func(a, b Replacement) int { return cmp.Compare(a.Node, b.Node) })
	w := writer{t, Edits{n.actions, n.replacements}}
	for at := len(n.envelopes) - 1; at >= 0; at-- {
		e := &n.envelopes[at]
		switch action := &n.actions[e.root]; {
		case *action == Replace:
			*action = Hide
		case *action == Keep && t.Kind(e.root) == Opaque:
			*action = Blank
		case e.err == nil && (*action == Keep || *action == Blank):
			n.content = e.content.codecOf().write(w, n.content[:0], &e.layer)
			place, _ := w.search(e.root)
			*action, n.replacements[place].Text = Replace, t.packContent(e, false)
		}
	}
	return w.Edits
}

// packContent wraps n.content as the envelope was. The result holds until the tree is next written.
func (t *Tree) packContent(e *envelope, keepsHost bool) []byte {
	n, start := t.nest, len(t.nest.packed)
	if e.isWrapped() {
		n.packed = t.wrap(n.packed, &e.layer, n.content, keepsHost)
	} else {
		n.packed = append(n.packed, n.content...)
	}
	return n.packed[start:]
}

// spliceInner makes the replacements that lie in inner bodies, and returns those that are then left to make in the whole.
func (t *Tree) spliceInner(replacements []Replacement) []Replacement {
	n := t.nest
	n.packed = n.packed[:0]
	// The list is rewritten from its end. Those before waiting are untouched, and those from done on lie beyond the present envelope's root.
	list := append(n.replacements[:0], replacements...)
	waiting, done := len(list), len(list)
	for at := len(n.envelopes) - 1; at >= 0; at-- {
		e := &n.envelopes[at]
		for ; waiting > 0 && list[waiting-1].Node > e.root; waiting-- {
			done--
			list[done] = list[waiting-1]
		}
		end := done
		for end < len(list) && list[end].Node < t.End(e.root) {
			end++
		}
		if end > done {
			n.content = e.content.codecOf().splice(t, n.content[:0], &e.layer, list[done:end])
			done = end - 1
			list[done] = Replacement{e.root, e.carrierKind, t.packContent(e, true)}
		}
	}
	n.replacements = append(list[:waiting], list[done:]...)
	return n.replacements
}
