package door

import (
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Consumer judges what reading a consumer needs, as planned for a delivery on
// name. It returns a recorded refusal, or nil.
func (d *ToService) Consumer(plan *streams.RequestPlan, err error, name []byte) *Verdict {
	verdict, _ := d.judgePlan(plan, err, name)
	if verdict == nil || verdict.Pass {
		verdict = d.learn(plan.Learns, name)
	}
	if verdict != nil {
		d.judge.Record(verdict, name, nil, "")
	}
	return verdict
}

// Known returns what the service can be shown without any effect on what it may send.
func (f *frame) Known() labels.Label {
	switch service := f.judge.Service; {
	case service.Labelling == config.Declared:
		return service.Clearance
	case service.Audit:
		return f.judge.Mark()
	default:
		return f.judge.Mark().Meet(service.Clearance)
	}
}

// askToTell decides whether the service may be told something with a label, in answer to a request on name.
func (f *frame) askToTell(name []byte, label labels.Label) *Verdict {
	q := f.receiving(policy.Deliver, f.judge.Terms(name), "", label)
	q.IsReply = true
	return f.judge.Ask(&q, policy.Message{Subject: name})
}

// raiseToTell is askToTell, and raises the mark if that passes.
func (f *frame) raiseToTell(name []byte, label labels.Label) *Verdict {
	verdict := f.askToTell(name, label)
	if verdict.Pass {
		verdict = f.raise(verdict, name, "")
	}
	return verdict
}

// learn raises the service to the label of a private consumer that it is about to
// use. It returns a refusal that is not yet recorded, or nil.
func (f *frame) learn(label labels.Label, name []byte) *Verdict {
	if label.IsLowest() {
		return nil
	}
	if verdict := f.raiseToTell(name, label); !verdict.Pass {
		return verdict
	}
	return nil
}

// MayTell reports whether the answer to a request on name may have a label. It
// records nothing: that answer is judged. In audit mode everything passes.
func (d *ToService) MayTell(name []byte, label labels.Label) bool {
	return d.askToTell(name, label).Pass
}

// Answer hands over the server's answer to a JetStream request of this sidecar, which
// holds no stored message. It returns a recorded refusal, or nil.
func (d *ToService) Answer(to Subscription, m *Message, back *route.Route, label labels.Label) *Verdict {
	j, requested := d.judge, back.First(&d.requested)
	if back.Use == route.ForReplies || !d.signer.Made(back) {
		return d.Refuse(requested, report.RuleReserved, "the answer is to no request of this sidecar")
	}
	// Any other tells of stored data, up to the ceiling that its request was checked against.
	if streams.Response(back.Use) != streams.Metadata {
		label = label.Join(j.Parse(string(back.Label)))
	}
	return d.tell(to, requested, label.Join(j.Stamp(m.Own).Label), wire.Message{Subject: back.Target, Status: m.Status, Lines: m.Lines, Payload: m.Payload})
}

// Listing is Answer for a list that the sidecar has paged itself.
func (d *ToService) Listing(request *Message, page []byte, label labels.Label) *Verdict {
	return d.tell(d.shared.options.Service, request.Subject, label, wire.Message{Subject: request.Reply, Payload: page})
}

func (d *ToService) tell(to Subscription, requested []byte, label labels.Label, answer wire.Message) *Verdict {
	if !label.IsLowest() {
		verdict := d.raiseToTell(requested, label)
		if d.judge.Record(verdict, requested, nil, ""); !verdict.Pass {
			return verdict
		}
	}
	d.out = Delivery{message: answer}
	to.Take(&d.out)
	return nil
}

// IsStatus reports whether m is one that the server made, with no body and no stamp.
func (m *Message) IsStatus() bool {
	return len(m.Payload) == 0 && len(m.Own) == 0 && m.StatusCode() != 0
}

// Status passes on, under name, a consumer's heartbeat, flow control or end of a
// pull. No service can send one: all that it sends has a stamp. It reports whether m was one.
func (d *ToService) Status(to Subscription, name []byte, m *Message) bool {
	if !m.IsStatus() || len(m.Reply) > 0 && !streams.IsFlowControl(m.Reply) {
		return false
	}
	d.out = Delivery{message: wire.Message{Subject: name, Reply: m.Reply, Status: m.Status, Lines: m.Lines}}
	to.Take(&d.out)
	return true
}
