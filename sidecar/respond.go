package sidecar

import (
	"bytes"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

const (
	aboutReplySubject = "the reply subject"
	// importedReplyPrefix starts the reply subject of a request from another account.
	importedReplyPrefix = "_R_."
)

// routeReply returns the reply subject that a request carries on the bus.
func (s *sender) routeReply(reply, requested []byte, verdict *judge.Verdict) ([]byte, *judge.Verdict) {
	if handed, ok := route.Parse(reply); ok && handed.Use == route.ForReplies {
		return s.forwardReply(&handed, requested, verdict)
	}
	if isReserved(s.judge, reply) || !s.listensOn(reply) {
		return reply, s.judgeNaming(verdict, aboutReplySubject, reply, false)
	}
	private := route.Route{Kind: route.Inbox, Use: route.ForReplies, Caller: s.name, Label: verdict.ContextText, Target: reply}
	s.reply = s.sealer.Append(s.reply[:0], &private, requested)
	return s.reply, verdict
}

// forwardReply routes a reply subject that the service was handed and passes on.
// The service may have rewritten it, so it now carries the service's context too.
func (s *sender) forwardReply(handed *route.Route, requested []byte, verdict *judge.Verdict) ([]byte, *judge.Verdict) {
	if handed.Kind == route.Ordinary {
		verdict = s.judgeNaming(verdict, aboutReplySubject, handed.Target, s.sealer.Made(handed))
		if returns, _ := returnsOf(s.judge, handed, &s.scratch); returns.IsLowest() {
			return handed.Target, verdict // so that a worker without a sidecar can answer
		}
	}
	if !verdict.Context.IsLowest() {
		handed.Label = []byte(s.judge.Text(s.judge.Parse(string(handed.Label)).Join(verdict.Context)))
	}
	s.reply = handed.Forward(s.reply[:0], requested)
	return s.reply, verdict
}

// judgeNaming checks an ordinary subject that a message names for others to
// publish on. Given is set if it came to the service as a reply subject.
func (s *sender) judgeNaming(verdict *judge.Verdict, about string, name []byte, given bool) *judge.Verdict {
	if isReserved(s.judge, name) || streams.LooksLikeAPI(name) {
		return s.judge.Overrule(verdict, report.RuleReserved, about+" belongs to Sluice or to the server: use another")
	}
	unlisted := !given && s.isUnlisted(name)
	if verdict.Context.IsLowest() && !unlisted {
		return verdict
	}
	return verdict.And(s.judge.Naming(verdict.Context, about, name, unlisted))
}

// isUnlisted reports whether a subject for replies needs, and lacks, an entry in publishes.
func (s *sender) isUnlisted(name []byte) bool {
	return !s.judge.Service.Publishes.Matches(name) && !looksLikeInbox(string(name))
}

// returnsOf returns the declared label of a reply on a route, and the last subject
// requested, in scratch. Every hop counts, so naming a low one gains nothing.
func returnsOf(j *judge.Judge, r *route.Route, scratch *[]byte) (returns labels.Label, last []byte) {
	for last = range r.Requested(scratch) {
		returns = returns.Join(j.Terms(last).Returns)
	}
	return returns, last
}

// respond sends a PUB on a private subject, which is a reply.
func (s *sender) respond(f *wire.Frame) {
	back, ok := route.Parse(f.Subject)
	if !ok || back.Use != route.ForReplies {
		s.refuse(f, report.RuleReserved, reservedCause)
		return
	}
	returns, requested := returnsOf(s.judge, &back, &s.requested)
	message := policy.Message{Subject: requested, Header: s.header.Lines, Payload: f.Payload}
	// A future has no caller, and an ordinary subject is judged by its own terms.
	caller := back.Caller
	if back.Kind == route.Future || back.Kind == route.Ordinary && string(caller) != route.NoCaller {
		caller = nil
	}
	verdict := s.judge.Reply(returns, caller, message, s.header.Own)
	out := wire.Message{Subject: f.Subject}
	if back.Kind == route.Ordinary {
		out.Subject, verdict = back.Target, s.judgeOrdinaryReply(verdict, &back, message)
	}
	if len(message.Header) > 0 && verdict.Pass {
		verdict = s.screenHeaders(verdict, policy.Message{Subject: out.Subject, Header: message.Header}, streams.DefaultPrefix)
	}
	verdict = s.prepare(&out, f, verdict, requested)
	switch {
	case back.Kind == route.Future && s.complete(&back, verdict, message):
	case verdict.Pass:
		s.judge.Record(verdict, requested, message.Header, "")
		s.toBus.pub(&out)
	default:
		s.returnBlocked(&back, out.Subject, verdict, returns, message)
	}
	if verdict.Pass {
		s.acknowledge()
	} else {
		s.deny(f, verdict.Rule)
	}
}

// judgeOrdinaryReply checks a reply as a publish on the subject that it goes to.
func (s *sender) judgeOrdinaryReply(verdict *judge.Verdict, back *route.Route, message policy.Message) *judge.Verdict {
	given := s.sealer.Made(back)
	imported := given && subject.HasPrefix(back.Target, importedReplyPrefix)
	if isReserved(s.judge, back.Target) && !imported || streams.LooksLikeAPI(back.Target) {
		return s.judge.Overrule(verdict, report.RuleReserved, "the caller's reply subject belongs to Sluice or to the server: it must use another")
	}
	toInbox := looksLikeInbox(string(back.Target)) || imported
	// A subject with a level can look like an inbox too, and its name may be at that level.
	if !verdict.Pass || toInbox && given && verdict.Label.Join(s.judge.Declared(s.judge.Terms(back.Target), message.Payload)).IsLowest() {
		return verdict
	}
	message.Subject = back.Target
	onward := s.judge.Onward(verdict, aboutReplySubject, message, !given && s.isUnlisted(back.Target))
	if onward.Label == verdict.Label {
		return verdict.And(onward)
	}
	return onward.And(verdict) // the subject's own level has raised it
}

// returnBlocked tells a caller that its reply was blocked. A reply that was only
// too high for where it was going is kept as a future.
func (s *sender) returnBlocked(back *route.Route, to []byte, verdict *judge.Verdict, returns labels.Label, message policy.Message) {
	j := s.judge
	// The notice has no label, so its subject must not be the service's choice. A
	// caller's sidecar checks that of a private one, by its own seal.
	if back.Kind == route.Ordinary && (!s.sealer.Made(back) || verdict.Rule == report.RuleReserved) {
		j.Record(verdict, message.Subject, message.Header, "")
		return
	}
	if back.Kind != route.Future && isDiscovery(message.Subject) {
		j.Record(verdict, message.Subject, message.Header, "")
		return
	}
	to = bytes.Clone(to)
	notify := func(future string) {
		if notice := denial(to, verdict.Rule, future); notice.FitsLine() {
			s.toBus.pub(notice)
			s.toBus.flush()
		}
	}
	if back.Kind != route.Future && (verdict.Rule == policy.RuleDestination || verdict.Rule == policy.RuleInterface) {
		if kept := j.Reply(returns, nil, message, s.header.Own); kept.Pass {
			s.sidecar.futures.keep(j.View, verdict, store.Value{Label: j.Lattice.Format(kept.Label), From: s.sidecar.name}, message, notify)
			return
		}
	}
	j.Record(verdict, message.Subject, message.Header, "")
	notify("")
}
