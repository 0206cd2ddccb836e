package door

import (
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// outgoing is one face of the message in hand, as the policy sees it.
type outgoing struct {
	policy.Message
	// view is nil for the whole at its own label.
	view *view.View
}

// Face is the whole of a message, or a view of it, that may leave. It is valid until the door's next call.
type Face struct {
	Verdict        *Verdict
	Lines, Payload []byte
	// View is nil for the whole at its own label.
	View *view.View
}

// faces lists the versions of the message in hand that may leave, and says why any view is missing.
type faces struct {
	// all is empty for a message without views. Otherwise its first entry becomes the message on the bus, and that
	// message carries the others, which have less in them.
	all []Face
	// made is nil unless views were asked for.
	made *view.Result
	// whyNot says why some reader gets less than sluice.yaml seems to give it, or is "".
	whyNot string
	// isExpected is set if the only cause is that the message does not meet a release's when, which needs no warning.
	isExpected bool
	// viewOnly is set if the whole may not leave, and a view that lacks something goes in its place.
	viewOnly bool
}

// No release can list a status line, and leaving it out would change what the message means.
const statusHasNoView = "a message with a status line has no view: send the status in a header, such as Nats-Service-Error-Code"

// addViews asks for the views of the message in hand, of which whole is the verdict, and has each
// judged like any message. Back is nil unless it is a reply. It returns the verdict on the lowest
// face that may leave, or on the whole if no view may.
func (d *ToBus) addViews(m *Message, whole *Verdict, back *route.Route, judgeFace func(*outgoing) *Verdict) *Verdict {
	if whole.Rule != "" && !isTooHighToSend(whole) || whole.Label.IsLowest() || whole.Label.IsUnknown() {
		return whole
	}
	if back == nil && !d.judge.MayHaveViews(d.whole.Subject) {
		return whole
	}
	rules, terms := d.rulesFor(back), d.declaredFor(back)
	hasFields := func(terms *config.Terms) bool { return len(terms.Fields(true)) > 0 }
	if back != nil && !rules.Names(d.whole.Subject, true) && !slices.ContainsFunc(terms, hasFields) {
		return whole
	}
	if whole.IsDenied() {
		return d.judge.AsDenied(whole)
	}
	hasOneReader := back != nil && back.Kind == route.Inbox
	// A reader that may have the whole needs no view, but if a view leaves nothing out, taking it keeps the mark
	// of that reader low.
	onlyWhole := hasOneReader && whole.Rule == ""
	if len(m.Status) > 0 {
		if !onlyWhole {
			d.faces.whyNot = statusHasNoView
		}
		return whole.WithNote(d.faces.whyNot)
	}
	message := view.Message{
		Subject: d.whole.Subject, IsReply: back != nil, Terms: terms, Body: d.whole.Body,
		Label: whole.Label, Rest: whole.Rest(), Keys: d.judge.Seals, OnlyWhole: onlyWhole,
	}
	d.faces.made = d.maker.Make(rules, &message, d.readersOf(whole, terms[0]))
	if !onlyWhole {
		d.faces.whyNot, d.faces.isExpected = d.faces.made.WhyNot, d.faces.made.IsExpected
	}
	return d.judgeViews(whole, hasOneReader, judgeFace)
}

// rulesFor returns the releases that apply to the message in hand. None apply to a reply on an ordinary subject whose
// route this sidecar did not sign, or a service could make up a route to use its replies releases on any subject.
func (d *ToBus) rulesFor(back *route.Route) *view.Rules {
	if back != nil && back.Kind == route.Ordinary && !d.signer.Made(back) {
		return d.judge.RulesOf(nil)
	}
	return d.judge.RulesOf(d.judge.Service)
}

// declaredFor returns the terms whose declared fields the message in hand may hold, those of its own subject first.
func (d *ToBus) declaredFor(back *route.Route) []*config.Terms {
	d.terms = append(d.terms[:0], d.judge.Terms(d.whole.Subject))
	if back == nil {
		return d.terms
	}
	for name := range back.Requested(&d.scratch) {
		if terms := d.judge.Terms(name); !slices.Contains(d.terms, terms) {
			d.terms = append(d.terms, terms)
		}
	}
	return d.terms
}

// readersOf returns the labels to make views for. They are the clearances that cannot have the whole, each lowered to
// what the subject and the destination allow, and the label of the view that the subject promises.
func (d *ToBus) readersOf(whole *Verdict, terms *config.Terms) []labels.Label {
	d.readers = d.readers[:0]
	add := func(reader labels.Label) {
		if !whole.Label.FlowsTo(reader) && !slices.Contains(d.readers, reader) {
			d.readers = append(d.readers, reader)
		}
	}
	most, outsideFields := whole.Bounds()
	for _, reader := range d.judge.Readers {
		if add(reader.Meet(most)); whole.Rule != "" {
			add(reader.Meet(outsideFields))
		}
	}
	if whole.Action() == policy.Publish {
		add(terms.View.Meet(most))
	}
	return d.readers
}

// judgeViews judges each view that was made, and keeps in d.faces those that may leave. A message with one reader
// needs only its fullest view, so a later one is kept only if it has the same bytes under another label.
func (d *ToBus) judgeViews(whole *Verdict, hasOneReader bool, judgeFace func(*outgoing) *Verdict) *Verdict {
	f := &d.faces
	if whole.Pass {
		f.all = append(f.all, Face{Verdict: whole, Lines: d.whole.Header, Payload: d.whole.Payload})
	}
	var first *view.View
	for i := range f.made.Views {
		made := &f.made.Views[i]
		if hasOneReader && first != nil && made.Content != first.Content {
			continue
		}
		d.viewBody.Reset(d.whole.Body.Format(), made.Header, made.Body)
		d.view = outgoing{policy.Message{Subject: d.whole.Subject, Header: made.Header, Payload: made.Body, Body: &d.viewBody}, made}
		switch verdict := judgeFace(&d.view); {
		case isStoppedByPolicy(verdict):
			f.isExpected, f.whyNot = false, "the policy stops its view: 'sluice explain' shows why"
		case verdict.Rule != "":
		case whole.Label.FlowsTo(verdict.Label):
			f.isExpected, f.whyNot = false, "a classify rule makes its view as high as the whole: 'sluice explain' shows why"
		default:
			if f.add(Face{verdict, made.Header, made.Body, made}); first == nil {
				first = made
			}
		}
	}
	if first == nil {
		f.all = f.all[:0]
		return whole.WithNote(f.whyNot)
	}
	f.viewOnly = whole.Rule != "" && first.Kind != view.Whole
	return f.all[len(f.all)-1].Verdict
}

// add puts a view last. Of faces with the same bytes, only those with the lowest labels travel.
func (f *faces) add(face Face) {
	isTwin := func(other Face) bool {
		if other.View == nil {
			return face.View.Kind == view.Whole
		}
		return other.View.Content == face.View.Content
	}
	label := face.Verdict.Label
	if !slices.ContainsFunc(f.all, func(other Face) bool { return isTwin(other) && other.Verdict.Label.FlowsTo(label) }) {
		f.all = append(slices.DeleteFunc(f.all, func(other Face) bool { return isTwin(other) && label.FlowsTo(other.Verdict.Label) }), face)
	}
}

// judgeBucketWrite refuses to store a view in place of a value, as its writer would be told
// that all went well. A bucket that is declared to hold nothing above the view expects just that.
func (d *ToBus) judgeBucketWrite(verdict, whole *Verdict, terms *config.Terms) *Verdict {
	if !d.faces.viewOnly || !isBucket(d.whole.Subject) {
		return verdict
	}
	stored := d.faces.all[slices.IndexFunc(d.faces.all, func(face Face) bool { return face.View != nil })]
	if terms.Ceiling.FlowsTo(stored.Verdict.Label) {
		return verdict
	}
	d.faces.viewOnly = false
	return whole.WithNote("a view cannot take its place, as a value in a bucket must read back whole")
}

func isBucket(name []byte) bool {
	return subject.HasPrefix(name, kvPrefix) || subject.HasPrefix(name, "$O.")
}

// judgePromise refuses a message if its subject promises a view at some label, and no face is readable at that label.
func (d *ToBus) judgePromise(verdict *Verdict, terms *config.Terms) *Verdict {
	isReadable := func(face Face) bool { return face.Verdict.Label.FlowsTo(terms.View) }
	if !terms.HasView || !verdict.Pass || verdict.Label.FlowsTo(terms.View) || slices.ContainsFunc(d.faces.all, isReadable) {
		return verdict
	}
	return verdict.And(d.askWithin(judge.AboutView, verdict.Label, terms, terms.View).WithNote(d.faces.whyNot))
}

const historyCause = "the caller's reply subject has a history, under which its releases would apply to this reply: it must use another"

// passesForHistory reports whether a reply without views would count as part of the history of the subject that it goes
// to. A reader would then give it that subject's releases, so a caller could have any reply released by naming the subject.
func passesForHistory(terms *config.Terms, from string, label labels.Label) bool {
	return terms.History != "" && terms.History == from && !label.FlowsTo(terms.Level)
}

// keepOutOfHistory refuses the reply in hand if it would pass for history on a subject with the given terms.
func (d *ToBus) keepOutOfHistory(verdict *Verdict, terms *config.Terms) *Verdict {
	if verdict.Pass && len(d.faces.all) == 0 && passesForHistory(terms, d.judge.Service.Name, verdict.Label) {
		return d.judge.Overrule(verdict, report.RuleReserved, historyCause)
	}
	return verdict
}

// labelOfFirst returns the label that the message in hand has on the bus.
func (f *faces) labelOfFirst(verdict *Verdict) labels.Label {
	if len(f.all) > 0 {
		return f.all[0].Verdict.Label
	}
	return verdict.Label
}

// stampKind returns what the stamp says of a view, or "" for nil.
func stampKind(made *view.View) string {
	if made == nil {
		return ""
	}
	return [...]string{view.Part: wire.PartView, view.Sealed: wire.SealedView, view.Whole: wire.WholeView}[made.Kind]
}
