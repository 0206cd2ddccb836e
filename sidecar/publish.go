package sidecar

import (
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

const (
	reservedCause  = "the subject belongs to Sluice or to the server: use another"
	malformedCause = "the header block is malformed: write \"Name: value\" lines that end in CRLF, and one blank line after them"
	lastIDCause    = "the answer to Nats-Expected-Last-Msg-Id can hold another writer's id: send it in a plain request, and listen on the reply subject"
	aliasCause     = "the subject looks like a JetStream API request under an unknown prefix: list the prefix under api_prefixes in sluice.yaml, or rename the subject"
)

// isReserved reports whether a subject or pattern is not for ordinary messages.
func isReserved[T string | []byte](j *judge.Judge, name T) bool {
	return subject.IsReserved(name) || len(j.System.APIPrefixes) > 0 && streams.UnderPrefix(name, j.System.APIPrefixes)
}

// publish sorts a PUB by where it is going.
func (s *sender) publish(f *wire.Frame) {
	switch {
	case !s.header.Parse(f.Header):
		s.refuse(f, report.RuleLimit, malformedCause)
	case wire.HasControl(f.Subject) || wire.HasControl(f.Reply):
		s.refuse(f, report.RuleLimit, "the subject or reply subject holds a control character: remove it")
	case len(s.header.Own) > wire.MaxOwnHeaders:
		s.refuse(f, report.RuleLimit, "the Sluice-* headers are over 8 KiB: label fewer fields")
	case !isReserved(s.judge, f.Subject):
		s.publishOn(f, f.Subject, streams.DefaultPrefix)
	case subject.HasPrefix(f.Subject, subject.PrivatePrefix):
		s.respond(f)
	case subject.HasPrefix(f.Subject, subject.CallPrefix):
		s.call(f)
	case subject.HasPrefix(f.Subject, subject.GetPrefix):
		s.get(f)
	default:
		s.jetStream(f)
	}
}

// publishOn sends an ordinary message. Name is the subject that the bus will see
// it on, which is f's own unless that goes by way of a JetStream API prefix.
func (s *sender) publishOn(f *wire.Frame, name []byte, prefix string) {
	var message policy.Message // a literal would be built aside and copied
	message.Subject, message.Header, message.Payload = name, s.header.Lines, f.Payload
	verdict := s.judgePublish(&message, prefix)
	out := wire.Message{Subject: f.Subject}
	verdict = s.prepare(&out, f, verdict, name)
	s.judge.Record(verdict, name, message.Header, "")
	if !verdict.Pass {
		if !s.denyStoring(f, name, verdict) {
			s.deny(f, verdict.Rule)
		}
		return
	}
	s.acknowledge()
	s.toBus.pub(&out)
}

func (s *sender) judgePublish(message *policy.Message, prefix string) *judge.Verdict {
	verdict := s.judge.Publish(message, s.header.Own)
	if streams.LooksLikeAPI(message.Subject) {
		return s.judge.Overrule(verdict, report.RuleReserved, aliasCause)
	}
	if len(message.Header) > 0 && verdict.Pass {
		return s.screenHeaders(verdict, *message, prefix)
	}
	return verdict
}

// prepare completes out from f, with a stamp and its reply subject routed, and
// returns the verdict on the result.
func (s *sender) prepare(out *wire.Message, f *wire.Frame, verdict *judge.Verdict, requested []byte) *judge.Verdict {
	out.Status, out.Own, out.Lines, out.Payload = s.header.Status, verdict.Stamp, s.header.Lines, f.Payload
	if verdict.Kind == audit.Declassified {
		out.Status = nil // the rule could not see it
	}
	if len(f.Reply) > 0 && verdict.Pass {
		out.Reply, verdict = s.routeReply(f.Reply, requested, verdict)
		if streams.ExpectsLastID(out.Lines) && !isInbox(out.Reply) {
			verdict = s.judge.Overrule(verdict, report.RuleReserved, lastIDCause)
		}
	}
	return s.checkSize(out, verdict)
}

func isInbox(reply []byte) bool {
	back, ok := route.Parse(reply)
	return ok && back.Kind == route.Inbox
}

// checkSize refuses what the server would close the connection for.
func (s *sender) checkSize(out *wire.Message, verdict *judge.Verdict) *judge.Verdict {
	switch {
	case !verdict.Pass:
	case !out.FitsLine():
		return s.judge.Overrule(verdict, report.RuleLimit, "the subject and its private reply subject are too long for a control line: shorten them")
	case int64(out.Size()) > s.busPayload.Load():
		return s.judge.Overrule(verdict, report.RuleLimit, "with its stamp the message is over the bus's max_payload: reconnect to learn the current limit")
	}
	return verdict
}

// refuse blocks a PUB for a reason of the sidecar's own.
func (s *sender) refuse(f *wire.Frame, rule, cause string) {
	s.judge.Record(s.judge.Refuse(policy.Publish, rule, cause), f.Subject, s.header.Lines, "")
	s.deny(f, rule)
}

// deny tells the service that its PUB was blocked: a request by a reply that stock
// clients turn into an error, and anything else in the server's own words.
func (s *sender) deny(f *wire.Frame, rule string) {
	answered := len(f.Reply) > 0 && !wire.HasControl(f.Reply) && s.options.Headers && s.sidecar.answer(denial(f.Reply, rule, ""))
	if !answered || !s.options.NoResponders {
		s.toClient.send(wire.PublishViolation(f.Subject))
	}
}
