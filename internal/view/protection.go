package view

import (
	"bytes"
	"slices"

	"github.com/sluice/sluice/internal/format"
)

// A field is protected if it is a declared field above the view's label, or if another release excepts, hides
// or blanks it. A wildcard never releases a protected field. Only a path that the user wrote, and that names
// its key, does.

const neededButConcealed = "the framework needs %s, which another entry hides or blanks; narrow that entry, or release this part by name"

// protects reports whether what p excepts, hides or blanks is kept from the wildcards of g. It is if any part of
// the message meets p's when, and p is for the same readers as g or for higher ones. A nil g stands for the remainder.
func (p *grant) protects(g *grant) bool {
	return p.isMetInPart && (g == nil || g.label.FlowsTo(p.label))
}

// mayProtectAgainst reports whether a release of the user's could keep any field from the wildcards of g. It is
// for a body that cannot be read, of which nobody can tell whether it meets a when.
func (w *work) mayProtectAgainst(g *grant) bool {
	for i := range w.grants {
		if p := &w.grants[i]; p.isUserWritten() && len(p.Except)+len(p.concealed) > 0 && g.label.FlowsTo(p.label) {
			return true
		}
	}
	return false
}

// markProtections sets the traits of the values that are protected from one grant, or from the remainder if g
// is nil.
func (w *work) markProtections(g *grant) {
	for i := range w.traits {
		w.traits[i] &= ofMessage
	}
	for i := range w.grants {
		switch p := &w.grants[i]; {
		case !p.protects(g):
		case g != nil && p.entry == g.entry: // within one entry, the more specific path wins
			w.markPaths(p.concealed, format.Generously, outranksSeal)
		case p.isUserWritten():
			w.markPaths(p.concealed, format.Generously, isConcealed|outranksSeal|isInConcealed)
		default:
			w.markPaths(p.concealed, format.Exactly, isConcealed)
		}
	}
	if g == nil {
		return
	}
	for _, envelope := range w.envelopesOf(g) {
		if envelope.isMet {
			w.markPaths(envelope.concealed, format.Exactly, isConcealed)
		}
	}
	for _, value := range w.declared.labelled {
		if !value.label.FlowsTo(g.label) {
			w.traits[value.node] |= isLabelled
		}
	}
}

// markPaths gives a trait to the values that some paths lead to. isVerbatim and isInConcealed are given to
// everything inside them too.
func (w *work) markPaths(paths []*format.Path, match format.Match, mark trait) {
	if len(paths) == 0 {
		return
	}
	w.paths.Reset()
	for _, path := range paths {
		w.paths.Add(path, match)
	}
	markedUntil := 0
	for _, hit := range w.paths.Find(w.tree) {
		if hit.Path == format.AnyPath {
			continue
		}
		w.traits[hit.Node] |= mark
		for i := max(hit.Node, markedUntil); i < w.tree.End(hit.Node); i++ {
			w.traits[i] |= mark & (isVerbatim | isInConcealed)
		}
		markedUntil = max(markedUntil, w.tree.End(hit.Node))
	}
}

// isExcepted reports whether any entry that protects against g has the key of value i under except.
func (w *work) isExcepted(i int, g *grant) bool {
	for at := range w.grants {
		if p := &w.grants[at]; len(p.Except) > 0 && p.protects(g) && hasKeyAmong(w.tree, i, p.Except) {
			return true
		}
	}
	return false
}

// hasKeyAmong reports whether the key of value i is one of names. It errs towards a match: it ignores case,
// and looks at each part of a dotted key.
func hasKeyAmong(tree *format.Tree, i int, names []string) bool {
	jsonName, _ := tree.JSONName(i)
	return slices.ContainsFunc(names, func(name string) bool {
		for rest, more := tree.Key(i), true; more; {
			var part []byte
			if part, rest, more = bytes.Cut(rest, []byte(".")); bytes.EqualFold(part, []byte(name)) {
				return true
			}
		}
		return bytes.EqualFold([]byte(jsonName), []byte(name))
	})
}

// concealsHeader reports whether a release that the user wrote, and that protects against g, hides or blanks
// a header.
func (w *work) concealsHeader(name []byte, g *grant) bool {
	for i := range w.grants {
		p := &w.grants[i]
		if at := p.listing(name); at >= 0 && p.Headers[at].Shape.Conceals() && p.isUserWritten() && p.protects(g) {
			return true
		}
	}
	return false
}
