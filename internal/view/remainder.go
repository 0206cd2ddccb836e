package view

import (
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/labels"
)

// The remainder is a view that holds the whole message except its high declared fields. It needs no release,
// since sluice.yaml itself says that nothing else in the message is high.

// remainderFor returns the label of the remainder for a clearance, which lacks only the declared fields above
// that clearance. It reports false if there is no such view, as when the message is high for any other
// reason.
func (w *work) remainderFor(clearance labels.Label) (label labels.Label, ok bool) {
	held, labelled := w.declared.held, w.declared.labelled
	if w.IsBodyCutOff {
		held, labelled = held.Join(w.declared.anyField.label), []declaredValue{w.declared.anyField}
	}
	if !w.Rest.FlowsTo(clearance) || held.FlowsTo(clearance) || !w.Label.FlowsTo(w.Rest.Join(held)) {
		return label, false
	}
	if w.declared.inBody && w.unreadable != "" {
		w.explain("no view without the declared fields can be made: the body "+w.unreadable+"; set the subject's format", false)
		return label, false
	}
	if chooser := w.protectedChooser(clearance); chooser != "" {
		w.explain("no view without the declared fields can be made: "+chooser+" chooses the format, and so must go with it; remove its declaration", false)
		return label, false
	}
	label, droppedUntil := w.Rest, 0
	for _, value := range labelled {
		switch {
		case value.node < droppedUntil:
		case value.label.FlowsTo(clearance):
			label = label.Join(value.label)
		case !w.IsReply && !w.Terms[0].HasView && !value.ofParams.FlowsTo(clearance):
			return label, false // the subject promises no view, so its readers do not expect a field to be missing
		case !w.IsBodyCutOff:
			droppedUntil = w.tree.End(value.node)
		}
	}
	return label, true
}

// selectRemainder puts into an empty selection the remainder that [work.remainderFor] has allowed.
func (w *work) selectRemainder(s *selection, clearance labels.Label) {
	for i, line := range w.headers.all {
		if s.headers[i] = format.Keep; line.isClear() && w.concealsHeader(line.name, nil) {
			s.headers[i] = format.Drop
		}
	}
	if len(w.declared.labelled)+len(w.declared.sealed) == 0 {
		s.text = format.Keep
		return
	}
	s.values = zeroed(s.values, w.tree.Len())
	for i := range s.values {
		s.values[i] = format.Keep
	}
	w.markProtections(nil)
	var walk outranking
	for _, value := range w.declared.sealed {
		if value.trait == isClear && w.outranksSealing(value.node, nil, &walk) {
			clear(s.values[value.node:w.tree.End(value.node)])
		}
	}
	droppedUntil := 0
	for _, value := range w.declared.labelled {
		if value.node >= droppedUntil && (!value.label.FlowsTo(clearance) || w.tree.Kind(value.node) == format.Opaque) {
			droppedUntil = w.tree.End(value.node)
			clear(s.values[value.node:droppedUntil])
		}
	}
}
