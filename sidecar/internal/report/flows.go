// Package report tells operators what a sidecar decided: as metrics, as log
// lines and as audit records.
package report

import (
	"log/slog"
	"sync"
	"sync/atomic"

	"golang.org/x/time/rate"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/shape"
	"github.com/sluice/sluice/policy"
)

// These rules are applied by the sidecar itself, not by the policy. They do not compare labels, and all but
// RuleSealed block in audit mode too.
const (
	// RuleReserved guards Sluice's and the server's own subjects and features.
	RuleReserved = "reserved"
	// RuleLimit stops what the sidecar cannot carry safely: a malformed header,
	// an exceeded limit, or a delivery whose mark cannot be saved.
	RuleLimit = "limit"
	// RuleEncryption stops a message that cannot be encrypted, or opened.
	RuleEncryption = "encryption"
	// RuleSealed stops a live message whose sealed text does not open. Audit mode only records it.
	RuleSealed = "sealed"
)

// Rules lists every rule that can block a flow.
var Rules = []string{
	policy.RuleInterface, policy.RuleDestination, policy.RuleClearance, policy.RuleFuture, policy.RuleQueue,
	policy.RulePolicy, policy.RulePolicyError, RuleReserved, RuleLimit, RuleEncryption, RuleSealed,
}

// Other is the metric label for a subject that is not in sluice.yaml, and for the series beyond maxSeries.
const Other = "other"

// maxSeries bounds sluice_flows_total, since combinations of tags are many.
const maxSeries = 50_000

// Flow holds the labels of one series of sluice_flows_total. Each comes from
// the configuration or a fixed set.
type Flow struct {
	Peer, Action, Pattern, Label string
	Verdict                      audit.Verdict
	Rule                         string
}

// Series counts one Flow.
type Series struct {
	Flow
	count atomic.Uint64
	// loggedAt and loggedCount are the Unix time and the count at the last log line.
	loggedAt    atomic.Int64
	loggedCount atomic.Uint64
}

// Add counts flows.
func (s *Series) Add(flows uint64) { s.count.Add(flows) }

// Reporter belongs to one sidecar, and is its prometheus.Collector.
type Reporter struct {
	*Metrics
	Feed *audit.Feed
	// Given is what the service was lately given, for the shapes of audit mode.
	Given shape.Memory

	log      *slog.Logger
	logLimit *rate.Limiter
	mu       sync.Mutex
	series   map[Flow]*Series
	leftOut  leftOut
}

// New returns the Reporter of a service. State is read at each scrape.
func New(service string, feed *audit.Feed, log *slog.Logger, state func() State) *Reporter {
	r := &Reporter{
		Feed: feed, log: log, series: map[Flow]*Series{},
		logLimit: rate.NewLimiter(linesPerSecond, burstOfLines),
	}
	r.Metrics = newMetrics(service, state, r.allSeries)
	return r
}

// Series returns the counter of a flow, for the caller to keep.
func (r *Reporter) Series(flow Flow) *Series {
	if flow.Pattern == "" {
		flow.Pattern = Other
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.series[flow] == nil && len(r.series) >= maxSeries {
		flow.Peer, flow.Pattern, flow.Label = "", Other, Other
	}
	if r.series[flow] == nil {
		r.series[flow] = &Series{Flow: flow}
	}
	return r.series[flow]
}

func (r *Reporter) allSeries() []*Series {
	r.mu.Lock()
	defer r.mu.Unlock()
	all := make([]*Series, 0, len(r.series))
	for _, series := range r.series {
		all = append(all, series)
	}
	return all
}
