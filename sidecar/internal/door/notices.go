package door

import (
	"bytes"
	"encoding/json"
	"slices"
	"strconv"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/subject"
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

// readDenial reports whether m is a denial, and returns its rule and future. It accepts only Sluice's own rule names,
// because a denial is passed on without a label.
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

// answer tells a client what became of its PUB. A blocked request gets a reply that
// stock clients turn into an error, and anything else the server's own words.
func (f *frame) answer(client Client, m *Message, verdict *Verdict) *Verdict {
	if verdict.Pass {
		client.Acknowledge()
		return verdict
	}
	answered := len(m.Reply) > 0 && !wire.HasControl(m.Reply) && client.TakesHeaders() &&
		f.shared.options.Service.Take(&Delivery{denial(m.Reply, verdict.Rule, ""), true})
	if !answered || !client.TakesNoResponders() {
		client.RefusePublish(m.Subject)
	}
	return verdict
}

// isDiscovery reports whether a request asks every micro service, or all of one
// name, to describe itself. Such a caller gathers many replies and stops at a
// status 503, so a reply that is blocked must be left out with no denial.
func (f *frame) isDiscovery(back *route.Route) bool {
	const dotsWithName = 2 // $SRV.<verb>.<name>; with an id, one instance is asked
	requested := back.First(&f.scratch)
	return subject.HasPrefix(requested, "$SRV.") && bytes.Count(requested, []byte(".")) <= dotsWithName
}

// denyReply returns a function that tells the service, from any goroutine, that the reply on a route was
// withheld. It returns nil for a route that somebody else made, whose target could be their text.
func (d *ToService) denyReply(to Subscription, back *route.Route, verdict *Verdict) func(future string) {
	if !d.signer.Made(back) || d.isDiscovery(back) {
		return nil
	}
	inbox := bytes.Clone(back.Target)
	return func(future string) { to.Take(&Delivery{denial(inbox, verdict.Rule, future), true}) }
}

// notice passes on the two replies that carry no label: the server's "no responders"
// and another sidecar's denial. It reports whether m was one.
func (d *ToService) notice(to Subscription, m *Message, back *route.Route) bool {
	rule, future, isDenial := readDenial(m)
	if !isDenial && !m.IsNoResponders() || d.judge.Stamp(m.Own).Present {
		return false
	}
	notice := wire.Message{Subject: back.Target, Status: m.Status}
	if isDenial {
		notice = denial(back.Target, rule, future)
	} else if unheard := wire.Get(m.Lines, wire.StoredSubjectHeader); d.mayQuote(unheard, back) {
		notice.Lines = m.Lines
	}
	if d.signer.Made(back) {
		to.Take(&Delivery{notice, true})
	} else {
		d.Discard(report.Unrecognised)
	}
	return true
}

// mayQuote reports whether "no responders" may name the subject that nobody heard. It must be the subject that the
// service requested. Any other could be a route that the service was shown only in concealed form.
func (d *ToService) mayQuote(unheard []byte, back *route.Route) bool {
	return bytes.Equal(unheard, back.First(&d.scratch)) && d.judge.Terms(unheard).Level.FlowsTo(d.judge.Mark())
}

// denyCaller returns a function that tells a caller, from any goroutine, that the service's reply was
// blocked. It returns nil if the caller may not be told. The notice has no label, so its subject must
// not be the service's choice. The caller's sidecar checks that of a private one, by its own signature.
func (d *ToBus) denyCaller(m *Message, back *route.Route, verdict *Verdict) func(future string) {
	// Under the rule reserved, an ordinary subject may itself be what was refused.
	if back.Kind == route.Ordinary && (!d.signer.Made(back) || verdict.Rule == report.RuleReserved) || back.Kind != route.Future && d.isDiscovery(back) {
		return nil
	}
	to, bus, shared, unseen := bytes.Clone(d.addressOf(back)), d.bus, d.shared, route.IsConcealed(m.Subject)
	return func(future string) {
		if notice := denial(to, verdict.Rule, future); shared.options.TakesLine(notice.LineLength()) {
			bus.Send(&Publication{notice, unseen})
			bus.Flush()
		}
	}
}

// denyRequest answers a request that was withheld from the service.
func (d *ToService) denyRequest(m *Message, verdict *Verdict) {
	inbox := m.Reply
	back, private := route.Parse(inbox)
	if back.Kind == route.Ordinary {
		inbox, private = back.Target, false
	}
	answerable := private && back.Use == route.ForReplies || !IsReserved(d.judge.System, inbox) && !streams.LooksLikeAPI(inbox)
	if notice := denial(inbox, verdict.Rule, ""); answerable && d.fitsLine(notice.LineLength()) {
		d.bus.Send(&Publication{notice, true})
	}
}

// streamError answers a JetStream request in the form that a client expects, and reports whether a
// subscription took that. Err is the server's answer to a look-up, or one of package streams.
func streamError(to Subscription, inbox []byte, response streams.Response, err error) bool {
	failure := streams.Failure(inbox, response, err)
	return len(inbox) > 0 && to.Take(&Delivery{*failure, len(failure.Payload) == 0})
}

// withheld returns the error for stored data that did not pass. It leaves out the usual advice, which would tell the
// service the data's label.
func withheld(verdict *Verdict) error {
	return streams.Blocked(verdict.Rule, "the stream holds data that this service may not be given: the audit log says why")
}

// denyStoring answers a blocked publish to a stream as JetStream would, and reports whether a
// subscription took that. Its client would take the usual 503 for an outage, and try again.
func (d *ToBus) denyStoring(m *Message, verdict *Verdict) bool {
	refusal := streams.Failure(m.Reply, streams.Metadata, streams.Blocked(verdict.Rule, d.judge.Fix(verdict)))
	refusal.Own = wire.AppendField(nil, wire.DeniedHeader, verdict.Rule)
	return len(m.Reply) > 0 && d.shared.options.Service.Take(&Delivery{message: *refusal})
}

// userInfo is where a client asks the server who it is logged in as.
const userInfo = "$SYS.REQ.USER.INFO"

// identify answers a request to userInfo with what sluice.yaml says, and reports whether
// a subscription took that. The server's own answer would be about the sidecar's user.
func (d *ToBus) identify(m *Message) bool {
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

// failureOf returns the text of the error that a future holds.
func failureOf(inbox []byte, value store.Value) Delivery {
	switch value.Code {
	case CodeForbidden:
		return futureError(inbox, value.Code, "the call or its reply was blocked: rule "+value.Rule, value.Rule)
	case CodeTimeout:
		return futureError(inbox, value.Code, "the call was not answered in time", "")
	}
	return futureError(inbox, value.Code, "the call had no responder, or its result could not be stored", "")
}
