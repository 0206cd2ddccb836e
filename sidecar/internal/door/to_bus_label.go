package door

import (
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// origin holds everything from which the label of an outgoing message is worked out.
type origin struct {
	// declared is the label that its subject gives it, and mark is the service's high-water mark.
	declared, mark labels.Label
	claimed        *judge.Claims
	// view is set for a view, which a release or a declaration puts at its own label.
	view viewLabel
}

// viewLabel holds the labels that a view was made with. Its kind is "" if the message is not a view.
type viewLabel struct {
	label, context labels.Label
	kind           string
}

func (o *outgoing) viewLabel() viewLabel {
	if o.view == nil {
		return viewLabel{}
	}
	return viewLabel{o.view.Label, o.view.Context, stampKind(o.view)}
}

// publishing holds everything from which the question to the policy about a published message is built.
type publishing struct {
	origin
	terms    *config.Terms
	unlisted bool
	// spills is set if the service claimed a label without saying which field has it, and the message has a field that
	// may not be that high.
	spills bool
}

// label fills in the labels of a message that the service sends. Floor is the subject's level, which a tracked
// service's own labels cannot go below.
func (d *ToBus) label(q *judge.Question, from origin, floor labels.Label) {
	if d.labelWhole(q, from, floor); from.view.kind != "" {
		// Every view shows the subject and the reply subject, so they count as no higher than the view.
		q.Label, q.Context, q.Params, q.ChosenIn = from.view.label, from.view.context, "", q.ChosenIn.Meet(from.view.label)
		q.StatesContext, q.View, q.Face = false, true, from.view.kind
	}
}

func (d *ToBus) labelWhole(q *judge.Question, from origin, floor labels.Label) {
	claimed, service := from.claimed, d.judge.Service
	q.Service, q.From, q.DeclaredLabel = service, service.Name, from.declared
	if service.Labelling == config.Tracked && claimed.HasLevel {
		q.Label, q.Context, q.Params = claimed.Whole.Join(floor), claimed.Bounded, claimed.Params
		q.ChosenIn, q.StatesContext, q.StatedContext = claimed.Context, claimed.HasContext, claimed.Context.Join(floor)
		if q.Params != "" && !floor.IsLowest() {
			q.Params, _ = d.judge.Params(q.Params, floor)
		}
		return
	}
	raise := claimed.Whole
	if service.Labelling != config.Declared {
		raise = raise.Join(from.mark)
	}
	// Nothing says which field made the label higher, so each field must be allowed to hold that label.
	q.Label, q.Context, q.ChosenIn = from.declared.Join(raise), raise, raise
}

// contextOf returns the label that m would have on an undeclared subject.
func (d *ToBus) contextOf(m *Message) labels.Label {
	var q judge.Question
	d.label(&q, origin{mark: d.judge.Mark(), claimed: d.judge.Claims(m.Own)}, labels.Label{})
	return q.Label
}

// askToPublish decides a face of m as a message on an ordinary subject.
func (d *ToBus) askToPublish(m *Message, face *outgoing, terms *config.Terms) *Verdict {
	j := d.judge
	var p publishing // filled in place, as copying it would take a tenth of a message's time
	p.terms, p.unlisted = terms, !j.Service.Publishes.Matches(face.Subject)
	p.declared, p.mark, p.claimed = d.declared(p.terms, &face.Message), j.Mark(), j.Claims(m.Own)
	p.view = face.viewLabel()
	isView := p.view.kind != ""
	hasParams := len(p.terms.Params) > 0 && !isView
	if hasParams && p.claimed.Params == "" {
		p.spills = d.spills(p.terms, &face.Message, p.claimed.Whole)
	}
	last := d.last.of(isView)
	if last.from != p {
		q := d.publishQuestion(&p)
		last.from, last.open = p, j.Open(&q)
	}
	verdict := j.Decide(last.open, &face.Message)
	// A classify rule does not say which field raised the label. If some field may not be that high, ask again with
	// the raised label as the context, so that the level rules refuse it.
	if hasParams && verdict.Pass && !verdict.Label.FlowsTo(p.declared.Join(p.claimed.Whole).Join(p.terms.Limit)) && d.spills(p.terms, &face.Message, verdict.Label) {
		q := d.publishQuestion(&p)
		q.Context = verdict.Label
		return j.Ask(&q, face.Message)
	}
	return verdict
}

// spills reports whether a message has a field that its subject does not allow to be as high as label. It is asked
// when nothing says which field has that label. The text of an error counts as a field that no subject declares.
func (f *frame) spills(terms *config.Terms, message *policy.Message, label labels.Label) bool {
	if label.FlowsTo(terms.Limit) {
		return false
	}
	return wire.Get(message.Header, wire.ErrorHeader) != nil || !f.finder.Covers(terms, f.bodyIn(terms.Format, message), label)
}

func (d *ToBus) publishQuestion(p *publishing) (q judge.Question) {
	q.Action, q.Unlisted = policy.Publish, p.unlisted
	d.label(&q, p.origin, p.terms.Level)
	if p.spills {
		q.Context = p.claimed.Whole // which is above the subject's limit
	}
	if !q.View {
		q.HasFields, q.Rest = len(p.terms.Params) > 0, q.Context.Join(p.terms.Level).Join(d.claimedOutsideFields(p.claimed, p.terms))
	}
	d.setSubject(&q, p.terms)
	return q
}

// setSubject fills in what a subject may carry, and its one receiver if it names one.
func (d *ToBus) setSubject(q *judge.Question, terms *config.Terms) {
	setSubjectBounds(q, terms)
	if terms.To != "" {
		d.toward(q, d.judge.System.Service(terms.To))
	}
}

// claimedOutsideFields returns the part of a service's own labels that the subject's declared fields do not account for.
func (d *ToBus) claimedOutsideFields(claimed *judge.Claims, terms *config.Terms) (label labels.Label) {
	if claimed.Params == "" {
		// Any field may hold as much as the subject's limit. Unless the service gave a context, the headers may hold all of it.
		return claimed.Whole.Meet(terms.Limit).Join(claimed.Context)
	}
	for item := range strings.SplitSeq(claimed.Params, ";") {
		name, text, _ := strings.Cut(item, "=")
		if field := d.judge.Parse(text); !field.FlowsTo(terms.DeclaredFor(name)) {
			label = label.Join(field)
		}
	}
	return label
}

// askToReply decides a face of m as a reply on a route. Caller is nil where no caller
// waits for it, as for a future.
func (d *ToBus) askToReply(m *Message, face *outgoing, back *route.Route, caller []byte) *Verdict {
	j := d.judge
	declared, rest := d.declaredReply(back, &face.Message, face.Body.Format(), true)
	terms := j.Terms(face.Subject)
	var q judge.Question
	q.Action, q.Pattern, q.Format = policy.Reply, terms.Pattern, face.Body.Format()
	d.label(&q, origin{declared, j.Mark(), j.Claims(m.Own), face.viewLabel()}, labels.Label{})
	if !q.View {
		q.Rest = q.Label.Meet(rest.Join(d.contextOf(m)))
	}
	if caller != nil {
		d.toward(&q, j.System.Service(string(caller)))
	}
	return j.Ask(&q, face.Message)
}

// toward names the only receiver of a message, so that the rule destination checks its clearance. Nil stands for a
// client without a sidecar, which is cleared for the lowest label.
func (d *ToBus) toward(q *judge.Question, receiver *config.Service) {
	q.Destination = policy.Destination{Known: true}
	if receiver != nil {
		q.Peer, q.Destination.Name, q.Destination.Clearance = receiver.Name, receiver.Name, receiver.Clearance
	}
}

// asService starts a question about something other than the message itself, which is judged as if the service
// published it. About names that thing in records.
func (f *frame) asService(about string, label, context labels.Label, unlisted bool) (q judge.Question) {
	q.Action, q.Service, q.From, q.Unlisted = policy.Publish, f.judge.Service, f.judge.Service.Name, unlisted
	q.About, q.Label, q.Context, q.ChosenIn = about, label, context, context
	return q
}

// alsoOn returns the question whether a face, with the label that verdict gave it, may also travel on face.Subject.
func (d *ToBus) alsoOn(verdict *Verdict, about string, face *outgoing, unlisted bool) judge.Question {
	terms := d.judge.Terms(face.Subject)
	declared := d.declared(terms, &face.Message)
	q := d.asService(about, verdict.Label.Join(declared), verdict.Label, unlisted)
	q.ChosenIn, q.DeclaredLabel = verdict.Context, declared
	q.Face, q.View = stampKind(face.view), face.view != nil
	d.setSubject(&q, terms)
	return q
}

// askWithin asks whether the message in hand, at the given label, could go on a subject that carries at most bound.
func (d *ToBus) askWithin(about string, label labels.Label, terms *config.Terms, bound labels.Label) *Verdict {
	q := d.asService(about, label, label, false)
	q.Pattern, q.Format, q.Declared = terms.Pattern, terms.Format, policy.Declared{Known: true, Limit: bound, Ceiling: bound}
	return d.askWithoutRelease(&q, d.whole.Message)
}

// askWithoutRelease asks about data that the sidecar does not stamp, and whose label the policy therefore cannot
// lower. If the data passes only through a declassify rule, it is refused.
func (f *frame) askWithoutRelease(q *judge.Question, message policy.Message) *Verdict {
	verdict := f.judge.Ask(q, message)
	if verdict.IsDeclassified() && verdict.Pass {
		return f.judge.Overrule(verdict, report.RuleReserved,
			q.About+" cannot be declassified, as the data on it keeps its label: narrow the declassify rule to the subjects that it is meant for")
	}
	return verdict
}
