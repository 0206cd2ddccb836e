package streams

import (
	"context"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/sidecar/internal/route"
)

// Push is a push consumer that delivers on the private subject of some service.
type Push struct {
	// Prefix is the API prefix that it was found under.
	Prefix   string `json:"prefix"`
	Stream   string `json:"stream"`
	Consumer string `json:"consumer"`
	// Owner is the service that created it, and Subject the deliver subject that it asked for.
	Owner   string `json:"owner"`
	Subject string `json:"subject"`
	// Lasting is set if it has a durable name or a deliver group. A consumer with neither usually belongs to
	// a single client.
	Lasting bool `json:"lasting"`
}

// pushOf returns what a consumer's configuration says of its deliveries, if they are private.
func pushOf(prefix, stream, consumer string, config *server.ConsumerConfig) (push Push, ok bool) {
	push = Push{Prefix: prefix, Stream: stream, Consumer: consumer, Lasting: config.Durable != "" || config.DeliverGroup != ""}
	push.Owner, push.Subject, ok = route.CutDelivery(config.DeliverSubject)
	return push, ok
}

func (push Push) key() string { return push.Stream + "." + push.Consumer }

func (g *Gate) plannerFor(ctx context.Context, request Request, push Push) *planner {
	request.Prefix, request.Fresh = push.Prefix, true
	return &planner{Request: request, ctx: ctx, gate: g, stream: push.Stream, consumer: push.Consumer}
}

// Owns reports whether push delivers on the service's own private subject.
func (g *Gate) Owns(push Push) bool { return push.Owner == g.service }

// Share adds another service's push consumer to [Gate.Shares], and reports whether it did.
//
// Sharing grants nothing: the policy judges the consumer at its first delivery, and then each message. Labels
// are compared here only so that a service which would be refused does not join, and take that first delivery
// away from the other members.
func (g *Gate) Share(ctx context.Context, request Request, push Push) bool {
	p := g.plannerFor(ctx, request, push)
	if g.Shares.lists(push) {
		return true
	}
	if p.readConsumer() != nil {
		return false // it is gone, or the failure is logged
	}
	for _, check := range p.Checks {
		if !p.Service.Audit && (check.Unlisted || !check.Label.FlowsTo(p.Service.Clearance)) {
			g.warn("the service looked up a push consumer that it may not share", p.consumerInfoSubject(),
				"the consumer was created by "+push.Owner+", and can deliver more than this service may read",
				"if it is to receive from it, narrow the consumer's filter, or make the service's clearance and subscribes cover that")
			return false
		}
	}
	if err := g.Shares.add(push); err != nil {
		g.warn("cannot save which push consumers the service shares", p.consumerInfoSubject(), err.Error(),
			"make --state-dir writable, or restart the service whenever its sidecar restarts")
	}
	return true
}

// HasDelivered reports whether the service has been given a message of push.
func (g *Gate) HasDelivered(request Request, push Push) bool {
	return g.Reading.has(Origin{Key: []byte(push.key())}, request.System)
}

// Recheck looks up a push consumer that has delivered nothing, although the service listens.
// It returns the consumer as it is now, and whether the server sees a listener for it.
func (g *Gate) Recheck(ctx context.Context, request Request, push Push) (now Push, bound, found bool) {
	p := g.plannerFor(ctx, request, push)
	if p.mayExist(p.Prefix+".CONSUMER.NAMES."+p.stream, p.consumer, errNoConsumer) != nil {
		return push, false, false
	}
	info, err := ask[server.ConsumerInfo](ctx, g, p.consumerInfoSubject(), nil)
	if err != nil || info.Config == nil {
		return push, false, false // it is gone, or the failure is logged
	}
	now, found = pushOf(push.Prefix, push.Stream, push.Consumer, info.Config)
	return now, info.PushBound, found && now.Subject == push.Subject
}

// WarnUnbound logs that the server does not see the service's subscription to push.
func (g *Gate) WarnUnbound(push Push) {
	g.warn("a push consumer delivers nothing", push.Prefix+".CONSUMER.INFO."+push.key(),
		"the service subscribes to its deliver subject, but the stream's server sees no subscription on "+route.DeliveryPrefix(push.Owner)+">",
		"if the stream is in another account, export "+route.Deliveries+" there as a stream, and import it here under the same name; "+
			"if it is beyond a leaf node, let that subject cross; if the consumer has a deliver group, subscribe in that queue group")
}
