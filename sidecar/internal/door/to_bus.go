package door

import (
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Causes of refusals that more than one place gives.
const (
	ReservedCause  = "the subject belongs to Sluice or to the server: use another"
	malformedCause = "the header block is malformed: write \"Name: value\" lines that end in CRLF, and one blank line after them"
	lastIDCause    = "the answer to Nats-Expected-Last-Msg-Id can hold another writer's id: send it in a plain request, and listen on the reply subject"
	aliasCause     = "the subject looks like a JetStream API request under an unknown prefix: list the prefix under api_prefixes in sluice.yaml, or rename the subject"
)

// ToBus is the door for all that the service sends. Each message is labelled
// (to_bus_label.go) and judged, gets its views (to_bus_views.go), and then passes
// [ToBus.prepare] and is recorded.
type ToBus struct {
	*frame
	bus  Bus
	name []byte
	last lastLookUps[publishing]
	acks streams.AckMemo
	// flow is the message in hand as the policy sees it, and out as the bus will.
	flow policy.Message
	out  Publication
	// faces holds what leaves of a message that has views: see to_bus_views.go.
	faces faces
	// These buffers are reused from message to message.
	reply, requested, target, revealed, handed, announced []byte
}

// Parse takes apart the header block of a PUB. It returns a recorded refusal
// for a message that the server or a client could read in another way, or nil.
func (d *ToBus) Parse(m *Message) *Verdict {
	switch {
	case !m.Parse(m.Frame.Header):
		return d.Refuse(m, report.RuleLimit, malformedCause)
	case wire.HasControl(m.Subject) || wire.HasControl(m.Reply):
		return d.Refuse(m, report.RuleLimit, "the subject or reply subject holds a control character: remove it")
	case len(m.Own) > wire.MaxOwnHeaders:
		return d.Refuse(m, report.RuleLimit, "the Sluice-* headers are over 8 KiB: label fewer fields")
	}
	return nil
}

// Refuse records that a PUB is blocked for a reason of the sidecar's own.
func (d *ToBus) Refuse(m *Message, rule, cause string) *Verdict {
	verdict := d.judge.Refuse(policy.Publish, rule, cause)
	d.judge.Record(verdict, m.Subject, m.Lines, "")
	return verdict
}

// Publish sends an ordinary message. Name is the subject that the bus will see it
// on, which is m's own unless that goes by way of the JetStream API under apiPrefix.
func (d *ToBus) Publish(m *Message, name []byte, apiPrefix string) *Verdict {
	verdict := d.prepare(m, m.Subject, m.Reply, nil, d.judgePublish(m, name, apiPrefix))
	d.record(verdict, "")
	if verdict.Pass {
		d.bus.Send(&d.out)
	}
	return verdict
}

func (d *ToBus) judgePublish(m *Message, name []byte, apiPrefix string) *Verdict {
	d.flow.Subject, d.flow.Header, d.flow.Payload = name, m.Lines, m.Payload
	d.faces.reset()
	verdict := d.judgePublishedFace(m, apiPrefix)
	if terms := d.judge.Terms(name); terms.HasView || len(d.judge.Service.Releases) > 0 {
		verdict = d.makeViews(m, verdict, nil, func() *Verdict { return d.judgePublishedFace(m, apiPrefix) })
		return d.judgePromise(verdict, terms)
	}
	return verdict
}

// judgePublishedFace decides d.flow, which is m or one of its views.
func (d *ToBus) judgePublishedFace(m *Message, apiPrefix string) *Verdict {
	verdict, name := d.askToPublish(m), d.flow.Subject
	switch {
	case IsReserved(d.judge.System, name):
		return d.judge.Overrule(verdict, report.RuleReserved, ReservedCause)
	case streams.LooksLikeAPI(name):
		return d.judge.Overrule(verdict, report.RuleReserved, aliasCause)
	case len(d.flow.Header) > 0 && verdict.Pass:
		return d.judgeHeaders(verdict, m, d.flow, apiPrefix)
	}
	return verdict
}

// Route takes apart the reply subject that a PUB answers. It returns a recorded
// refusal for any other private subject, or nil.
func (d *ToBus) Route(m *Message, back *route.Route) *Verdict {
	var ok bool
	switch *back, ok = d.signer.Reveal(m.Subject, &d.revealed); {
	case !ok && route.IsConcealed(m.Subject):
		return d.Refuse(m, report.RuleReserved, concealedCause)
	case !ok || back.Use != route.ForReplies:
		return d.Refuse(m, report.RuleReserved, ReservedCause)
	}
	return nil
}

// Reply sends the reply to a request. If it is only too high for where it was
// going and keep is set, it is returned to be kept as a future, and is not yet recorded.
func (d *ToBus) Reply(m *Message, back *route.Route, keep bool) (*Verdict, *Withheld) {
	verdict := d.judgeReply(m, back)
	tooHigh := verdict.Rule == policy.RuleDestination || verdict.Rule == policy.RuleInterface
	if !verdict.Pass && keep && tooHigh {
		if kept := d.askToReply(m, back, nil); kept.Pass {
			value := valueOf(&wire.Message{Own: kept.Stamp, Lines: m.Lines, Payload: m.Payload})
			value.From = d.judge.Service.Name
			return verdict, d.withhold(verdict, d.flow, value, kept.Label)
		}
	}
	d.record(verdict, "")
	if verdict.Pass {
		d.bus.Send(&d.out)
	}
	return verdict, nil
}

func (d *ToBus) judgeReply(m *Message, back *route.Route) *Verdict {
	d.flow.Subject, d.flow.Header, d.flow.Payload = back.Last(&d.requested), m.Lines, m.Payload
	d.faces.reset()
	to := d.addressOf(back)
	verdict := d.judgeReplyFace(m, back, to)
	if len(d.judge.Service.Releases) > 0 || verdict.Rule != "" || back.Kind == route.Future && verdict.HasFields() {
		verdict = d.makeViews(m, verdict, back, func() *Verdict { return d.judgeReplyFace(m, back, to) })
	}
	if back.Kind == route.Ordinary {
		verdict = d.judgePromise(verdict, d.judge.Terms(to))
	}
	verdict = d.prepare(m, to, m.Reply, back, verdict)
	d.out.unseen = d.out.unseen || route.IsConcealed(m.Subject)
	return verdict
}

// judgeReplyFace decides d.flow, which is m or one of its views, as a reply that is published on to.
func (d *ToBus) judgeReplyFace(m *Message, back *route.Route, to []byte) *Verdict {
	verdict := d.askToReply(m, back, d.callerOf(back))
	if back.Kind == route.Ordinary {
		verdict = d.judgeOrdinaryReply(verdict, back)
	}
	if len(d.flow.Header) > 0 && verdict.Pass {
		return d.judgeHeaders(verdict, m, policy.Message{Subject: to, Header: d.flow.Header}, streams.DefaultPrefix)
	}
	return verdict
}

// callerOf returns the one receiver of a reply, or nil: a future has no caller, and
// an ordinary subject is judged by its own terms.
func (d *ToBus) callerOf(back *route.Route) []byte {
	if caller, _, ok := d.privatelyImported(back); ok {
		return caller
	}
	if back.Kind == route.Future || back.Kind == route.Ordinary && string(back.Caller) != route.NoCaller {
		return nil
	}
	return back.Caller
}

// addressOf returns the subject that a reply on a route is published on.
func (d *ToBus) addressOf(back *route.Route) []byte {
	if _, to, ok := d.privatelyImported(back); ok {
		return to
	}
	if back.Kind == route.Ordinary {
		return back.Target
	}
	d.target = back.AppendAsIs(d.target[:0])
	return d.target
}

// judgeOrdinaryReply checks a reply as a publish on the subject that it goes to.
func (d *ToBus) judgeOrdinaryReply(verdict *Verdict, back *route.Route) *Verdict {
	if _, _, ok := d.privatelyImported(back); ok {
		return verdict
	}
	given := d.signer.Made(back)
	imported := given && subject.HasPrefix(back.Target, importedReplyPrefix)
	if IsReserved(d.judge.System, back.Target) && !imported || streams.LooksLikeAPI(back.Target) {
		return d.judge.Overrule(verdict, report.RuleReserved, "the caller's reply subject belongs to Sluice or to the server: it must use another")
	}
	message := d.flow
	message.Subject = back.Target
	q := d.alsoOn(verdict, aboutReplySubject, message, !given && d.isUnlisted(back.Target))
	// An inbox that a request brought is no subject of the system's, unless it is declared.
	if !verdict.Pass || given && (imported || IsInbox(back.Target)) && q.Label.IsLowest() {
		return verdict
	}
	published := d.judge.Ask(&q, message)
	if imported {
		published = published.WithNote(importNote)
	}
	if published.Label == verdict.Label {
		return verdict.And(published)
	}
	return published.And(verdict) // the subject's own level has raised it
}

// prepare is the step that every message of the service takes last. It writes
// d.out afresh, with a stamp in place of the service's own Sluice-* headers and
// with its reply subject routed, encrypts it, and returns the verdict on the result.
// Back is nil unless it is a reply.
func (d *ToBus) prepare(m *Message, to, reply []byte, back *route.Route, verdict *Verdict) *Verdict {
	if !verdict.Pass {
		return verdict
	}
	out := &d.out.message
	out.Subject, out.Reply, d.out.unseen = to, nil, false
	out.Status, out.Own, out.Lines, out.Payload = m.Status, verdict.Stamp, m.Lines, m.Payload
	if verdict.IsDeclassified() {
		out.Status = nil // the rule could not see it
	}
	if len(d.faces.all) > 0 {
		first := &d.faces.all[0]
		out.Own, out.Lines, out.Payload = first.Verdict.Stamp, first.Lines, first.Payload
	}
	if len(out.Lines) > 0 && !verdict.Label.FlowsTo(verdict.Context) && streams.IsEchoed(out.Lines) {
		verdict = d.judge.InContext(verdict, verdict.Label)
	}
	if len(reply) > 0 {
		out.Reply, verdict = d.routeReplySubject(reply, verdict)
		if streams.ExpectsLastID(out.Lines) && !d.isPrivateInbox(out.Reply) {
			verdict = d.judge.Overrule(verdict, report.RuleReserved, lastIDCause)
		}
	}
	if d.judge.System.Encrypt && verdict.Pass {
		verdict = d.encryptInHand(m, verdict, back)
	} else if len(d.faces.all) > 1 {
		d.faces.putViewsIn(out)
	}
	if len(reply) > 0 && d.judge.Service.Account != "" {
		d.announceReply(out)
	}
	// The server would close the connection for either.
	switch {
	case !verdict.Pass:
	case !d.fitsLine(out.LineLength()):
		return d.judge.Overrule(verdict, report.RuleLimit, "the subject and its private reply subject are too long for a control line: shorten them")
	case out.Size() > d.bus.MaxPayload():
		return d.judge.Overrule(verdict, report.RuleLimit, tooLargeCause(out))
	}
	return verdict
}

func tooLargeCause(out *wire.Message) string {
	if _, views := wire.CutViews(out.Own); len(views) > 0 {
		return "together with its views the message is over the bus's max_payload: release less of it, or raise that limit"
	}
	return "with its stamp the message is over the bus's max_payload: reconnect to learn the current limit"
}

// record counts, logs and audits the message in hand.
func (d *ToBus) record(verdict *Verdict, future string) {
	d.judge.RecordSent(verdict, &d.flow, future)
	if len(d.faces.all) > 0 && verdict.Pass {
		d.recordLeftOut()
	}
}
