// Package jetstream keeps consumers working through a sidecar: it counts pulls by bytes,
// and joins and watches push consumers. Package streams works out what a request would
// do, and the doors judge that.
package jetstream

import (
	"context"

	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
)

// Subscription is what this package needs of one of the service's subscriptions.
type Subscription interface {
	door.Reader
	Pulls() *Pulls
}

// Service finds the service's subscriptions.
type Service interface {
	// PullsOn returns the [Pulls] of each subscription that matches inbox.
	PullsOn(inbox []byte) []*Pulls
	// Listens reports whether any subscription matches name.
	Listens(name []byte) bool
	// HearPushes makes the subscriptions on deliverSubject also listen on the private subject of the service
	// that owns the push consumer.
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
	doors.ToBus.Request(client, m, func(pull *streams.BytePull, back string) *streams.PullPart {
		return notePull(doors, js.service.PullsOn(m.Reply), m.Reply, pull, back)
	})
}

// Answer hands over what arrived on the route of a JetStream request.
func (js *JetStream) Answer(doors *door.Doors, to Subscription, m *door.Message, back *route.Route) {
	receives := func(push streams.Push) bool {
		return js.receiveFrom(streams.Request{System: doors.System(), Service: doors.Service()}, push)
	}
	if doors.ToService.Answer(to, m, back, receives) && !to.Pulls().continuePull(doors, m) {
		m.Lines = to.Pulls().settle(m.StatusCode(), m.Lines)
		doors.ToService.Status(to, back.Target, m)
	}
}

// Deliver hands over a consumer's delivery, and reports whether it did. An error means that a look-up failed,
// so nothing could be judged.
func Deliver(doors *door.Doors, to Subscription, consumer *door.Consumer, source door.Source, m *door.Message) (bool, error) {
	size, err := doors.ToService.Stored(to, consumer, source, m)
	if pulls := to.Pulls(); size >= 0 && pulls.counting.Load() {
		stored := len(m.Frame.Header) + len(m.Payload)
		if refund := pulls.delivered(doors, len(m.Subject)+len(m.Reply)+stored, stored-size); refund != nil {
			doors.ToService.Status(to, refund.Subject, refund)
		}
	}
	return size >= 0, err
}
