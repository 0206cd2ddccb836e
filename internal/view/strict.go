package view

import (
	"github.com/sluice/sluice/internal/format"
)

// checkStrict returns why a view may not be made: a strict release matches the message, and the view would
// lose a field that sluice.yaml does not mention. Otherwise it returns "".
func (w *work) checkStrict(s *selection) (whyNot string) {
	var strict *grant
	for i := range w.grants {
		if w.grants[i].Strict && w.grants[i].isMetInPart {
			strict = &w.grants[i]
			break
		}
	}
	if strict == nil {
		return ""
	}
	const verbatim = "matches never_release; if that is harmless, list it under verbatim"
	for i, line := range w.headers.all {
		if line.isDetected && s.headers[i] == format.Hide {
			return strict.why("it is strict, and the header %s %s", format.Name(line.name), verbatim)
		}
	}
	if !s.editsValues() {
		if s.text == format.Hide && w.hasDetectedText() && (strict.Body == nil || !strict.Body.Conceals()) {
			return strict.why("it is strict, and the body matches never_release")
		}
		return ""
	}
	w.markForeseen()
	for i := 1; i < w.tree.Len(); i++ {
		switch {
		case s.values[i] == format.Keep:
			continue
		case s.values[i] == format.Hide && w.traits[i]&isDetected != 0:
			return strict.why("it is strict, and %s %s", w.pathOf(i), verbatim)
		case s.values[i] <= format.Blank:
			if lost := w.unforeseenIn(i); lost != 0 {
				return strict.why("it is strict, and %s", w.whyLost(lost))
			}
		}
		i = w.tree.End(i) - 1
	}
	return ""
}

// markForeseen sets traits on the values that a view is expected to lack: those that any entry conceals, and
// every declared field.
func (w *work) markForeseen() {
	w.markProtections(nil)
	for _, value := range w.declared.labelled {
		if w.tree.Kind(value.node) != format.Opaque {
			w.traits[value.node] |= isLabelled
		}
	}
}

func (w *work) whyLost(i int) string {
	if w.tree.Unread(i) != nil {
		return w.whyUnread(i)
	}
	return "does not list " + w.pathOf(i) + "; list that under fields, seal it, or put it under except"
}

// unforeseenIn is given a value i that a view leaves out or blanks. It returns the index of a value at or inside i that
// sluice.yaml does not mention, or 0.
func (w *work) unforeseenIn(i int) (lost int) {
	if w.traits[i]&(isAtSealedPath|isLabelled|isConcealed) != 0 || w.isExcepted(i, nil) {
		return 0
	}
	listed := format.Drop // the most that any release gives of it, even one for higher readers
	for at := range w.grants {
		if g := &w.grants[at]; g.applies && len(g.values) > 0 {
			listed = max(listed, g.values[i])
		}
	}
	if listed == format.Blank && w.traits[i]&isInConcealed == 0 {
		listed = format.Drop // an envelope keeps the key for its framework, but nobody chose to lose the value
	}
	if isLeaf := w.tree.End(i) == i+1; isLeaf && listed == format.Drop {
		return i
	} else if listed != format.Drop && listed != format.Keep {
		return 0
	}
	for child := i + 1; child < w.tree.End(i) && lost == 0; child = w.tree.End(child) {
		lost = w.unforeseenIn(child)
	}
	return lost
}
