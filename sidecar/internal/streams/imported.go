package streams

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// An account can import just the pull and ack subjects of another account's consumer. Under the plain API
// prefix, its own JetStream then answers the sidecar's look-ups with "not found". Even if the look-ups are
// imported too, that answer arrives before the other account's.

// importWait is how long a look-up waits for that second answer.
const importWait = 500 * time.Millisecond

// isOutOfSight reports whether err leaves open that the consumer exists in another account.
func isOutOfSight(err error) bool {
	api, ok := errors.AsType[*APIError](err)
	return IsMissing(err) && (!ok || api.ErrCode != errCodeNoConsumer)
}

// pullUnseen plans a pull from a consumer whose look-up failed with err. Such a consumer may deliver
// anything, and a refused delivery would stall it, so the service must be cleared for every subject. Each
// delivery is still judged.
func (p *planner) pullUnseen(err error) error {
	if !isName(p.stream) || !isName(p.consumer) {
		return err
	}
	if ceiling := p.System.Reach(">").Readable; ceiling.FlowsTo(p.Service.Clearance) || p.Service.Audit {
		p.Checks = append(p.Checks, AccessCheck{Subject: p.consumerInfoSubject(), Label: ceiling})
		return nil
	}
	if p.Prefix == DefaultPrefix && !errors.Is(err, ErrNoResponders) {
		p.expectImports(true)
		if err = p.readConsumer(); !isOutOfSight(err) {
			return err
		}
		p.expectImports(false)
	}
	fix := fmt.Sprintf("if it is in another account, export the services %s and %s there, and import them as %s and %s",
		DefaultPrefix+".CONSUMER.INFO."+p.stream+"."+p.consumer, streamInfoSubject(DefaultPrefix, p.stream),
		p.consumerInfoSubject(), streamInfoSubject(p.Prefix, p.stream))
	p.gate.warn("refused a pull from a consumer that cannot be looked up", p.consumerInfoSubject(), err.Error(), fix)
	if api, ok := errors.AsType[*APIError](err); ok && api.ErrCode == errCodeNoStream || p.Prefix == DefaultPrefix && !ok {
		return err // most likely it is gone, or its server is starting, and clients know what to do then
	}
	return &APIError{Code: statusForbidden, Description: "Sluice cannot look this consumer up: " + fix}
}

// expectImports sets whether look-ups of the planner's consumer and stream wait for a second answer.
func (p *planner) expectImports(expected bool) {
	g := p.gate
	g.mu.Lock()
	defer g.mu.Unlock()
	g.imported.Put(p.consumerInfoSubject(), expected)
	g.imported.Put(streamInfoSubject(p.Prefix, p.stream), expected)
}

// askImport repeats a look-up that found nothing, if it may be imported. It returns
// the answer of the account that has the stream, or else missing.
func askImport[T any](ctx context.Context, g *Gate, name string, missing error) (*T, error) {
	g.mu.Lock()
	expected := g.imported.Get(name)
	g.mu.Unlock()
	if !expected {
		return nil, missing
	}
	answers, err := g.control.SubscribeSync(g.control.NewInbox())
	if err != nil {
		return nil, g.explain(name, err)
	}
	defer func() { _ = answers.Unsubscribe() }() // it fails only on a closed connection
	if err := g.control.PublishRequest(name, answers.Subject, nil); err != nil {
		return nil, g.explain(name, err)
	}
	ctx, cancel := context.WithTimeout(ctx, importWait)
	defer cancel()
	for {
		answer, err := answers.NextMsgWithContext(ctx)
		if errors.Is(err, context.DeadlineExceeded) {
			return nil, missing
		} else if err != nil {
			return nil, g.explain(name, err)
		}
		if found, err := decodeAnswer[T](g, name, answer.Data); !isOutOfSight(err) {
			return found, err
		}
	}
}
