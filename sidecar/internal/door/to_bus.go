package door

import (
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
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
	name []byte
	last lastLookUps[publishing]
	acks streams.AckMemo
	// whole is the message in hand as the service wrote it. If it has views, faces lists the versions of it that may
	// leave. out is what is finally sent to the bus.
	whole outgoing
	faces faces
	out   Publication
	// back is the route of a reply.
	back route.Route

	// The rest is memory that is reused from message to message.
	view                                                  outgoing
	wholeBody, viewBody                                   format.Body
	maker                                                 view.Maker
	carrier                                               carrier
	terms                                                 []*config.Terms
	readers                                               []labels.Label
	reply, requested, target, revealed, handed, announced []byte
}

// Parse takes apart the header block of a PUB. It refuses a message that the
// server or a client could read in another way, and then reports false.
func (d *ToBus) Parse(client Client, m *Message) bool {
	var cause string
	switch {
	case !m.Parse(m.Frame.Header):
		cause = malformedCause
	case wire.HasControl(m.Subject) || wire.HasControl(m.Reply):
		cause = "the subject or reply subject holds a control character: remove it"
	case len(m.Own) > wire.MaxOwnHeaders:
		cause = "the Sluice-* headers are over 8 KiB: label fewer fields"
	default:
		return true
	}
	d.answer(client, m, d.refuse(policy.Publish, m.Subject, m.Lines, report.RuleLimit, cause))
	return false
}

// Refuse blocks a PUB on a reserved subject, and tells the client.
func (d *ToBus) Refuse(client Client, m *Message, cause string) *Verdict {
	return d.answer(client, m, d.refuse(policy.Publish, m.Subject, m.Lines, report.RuleReserved, cause))
}

// Publish sends an ordinary message, or tells the client that it is blocked.
func (d *ToBus) Publish(client Client, m *Message) *Verdict {
	return d.publish(client, m, m.Subject, streams.DefaultPrefix)
}

// publish sends a message that the bus will see on name. That is m's own subject, unless it goes by way of the JetStream API under apiPrefix.
func (d *ToBus) publish(client Client, m *Message, name []byte, apiPrefix string) *Verdict {
	verdict := d.prepare(m, m.Subject, m.Reply, nil, d.judgePublish(m, name, apiPrefix))
	if d.record(verdict, ""); verdict.Pass {
		d.bus.Send(&d.out)
	} else if streams.ExpectsAck(name, m.Lines) && d.denyStoring(m, verdict) {
		return verdict
	}
	return d.answer(client, m, verdict)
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
	whole := d.judgePublishedFace(m, &d.whole, terms, apiPrefix)
	if whole.Label.IsLowest() {
		return d.judgeTargets(whole, terms)
	}
	verdict := d.addViews(m, whole, nil, func(face *outgoing) *Verdict { return d.judgePublishedFace(m, face, terms, apiPrefix) })
	return d.judgeTargets(d.judgePromise(d.judgeBucketWrite(verdict, whole, terms), terms), terms)
}

// judgePublishedFace decides a face of m, whose subject has the given terms.
func (d *ToBus) judgePublishedFace(m *Message, face *outgoing, terms *config.Terms, apiPrefix string) *Verdict {
	switch verdict := d.askToPublish(m, face, terms); {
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
		out.Status = nil // a policy is not shown the status line, so no declassify rule can have checked it
	}
	if len(d.faces.all) > 0 {
		first := &d.faces.all[0]
		out.Own, out.Lines, out.Payload = first.Verdict.Stamp, first.Lines, first.Payload
	}
	// A stream's ack can repeat some headers. It has no stamp, so the reply subject must carry the message's label.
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
		// A future's record is not read as a header block, so views of any size can go into its header lines.
		verdict = d.pack(verdict, back != nil && back.Kind == route.Future)
	}
	if d.judge.Service.Account != "" {
		d.announceReply(out)
	}
	// The server would close the connection for a message that is too large, or a control line that is too long.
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

// pack adds the lower faces to d.out, which already holds the first, and encrypts each if sluice.yaml has encrypt set.
// If inline is set, even large views go into header lines.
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
