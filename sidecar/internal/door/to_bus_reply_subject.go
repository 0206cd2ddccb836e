package door

import (
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
)

// A reply subject is data too: others will publish on it, perhaps without a stamp.

const (
	aboutReplySubject = "the reply subject"
	concealedCause    = "only the sidecar that delivered this reply subject can use it, and only until it restarts: " +
		"hand it on as the reply subject of a message, not in a payload"
	unwrappedCause = "the reply subject names what is above the lowest level, and a service without a sidecar would see it: " +
		"give that service a sidecar, or make a request of your own to it"
)

// routeReplySubject returns the reply subject that the message in hand carries on the bus.
func (d *ToBus) routeReplySubject(reply []byte, verdict *Verdict) ([]byte, *Verdict) {
	if handed, ok := d.signer.Reveal(reply, &d.handed); ok && handed.Use == route.ForReplies {
		d.out.unseen = route.IsConcealed(reply)
		return d.handOn(&handed, d.checkUnwrapped(verdict, &handed))
	}
	switch {
	case route.IsConcealed(reply):
		return nil, d.judge.Overrule(verdict, report.RuleReserved, concealedCause)
	case IsReserved(d.judge.System, reply) || !d.shared.options.Service.Listens(reply):
		return d.nameOrdinary(reply, verdict, false)
	}
	private := route.Route{Kind: route.Inbox, Use: route.ForReplies, Caller: d.name, Label: verdict.ContextText, Target: reply}
	d.reply = d.signer.Append(d.reply[:0], &private, d.whole.Subject)
	d.shared.traces.note(&private, d.whole.Header)
	if verdict.Action() == policy.Reply {
		// The new route names the subject that is being answered. If the request was passed on, the caller does not
		// know that subject.
		private, _ = route.Parse(d.reply)
		verdict = d.checkUnwrapped(verdict, &private)
	}
	return d.reply, verdict
}

// handOn routes a reply subject that the service was given and passes on. The
// service may have rewritten it, so it now carries the service's context too.
func (d *ToBus) handOn(handed *route.Route, verdict *Verdict) ([]byte, *Verdict) {
	if handed.Kind == route.Ordinary {
		var named []byte
		named, verdict = d.nameOrdinary(handed.Target, verdict, d.signer.Made(handed))
		if d.mostReturned(handed).IsLowest() {
			return named, verdict // so that a worker without a sidecar can answer
		}
		if relay, ok := route.Parse(named); ok {
			handed.Kind, handed.Caller, handed.Target = relay.Kind, d.name, slices.Clone(relay.Target)
		}
	}
	if !verdict.Context.IsLowest() {
		handed.Label = []byte(d.judge.Text(d.judge.Parse(string(handed.Label)).Join(verdict.Context)))
	}
	d.reply = handed.Forward(d.reply[:0], d.whole.Subject)
	return d.reply, verdict
}

// nameOrdinary checks a reply subject that is an ordinary subject, and returns the one to use on the bus. The name may
// spell a secret, and others will publish on it, so its level must cover the sender's context. Given is set if the
// service received it as a reply subject, and it then needs no entry in publishes.
func (d *ToBus) nameOrdinary(name []byte, verdict *Verdict, given bool) ([]byte, *Verdict) {
	if IsReserved(d.judge.System, name) || streams.LooksLikeAPI(name) {
		return name, d.judge.Overrule(verdict, report.RuleReserved, aboutReplySubject+" belongs to Sluice or to the server: use another")
	}
	unlisted := !given && d.isUnlisted(name)
	if verdict.Context.IsLowest() && !unlisted {
		return name, verdict
	}
	terms := d.judge.Terms(name)
	q := d.asService(aboutReplySubject, verdict.Context, verdict.Context, unlisted)
	q.Pattern, q.Declared = terms.Pattern, policy.Declared{Known: true, Limit: terms.Level, Ceiling: terms.Level}
	verdict = verdict.And(d.askWithoutRelease(&q, policy.Message{Subject: name}))
	if !verdict.Pass || !d.judge.Service.Audit || verdict.Context.FlowsTo(terms.Level) {
		return name, verdict
	}
	// Audit mode lets the name pass. The answers are sent by way of this sidecar, which stamps them. Otherwise a low
	// service in enforcement could receive them, and so learn the name.
	relay := route.Route{
		Kind: route.Inbox, Use: route.ForReplies, Caller: d.name, Label: verdict.ContextText,
		Target: d.signer.RelayTarget(d.shared.options.Instance, name, verdict.ContextText),
	}
	d.reply = d.signer.Append(d.reply[:0], &relay, d.whole.Subject)
	return d.reply, verdict
}

// checkUnwrapped refuses to show a route in clear to a service that has no sidecar to conceal it.
func (d *ToBus) checkUnwrapped(verdict *Verdict, back *route.Route) *Verdict {
	to := d.out.message.Subject
	hears := func(service *config.Service) bool { return IsInbox(to) || service.Subscribes.Matches(to) }
	if !verdict.Pass || d.judge.Service.Audit || !slices.ContainsFunc(d.judge.Unwrapped, hears) {
		return verdict
	}
	if target, subjects := d.secretsOf(back); target.Join(subjects) != (labels.Label{}) {
		return d.judge.Overrule(verdict, report.RuleReserved, unwrappedCause)
	}
	return verdict
}

// isUnlisted reports whether a subject for replies needs, and lacks, an entry in publishes.
func (d *ToBus) isUnlisted(name []byte) bool {
	return !d.judge.Service.Publishes.Matches(name) && !IsInbox(name)
}

// isPrivateInbox reports whether answers on reply pass the to-service door as a private reply.
func (d *ToBus) isPrivateInbox(reply []byte) bool {
	back, ok := route.Parse(reply)
	return ok && back.Kind == route.Inbox && !IsReserved(d.judge.System, back.Target)
}
