package sidecar

import (
	"bytes"
	"errors"

	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// jetStream handles a PUB on a reserved subject that is not Sluice's own.
func (s *sender) jetStream(f *wire.Frame) {
	if streams.IsAckSubject(f.Subject) || streams.IsFlowControl(f.Subject) {
		s.ack(f)
		return
	}
	prefix, rest, ok := streams.Split(string(f.Subject), s.judge.System.APIPrefixes)
	switch {
	case !ok, streams.IsPublish(rest) && isReserved(s.judge, rest):
		s.refuse(f, report.RuleReserved, reservedCause)
	case streams.IsPublish(rest):
		s.publishOn(f, f.Subject[len(prefix)+1:], prefix)
	default:
		request := s.streamRequest(f.Payload)
		request.Prefix, request.Verb = prefix, rest
		s.carryOut(f, request, func(request streams.Request) (streams.Order, error) {
			return s.sidecar.streams.Plan(s.sidecar.ctx, request)
		})
	}
}

func (s *sender) streamRequest(body []byte) streams.Request {
	return streams.Request{Body: body, System: s.judge.System, Service: s.judge.Service, Raised: s.judge.IsRaised(s.header.Own)}
}

func (s *sender) ack(f *wire.Frame) {
	gate := s.sidecar.streams
	origin, ok := streams.ParseOrigin(f.Subject)
	switch {
	case !ok:
		s.refuse(f, report.RuleReserved, "the subject is no ack subject: use the reply subject of the delivery")
	case len(f.Reply) == 0 && len(s.header.Lines) == 0 && streams.IsPlainAck(f.Payload) && s.acks.Has(&gate.Reading, origin, s.judge.System):
		s.acknowledge()
		s.toBus.pub(&wire.Message{Subject: f.Subject, Payload: f.Payload})
	default:
		s.carryOut(f, s.streamRequest(f.Payload), func(request streams.Request) (streams.Order, error) {
			return gate.PlanAck(s.sidecar.ctx, request, origin)
		})
	}
}

// carryOut plans a request, has its needs judged, and forwards or answers it.
// Look-ups hold up the connection, so that its requests keep their order.
func (s *sender) carryOut(f *wire.Frame, request streams.Request, plan func(streams.Request) (streams.Order, error)) {
	s.toBus.flush()
	order, err := plan(request)
	verdict, about := judgeOrder(s.judge, &order, err, f.Subject)
	if verdict != nil && !verdict.Pass && order.Cached {
		request.Fresh = true
		order, err = plan(request)
		verdict, about = judgeOrder(s.judge, &order, err, f.Subject)
	}
	out := wire.Message{Subject: f.Subject, Payload: order.Body}
	if err == nil && (verdict == nil || verdict.Pass) {
		if refusal := s.address(&out, f, &order); refusal != nil {
			verdict, about = refusal, f.Subject
		}
	}
	if verdict != nil {
		s.judge.Record(verdict, about, s.header.Lines, "")
	}
	switch {
	case verdict != nil && !verdict.Pass:
		blocked := streams.Failure(f.Reply, order.Response, streams.Blocked(verdict.Rule, s.judge.Fix(verdict)))
		if len(f.Reply) == 0 || !s.sidecar.answer(blocked) {
			s.toClient.send(wire.PublishViolation(f.Subject))
		}
	case err != nil:
		s.acknowledge()
		if failure := streams.Failure(f.Reply, order.Response, err); len(f.Reply) > 0 {
			s.sidecar.answer(failure)
		}
	default:
		s.acknowledge()
		s.toBus.pub(&out)
	}
}

// judgeOrder returns the verdict on an order and the subject that it is about,
// or nil if the order has no needs or failed for a reason that is no refusal.
func judgeOrder(j *judge.Judge, order *streams.Order, err error, name []byte) (verdict *judge.Verdict, about []byte) {
	if refusal, ok := errors.AsType[*streams.Refusal](err); ok {
		return j.Refuse(policy.Stream, report.RuleReserved, refusal.Cause), name
	}
	if err != nil {
		return nil, nil
	}
	for _, need := range order.Needs {
		var next *judge.Verdict
		if need.Into != nil {
			next = j.Move(need.Subject, need.Into, need.Label, need.Context, need.Unlisted)
		} else {
			next = j.Read(need.Subject, need.Label, need.Unlisted)
		}
		if verdict == nil || next.IsWorseThan(verdict) {
			verdict, about = next, []byte(need.Subject)
		}
	}
	return verdict, about
}

// address gives a request its private reply subject, and returns a refusal if it cannot.
// The server's answers have no stamp, so they may go nowhere else.
func (s *sender) address(out *wire.Message, f *wire.Frame, order *streams.Order) *judge.Verdict {
	for _, name := range streams.RequestHeaders {
		if value := wire.Get(s.header.Lines, name); isNumber(value) {
			out.Lines = wire.AppendField(out.Lines, name, string(value))
		}
	}
	if len(f.Reply) > 0 {
		if isReserved(s.judge, f.Reply) || !s.listensOn(f.Reply) {
			return s.judge.Refuse(policy.Stream, report.RuleReserved, "a JetStream request needs a reply subject that the service itself listens on")
		}
		back := route.Route{
			Kind: route.Inbox, Use: byte(order.Response), Caller: s.name,
			Label: []byte(s.judge.Text(order.Ceiling)), Target: f.Reply,
		}
		s.reply = s.sealer.Append(s.reply[:0], &back, f.Subject)
		out.Reply = s.reply
	}
	if !out.FitsLine() || int64(out.Size()) > s.busPayload.Load() {
		return s.judge.Refuse(policy.Stream, report.RuleLimit, "the request or its subject is too long for the bus: shorten it")
	}
	if order.Response == streams.Pulled && len(f.Reply) > 0 {
		s.notePull(out, f.Reply, order.Pull)
	}
	return nil
}

func isNumber(text []byte) bool {
	const longest = len("18446744073709551615")
	return len(text) > 0 && len(text) <= longest && len(bytes.Trim(text, "0123456789")) == 0
}

// denyStoring answers a blocked publish to a stream as JetStream would, and reports
// whether it did. Its client would take the usual 503 for an outage, and try again.
func (s *sender) denyStoring(f *wire.Frame, name []byte, verdict *judge.Verdict) bool {
	if len(f.Reply) == 0 || !streams.ExpectsAck(name, s.header.Lines) {
		return false
	}
	refusal := streams.Failure(f.Reply, streams.Metadata, streams.Blocked(verdict.Rule, s.judge.Fix(verdict)))
	refusal.Own = wire.AppendField(nil, wire.DeniedHeader, verdict.Rule)
	return s.sidecar.answer(refusal)
}
