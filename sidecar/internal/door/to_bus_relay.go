package door

import (
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/crypt"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Relay passes on an answer to a request that audit mode let through although its reply subject was too low (see
// nameOrdinary). It publishes the answer on that subject, with a label that also covers the context in which the
// subject was chosen. The policy is not asked: the request was recorded, and each receiver judges the answer.
func (d *ToBus) Relay(m *Message) {
	var back route.Route
	name, context, ok := d.openRelay(m, &back)
	if !ok {
		return
	}
	stamp := d.readStamp(m.Own, &m.Payload, &m.Lines) // its views are dropped
	label, from := stamp.Label, stamp.From
	if !stamp.Present {
		label, _ = d.declaredReply(&back, &policy.Message{Header: m.Lines, Payload: m.Payload}, nil, false)
		from = d.judge.Service.Name
	}
	label = label.Join(context)
	if passesForHistory(d.judge.Terms(name), from, label) {
		d.refuse(policy.Publish, m.Subject, m.Lines, report.RuleReserved, historyCause)
		return
	}
	d.out = Publication{message: wire.Message{
		Subject: name, Status: m.Status, Own: d.judge.StampOf(label, from, ""), Lines: m.Lines, Payload: m.Payload,
	}}
	switch cause := d.encryptRelayed(m, stamp, label); {
	case cause != "":
		d.refuse(policy.Publish, m.Subject, m.Lines, report.RuleEncryption, cause)
	case d.out.message.Size() > d.bus.MaxPayload():
		d.refuse(policy.Publish, m.Subject, m.Lines, report.RuleLimit, tooLargeCause(&d.out.message))
	default:
		d.bus.Send(&d.out)
	}
}

// openRelay returns the subject that an answer is relayed to, and the least label that it has there. It counts or
// records an answer that must not be relayed, and then reports false.
func (d *ToBus) openRelay(m *Message, back *route.Route) (name []byte, context labels.Label, ok bool) {
	var chosenIn []byte
	if *back, ok = route.Parse(m.Subject); ok {
		name, chosenIn, ok = d.signer.OpenRelay(d.shared.options.Instance, back.Target)
	}
	switch {
	case !ok || len(m.Status) > 0: // without its status, a denial would look like an empty result
		d.Discard(report.Unrecognised)
	case !d.judge.Service.Audit || streams.ReadEffects(m.Lines) != nil:
		d.refuse(policy.Publish, m.Subject, m.Lines, report.RuleReserved, "an answer on a reply subject that is too low is passed on only in audit mode, and without headers that the server acts on")
	default:
		return name, d.judge.Parse(string(chosenIn)).Join(d.judge.Parse(string(back.Label))), true
	}
	return nil, context, false
}

// encryptRelayed encrypts d.out, which is m under a new stamp with label, or returns why it cannot.
func (d *ToBus) encryptRelayed(m *Message, stamp *judge.Stamp, label labels.Label) (cause string) {
	out := &d.out.message
	switch {
	case stamp.Encrypted && stamp.Label == label:
		out.Own, _ = wire.CutViews(m.Own) // the ciphertext needs the stamp that it has
		return ""
	case stamp.Wraps:
		return "the message is a future's record, and no answer"
	case stamp.Encrypted:
		// The sender of the ciphertext did not choose the new label, so the stamp allows no part or view to count as
		// lower.
		text := d.judge.Lattice.Format(label)
		out.Own = wire.Stamp{Label: text, From: stamp.From, Context: text, Rest: text}.Append(nil)
		face := crypt.Face{Own: m.Own, Lines: m.Lines, Body: m.Payload}
		if err := d.decrypt(new(crypt.Opener), stamp, &face); err != nil {
			return d.notOpenedCause(stamp, err)
		}
		if len(face.Status) > 0 {
			return "the answer has a status line, which is not passed on"
		}
		out.Lines, out.Payload = face.Lines, face.Body
	case !d.judge.System.Encrypt:
		return ""
	}
	d.encrypting.views = d.encrypting.views[:0]
	if err := d.encrypt(out, label, d.bus.MaxPayload(), false); err != nil {
		return notEncryptedCause(err)
	}
	return ""
}
