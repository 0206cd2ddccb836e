package door

import (
	"bytes"
	"encoding/json"
	"slices"
	"strconv"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// This file holds every message that leaves without a label. Each says only what
// became of a request, in Sluice's or the server's fixed words, on a subject that
// the requester chose.

const noRespondersStatus = 503

// denial is the reply to a blocked request. It has no body, so it cannot be read as a result.
func denial(inbox []byte, rule, future string) wire.Message {
	m := wire.Message{Subject: inbox, Status: []byte(" 503"), Own: wire.AppendField(nil, wire.DeniedHeader, rule)}
	if future != "" {
		m.Own = wire.AppendField(m.Own, wire.FutureHeader, future)
	}
	return m
}

// readDenial takes from a denial only what is known to be public.
func readDenial(m *Message) (rule, future string, ok bool) {
	if len(m.Payload) > 0 || m.StatusCode() != noRespondersStatus {
		return "", "", false
	}
	rule = string(wire.Get(m.Own, wire.DeniedHeader))
	return rule, string(wire.Get(m.Own, wire.FutureHeader)), slices.Contains(report.Rules, rule)
}

// IsNoResponders reports whether m is the server's answer to a request that nobody heard.
func (m *Message) IsNoResponders() bool {
	if len(m.Payload) > 0 || len(m.Reply) > 0 || len(m.Own) > 0 || m.StatusCode() != noRespondersStatus {
		return false
	}
	for name := range wire.Fields(m.Lines) {
		if string(name) != wire.StoredSubjectHeader {
			return false
		}
	}
	return true
}

// Deny tells a client that its PUB was blocked: a request by a reply that stock
// clients turn into an error, and anything else in the server's own words.
func (d *ToService) Deny(client Client, m *Message, verdict *Verdict) {
	answered := len(m.Reply) > 0 && !wire.HasControl(m.Reply) && client.TakesHeaders() &&
		d.shared.options.Service.Take(&Delivery{denial(m.Reply, verdict.Rule, ""), true})
	if !answered || !client.TakesNoResponders() {
		client.RefusePublish(m.Subject)
	}
}

// DenyReply returns a function that tells the service, from any goroutine, that
// the reply on a route was withheld. It does nothing for a route that somebody
// else made, whose target could be their text. A nil to stands for every listener.
func (d *ToService) DenyReply(to Subscription, back *route.Route, verdict *Verdict) func(future string) {
	if !d.signer.Made(back) {
		return func(string) {}
	}
	inbox, to := bytes.Clone(back.Target), d.orEveryListener(to)
	return func(future string) { to.Take(&Delivery{denial(inbox, verdict.Rule, future), true}) }
}

func (d *ToService) orEveryListener(to Subscription) Subscription {
	if to == nil {
		return d.shared.options.Service
	}
	return to
}

// Notice passes on the two replies that carry no label: the server's "no responders"
// and another sidecar's denial. It reports whether m was one. A nil to stands for every listener.
func (d *ToService) Notice(to Subscription, m *Message, back *route.Route) bool {
	if len(m.Payload) > 0 || m.StatusCode() != noRespondersStatus || d.judge.Stamp(m.Own).Present {
		return false
	}
	notice := wire.Message{Subject: back.Target, Status: m.Status}
	if rule, future, ok := readDenial(m); ok {
		notice = denial(back.Target, rule, future)
	} else if !m.IsNoResponders() {
		return false
	} else if unheard := wire.Get(m.Lines, wire.StoredSubjectHeader); d.mayQuote(unheard, back) {
		notice.Lines = m.Lines
	}
	if d.signer.Made(back) {
		d.orEveryListener(to).Take(&Delivery{notice, true})
	} else {
		d.Discard(report.Unrecognised)
	}
	return true
}

// mayQuote reports whether "no responders" may name the subject that nobody heard.
// If the service was answering, that is a route which it may have been shown only concealed.
func (d *ToService) mayQuote(unheard []byte, back *route.Route) bool {
	return bytes.Equal(unheard, back.First(&d.scratch)) && d.judge.Terms(unheard).Level.FlowsTo(d.judge.Mark())
}

// MayDenyCaller reports whether a caller may be told that the service's reply was
// blocked. The notice has no label, so its subject must not be the service's choice.
// The caller's sidecar checks that of a private one, by its own signature.
func (d *ToBus) MayDenyCaller(back *route.Route) bool {
	return back.Kind != route.Ordinary || d.signer.Made(back)
}

// DenyCaller returns a function that tells the caller so, from any goroutine, if it may be told.
func (d *ToBus) DenyCaller(m *Message, back *route.Route, verdict *Verdict) func(future string) {
	// Under the rule reserved, an ordinary subject may itself be what was refused.
	if !d.MayDenyCaller(back) || back.Kind == route.Ordinary && verdict.Rule == report.RuleReserved {
		return func(string) {}
	}
	to, bus, shared, unseen := bytes.Clone(d.addressOf(back)), d.bus, d.shared, route.IsConcealed(m.Subject)
	return func(future string) {
		if notice := denial(to, verdict.Rule, future); shared.options.TakesLine(notice.LineLength()) {
			bus.Send(&Publication{notice, unseen})
			bus.Flush()
		}
	}
}

// DenyRequest answers a request that was withheld from the service.
func (d *ToBus) DenyRequest(m *Message, verdict *Verdict) {
	inbox := m.Reply
	back, private := route.Parse(inbox)
	if private && back.Kind == route.Ordinary {
		inbox, private = back.Target, false
	}
	answerable := private && back.Use == route.ForReplies || !IsReserved(d.judge.System, inbox) && !streams.LooksLikeAPI(inbox)
	if notice := denial(inbox, verdict.Rule, ""); answerable && d.fitsLine(notice.LineLength()) {
		d.bus.Send(&Publication{notice, true})
	}
}

// StreamError answers a JetStream request in the form that a client expects, and
// reports whether a subscription took that. Err is the server's answer to a look-up,
// or one of package streams. A nil to stands for every listener.
func (d *ToService) StreamError(to Subscription, inbox []byte, response streams.Response, err error) bool {
	failure := streams.Failure(inbox, response, err)
	return d.orEveryListener(to).Take(&Delivery{*failure, len(failure.Payload) == 0})
}

// DenyStoring answers a blocked publish to a stream as JetStream would, and reports whether a subscription took that.
func (d *ToService) DenyStoring(m *Message, verdict *Verdict) bool {
	refusal := streams.Failure(m.Reply, streams.Metadata, streams.Blocked(verdict.Rule, d.Fix(verdict)))
	refusal.Own = wire.AppendField(nil, wire.DeniedHeader, verdict.Rule)
	return d.shared.options.Service.Take(&Delivery{message: *refusal})
}

// UserInfo is where a client asks the server who it is logged in as.
const UserInfo = "$SYS.REQ.USER.INFO"

// Identify answers a request to UserInfo with what sluice.yaml says, and reports whether
// a subscription took that. The server's own answer would be about the sidecar's user.
func (d *ToService) Identify(m *Message) bool {
	type user struct {
		Name    string `json:"user"`
		Account string `json:"account"`
	}
	answer, _ := json.Marshal(map[string]user{"data": {d.judge.Service.Name, d.judge.Service.Account}}) // text cannot fail
	return len(m.Reply) > 0 && d.shared.options.Service.Take(&Delivery{message: wire.Message{Subject: m.Reply, Payload: answer}})
}

// FutureID answers a CALL, from any goroutine, and reports whether a subscription took that.
func (s *Shared) FutureID(inbox []byte, id string) bool {
	return s.options.Service.Take(&Delivery{message: wire.Message{Subject: inbox, Payload: []byte(id)}})
}

// FutureError is FutureID for a CALL or GET that failed before any value was read.
func (s *Shared) FutureError(inbox []byte, code int, err error) bool {
	failure := futureError(inbox, code, err.Error(), "")
	return s.options.Service.Take(&failure)
}

// futureError is the reply to a CALL or GET that failed. Rule is set for a 403.
func futureError(inbox []byte, code int, text, rule string) Delivery {
	m := wire.Message{Subject: inbox}
	m.Lines = wire.AppendField(wire.AppendField(nil, wire.ErrorHeader, text), wire.ErrorCodeHeader, strconv.Itoa(code))
	if rule != "" {
		m.Own = wire.AppendField(nil, wire.DeniedHeader, rule)
	}
	return Delivery{m, true}
}

// failureOf words the error that a future holds.
func failureOf(inbox []byte, value store.Value) Delivery {
	switch value.Code {
	case CodeForbidden:
		return futureError(inbox, value.Code, "the call or its reply was blocked: rule "+value.Rule, value.Rule)
	case CodeTimeout:
		return futureError(inbox, value.Code, "the call was not answered in time", "")
	}
	return futureError(inbox, value.Code, "the call had no responder, or its result could not be stored", "")
}
