package door

import (
	"log/slog"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// ToService is the door for all that the service is given. Each message is labelled
// and judged (to_service_label.go), has its face picked (to_service_views.go), and
// then passes [ToService.admit].
type ToService struct {
	*frame
	last lastLookUps[liveMessage]
	// in is the message in hand, and out what the service gets of it.
	in  arrival
	out Delivery
	// These are its faces: as it came, a view that came with it, and a view that this door made.
	whole, carriedView, ownView face

	// The rest is memory that is reused from message to message.
	maker                                        view.Maker
	readers                                      []labels.Label
	openedFields                                 []*config.Param
	reply, concealed, requested, shown, imported []byte
	standIns                                     []string
}

// way is how a message reaches the service.
type way uint8

const (
	live         way = iota // on an ordinary subject
	reply                   // on a private inbox
	stored                  // out of a stream
	future                  // out of the futures store
	failedFuture            // likewise, with an error in place of a value
)

// arrival is a message and what is known of where it comes from.
type arrival struct {
	way way
	// subject is, for a reply or future, the one requested.
	subject, replySubject []byte
	// own is the Sluice-* lines, and onBus the other lines as the server delivered them.
	own, onBus []byte
	// wholeLines and wholePayload are those of the whole, without the views that it carries.
	wholeLines, wholePayload []byte
	// back is the route of a reply.
	back *route.Route
	// taken is a label that the message gets from the way it came, and not from its stamp. It is that of the subjects
	// that a stream moved it from, or the one in a future's record.
	taken labels.Label
	// sender and id are those of a future.
	sender, id string
}

func (in *arrival) isReply() bool { return in.way == reply || in.way >= future }

func (d *ToService) take(way way, name []byte, m *Message) *arrival {
	in := &d.in
	in.way, in.subject, in.replySubject, in.own, in.onBus = way, name, m.Reply, m.Own, m.Lines
	in.wholeLines, in.wholePayload, in.taken, in.sender, in.id = m.Lines, m.Payload, labels.Label{}, "", ""
	d.whole.status = m.Status
	return in
}

// Parse takes apart the header block of a MSG, and returns nil. A malformed block could hide a stamp, so for that it
// records and returns a refusal.
func (d *ToService) Parse(m *Message) *Verdict {
	if m.Parse(m.Frame.Header) {
		return nil
	}
	return d.refuse(policy.Deliver, m.Subject, nil, report.RuleLimit, malformedCause)
}

// Message hands over what arrived on a subscription's own subject. It returns nil for what a wildcard merely overheard.
func (d *ToService) Message(to Subscription, m *Message) *Verdict {
	// The server's answer to a client without a sidecar can hold stored data without its stamp.
	switch isAnswer := len(m.Own) == 0 && streams.IsAnswer(m.Payload); {
	case IsReserved(d.judge.System, m.Subject) && !streams.IsOpenEvent(m.Subject, m.Payload), isAnswer && IsInbox(m.Subject):
		d.overhear(m)
		return nil
	case isAnswer:
		return d.refuse(policy.Deliver, m.Subject, nil, report.RuleReserved,
			"the message is an answer of the JetStream API, which has no label: give its client an inbox prefix that no service can hear")
	}
	picked, verdict := d.decide(d.take(live, m.Subject, m))
	if verdict = d.admit(picked, m.Subject, verdict); verdict.Pass {
		to.Take(&d.out)
	} else if len(m.Reply) > 0 && d.judge.Terms(m.Subject).To == d.judge.Service.Name {
		d.denyRequest(m, verdict) // only the subject's own service can know that no other will answer
	}
	return verdict
}

// overhear drops what a wildcard matched. The exception is the server's "no responders", which it sends to any one matching subscription.
func (d *ToService) overhear(m *Message) {
	if back, ok := route.Parse(m.Subject); ok && back.Kind == route.Inbox && m.IsNoResponders() {
		d.notice(d.shared.options.Service, m, &back)
	} else {
		d.Discard(report.Overheard)
	}
}

// Reply hands over what arrived on a private inbox. If it is only too high for the service, it
// is kept as a future, unless futures is nil. It returns nil for a notice, which has no label.
func (d *ToService) Reply(to Subscription, futures Futures, m *Message, back *route.Route) *Verdict {
	if d.notice(to, m, back) {
		return nil
	}
	d.recallTrace(back)
	defer d.forgetTrace()
	in := d.take(reply, back.First(&d.requested), m)
	in.back = back
	picked, verdict := d.decide(in)
	if !verdict.Pass && verdict.Rule == policy.RuleClearance && futures != nil && !m.hasErrorStatus() {
		if tell := d.denyReply(d.shared.options.Service, back, verdict); tell != nil {
			kept := wire.Message{Lines: m.Lines, Payload: in.wholePayload}
			if picked.stamp.Present {
				kept.Own, kept.Payload = m.Own, m.Payload
			}
			value := valueOf(&kept)
			value.From = picked.stamp.From
			futures.Keep(d.withhold(verdict, picked.flow, value, verdict.Label), tell)
			return verdict
		}
	}
	if verdict = d.admit(picked, back.Target, verdict); verdict.Pass {
		to.Take(&d.out)
	} else if tell := d.denyReply(to, back, verdict); tell != nil {
		tell("")
	}
	return verdict
}

// Future answers a GET on inbox with a resolved future, and reports whether a subscription took the answer. It calls
// judged before it delivers. A failed future is judged too, because the fact that a call was made can depend on high
// data.
func (d *ToService) Future(inbox []byte, id string, value store.Value, judged func(passed bool)) bool {
	in := &d.in
	*in = arrival{way: future, subject: []byte(value.Subject), own: value.Own, wholeLines: value.Header, wholePayload: value.Payload, sender: value.From, id: id}
	d.whole.status = nil
	in.taken, _ = d.judge.Lattice.Parse(value.Label) // Unknown on error
	if value.Code != 0 {
		in.way = failedFuture
	} else {
		d.unwrap(in)
	}
	picked, verdict := d.decide(in)
	verdict = d.admit(picked, inbox, verdict)
	switch shown := d.out.message.Own; {
	case !verdict.Pass:
		d.out = futureError(inbox, CodeForbidden, "this service may not read the future: rule "+verdict.Rule, verdict.Rule)
	case value.Code != 0:
		d.out = failureOf(inbox, value)
		d.out.message.Own = append(d.out.message.Own, shown...)
	}
	judged(verdict.Pass)
	return d.shared.options.Service.Take(&d.out)
}

// admit is the step that every message takes last. If the verdict on the face passes, it writes
// d.out afresh on the subject name, without the stamp, and raises the mark first.
// It records the flow, and returns the verdict to act on.
func (d *ToService) admit(f *face, name []byte, verdict *Verdict) *Verdict {
	out := &d.out.message
	if out.Reply = nil; verdict.Pass && f.opened != nil {
		verdict = d.judgeOpening(f, verdict)
	}
	if verdict.Pass && len(f.replySubject) > 0 {
		out.Reply, verdict = d.showReplySubject(f, verdict)
	}
	if verdict.Pass {
		verdict = d.raise(verdict, f.subject, f.from)
	}
	if d.record(f, verdict); !verdict.Pass {
		return verdict
	}
	out.Subject, out.Status, out.Own, out.Lines, out.Payload = name, f.status, nil, f.flow.Header, f.flow.Payload
	if d.out.isError = false; d.judge.Service.ShowLabels {
		d.shown = d.appendPartLabels(append(d.shown[:0], verdict.Shown...), f, verdict)
		out.Own = d.shown
	}
	return verdict
}

// appendPartLabels appends the lines that tell a service the labels of a face's parts, if those are known.
func (d *ToService) appendPartLabels(lines []byte, f *face, verdict *Verdict) []byte {
	switch {
	case f.way >= future || f.made != nil:
	case f.opened != nil && len(f.opened.Fields) > 0:
		if f.stamp.Label == f.labelUnopened {
			return d.appendOpenedLabels(lines, f)
		}
	case f.stamp.Label == verdict.Label: // nothing was joined to the whole
		return append(lines, f.stamp.Shown...)
	}
	return lines
}

// raise makes the mark cover what is about to be delivered, and refuses if that cannot be saved.
func (f *frame) raise(verdict *Verdict, name []byte, from string) *Verdict {
	j, mark, reporter := f.judge, f.shared.mark, f.shared.options.Reporter
	if verdict.Label.FlowsTo(mark.In(j.Lattice)) {
		return verdict
	}
	before := j.Mark()
	rose, err := mark.Raise(j.Lattice, verdict.Label)
	if err != nil {
		reporter.MarkSaveFailures.Inc()
		return j.Overrule(verdict, report.RuleLimit, "the high-water mark cannot be saved: make --state-dir writable ("+err.Error()+")")
	}
	if after := j.Mark(); rose && after != before {
		reporter.Info("the high-water mark rose", slog.String("mark", j.Lattice.Format(after)),
			slog.String("subject", string(name)), slog.String("from", from))
	}
	return verdict
}

// showReplySubject returns the reply subject that the service sees. It records the
// subject that the request really came on, whatever its sender claimed, so that the
// reply is labelled as that subject declares. What it shows in clear lies within the
// message's label, and names no subject that can carry more than the lowest.
func (d *ToService) showReplySubject(in *face, verdict *Verdict) ([]byte, *Verdict) {
	given := in.replySubject
	if in.way == stored || streams.IsFlowControl(given) {
		return given, verdict // the server's, for an ack
	}
	if back, ok := route.Parse(given); ok && back.Use == route.ForReplies {
		d.reply = back.Append(d.reply[:0], in.subject)
	} else {
		back = route.Route{Kind: route.Ordinary, Use: route.ForReplies, Caller: []byte(route.NoCaller), Target: d.targetOf(in)}
		if in.stamp.From != "" {
			back.Caller = []byte(in.stamp.From)
		}
		d.reply = d.signer.Append(d.reply[:0], &back, in.subject)
	}
	back, _ := route.Parse(d.reply)
	d.shared.traces.note(&back, in.flow.Header)
	target, subjects := d.secretsOf(&back)
	switch {
	case !target.FlowsTo(verdict.Label):
		d.concealed = d.signer.AppendConcealed(d.concealed[:0], d.reply)
	case !subjects.IsLowest():
		d.concealed = d.signer.AppendWithoutSubjects(d.concealed[:0], &back, d.standInsFor(&back))
	default:
		return d.reply, verdict
	}
	if answer := (wire.Message{Subject: d.concealed}); !d.fitsLine(answer.LineLength()) {
		return nil, d.judge.Overrule(verdict, report.RuleLimit, "the subject and reply subject are too long to be concealed in a control line: shorten them")
	}
	return d.concealed, verdict
}

// standInsFor returns subjects to show in place of those of a route. Their replies are declared with the same label
// as the real ones, and they depend on that label alone, so they tell nothing of what was requested.
func (d *ToService) standInsFor(back *route.Route) []string {
	returns := d.mostReturned(back)
	d.standIns = d.standIns[:0]
	for _, entry := range d.judge.ByReturns {
		if entry.ReturnsCeiling().FlowsTo(returns) {
			d.standIns = append(d.standIns, entry.Pattern)
		}
	}
	return d.standIns
}
