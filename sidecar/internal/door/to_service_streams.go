package door

import (
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Consumer judges what reading a consumer needs, as planned for a delivery on
// name. It returns a recorded refusal, or nil.
func (d *ToService) Consumer(order *streams.Order, err error, name []byte) *Verdict {
	verdict, _ := d.judgeOrder(order, err, name)
	if verdict == nil || verdict.Pass {
		return nil
	}
	d.judge.Record(verdict, name, nil, "")
	return verdict
}

// MayRead reports whether the service is allowed to be told of data with a label
// under pattern. It records nothing: the answer that tells of it is judged.
func (d *ToService) MayRead(pattern string, label labels.Label) bool {
	return d.askToRead(pattern, label, false).Pass
}

// Answer hands over the server's answer to a JetStream request of this sidecar,
// which tells of stored data without holding a message. It takes the ceiling that
// the request was checked against, joined with label. It returns a recorded refusal, or nil.
func (d *ToService) Answer(to Subscription, m *Message, back *route.Route, label labels.Label) *Verdict {
	j, flow := d.judge, policy.Message{Subject: back.First(&d.requested)}
	if back.Use == route.ForReplies || !d.sealer.Made(back) {
		return d.Refuse(flow.Subject, report.RuleReserved, "the answer is to no request of this sidecar")
	}
	if label = label.Join(j.Parse(string(back.Label))).Join(j.Stamp(m.Own).Label); !label.IsLowest() {
		q := d.receiving(policy.Deliver, j.Terms(flow.Subject), "", label)
		q.IsReply = true
		verdict := j.Ask(&q, flow)
		if verdict.Pass {
			verdict = d.raise(verdict, flow.Subject, "")
		}
		if j.Record(verdict, flow.Subject, nil, ""); !verdict.Pass {
			return verdict
		}
	}
	d.out = Delivery{message: wire.Message{Subject: back.Target, Status: m.Status, Lines: m.Lines, Payload: m.Payload}}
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
