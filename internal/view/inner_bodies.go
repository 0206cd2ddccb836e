package view

import (
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/labels"
)

// A field or header that chooses the format of a body goes with every view, since no reader could decode the
// view without it. If sluice.yaml protects it, there is no view.

// selectChoosers adds to a grant the fields and headers that chose the formats. It returns why the entry does
// not apply, or "".
func (w *work) selectChoosers(g *grant) (whyNot string) {
	if !w.Body.Format().HasChoice() || !w.readBody() {
		return ""
	}
	const reason = "%s chooses the format, and so must go with the view, but is sealed, has a higher label or is left out; remove that protection"
	for _, chooser := range w.tree.Choosers() {
		for i := 0; i < len(w.headers.all) && chooser.Node == 0; i++ {
			if line := &w.headers.all[i]; !isHeader(line.name, chooser.Header) {
				continue
			} else if line.isClear() || g.headers[i] != format.Keep && w.concealsHeader(line.name, g) {
				return g.why(reason, "the header "+chooser.Header)
			}
			g.headers[i] = format.Keep
		}
		// A field that chooses is added, with the keys on its way, if the view has the object round the inner body.
		// For a header, Node is the root, which is kept already.
		if !g.editsValues() || !w.isShownRound(chooser.For, g) {
			continue
		}
		for i := chooser.Node; g.values[i] != format.Keep; i = w.parent(i) {
			if g.values[i] != format.Drop && w.traits[i]&isDetected == 0 || w.traits[i]&(isClear|isLabelled|isConcealed) != 0 || w.isExcepted(i, g) {
				return g.why(reason, w.pathOf(chooser.Node))
			}
			g.values[i] = format.Keep
		}
	}
	return ""
}

// isShownRound reports whether a grant keeps the nearest object round value i.
func (w *work) isShownRound(i int, g *grant) bool {
	for i != 0 {
		if i = w.parent(i); w.tree.Kind(i) == format.Object {
			break
		}
	}
	return g.values[i] == format.Keep
}

// protectedChooser names a field or header that chooses a format, and that the remainder for a clearance would lack. It returns "" if there is none.
func (w *work) protectedChooser(clearance labels.Label) string {
	if !w.Body.Format().HasChoice() || !w.readBody() {
		return ""
	}
	w.isLost = zeroed(w.isLost, w.tree.Len())
	isLost := w.isLost
	for _, value := range w.declared.labelled {
		for i := value.node; i < w.tree.End(value.node) && !isLost[i] && !value.label.FlowsTo(clearance); i++ {
			isLost[i] = true
		}
	}
	for _, chooser := range w.tree.Choosers() {
		isSealed := func(line header) bool { return isHeader(line.name, chooser.Header) && line.isClear() }
		switch {
		case slices.ContainsFunc(w.headers.all, isSealed):
			return "the header " + chooser.Header
		case !isLost[chooser.For] && (isLost[chooser.Node] || w.traits[chooser.Node]&isClear != 0):
			return w.pathOf(chooser.Node)
		}
	}
	return ""
}

// explainUnread notes in WhyNot an inner body that cannot be read, if a release reached it or it counts as a
// declared field.
func (w *work) explainUnread() {
	if w.tree == nil {
		return
	}
	for i := 0; i < len(w.declared.labelled) && w.unread == 0; i++ {
		if node := w.declared.labelled[i].node; w.tree.Unread(node) != nil {
			w.unread = node
		}
	}
	if w.unread != 0 {
		w.explain(w.whyUnread(w.unread), false)
	}
}

func (w *work) whyUnread(i int) string {
	return "no view can hold " + w.pathOf(i) + ", which " + w.tree.Unread(i).Error() + "; correct its format under inside"
}

// unseenInside returns the label of the fields that the earlier subjects of a request declare, if those subjects
// read inner bodies that this one does not. A wildcard could release such a body as one piece of text. The result
// does not depend on the body, since a caller can name any subject as an earlier one.
func (w *work) unseenInside() (label labels.Label) {
	for _, terms := range w.Terms[1:] {
		if in := terms.FormatOf(w.IsReply); in.HasInside() && in != w.Body.Format() {
			label = label.Join(config.JoinParams(terms.Fields(w.IsReply)))
		}
	}
	return label
}

// hasDetectedText reports whether never_release matches the body, even where wrappings or escapes hide its text.
func (w *work) hasDetectedText() bool {
	if w.rules.never.Match(w.Body.Data()) || w.Body.Format().HidesText() && w.rules.never.Match(w.Body.Unwrapped()) {
		return true
	}
	tree, err := w.Body.Tree()
	for i := 0; err == nil && i < tree.Len(); i++ {
		if w.rules.never.Match(tree.Key(i)) || isTextual(tree.Kind(i)) && w.rules.never.Match(tree.Text(i)) {
			return true
		}
	}
	return false
}
