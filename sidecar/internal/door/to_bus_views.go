package door

import (
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/fields"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// maxInline bounds the views that travel in header lines, where a reader that knows
// nothing of views skips them. Larger ones follow the body.
const maxInline = 4 << 10

// viewLabel is what sets a view's label. Its kind is "" for a message at its own label.
type viewLabel struct {
	label labels.Label
	kind  string
	// ofFields is set for the whole less some declared fields. Those that it keeps may be above the subject's limit.
	ofFields bool
}

// Face is the whole of a message, or a view of it, that may leave. It holds until the door's next call.
type Face struct {
	Verdict        *Verdict
	Lines, Payload []byte
	// IsView is false for the whole at its own label.
	IsView  bool
	LeftOut fields.LeftOut
}

// faces is the views of the message in hand.
type faces struct {
	// all is empty for a message without views. Otherwise its first is what the
	// message is on the bus, and the others, each lower, travel with that.
	all []Face
	// judging is set while a view is the face in hand.
	judging viewLabel
	// inline is set for a future's reply, whose record has room for any view.
	inline bool
	// whyNot says why a release that names the subject gave no view.
	whyNot string

	maker      view.Maker
	candidates []view.View
	carrier    carrier
	// trimmed is reused from message to message.
	trimmed []byte
}

func (f *faces) reset() { f.all, f.inline, f.whyNot = f.all[:0], false, "" }

// Faces returns what left of the last message, or nothing if it had no views.
func (d *ToBus) Faces() []Face { return d.faces.all }

// makeViews finds the views of m, of which whole is the verdict, and has each judged
// like any message. Back is nil unless m is a reply. It returns the verdict on the
// lowest face that may leave, or whole if none may.
func (d *ToBus) makeViews(m *Message, whole *Verdict, back *route.Route, judgeFace func() *Verdict) *Verdict {
	f := &d.faces
	tooHigh := whole.Rule == policy.RuleInterface || whole.Rule == policy.RuleDestination
	// A status line can be neither listed nor left out without changing what the message means.
	if whole.Rule != "" && !tooHigh || whole.Label.IsLowest() || whole.Label.IsUnknown() || len(m.Status) > 0 {
		return whole
	}
	if whole.Pass {
		f.all = append(f.all, Face{Verdict: whole, Lines: m.Lines, Payload: m.Payload})
	}
	// The one receiver of a reply needs no view if it may have the whole.
	needsPart := back == nil || back.Kind != route.Inbox || whole.Rule != ""
	f.inline = back != nil && back.Kind == route.Future
	trimmedAt := d.findCandidates(m, whole, back)
	verdict, stopped := whole, false
	for i := range f.candidates {
		candidate := &f.candidates[i]
		if !candidate.Whole && !needsPart || f.hasFaceWithin(candidate.Label) {
			continue
		}
		if f.judging = (viewLabel{candidate.Label, wire.PartView, i == trimmedAt}); candidate.Whole {
			f.judging.kind = wire.WholeView
		}
		d.flow.Header, d.flow.Payload = candidate.Header, candidate.Body
		judged := judgeFace()
		if judged.Rule != "" || whole.Label.FlowsTo(judged.Label) {
			if judged.Rule == policy.RulePolicy || judged.Rule == policy.RulePolicyError {
				f.whyNot = "the policy stops its view: 'sluice explain' shows why"
			}
			stopped = true
			continue
		}
		f.add(Face{judged, candidate.Header, candidate.Body, true, candidate.LeftOut}, candidate.Whole)
		verdict, needsPart = judged, needsPart && (back == nil || back.Kind != route.Inbox)
	}
	f.judging, d.flow.Header, d.flow.Payload = viewLabel{}, m.Lines, m.Payload
	if stopped && len(f.all) > 0 && !f.all[0].IsView {
		f.all[0].Verdict = whole.WithoutRest() // or a receiver could make the view that was stopped
	}
	if verdict == whole && len(f.all) > 0 {
		verdict, f.all = f.all[0].Verdict, f.all[:0]
	}
	if verdict.Rule != "" && f.whyNot != "" {
		return verdict.WithNote(f.whyNot)
	}
	return verdict
}

// add puts a view last. One that leaves nothing out is the message itself: no higher
// face is needed, and it goes before those that lack something.
func (f *faces) add(view Face, isWhole bool) {
	at := -1
	if isWhole {
		f.all = slices.DeleteFunc(f.all, func(other Face) bool { return view.Verdict.Label.FlowsTo(other.Verdict.Label) })
		at = slices.IndexFunc(f.all, func(other Face) bool { return other.IsView })
	}
	if at < 0 {
		at = len(f.all)
	}
	f.all = slices.Insert(f.all, at, view)
}

// hasFaceWithin reports whether a reader cleared for label has a face already.
func (f *faces) hasFaceWithin(label labels.Label) bool {
	for i := range f.all {
		if f.all[i].Verdict.Rule == "" && f.all[i].Verdict.Label.FlowsTo(label) {
			return true
		}
	}
	return false
}

// findCandidates lists the views that releases and declared fields give, the highest first.
// It returns the place of the latter, or -1.
func (d *ToBus) findCandidates(m *Message, whole *Verdict, back *route.Route) (trimmedAt int) {
	j, f := d.judge, &d.faces
	f.candidates = f.candidates[:0]
	// A release covers the reply to a request, and not any subject that the service calls one.
	if back == nil || back.Kind != route.Ordinary || d.signer.Made(back) {
		var released []view.View
		released, f.whyNot = f.maker.Make(j.System, j.Service, view.Message{Subject: d.flow.Subject, IsReply: back != nil, Header: m.Lines, Body: m.Payload})
		f.candidates = append(f.candidates, released...)
	}
	if trimmed, ok := d.withoutDeclaredFields(m, whole, back); ok {
		at := slices.IndexFunc(f.candidates, func(other view.View) bool { return other.Label.FlowsTo(trimmed.Label) && !other.Whole })
		if at < 0 {
			at = len(f.candidates)
		}
		f.candidates = slices.Insert(f.candidates, at, trimmed)
		return at
	}
	return -1
}

// withoutDeclaredFields returns the view of a message that is high only through the
// fields that its subject declares. What the service knows could be in any other field.
func (d *ToBus) withoutDeclaredFields(m *Message, whole *Verdict, back *route.Route) (trimmed view.View, ok bool) {
	j := d.judge
	rest, unchanged := whole.Rest()
	if !unchanged {
		return trimmed, false
	}
	if back == nil {
		terms := j.Terms(d.flow.Subject)
		if !terms.HasView || len(terms.Params) == 0 || !rest.FlowsTo(terms.View) {
			return trimmed, false
		}
		part, err := d.trimmer.Without(terms.Format, terms.Params, m.Payload, terms.View)
		return view.View{Label: rest.Join(part.Label), Header: m.Lines, Body: part.Body, LeftOut: part.LeftOut}, err == nil && part.LeftOut.Hash != 0
	}
	var clearance labels.Label
	if caller := j.System.Service(string(d.callerOf(back))); caller != nil {
		clearance = caller.Clearance
	}
	trimmed = view.View{Header: m.Lines, Body: m.Payload}
	for name := range back.Requested(&d.scratch) {
		terms := j.Terms(name)
		if d.finder.Held(terms.ReturnsFormat, terms.ReturnFields, trimmed.Body).FlowsTo(clearance) {
			continue
		}
		d.faces.trimmed = append(d.faces.trimmed[:0], trimmed.Body...)
		part, err := d.trimmer.Without(terms.ReturnsFormat, terms.ReturnFields, d.faces.trimmed, clearance)
		if err != nil {
			return trimmed, false
		}
		trimmed.Body, trimmed.LeftOut = part.Body, part.LeftOut
	}
	declared, _ := d.declaredReply(back, trimmed.Body)
	trimmed.Label = declared.Join(d.contextOf(m))
	return trimmed, trimmed.LeftOut.Hash != 0
}

// judgePromise holds a message to its subject's view: some face must be readable at that label.
func (d *ToBus) judgePromise(verdict *Verdict, terms *config.Terms) *Verdict {
	if !terms.HasView || !verdict.Pass || verdict.Label.FlowsTo(terms.View) || d.faces.hasFaceWithin(terms.View) {
		return verdict
	}
	q := d.asService(judge.AboutView, verdict.Label, verdict.Label, false)
	q.Pattern, q.Format, q.Declared = terms.Pattern, terms.Format, policy.Declared{Known: true, Limit: terms.View, Ceiling: terms.View}
	broken := d.askWithoutRelease(&q, d.flow)
	if d.faces.whyNot != "" {
		broken = broken.WithNote(d.faces.whyNot)
	}
	return verdict.And(broken)
}

// labelOfFirst returns the label that the message in hand has on the bus.
func (f *faces) labelOfFirst(verdict *Verdict) labels.Label {
	if len(f.all) > 0 {
		return f.all[0].Verdict.Label
	}
	return verdict.Label
}

// putViewsIn puts the lower faces into out, which holds the first.
func (f *faces) putViewsIn(out *wire.Message) {
	f.carrier.begin(out)
	for i := range f.all[1:] {
		face := &f.all[1+i]
		f.carrier.add(out, face.Verdict.Stamp, face.Lines, face.Payload, f.inline)
	}
}

// carrier puts views into a message. Its buffers are reused from message to message.
type carrier struct{ own, payload, sent []byte }

func (c *carrier) begin(out *wire.Message) {
	c.own, c.payload, c.sent = append(c.own[:0], out.Own...), c.payload[:0], c.sent[:0]
	for name := range wire.Fields(out.Lines) {
		if streams.IsAddedByServer(name) {
			c.sent = append(append(c.sent, name...), ',')
		}
	}
}

// add puts a view in a header line, or behind the body if it is large and inline is not set.
func (c *carrier) add(out *wire.Message, stamp, lines, payload []byte, inline bool) {
	trailing := !inline && len(payload) > 0 && len(c.own)+wire.InlineSize(payload) > maxInline
	c.own = wire.AppendView(c.own, stamp, lines, payload, c.sent, trailing)
	if out.Own = c.own; !trailing {
		return
	}
	if len(c.payload) == 0 {
		c.payload = append(c.payload, out.Payload...)
		wire.SetTrailing(c.own)
	}
	c.payload = append(c.payload, payload...)
	out.Payload = c.payload
}

// recordLeftOut audits what each view of the message in hand lacks, where that is new.
func (d *ToBus) recordLeftOut() {
	for i := range d.faces.all {
		if face := &d.faces.all[i]; face.IsView {
			d.judge.RecordLeftOut(face.Verdict, d.flow.Subject, d.faces.maker.Matched(), &face.LeftOut)
		}
	}
}
