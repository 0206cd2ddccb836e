package streams

import (
	"errors"
	"slices"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/bus"
)

func streamInfoSubject(prefix, stream string) string { return prefix + ".STREAM.INFO." + stream }

func (p *planner) consumerInfoSubject() string {
	return p.Prefix + ".CONSUMER.INFO." + p.stream + "." + p.consumer
}

func (p *planner) streamConfig(prefix, stream string) (*server.StreamConfig, error) {
	if len(stream) > server.JSMaxNameLen {
		return nil, errNoStream
	}
	config, err := configAt[server.StreamConfig](p, streamInfoSubject(prefix, stream))
	if err == nil {
		p.gate.foundUnder(prefix, stream)
	}
	return config, err
}

func (p *planner) consumerConfig() (*server.ConsumerConfig, error) {
	switch {
	case len(p.stream) > server.JSMaxNameLen:
		return nil, errNoStream
	case len(p.consumer) > server.JSMaxNameLen:
		return nil, errNoConsumer
	}
	return configAt[server.ConsumerConfig](p, p.consumerInfoSubject())
}

// streamIfAny is streamConfig for a stream that often does not exist yet. The server counts a look-up of a
// missing name as an API error of the account, which operators alert on, so this asks for the list of names
// first.

func (p *planner) streamIfAny(prefix, stream string) (*server.StreamConfig, error) {
	if err := p.mayExist(prefix+".STREAM.NAMES", stream, errNoStream); err != nil {
		p.gate.forget(streamInfoSubject(prefix, stream))
		return nil, err
	}
	return p.streamConfig(prefix, stream)
}

func (p *planner) consumerIfAny() (*server.ConsumerConfig, error) {
	if !isName(p.consumer) {
		return nil, errNoConsumer
	}
	if err := p.mayExist(p.Prefix+".CONSUMER.NAMES."+p.stream, p.consumer, errNoConsumer); err != nil {
		p.gate.forget(p.consumerInfoSubject())
		return nil, err
	}
	return p.consumerConfig()
}

// mayExist returns the error absent if the first page of a list of names proves that name does not exist. If
// the list is not permitted or not imported, it returns nil and leaves the question to the look-up.
func (p *planner) mayExist(list, name string, absent error) error {
	g := p.gate
	g.mu.Lock()
	unlistable := g.unlistable.Get(list)
	g.mu.Unlock()
	if unlistable {
		return nil
	}
	answer, err := g.request(p.ctx, list, nil, quickAttempts)
	if refusal, ok := errors.AsType[*bus.Refusal](err); ok && refusal.Kind == bus.NoPublish {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.unlistable.Put(list, true)
		return nil
	}
	if errors.Is(err, nats.ErrNoResponders) {
		return nil
	} else if err != nil {
		return g.explain(list, err)
	}
	page, err := decodeAnswer[struct {
		Total              int
		Streams, Consumers []string
	}](g, list, answer)
	if err != nil {
		return nil //nolint:nilerr // the look-up meets the same error, if it matters
	}
	names := slices.Concat(page.Streams, page.Consumers)
	if slices.Contains(names, name) || page.Total > len(names) && (len(names) == 0 || name > slices.Max(names)) {
		return nil
	}
	return absent
}
