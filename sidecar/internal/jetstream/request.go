// Package jetstream carries requests to the JetStream API, their answers, and the
// deliveries of consumers. Package streams works out what each would do, and the
// doors judge that.
package jetstream

import (
	"context"

	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/messages"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/streams"
)

// Subscription is one of the service's, as JetStream needs it.
type Subscription interface {
	door.Subscription
	Pattern() string
	Pulls() *Pulls
	// Revoke ends it with the error that a refused one gets.
	Revoke()
}

// Service finds the service's subscriptions.
type Service interface {
	// PullsOn returns the counts of those that an inbox reaches.
	PullsOn(inbox []byte) []*Pulls
	// Listens reports whether any hears name.
	Listens(name []byte) bool
	// HearPushes makes those on a deliver subject listen on its owner's private subject too.
	HearPushes(owner, deliverSubject string)
}

// JetStream belongs to one sidecar, and is safe for concurrent use.
type JetStream struct {
	life    context.Context
	gate    *streams.Gate
	service Service
	watched watched
}

// New returns a JetStream whose look-ups end with life.
func New(life context.Context, gate *streams.Gate, service Service) *JetStream {
	return &JetStream{life: life, gate: gate, service: service, watched: watched{running: map[streams.Push]bool{}, arrives: map[streams.Push]bool{}}}
}

// Publish handles a PUB on a reserved subject that is not Sluice's own.
func (js *JetStream) Publish(doors *door.Doors, client door.Client, m *door.Message) {
	if streams.IsAckSubject(m.Subject) || streams.IsFlowControl(m.Subject) {
		js.ack(doors, client, m)
		return
	}
	prefix, rest, ok := streams.Split(string(m.Subject), doors.System().APIPrefixes)
	switch {
	case !ok:
		doors.ToService.Deny(client, m, doors.ToBus.Refuse(m, report.RuleReserved, door.ReservedCause))
	case streams.IsPublish(rest):
		messages.Publish(doors, client, m, m.Subject[len(prefix)+1:], prefix)
	default:
		js.send(doors, client, m, func(request streams.Request) (streams.RequestPlan, error) {
			request.Prefix, request.Verb = prefix, rest
			return js.gate.Plan(js.life, request)
		})
	}
}

func (js *JetStream) ack(doors *door.Doors, client door.Client, m *door.Message) {
	origin, ok := streams.ParseOrigin(m.Subject)
	switch {
	case !ok:
		const cause = "the subject is no ack subject: use the reply subject of the delivery"
		doors.ToService.Deny(client, m, doors.ToBus.Refuse(m, report.RuleReserved, cause))
	case doors.ToBus.PlainAck(m, origin):
		client.Acknowledge()
	default:
		js.send(doors, client, m, func(request streams.Request) (streams.RequestPlan, error) {
			return js.gate.PlanAck(js.life, request, origin)
		})
	}
}

// send takes a request through the door, and answers one that does not get through.
func (js *JetStream) send(doors *door.Doors, client door.Client, m *door.Message, makePlan func(streams.Request) (streams.RequestPlan, error)) {
	var page []byte
	response, verdict, err := doors.ToBus.Request(m, makePlan, func(plan *streams.RequestPlan) {
		page = plan.Answer
		if plan.Response == streams.Pulled && len(m.Reply) > 0 {
			notePull(doors, js.service.PullsOn(m.Reply), m.Reply, plan)
		}
	})
	if verdict != nil && !verdict.Pass {
		if len(m.Reply) == 0 || !doors.ToService.StreamError(nil, m.Reply, response, streams.Blocked(verdict.Rule, doors.Fix(verdict))) {
			client.RefusePublish(m.Subject)
		}
		return
	}
	if client.Acknowledge(); page != nil && len(m.Reply) > 0 {
		err = js.list(doors, m, page)
	}
	if err != nil && len(m.Reply) > 0 {
		doors.ToService.StreamError(nil, m.Reply, response, err)
	}
}
