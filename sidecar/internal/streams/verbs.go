package streams

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
)

// verb is one row of the API. In its pattern the first "*" is the stream, and
// the second the consumer.
type verb struct {
	pattern  string
	response Response
	plan     func(*planner) error
}

// verbs is all of the API that a service may use. Whatever is not here is refused.
var verbs = []verb{
	{"CONSUMER.MSG.NEXT.*.*", Pulled, (*planner).pull},
	{"DIRECT.GET.*.>", Direct, (*planner).getLast},
	{"DIRECT.GET.*", Direct, decoded((*planner).get)},
	{"STREAM.MSG.GET.*", Message, decoded((*planner).get)},

	{"INFO", Metadata, decoded(describe[struct{}])},
	{"STREAM.NAMES", Metadata, decoded((*planner).streamNames)},
	{"STREAM.LIST", Metadata, decoded((*planner).streamList)},
	{"STREAM.INFO.*", Metadata, decoded((*planner).streamInfo)},
	{"STREAM.CREATE.*", Metadata, decoded((*planner).createStream)},
	{"STREAM.UPDATE.*", Metadata, decoded((*planner).updateStream)},
	{"STREAM.DELETE.*", Metadata, decoded((*planner).deleteStream)},
	{"STREAM.PURGE.*", Metadata, decoded(changeStream[server.JSApiStreamPurgeRequest])},
	{"STREAM.MSG.DELETE.*", Metadata, decoded(changeStream[server.JSApiMsgDeleteRequest])},
	{"STREAM.LEADER.STEPDOWN.*", Metadata, decoded(changeStream[server.JSApiLeaderStepdownRequest])},
	{"STREAM.PEER.REMOVE.*", Metadata, decoded(changeStream[server.JSApiStreamRemovePeerRequest])},
	{"STREAM.PEER.EVACUATE.*", Metadata, forOperators},
	{"STREAM.CANCEL_MOVE.*", Metadata, forOperators},
	{"STREAM.SNAPSHOT.*", Metadata, forOperators},
	{"STREAM.RESTORE.*", Metadata, forOperators},

	{"CONSUMER.NAMES.*", Metadata, decoded((*planner).consumerNames)},
	{"CONSUMER.LIST.*", Metadata, decoded((*planner).consumerList)},
	{"CONSUMER.INFO.*.*", Metadata, decoded(describe[struct{}])},
	{"CONSUMER.CREATE.*", Metadata, decoded((*planner).createConsumer)},
	{"CONSUMER.CREATE.*.*", Metadata, decoded((*planner).createConsumer)},
	{"CONSUMER.CREATE.*.*.>", Metadata, decoded((*planner).createConsumer)},
	{"CONSUMER.DURABLE.CREATE.*.*", Metadata, decoded((*planner).createConsumer)},
	{"CONSUMER.DELETE.*.*", Metadata, decoded(changeConsumer[struct{}])},
	{"CONSUMER.PAUSE.*.*", Metadata, decoded((*planner).pauseConsumer)},
	{"CONSUMER.UNPIN.*.*", Metadata, decoded(changeConsumer[server.JSApiConsumerUnpinRequest])},
	{"CONSUMER.RESET.*.*", Metadata, decoded(changeConsumer[server.JSApiConsumerResetRequest])},
	{"CONSUMER.LEADER.STEPDOWN.*.*", Metadata, decoded(changeConsumer[server.JSApiLeaderStepdownRequest])},
	{"CONSUMER.PEER.REMOVE.*.*", Metadata, forOperators},
	{"CONSUMER.PEER.EVACUATE.*.*", Metadata, forOperators},
}

func findVerb(name string) *verb {
	for i := range verbs {
		if subject.Matches(verbs[i].pattern, name) {
			return &verbs[i]
		}
	}
	return nil
}

// planner works out one request's plan.
type planner struct {
	Request
	RequestPlan
	ctx  context.Context
	gate *Gate
	// stream, consumer and tail are what the verb's wildcards matched.
	stream, consumer, tail string
	lookUps                int
	// withheld is the label of the hidden parts that were copied from the existing configuration into the
	// request.
	withheld labels.Label
}

// knows reports whether data with this label could be shown to the service without raising its mark. The
// request's own Label does not count, as any service can claim a high one.
func (p *planner) knows(label labels.Label) bool { return label.FlowsTo(p.Known.Join(p.Learns)) }

// Plan returns the plan for an API request. An error is a [*Refusal], an
// [*APIError] or [ErrNoResponders].
func (g *Gate) Plan(ctx context.Context, request Request) (RequestPlan, error) {
	p := &planner{Request: request, ctx: ctx, gate: g}
	found := findVerb(request.Verb)
	if found == nil {
		return RequestPlan{Response: Metadata}, &Refusal{"Sluice does not know this JetStream request, so it cannot check it: send it without a sidecar"}
	}
	p.Response = found.response
	tokens := strings.Split(request.Verb, ".")
	for i, token := range strings.Split(found.pattern, ".") {
		switch {
		case token == ">":
			p.tail = strings.Join(tokens[i:], ".")
		case token == "*" && p.stream == "":
			p.stream = tokens[i]
		case token == "*":
			p.consumer = tokens[i]
		}
	}
	switch {
	case subject.Check(strings.TrimSuffix(request.Verb, p.tail)+"x") != nil:
		return p.RequestPlan, ErrNoResponders
	case p.stream == futuresStream:
		return p.RequestPlan, errFutures
	}
	// Only pulls and gets come often enough to be worth a cache.
	p.Fresh = p.Fresh || !found.response.IsStatus() && found.response != Message
	err := found.plan(p)
	if p.Response == Metadata {
		p.Ceiling = p.withheld
	}
	if slices.ContainsFunc(p.Checks, func(n AccessCheck) bool { return n.Into != nil && LooksLikeAPI([]byte(n.Subject)) }) {
		err = errReservedTarget
	}
	return p.RequestPlan, err
}

// decoded returns a plan function that decodes the body as the server would, lets check inspect and amend it,
// and encodes it again for forwarding. So no spelling of a key can mean one thing to Sluice and another to
// the server, and a field that Sluice does not know is an error.
func decoded[T any](check func(*planner, *T) error) func(*planner) error {
	return func(p *planner) error {
		var request T
		body := bytes.TrimSpace(p.Request.Body)
		if len(body) == 0 || string(body) == "{}" {
			p.RequestPlan.Body = body
			return check(p, &request)
		}
		decoder := json.NewDecoder(bytes.NewReader(body))
		decoder.DisallowUnknownFields()
		err := decoder.Decode(&request)
		if _, next := decoder.Token(); err == nil && !errors.Is(next, io.EOF) {
			err = errors.New("more follows the request")
		}
		if err != nil {
			return &APIError{statusBadRequest, errCodeInvalidJSON, "invalid JSON: " + err.Error()}
		}
		if err := check(p, &request); err != nil {
			return err
		}
		p.RequestPlan.Body, err = json.Marshal(&request)
		return err
	}
}

// describe is a request that reads no stored data and changes nothing.
func describe[T any](*planner, *T) error { return nil }

func forOperators(*planner) error {
	return &Refusal{"snapshots, restores and moves are for operators: run them on the bus, without a sidecar"}
}
