package door

import (
	"cmp"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/labels"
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
	// whole is the message in hand, faces what leaves of it if it has views, and out what the bus is sent.
	whole outgoing
	faces faces
	out   Publication

	// The rest is memory that is reused from message to message.
	view                                                  outgoing
	wholeBody, viewBody                                   format.Body
	maker                                                 view.Maker
	carrier                                               carrier
	terms                                                 []*config.Terms
	readers                                               []labels.Label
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

// take makes m the message in hand. Name is its subject or, for a reply, the one that was requested.
func (d *ToBus) take(m *Message, name []byte, in *format.Format) {
	d.wholeBody.Reset(in, m.Lines, m.Payload)
	d.whole.Subject, d.whole.Header, d.whole.Payload, d.whole.Body = name, m.Lines, m.Payload, &d.wholeBody
	d.faces = faces{all: d.faces.all[:0]}
}

func (d *ToBus) judgePublish(m *Message, name []byte, apiPrefix string) *Verdict {
	terms := d.judge.Terms(name)
	d.take(m, name, terms.Format)
	whole := d.judgePublishedFace(m, &d.whole, apiPrefix)
	if whole.Label.IsLowest() {
		return d.judgeTargets(whole, terms)
	}
	verdict := d.addViews(m, whole, nil, func(face *outgoing) *Verdict { return d.judgePublishedFace(m, face, apiPrefix) })
	return d.judgeTargets(d.judgePromise(d.judgeBucketWrite(verdict, whole, terms), terms), terms)
}

// judgePublishedFace decides a face of m.
func (d *ToBus) judgePublishedFace(m *Message, face *outgoing, apiPrefix string) *Verdict {
	switch verdict := d.askToPublish(m, face); {
	case IsReserved(d.judge.System, face.Subject):
		return d.judge.Overrule(verdict, report.RuleReserved, ReservedCause)
	case streams.LooksLikeAPI(face.Subject):
		return d.judge.Overrule(verdict, report.RuleReserved, aliasCause)
	case len(face.Header) > 0 && verdict.Pass:
		return d.judgeHeaders(verdict, m, *face, apiPrefix)
	default:
		return verdict
	}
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
		if kept := d.askToReply(m, &d.whole, back, nil); kept.Pass {
			value := valueOf(&wire.Message{Own: kept.Stamp, Lines: m.Lines, Payload: m.Payload})
			value.From = d.judge.Service.Name
			return verdict, d.withhold(verdict, d.whole.Message, value, kept.Label)
		}
	}
	d.record(verdict, "")
	if verdict.Pass {
		d.bus.Send(&d.out)
	}
	return verdict, nil
}

func (d *ToBus) judgeReply(m *Message, back *route.Route) *Verdict {
	d.take(m, back.Last(&d.requested), d.formatOfReply(back))
	to := d.addressOf(back)
	verdict := d.addViews(m, d.judgeReplyFace(m, &d.whole, back, to), back, func(face *outgoing) *Verdict { return d.judgeReplyFace(m, face, back, to) })
	if back.Kind == route.Ordinary {
		terms := d.judge.Terms(to)
		verdict = d.judgeTargets(d.judgePromise(d.keepOutOfHistory(verdict, terms), terms), terms)
	}
	verdict = d.prepare(m, to, m.Reply, back, verdict)
	d.out.unseen = d.out.unseen || route.IsConcealed(m.Subject)
	return d.shared.traces.addTo(verdict, back)
}

// formatOfReply returns that of the last subject on a route whose replies are not JSON, or else JSON.
func (d *ToBus) formatOfReply(back *route.Route) (in *format.Format) {
	for name := range back.Requested(&d.scratch) {
		in = cmp.Or(d.judge.Terms(name).ReturnsFormat, in)
	}
	return in
}

// judgeReplyFace decides a face of m, as a reply that is published on to.
func (d *ToBus) judgeReplyFace(m *Message, face *outgoing, back *route.Route, to []byte) *Verdict {
	verdict := d.askToReply(m, face, back, d.callerOf(back))
	if back.Kind == route.Ordinary {
		verdict = d.judgeOrdinaryReply(verdict, *face, back)
	}
	if len(face.Header) > 0 && verdict.Pass {
		return d.judgeHeaders(verdict, m, outgoing{policy.Message{Subject: to, Header: face.Header}, face.view}, streams.DefaultPrefix)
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
func (d *ToBus) judgeOrdinaryReply(verdict *Verdict, face outgoing, back *route.Route) *Verdict {
	if _, _, ok := d.privatelyImported(back); ok {
		return verdict
	}
	given := d.signer.Made(back)
	imported := given && subject.HasPrefix(back.Target, importedReplyPrefix)
	if IsReserved(d.judge.System, back.Target) && !imported || streams.LooksLikeAPI(back.Target) {
		return d.judge.Overrule(verdict, report.RuleReserved, "the caller's reply subject belongs to Sluice or to the server: it must use another")
	}
	face.Subject = back.Target
	q := d.alsoOn(verdict, aboutReplySubject, &face, !given && d.isUnlisted(back.Target))
	// An inbox that a request brought is no subject of the system's, unless it is declared.
	if !verdict.Pass || given && (imported || IsInbox(back.Target)) && q.Label.IsLowest() {
		return verdict
	}
	published := d.judge.Ask(&q, face.Message)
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
	if len(d.faces.all) > 1 || d.judge.System.Encrypt {
		// A future's record has room for any view in its lines.
		verdict = d.pack(verdict, back != nil && back.Kind == route.Future)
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

// pack puts the lower faces into d.out, which holds the first, and encrypts them all if the file says so.
func (d *ToBus) pack(verdict *Verdict, inline bool) *Verdict {
	out, lower := &d.out.message, d.faces.all[min(1, len(d.faces.all)):]
	if label := d.faces.labelOfFirst(verdict); d.judge.System.Encrypt && verdict.Pass && !label.IsLowest() {
		d.encrypting.views = d.encrypting.views[:0]
		for _, face := range lower {
			d.encrypting.views = append(d.encrypting.views, clearFace{face.Verdict.Label, face.Verdict.Stamp, face.Lines, face.Payload})
		}
		if err := d.encrypt(out, label, d.bus.MaxPayload(), inline); err != nil {
			return d.judge.Overrule(verdict, report.RuleEncryption, notEncryptedCause(err))
		}
	} else if len(lower) > 0 {
		d.carrier.begin(out)
		for _, face := range lower {
			d.carrier.add(out, face.Verdict.Stamp, face.Lines, face.Payload, inline)
		}
	}
	return verdict
}
