package streams

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

const (
	// freshFor is how long a look-up serves pulls and gets. What they return is
	// checked again on delivery, so an older answer only makes a refusal later.
	freshFor = 250 * time.Millisecond
	// lookUpTimeout is below the five seconds that clients wait for the API.
	lookUpTimeout = 2 * time.Second
	// A full table starts again.
	maxCached = 10_000
)

// Gate looks streams and consumers up for one sidecar. It is safe for concurrent use.
type Gate struct {
	control *nats.Conn
	service string

	mu    sync.RWMutex
	cache map[string]cached // by the subject of the look-up
	// prefixes lists the API prefixes that each stream name was found under,
	// since a delivery need not say which domain it is from.
	prefixes map[string][]string
	// reading holds the Origin.Key of each consumer that the service may read.
	reading map[string]struct{}
}

type cached struct {
	stream   *server.StreamConfig
	consumer *server.ConsumerConfig
	at       time.Time
}

// NewGate returns a gate that asks over control.
func NewGate(control *nats.Conn, service string) *Gate {
	return &Gate{
		control: control, service: service,
		cache: map[string]cached{}, prefixes: map[string][]string{}, reading: map[string]struct{}{},
	}
}

// ask makes an API request of the sidecar's own.
func ask[T any](p *planner, name string, body []byte) (*T, error) {
	ctx, cancel := context.WithTimeout(p.ctx, lookUpTimeout)
	defer cancel()
	reply, err := p.gate.control.RequestWithContext(ctx, name, body)
	if errors.Is(err, nats.ErrNoResponders) {
		return nil, ErrNoResponders
	}
	var failure struct {
		Error *APIError `json:"error"`
	}
	var response T
	switch {
	case err != nil || json.Unmarshal(reply.Data, &failure) != nil:
	case failure.Error != nil:
		return nil, failure.Error
	case json.Unmarshal(reply.Data, &response) == nil:
		return &response, nil
	}
	return nil, &APIError{statusUnavailable, errCodeUnavailable, descriptionUnavailable}
}

// remembered returns what look finds, or a recent enough answer. While the server
// cannot answer, as during an election, pulls and gets go by its last word.
func (p *planner) remembered(name string, look func() (cached, error)) (cached, error) {
	g := p.gate
	g.mu.RLock()
	last, known := g.cache[name]
	g.mu.RUnlock()
	if known && !p.Fresh && time.Since(last.at) < freshFor {
		p.Cached = true
		return last, nil
	}
	found, err := look()
	if err != nil && !IsMissing(err) && known && !p.Fresh {
		found, err = last, nil
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if err != nil {
		delete(g.cache, name)
		return found, err
	}
	if len(g.cache) >= maxCached {
		clear(g.cache)
	}
	found.at = time.Now()
	g.cache[name] = found
	return found, nil
}

// streamConfig returns a stream's configuration, which is shared and must not be changed.
func (p *planner) streamConfig(prefix, stream string) (*server.StreamConfig, error) {
	name := prefix + ".STREAM.INFO." + stream
	found, err := p.remembered(name, func() (cached, error) {
		info, err := ask[struct{ Config server.StreamConfig }](p, name, nil)
		if err != nil {
			return cached{}, err
		}
		p.gate.foundUnder(prefix, stream)
		return cached{stream: &info.Config}, nil
	})
	return found.stream, err
}

func (p *planner) consumerConfig() (*server.ConsumerConfig, error) {
	name := p.Prefix + ".CONSUMER.INFO." + p.stream + "." + p.consumer
	found, err := p.remembered(name, func() (cached, error) {
		info, err := ask[struct{ Config server.ConsumerConfig }](p, name, nil)
		if err != nil {
			return cached{}, err
		}
		return cached{consumer: &info.Config}, nil
	})
	return found.consumer, err
}

func (g *Gate) foundUnder(prefix, stream string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.prefixes) >= maxCached {
		clear(g.prefixes)
	}
	if !slices.Contains(g.prefixes[stream], prefix) {
		g.prefixes[stream] = append(g.prefixes[stream], prefix)
	}
}

// homes returns the API prefixes under which a stream may be.
func (g *Gate) homes(stream, domain string) []string {
	if domain != "" {
		return []string{domainPrefix(domain)}
	}
	g.mu.RLock()
	defer g.mu.RUnlock()
	if known := g.prefixes[stream]; len(known) > 0 {
		return slices.Clone(known)
	}
	return []string{DefaultPrefix}
}

// NoteReading records whether the service may read a consumer, so that its acks need no look-up.
func (g *Gate) NoteReading(origin Origin, allowed bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.reading) >= maxCached {
		clear(g.reading)
	}
	if allowed {
		g.reading[string(origin.Key)] = struct{}{}
	} else {
		delete(g.reading, string(origin.Key))
	}
}

// IsReading reports what NoteReading recorded.
func (g *Gate) IsReading(origin Origin) bool {
	g.mu.RLock()
	defer g.mu.RUnlock()
	_, ok := g.reading[string(origin.Key)]
	return ok
}
