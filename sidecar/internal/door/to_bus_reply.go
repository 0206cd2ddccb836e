package door

import (
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Reply sends a PUB on a private subject, which must be the reply to a request. The reply to
// a call resolves its future. Futures is nil where no blocked reply is to be kept.
func (d *ToBus) Reply(client Client, futures Futures, m *Message) *Verdict {
	back, ok := &d.back, false
	switch *back, ok = d.signer.Reveal(m.Subject, &d.revealed); {
	case !ok && route.IsConcealed(m.Subject):
		return d.Refuse(client, m, concealedCause)
	case !ok || back.Use != route.ForReplies:
		return d.Refuse(client, m, ReservedCause)
	}
	d.recallTrace(back)
	defer d.forgetTrace()
	verdict := d.judgeReply(m, back)
	// If this sidecar cannot read the ticket, the reply goes over the bus and the caller's sidecar resolves the
	// future.
	switch ticket, isCall := d.ticketOf(back); {
	case isCall:
		d.record(verdict, ticket.ID)
		futures.Resolve(ticket, d.completion(verdict, back, ticket))
	case verdict.Pass:
		d.record(verdict, "")
		d.bus.Send(&d.out)
	default:
		d.withholdReply(futures, m, back, verdict)
	}
	return d.answer(client, m, verdict)
}

// withholdReply records a blocked reply and tells its caller. One that is only too high for where it was going is kept as a future.
func (d *ToBus) withholdReply(futures Futures, m *Message, back *route.Route, verdict *Verdict) {
	tell := d.denyCaller(m, back, verdict)
	if tell != nil && futures != nil && back.Kind != route.Future && isTooHighToSend(verdict) && !m.hasErrorStatus() {
		if kept := d.askToReply(m, &d.whole, back, nil); kept.Pass {
			value := valueOf(&wire.Message{Own: kept.Stamp, Lines: m.Lines, Payload: m.Payload})
			value.From = d.judge.Service.Name
			d.recordViews(verdict)
			futures.Keep(d.withhold(verdict, d.whole.Message, value, kept.Label), tell)
			return
		}
	}
	if d.record(verdict, ""); tell != nil {
		tell("")
	}
}

func isTooHighToSend(verdict *Verdict) bool {
	return verdict.Rule == policy.RuleDestination || verdict.Rule == policy.RuleInterface
}

func (d *ToBus) judgeReply(m *Message, back *route.Route) *Verdict {
	// A caller can name any subject as an earlier one on the route, so only the last says how the body is read.
	name := back.Last(&d.requested)
	d.take(m, name, d.judge.Terms(name).ReturnsFormat)
	to := d.addressOf(back)
	verdict := d.addViews(m, d.judgeReplyFace(m, &d.whole, back, to), back, func(face *outgoing) *Verdict { return d.judgeReplyFace(m, face, back, to) })
	if back.Kind == route.Ordinary {
		terms := d.judge.Terms(to)
		verdict = d.judgeTargets(d.judgePromise(d.keepOutOfHistory(verdict, terms), terms), terms)
	}
	if back.Kind == route.Future && m.hasErrorStatus() && verdict.Pass {
		verdict = d.judge.Overrule(verdict, report.RuleLimit, futureStatusCause)
	}
	verdict = d.prepare(m, to, m.Reply, back, verdict)
	d.out.unseen = d.out.unseen || route.IsConcealed(m.Subject)
	return verdict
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
	// A lowest reply to the inbox that came with the request needs no second check. It is not lowest if sluice.yaml
	// declares a label for that inbox.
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
