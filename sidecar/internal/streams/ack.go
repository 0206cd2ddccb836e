package streams

import (
	"bytes"
	"context"
	"encoding/json"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/labels"
)

// noData is the Ceiling of a request whose answer reveals nothing about stored messages.
var noData labels.Label

// IsPlainAck reports whether body is an ack that says nothing beyond its kind.
func IsPlainAck(body []byte) bool {
	switch string(body) {
	case "", "+ACK", "+OK", "-NAK", "+WPI", "+TERM":
		return true
	}
	return false
}

// PlanAck returns the plan for an ack or a flow-control answer. Acking can remove a message from a work
// queue, so it needs the same clearance as reading from the consumer.
func (g *Gate) PlanAck(ctx context.Context, request Request, origin Origin) (RequestPlan, error) {
	p := &planner{Request: request, ctx: ctx, gate: g}
	p.Response = Metadata
	if err := p.decodeAck(request.Body); err != nil {
		return p.RequestPlan, err
	}
	if p.Response != Pulled && g.Reading.has(origin, request.System) {
		return p.RequestPlan, nil
	}
	found, err := p.readOrigin(origin)
	if err == nil && !found && p.Response == Pulled {
		err = p.pullUnseen(ErrNoResponders)
	}
	return p.RequestPlan, err
}

// PlanDelivery returns the checks for receiving from a push consumer. ByService is set if the consumer
// delivers on the service's own private subject.
func (g *Gate) PlanDelivery(ctx context.Context, request Request, origin Origin, byService bool) (RequestPlan, error) {
	p := &planner{Request: request, ctx: ctx, gate: g}
	found, err := p.readOrigin(origin)
	// A replica that holds high data could pass text to this one in the names of private consumers, deleting
	// each before it is looked up. So the names of consumers that cannot be found are rationed, and beyond
	// the ration this service is raised to its clearance. They are not refused outright, as a consumer in an
	// unknown domain cannot be found either.
	if err == nil && !found && byService && !g.Reading.has(origin, request.System) && !g.unseenNames.AllowN(time.Now(), len(origin.Key)) {
		p.Learns = request.Service.Clearance
	}
	return p.RequestPlan, err
}

// readOrigin adds the checks for reading the consumer that an ack subject names. It adds none if the consumer
// cannot be found, as when it was just deleted. Its deliveries are still judged one by one.
func (p *planner) readOrigin(origin Origin) (found bool, err error) {
	p.stream, p.consumer = string(origin.Stream), string(origin.Consumer)
	if p.stream == futuresStream {
		return false, errFutures
	}
	if !isName(p.stream) || !isName(p.consumer) {
		return false, nil
	}
	for _, p.Prefix = range p.gate.homes(p.stream, string(origin.Domain)) {
		err := p.readConsumer()
		if err != nil && !IsMissing(err) {
			return false, err
		}
		found = found || err == nil
	}
	p.Ceiling = noData
	return found, nil
}

func (p *planner) decodeAck(body []byte) error {
	switch {
	case IsPlainAck(body):
		p.RequestPlan.Body = body
	case bytes.HasPrefix(body, server.AckNext):
		p.Response = Pulled
		err := p.decodePull(body[len(server.AckNext):])
		p.RequestPlan.Body = bytes.TrimSpace(append([]byte("+NXT "), p.RequestPlan.Body...))
		return err
	case bytes.HasPrefix(body, server.AckNak):
		p.RequestPlan.Body = server.AckNak
		argument := bytes.TrimSpace(body[len(server.AckNak):])
		var options server.ConsumerNakOptions
		var err error
		if bytes.HasPrefix(argument, []byte("{")) {
			err = json.Unmarshal(argument, &options)
		} else {
			options.Delay, err = time.ParseDuration(string(argument))
		}
		if err == nil { // otherwise the server, too, takes it as a plain NAK
			p.RequestPlan.Body = []byte("-NAK " + options.Delay.String())
		}
	case bytes.HasPrefix(body, server.AckTerm):
		// The server repeats a +TERM's reason in an advisory, so a raised service's reason is dropped.
		if p.RequestPlan.Body = body; !p.Label.IsLowest() {
			p.RequestPlan.Body = server.AckTerm
		}
	default:
		return &Refusal{"Sluice does not know this kind of ack: use +ACK, -NAK, +WPI, +TERM or +NXT"}
	}
	return nil
}
