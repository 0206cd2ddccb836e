package streams

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/time/rate"

	"github.com/sluice/sluice/internal/cache"
)

const (
	// Pulls and gets reuse a cached look-up for staleAfter. The messages that they return are checked again
	// on delivery, so a stale answer only delays a refusal. From renewAfter on, the look-up is repeated in
	// the background, so a busy reader never waits for it.
	renewAfter = 500 * time.Millisecond
	staleAfter = time.Second
)

// Gate looks streams and consumers up for one sidecar. It is safe for concurrent use.
type Gate struct {
	// Reading lists the consumers that have delivered to the service.
	Reading Reading
	// Shares lists the push consumers of other services that it receives from.
	Shares Shares
	// Allowance bounds what the service makes public while it is raised.
	Allowance Allowance

	control *nats.Conn
	service string
	log     func(message string, attributes ...slog.Attr)
	// written holds the filters that the service itself has sent, so seeing them again in the answer teaches
	// it nothing. made holds the streams and consumers that it has created.
	written, made textSet
	// unseenNames rations the bytes in the names of push consumers that cannot be looked up: see
	// PlanDelivery.
	unseenNames *rate.Limiter

	mu    sync.Mutex
	cache cache.Map[string, *lookUp] // by the subject asked
	// prefixes lists the API prefixes that each stream name was found under,
	// since a delivery need not say which domain it is from.
	prefixes cache.Map[string, []string]
	// unlistable holds the STREAM.NAMES and CONSUMER.NAMES subjects that the bus does not let the sidecar
	// publish to.
	unlistable cache.Map[string, bool]
	// imported holds the look-ups that must wait for a second answer, from another account: see imported.go.
	imported  cache.Map[string, bool]
	bookmarks cache.Map[listPlace, bookmark]
	warned    cache.Map[string, time.Time]
}

// lookUp is a cached answer of the server about a stream or consumer.
type lookUp struct {
	// config is a *server.StreamConfig or a *server.ConsumerConfig.
	config   any
	at       time.Time
	renewing bool
}

// NewGate returns a gate that asks over control, and tells warn why a look-up failed.
func NewGate(control *nats.Conn, service string, warn func(message string, attributes ...slog.Attr)) *Gate {
	return &Gate{control: control, service: service, log: warn, unseenNames: rate.NewLimiter(publicPerSecond, publicBurst)}
}

// configAt returns the configuration from the info request with the subject name. The result is shared and
// must not be changed. While the server cannot answer, as during an election, pulls and gets use the last
// answer that was cached.
func configAt[C any](p *planner, name string) (*C, error) {
	ctx, g := p.ctx, p.gate
	if p.Fresh {
		return renew[C](ctx, g, name)
	}
	last, usable, due := g.recall(name)
	if due {
		go func() { _, _ = renew[C](ctx, g, name) }() // the outcome is in the cache and the log
	}
	if usable {
		p.Cached = true
		return last.(*C), nil
	}
	config, err := renew[C](ctx, g, name)
	if err != nil && !isLasting(err) && last != nil {
		return last.(*C), nil
	}
	return config, err
}

// recall returns what is cached, if anything. With due set, the caller must renew it.
func (g *Gate) recall(name string) (config any, usable, due bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	last := g.cache.Get(name)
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

func renew[C any](ctx context.Context, g *Gate, name string) (*C, error) {
	info, err := ask[struct{ Config *C }](ctx, g, name, nil)
	if isOutOfSight(err) {
		info, err = askImport[struct{ Config *C }](ctx, g, name, err)
	}
	if err == nil && info.Config == nil {
		err = g.unreadable(name, errNoConfig)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	switch last := g.cache.Get(name); {
	case err == nil:
		g.cache.Put(name, &lookUp{config: info.Config, at: time.Now()})
		return info.Config, nil
	case isLasting(err):
		g.cache.Delete(name)
	case last != nil:
		last.at, last.renewing = time.Now(), false
	}
	return nil, err
}

// forget drops a look-up that the server has contradicted.
func (g *Gate) forget(name string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.cache.Delete(name)
}

func (g *Gate) foundUnder(prefix, stream string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if known := g.prefixes.Get(stream); !slices.Contains(known, prefix) {
		g.prefixes.Put(stream, append(known, prefix))
	}
}

// homes returns the API prefixes under which a stream may be. Domain may be empty.
func (g *Gate) homes(stream, domain string) []string {
	g.mu.Lock()
	known := slices.Clone(g.prefixes.Get(stream))
	g.mu.Unlock()
	if domain != "" && !slices.Contains(known, domainPrefix(domain)) {
		known = append(known, domainPrefix(domain))
	}
	if len(known) == 0 {
		return []string{DefaultPrefix}
	}
	return known
}
