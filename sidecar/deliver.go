package sidecar

import (
	"bytes"
	"slices"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// receive finds the subscription that a MSG is for, and sorts it by what it is.
func (r *receiver) receive(f *wire.Frame) {
	if sid := wire.ParseSize(f.SID); r.lastLeg == nil || r.lastLeg.sid != sid {
		r.lastLeg = r.findLeg(sid)
	}
	l := r.lastLeg
	if l == nil || l.sub.ended.Load() {
		return
	}
	delivered := false
	switch wellFormed := r.header.Parse(f.Header); {
	case streams.IsAckSubject(f.Reply):
		delivered = r.deliverStored(l, f, wellFormed)
	case l.kind == plainLeg && isReserved(r.judge, f.Subject) && !streams.IsOpenEvent(f.Subject, f.Payload):
		r.overhear(f)
	case l.kind == plainLeg && r.isOperatorsAnswer(f):
	case !wellFormed:
		r.judge.Record(r.judge.Refuse(policy.Deliver, report.RuleLimit, malformedCause), f.Subject, nil, "")
	case l.kind == plainLeg:
		delivered = r.deliverPlain(l.sub, f)
	case l.kind == inboxLeg:
		r.deliverReply(l.sub, f)
	default:
		r.deliverPushStatus(l.sub, f)
	}
	if !delivered && l.kind == plainLeg && l.sub.queue != "" {
		r.makeUpFor(l.sub)
	}
}

// overhear drops reserved traffic that a wildcard matched. The exception is the
// server's "no responders", which it sends to any one matching subscription.
func (r *receiver) overhear(f *wire.Frame) {
	if back, ok := route.Parse(f.Subject); ok && r.isNoResponders(f) && back.Kind == route.Inbox && r.sealer.Made(&back) {
		r.sidecar.answer(&wire.Message{Subject: back.Target, Status: r.header.Status, Lines: r.header.Lines})
	}
}

// isNoResponders reports whether f is the server's answer to a request that nobody heard.
func (r *receiver) isNoResponders(f *wire.Frame) bool {
	if len(f.Payload) > 0 || len(f.Reply) > 0 || len(r.header.Own) > 0 || r.header.StatusCode() != noRespondersStatus {
		return false
	}
	for name := range wire.Fields(r.header.Lines) {
		if string(name) != wire.StoredSubjectHeader {
			return false
		}
	}
	return true
}

func (r *receiver) deliverPlain(sub *subscription, f *wire.Frame) bool {
	j := r.judge
	var message policy.Message // a literal would be built aside and copied
	message.Subject, message.Header, message.Payload = f.Subject, r.header.Lines, f.Payload
	stamp := j.Stamp(r.header.Own)
	var verdict *judge.Verdict
	if subject.HasPrefix(f.Subject, streams.EventPrefix) {
		// Advisories repeat requests and responses from all over the account.
		verdict = j.Hand(policy.Deliver, "", j.Lattice.Top(), false, message)
	} else {
		verdict = j.Deliver(&message, stamp)
	}
	if verdict = j.Admit(verdict, message, ""); verdict.Pass {
		r.emit(sub, f, f.Subject, f.Subject, verdict, stamp)
	} else if len(f.Reply) > 0 && j.Terms(f.Subject).To == r.sidecar.name {
		r.refuseRequest(f.Reply, verdict.Rule)
	}
	return verdict.Pass
}

// refuseRequest answers a withheld request that no other service would.
func (r *receiver) refuseRequest(reply []byte, rule string) {
	back, private := route.Parse(reply)
	if private && back.Kind == route.Ordinary {
		reply, private = back.Target, false
	}
	answerable := private && back.Use == route.ForReplies || !isReserved(r.judge, reply) && !streams.LooksLikeAPI(reply)
	if notice := denial(reply, rule, ""); answerable && notice.FitsLine() {
		r.publishUnseen(notice)
	}
}

// emit hands the service the message in hand, on the subject name.
func (r *receiver) emit(sub *subscription, f *wire.Frame, name, requested []byte, verdict *judge.Verdict, stamp *judge.Stamp) {
	r.shown = r.judge.AppendShown(r.shown[:0], verdict, stamp)
	var out wire.Message
	out.Subject, out.Status, out.Own, out.Lines, out.Payload = name, r.header.Status, r.shown, r.header.Lines, f.Payload
	if len(f.Reply) > 0 {
		out.Reply = r.presentReply(f.Reply, requested, stamp)
	}
	sub.emit(&out)
}

// presentReply returns the reply subject that the service sees. It records the
// subject that the request really came on, whatever its sender claimed, so that
// the reply is labelled as that subject declares.
func (r *receiver) presentReply(reply, requested []byte, stamp *judge.Stamp) []byte {
	if streams.IsFlowControl(reply) {
		return reply
	}
	if back, ok := route.Parse(reply); ok && back.Use == route.ForReplies {
		r.reply = back.Append(r.reply[:0], requested)
		return r.reply
	}
	back := route.Route{Kind: route.Ordinary, Use: route.ForReplies, Caller: []byte(route.NoCaller), Target: reply}
	if stamp.From != "" {
		back.Caller = []byte(stamp.From)
	}
	r.reply = r.sealer.Append(r.reply[:0], &back, requested)
	return r.reply
}

// deliverReply hands over what arrived on one of the service's private inboxes.
func (r *receiver) deliverReply(sub *subscription, f *wire.Frame) {
	back, ok := route.Parse(f.Subject)
	if !ok {
		return
	}
	if back.Use != route.ForReplies {
		r.deliverResponse(sub, f, &back)
		return
	}
	j, stamp := r.judge, r.judge.Stamp(r.header.Own)
	if !stamp.Present && r.deliverNotice(sub, f, &back) {
		return
	}
	label := stamp.Label
	if !stamp.Present {
		label, _ = returnsOf(j, &back, &r.requested)
		f.Payload = streams.WithoutLastID(f.Payload)
	}
	// An inbox that this sidecar did not seal was named by somebody else, and the name is data.
	// An answer without a stamp, such as a stream's ack, may repeat what a forwarding service sent.
	if len(back.Label) > 0 {
		if named := j.Parse(string(back.Label)); !named.FlowsTo(label) && (!stamp.Present && back.IsForwarded() || !r.sealer.Made(&back)) {
			label = label.Join(named)
		}
	}
	message := policy.Message{Subject: back.First(&r.requested), Header: r.header.Lines, Payload: f.Payload}
	verdict := j.Hand(policy.Deliver, stamp.From, label, true, message)
	if !verdict.Pass && isDiscovery(message.Subject) {
		j.Record(verdict, message.Subject, message.Header, "")
		return
	}
	if verdict.Rule == policy.RuleClearance && !verdict.Pass && r.sealer.Made(&back) {
		inbox, sidecar := bytes.Clone(back.Target), r.sidecar
		value := store.Value{Label: j.Lattice.Format(label), From: stamp.From}
		sidecar.futures.keep(j.View, verdict, value, message, func(future string) { sidecar.answer(denial(inbox, verdict.Rule, future)) })
		return
	}
	if admitted := j.Admit(verdict, message, ""); admitted.Pass {
		r.emit(sub, f, back.Target, message.Subject, admitted, stamp)
	} else if r.options.Headers && r.sealer.Made(&back) {
		sub.emit(denial(back.Target, admitted.Rule, ""))
	}
}

// deliverNotice handles the two replies that carry no label: the server's "no
// responders" and another sidecar's denial. It reports whether f was one.
func (r *receiver) deliverNotice(sub *subscription, f *wire.Frame, back *route.Route) bool {
	notice := &wire.Message{Subject: back.Target, Status: r.header.Status, Lines: r.header.Lines}
	if rule, future, ok := readDenial(&r.header, f.Payload); ok {
		notice = denial(back.Target, rule, future)
	} else if !r.isNoResponders(f) {
		return false
	}
	if r.options.Headers && r.sealer.Made(back) {
		sub.emit(notice)
	}
	return true
}

// readDenial takes from a denial only what is known to be public.
func readDenial(header *wire.Header, payload []byte) (rule, future string, ok bool) {
	if len(payload) > 0 || header.StatusCode() != noRespondersStatus {
		return "", "", false
	}
	rule = string(wire.Get(header.Own, wire.DeniedHeader))
	return rule, string(wire.Get(header.Own, wire.FutureHeader)), slices.Contains(report.Rules, rule)
}
