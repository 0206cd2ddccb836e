package sidecar

import (
	"bytes"
	"log/slog"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// movedFor is how long a leg goes by one look at its stream's transforms.
const movedFor = time.Second

// withheldFix stands in for the usual advice, which would name the label of what was withheld.
const withheldFix = "the stream holds data that this service may not be given: the audit log says why"

// consumerNote is what a leg knows of the consumer that delivers to it.
type consumerNote struct {
	key     []byte
	view    *judge.View
	moved   streams.Moved
	movedAt time.Time
}

// deliverStored handles a consumer's delivery, which shows the subject that the
// message was stored under. Withholding it would stall the consumer or make it
// loop, so a refusal ends the subscription.
func (r *receiver) deliverStored(l *leg, f *wire.Frame, wellFormed bool) bool {
	sub := l.sub
	origin, ok := streams.ParseOrigin(f.Reply)
	// Such a subscription also matches other services' private subjects, and this delivery does not show its own.
	if first, _, _ := strings.Cut(sub.pattern, "."); !ok || l.kind == plainLeg && (first == ">" || first == "*") {
		return false
	}
	message := policy.Message{Subject: f.Subject, Header: r.header.Lines, Payload: f.Payload}
	stamp := r.judge.Stamp(r.header.Own)
	verdict, err := r.judgeStored(l, origin, message, stamp, wellFormed)
	if err != nil {
		r.sidecar.reporter.Warn("closed a connection: the stream behind a delivery could not be looked up", slog.String("error", err.Error()))
		sub.ended.Store(true)
		r.close(report.ByUpstream)
		return false
	}
	if verdict = r.judge.Admit(verdict, message, ""); !verdict.Pass {
		l.consumer = nil
		r.refuseStored(l, origin, verdict)
		return false
	}
	r.shown = r.judge.AppendShown(r.shown[:0], verdict, stamp)
	out := wire.Message{Subject: f.Subject, Reply: f.Reply, Status: r.header.Status, Own: r.shown, Lines: r.header.Lines, Payload: f.Payload}
	sub.emit(&out)
	if sub.owed.counting.Load() {
		if refund := sub.owed.delivered(len(f.Subject)+len(f.Reply)+len(f.Header)+len(f.Payload), len(f.Header)-out.HeaderSize()); refund != nil {
			sub.emit(refund)
		}
	}
	return true
}

func (r *receiver) judgeStored(l *leg, origin streams.Origin, message policy.Message, stamp *judge.Stamp, wellFormed bool) (*judge.Verdict, error) {
	j, gate := r.judge, r.sidecar.streams
	if !wellFormed {
		return j.Refuse(policy.Deliver, report.RuleLimit, malformedCause), nil
	}
	request := streams.Request{System: j.System, Service: j.Service}
	if l.consumer == nil || l.consumer.view != j.View || !bytes.Equal(l.consumer.key, origin.Key) {
		// Nothing has judged a consumer that an operator aimed at an ordinary subject.
		if l.kind == plainLeg {
			order, err := gate.PlanDelivery(r.sidecar.ctx, request, origin)
			if verdict, _ := judgeOrder(j, &order, err, message.Subject); verdict != nil && !verdict.Pass {
				return verdict, nil
			} else if err != nil {
				return nil, err
			}
		}
		l.consumer = &consumerNote{key: bytes.Clone(origin.Key), view: j.View}
		gate.Reading.Add(origin, j.System)
	}
	var moved labels.Label
	if note := l.consumer; !stamp.Present {
		if time.Since(note.movedAt) > movedFor {
			var err error
			if note.moved, err = gate.Moved(r.sidecar.ctx, request, string(origin.Stream), string(origin.Domain)); err != nil {
				return nil, err
			}
			note.movedAt = time.Now()
		}
		moved = note.moved.Label(message.Subject)
	}
	return judgeStoredMessage(j, message, stamp, moved), nil
}

// judgeStoredMessage decides a message out of a stream. Moved counts only if it has no stamp.
func judgeStoredMessage(j *judge.Judge, message policy.Message, stamp *judge.Stamp, moved labels.Label) *judge.Verdict {
	label := stamp.Label
	switch {
	case subject.HasPrefix(message.Subject, streams.EventPrefix):
		label = label.Join(j.Lattice.Top())
	case subject.IsReserved(message.Subject), moved.IsUnknown():
		return j.Refuse(policy.Deliver, report.RuleReserved, "the stream holds Sluice's or the server's own data: no service may read it")
	case !stamp.Present:
		label = j.Unstamped(message).Join(moved)
	}
	return j.Stored(stamp.From, label, message)
}

func (r *receiver) refuseStored(l *leg, origin streams.Origin, verdict *judge.Verdict) {
	if l.kind == plainLeg && !subject.IsLiteral(l.sub.pattern) {
		return // it only overhears: a consumer delivers to a literal subscription
	}
	r.sidecar.streams.Reading.Remove(origin)
	if reply := l.sub.owed.lastReply(); reply != nil && r.options.Headers {
		// A client that is waiting for a pull shows this, and not the error below.
		l.sub.emit(streams.Failure(reply, streams.Pulled, streams.Blocked(verdict.Rule, withheldFix)))
	}
	r.revoke(l.sub)
}

// isStatus reports whether the message in hand is one that the server made, with no body and no stamp.
func (r *receiver) isStatus(f *wire.Frame) bool {
	return len(f.Payload) == 0 && len(r.header.Own) == 0 && r.header.StatusCode() != 0
}

// deliverPushStatus passes on a push consumer's heartbeats and flow control.
func (r *receiver) deliverPushStatus(sub *subscription, f *wire.Frame) {
	if r.isStatus(f) && (len(f.Reply) == 0 || streams.IsFlowControl(f.Reply)) {
		sub.emit(&wire.Message{Subject: []byte(sub.pattern), Reply: f.Reply, Status: r.header.Status, Lines: r.header.Lines})
	}
}
