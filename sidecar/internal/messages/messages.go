// Package messages carries publishes and requests on ordinary subjects.
package messages

import (
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
)

// Publish sends what a client published. Name is the subject that the bus will see
// it on, which is m's own unless that goes by way of the JetStream API under apiPrefix.
func Publish(doors *door.Doors, client door.Client, m *door.Message, name []byte, apiPrefix string) {
	verdict := doors.ToBus.Publish(m, name, apiPrefix)
	if verdict.Pass {
		client.Acknowledge()
		return
	}
	// A JetStream client would take the usual 503 for an outage, and try again.
	if len(m.Reply) == 0 || !streams.ExpectsAck(name, m.Lines) || !doors.ToService.DenyStoring(m, verdict) {
		doors.ToService.Deny(client, m, verdict)
	}
}

// Deliver hands a subscription what arrived on its own subject, and reports whether it did.
func Deliver(doors *door.Doors, to door.Subscription, m *door.Message) bool {
	system := doors.System()
	switch {
	case door.IsReserved(system, m.Subject) && !streams.IsOpenEvent(m.Subject, m.Payload):
		overhear(doors, m)
		return false
	case len(m.Own) == 0 && streams.IsAnswer(m.Payload):
		withholdAnswer(doors, m)
		return false
	}
	verdict := doors.ToService.Message(to, m)
	// Only the subject's own service can know that no other will answer.
	if !verdict.Pass && len(m.Reply) > 0 && system.Terms(m.Subject).To == doors.Service().Name {
		doors.ToBus.DenyRequest(m, verdict)
	}
	return verdict.Pass
}

// overhear drops reserved traffic that a wildcard matched. The exception is the
// server's "no responders", which it sends to any one matching subscription.
func overhear(doors *door.Doors, m *door.Message) {
	if back, ok := route.Parse(m.Subject); ok && back.Kind == route.Inbox && m.IsNoResponders() {
		doors.ToService.Notice(nil, m, &back)
		return
	}
	doors.Discard(report.Overheard)
}

// withholdAnswer drops the server's answer to a client without a sidecar, which can
// hold stored data without its stamp.
func withholdAnswer(doors *door.Doors, m *door.Message) {
	if door.IsInbox(m.Subject) {
		doors.Discard(report.Overheard)
		return
	}
	doors.ToService.Refuse(m.Subject, report.RuleReserved,
		"the message is an answer of the JetStream API, which has no label: give its client an inbox prefix that no service can hear")
}
