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
	// A look-up serves pulls and gets for staleAfter. What they return is checked
	// again on delivery, so an older answer only makes a refusal later. From
	// renewAfter on it is repeated in the background, so a busy reader never waits.
	renewAfter = 500 * time.Millisecond
	staleAfter = time.Second
	// A full table starts again.
	maxCached = 10_000
)

// attempts holds how long each attempt at a look-up waits. A cluster ignores
// requests during an election. In all they stay below the five seconds that clients wait.
var attempts = []time.Duration{500 * time.Millisecond, time.Second, 3 * time.Second}

// Gate looks streams and consumers up for one sidecar. It is safe for concurrent use.
type Gate struct {
	// Reading lists the consumers that have delivered to the service.
	Reading Reading

	control *nats.Conn
	service string

	mu    sync.Mutex
	cache map[string]*lookUp // by the subject asked
	// prefixes lists the API prefixes that each stream name was found under,
	// since a delivery need not say which domain it is from.
	prefixes map[string][]string
}

// lookUp is the server's last word on a stream or consumer.
type lookUp struct {
	// config is a *server.StreamConfig or a *server.ConsumerConfig.
	config   any
	at       time.Time
	renewing bool
}

// NewGate returns a gate that asks over control.
func NewGate(control *nats.Conn, service string) *Gate {
	return &Gate{control: control, service: service, cache: map[string]*lookUp{}, prefixes: map[string][]string{}}
}

func (g *Gate) request(ctx context.Context, name string, body []byte) (reply *nats.Msg, err error) {
	for _, wait := range attempts {
		attempt, cancel := context.WithTimeout(ctx, wait)
		reply, err = g.control.RequestWithContext(attempt, name, body)
		if cancel(); !errors.Is(err, context.DeadlineExceeded) {
			break
		}
	}
	return reply, err
}

// ask makes an API request of the sidecar's own.
func ask[T any](ctx context.Context, g *Gate, name string, body []byte) (*T, error) {
	reply, err := g.request(ctx, name, body)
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
	return nil, errUnavailable
}

// configAt returns the configuration in the answer to an info request, which is
// shared and must not be changed. While the server cannot answer, as during an
// election, pulls and gets go by its last word.
func configAt[T any](p *planner, name string) (*T, error) {
	ctx, g := p.ctx, p.gate
	if p.Fresh {
		return renew[T](ctx, g, name)
	}
	last, usable, due := g.recall(name)
	if due {
		go func() { _, _ = renew[T](ctx, g, name) }() // the outcome is in the cache
	}
	if usable {
		p.Cached = true
		return last.(*T), nil
	}
	config, err := renew[T](ctx, g, name)
	if err != nil && !IsMissing(err) && last != nil {
		return last.(*T), nil
	}
	return config, err
}

// recall returns what is cached, if anything. With due set, the caller must renew it.
func (g *Gate) recall(name string) (config any, usable, due bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	last := g.cache[name]
	if last == nil {
		return nil, false, false
	}
	age := time.Since(last.at)
	usable = last.renewing || age < staleAfter
	if due = usable && !last.renewing && age >= renewAfter; due {
		last.renewing = true
	}
	return last.config, usable, due
}

func renew[T any](ctx context.Context, g *Gate, name string) (*T, error) {
	info, err := ask[struct{ Config *T }](ctx, g, name, nil)
	if err == nil && info.Config == nil {
		err = errUnavailable
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	switch last := g.cache[name]; {
	case err == nil:
		if len(g.cache) >= maxCached {
			clear(g.cache)
		}
		g.cache[name] = &lookUp{config: info.Config, at: time.Now()}
		return info.Config, nil
	case IsMissing(err):
		delete(g.cache, name)
	case last != nil:
		last.at, last.renewing = time.Now(), false
	}
	return nil, err
}

func (p *planner) streamConfig(prefix, stream string) (*server.StreamConfig, error) {
	config, err := configAt[server.StreamConfig](p, prefix+".STREAM.INFO."+stream)
	if err == nil {
		p.gate.foundUnder(prefix, stream)
	}
	return config, err
}

func (p *planner) consumerConfig() (*server.ConsumerConfig, error) {
	return configAt[server.ConsumerConfig](p, p.Prefix+".CONSUMER.INFO."+p.stream+"."+p.consumer)
}

func (g *Gate) foundUnder(prefix, stream string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if slices.Contains(g.prefixes[stream], prefix) {
		return
	}
	if len(g.prefixes) >= maxCached {
		clear(g.prefixes)
	}
	g.prefixes[stream] = append(g.prefixes[stream], prefix)
}

// homes returns the API prefixes under which a stream may be. Domain may be empty.
func (g *Gate) homes(stream, domain string) []string {
	g.mu.Lock()
	known := slices.Clone(g.prefixes[stream])
	g.mu.Unlock()
	if domain != "" && !slices.Contains(known, domainPrefix(domain)) {
		known = append(known, domainPrefix(domain))
	}
	if len(known) == 0 {
		return []string{DefaultPrefix}
	}
	return known
}
