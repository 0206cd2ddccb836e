package view

import (
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/fields"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/labels"
)

// apply adds the fields that an entry releases to the draft, or returns why it
// does not apply. The mark is for the body as a whole.
func (w *work) apply(e *entry, d *draft, label labels.Label) (body format.Action, why string) {
	if why := w.headers.misfit(e); why != "" {
		return format.Drop, why
	}
	switch {
	case len(w.Body) == 0 && w.headers.isMarker: // a reader that missed a delete would keep the value for ever
		return format.Keep, ""
	case len(w.Body) == 0 && len(e.When) == 0 && (e.Body == nil || w.headers.isError):
		return format.Keep, ""
	case e.Body != nil:
		return w.applyToBody(e, label)
	case len(w.Body) == 0 && !w.terms.FormatOf(w.IsReply).IsProtobuf():
		return format.Drop, e.unmet
	}
	return format.Drop, w.applyToFields(e, d, label)
}

func (w *work) applyToBody(e *entry, label labels.Label) (format.Action, string) {
	isFree := e.Body.Kind == config.ShapeAny || e.Body.Kind == config.ShapeText
	switch {
	case !textFits(e.Body, w.Body):
		return format.Drop, e.badBody
	case len(w.Body) == 0:
		return format.Keep, ""
	case isFree && !w.finder.Held(w.terms.FormatOf(w.IsReply), w.terms.Fields(w.IsReply), w.Body).FlowsTo(label):
		return format.Drop, e.labelledBody
	case e.Body.Kind == config.ShapeHidden || w.system.NeverRelease.Match(w.Body):
		return format.Hide, ""
	}
	return format.Keep, ""
}

func (w *work) applyToFields(e *entry, d *draft, label labels.Label) (why string) {
	in := w.terms.FormatOf(w.IsReply)
	if !w.parsed {
		w.parsed, w.unreadable = true, w.parse(in)
	}
	if w.unreadable != "" {
		return w.unreadable
	}
	for i := range e.When {
		if !meets(&w.tree, in, &e.When[i], 0, e.When[i].Path) {
			return e.unmet
		}
	}
	f := &w.filter
	f.tree, f.never, f.labelled = &w.tree, w.system.NeverRelease, f.labelled[:0]
	if params := w.terms.Fields(w.IsReply); !config.JoinParams(params).FlowsTo(label) {
		f.labelled = w.finder.Above(f.labelled, &w.tree, params, label)
	}
	if misfit := f.run(e); misfit != "" {
		return misfit
	}
	if len(d.marks) == 0 {
		d.marks, f.marks = f.marks, d.marks
		return ""
	}
	for i, mark := range f.marks {
		d.marks[i] = max(d.marks[i], mark)
	}
	return ""
}

// parse returns why the body has no fields to release, or "".
func (w *work) parse(in *format.Format) string {
	err := w.tree.Parse(in, w.Body)
	if err == nil && w.tree.Kind(0) >= format.Object {
		return ""
	}
	if err == nil {
		err = fields.ErrNoFields
	}
	if w.reasons[err] == "" { // there are a few, all constant
		w.reasons[err] = "no release of fields applies: the body " + err.Error() + "; set the subject's format, or release it by a shape in body"
	}
	return w.reasons[err]
}
