package report

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/policy"
)

// The outcomes of sluice_futures_total.
const (
	FutureCreated     = "created"
	FutureResolved    = "resolved"
	FutureKept        = "kept"
	FutureRead        = "read"
	FutureBlocked     = "blocked"
	FutureNotFound    = "not_found"
	FutureTimeout     = "timeout"
	FutureUnavailable = "unavailable"
)

// The reasons of sluice_disconnects_total.
const (
	ByClient       = "client"
	ByUpstream     = "upstream"
	ByProtocol     = "protocol"
	BySlowConsumer = "slow_consumer"
	ByLimit        = "limit"
)

// The reasons of sluice_discarded_total.
const (
	// Overheard is Sluice's, the server's or an operator's own traffic, which a wildcard matched.
	Overheard = "overheard"
	// Unrecognised is a status or an answer on a private subject that this process did not make.
	Unrecognised = "unrecognised"
	// UnusableView is a view that came with a message, and could not be tried.
	UnusableView = "unusable_view"
)

// State is what a sidecar's gauges show.
type State struct {
	Mark                    string
	MarkRank                int
	Raised                  bool
	Revision                string
	ReloadOK, UpstreamUp    bool
	Connections, FutureGets int
	Keys, SecretKeys        int
	Encrypting              bool
}

// Metrics holds a sidecar's instruments.
type Metrics struct {
	Futures, Disconnects, Discarded                          *prometheus.CounterVec
	SealedValues, NotOpened, ViewOnly                        *prometheus.CounterVec
	NoView, ViewOverwrites                                   prometheus.Counter
	FutureWait, Evaluation                                   prometheus.Histogram
	CacheHits, CacheMisses, ReloadFailures, MarkSaveFailures prometheus.Counter
	PublicKeyOperations                                      prometheus.Counter
	NewPaths, UnreadableBodies, Redeliveries                 prometheus.Counter

	instruments      []prometheus.Collector
	gauges           []gauge
	flows, decisions *prometheus.Desc
	state            func() State
	series           func() []*Series
}

type gauge struct {
	description *prometheus.Desc
	read        func(State) (value float64, labelValues []string)
}

func newMetrics(service string, state func() State, series func() []*Series) *Metrics {
	m := &Metrics{state: state, series: series}
	own := prometheus.Labels{"service": service}
	counter := func(name, help string) prometheus.Counter {
		return keep(m, prometheus.NewCounter(prometheus.CounterOpts{Name: name, Help: help, ConstLabels: own}))
	}
	counters := func(name, help, label string, values ...string) *prometheus.CounterVec {
		vector := prometheus.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help, ConstLabels: own}, []string{label})
		for _, value := range values {
			vector.WithLabelValues(value)
		}
		return keep(m, vector)
	}
	histogram := func(name, help string, buckets []float64) prometheus.Histogram {
		return keep(m, prometheus.NewHistogram(prometheus.HistogramOpts{Name: name, Help: help, ConstLabels: own, Buckets: buckets}))
	}
	m.flows = prometheus.NewDesc("sluice_flows_total", "Flows that this sidecar decided.",
		[]string{"peer", "action", "subject", "label", "verdict", "rule"}, own)
	m.decisions = prometheus.NewDesc("sluice_decisions_total", "The same flows by verdict and rule alone, every series starting at 0.",
		[]string{"verdict", "rule"}, own)
	m.Futures = counters("sluice_futures_total", "Operations on futures, by outcome.", "outcome",
		FutureCreated, FutureResolved, FutureKept, FutureRead, FutureBlocked, FutureNotFound, FutureTimeout, FutureUnavailable)
	m.Disconnects = counters("sluice_disconnects_total", "Client connections that ended, by reason.", "reason",
		ByClient, ByUpstream, ByProtocol, BySlowConsumer, ByLimit)
	m.Discarded = counters("sluice_discarded_total", "Messages from the bus that were not meant for this service, by reason.", "reason",
		Overheard, Unrecognised, UnusableView)
	m.FutureWait = histogram("sluice_future_wait_seconds", "How long a get waited.", prometheus.ExponentialBuckets(0.0005, 4, 11))
	m.Evaluation = histogram("sluice_policy_evaluation_seconds", "Time in OPA for a decision that was not cached.", prometheus.ExponentialBuckets(0.000025, 3, 11))
	m.CacheHits = counter("sluice_policy_cache_hits_total", "Decisions served from the cache.")
	m.CacheMisses = counter("sluice_policy_cache_misses_total", "Decisions that OPA evaluated.")
	m.ReloadFailures = counter("sluice_policy_reload_failures_total", "Updates of sluice.yaml or the policy that were refused.")
	m.MarkSaveFailures = counter("sluice_mark_save_failures_total", "Deliveries withheld because the high-water mark could not be saved.")
	m.NewPaths = counter("sluice_view_new_paths_total", "Paths that a view left out for the first time since the sidecar started.")
	m.ViewOnly = counters("sluice_view_only_total", "Messages of which only a view was sent.", "action", string(policy.Publish), string(policy.Reply))
	m.NoView = counter("sluice_no_view_total", "Messages that a release or a declaration gave no view, or a smaller one.")
	m.ViewOverwrites = counter("sluice_view_overwrites_total", "Writes over a KV value of which the service saw only a view.")
	m.NotOpened = counters("sluice_not_opened_total", "Sealed values that the service should have had in clear, by reason.", "reason", notOpenedReasons()...)
	m.SealedValues = keep(m, prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "sluice_sealed_values_total", Help: "Values that were sealed or opened, by secret.", ConstLabels: own,
	}, []string{"secret", "outcome"}))
	m.Redeliveries = counter("sluice_redeliveries_total", "Stored messages that a consumer handed to the service again.")
	m.UnreadableBodies = counter("sluice_unreadable_bodies_total", "Bodies that a rule read but that are not in their subject's format.")
	m.PublicKeyOperations = counter("sluice_public_key_operations_total", "Public-key operations spent on making and recovering data keys.")
	m.gauges = newGauges(own)
	return m
}

func keep[C prometheus.Collector](m *Metrics, instrument C) C {
	m.instruments = append(m.instruments, instrument)
	return instrument
}

func newGauges(own prometheus.Labels) []gauge {
	plain := func(name, help string, read func(State) int) gauge {
		return gauge{prometheus.NewDesc(name, help, nil, own), func(s State) (float64, []string) { return float64(read(s)), nil }}
	}
	flag := func(name, help string, read func(State) bool) gauge {
		return plain(name, help, func(s State) int {
			if read(s) {
				return 1
			}
			return 0
		})
	}
	return []gauge{
		{
			prometheus.NewDesc("sluice_high_water_mark", "The rank of the level of the service's mark, from 0.", []string{"label"}, own),
			func(s State) (float64, []string) { return float64(s.MarkRank), []string{s.Mark} },
		},
		{
			prometheus.NewDesc("sluice_policy_info", "The revision of sluice.yaml and the policy in force.", []string{"revision"}, own),
			func(s State) (float64, []string) { return 1, []string{s.Revision} },
		},
		flag("sluice_service_raised", "Whether the high-water mark is above the label that the service starts with.", func(s State) bool { return s.Raised }),
		flag("sluice_policy_last_reload_successful", "Whether the files on disk are the ones in force.", func(s State) bool { return s.ReloadOK }),
		flag("sluice_upstream_up", "Whether the sidecar is connected to the bus.", func(s State) bool { return s.UpstreamUp }),
		flag("sluice_encrypting", "Whether the sidecar encrypts what it sends above the lowest level.", func(s State) bool { return s.Encrypting }),
		plain("sluice_keyring_keys", "Key pairs in the keyring in force, public ones included.", func(s State) int { return s.Keys }),
		plain("sluice_secret_keys", "Keys of the secrets that the service is cleared for.", func(s State) int { return s.SecretKeys }),
		plain("sluice_connections", "Open client connections.", func(s State) int { return s.Connections }),
		plain("sluice_futures_pending", "Gets that are waiting for a future.", func(s State) int { return s.FutureGets }),
	}
}

// Describe implements prometheus.Collector.
func (m *Metrics) Describe(out chan<- *prometheus.Desc) {
	out <- m.flows
	out <- m.decisions
	for _, g := range m.gauges {
		out <- g.description
	}
	for _, instrument := range m.instruments {
		instrument.Describe(out)
	}
}

// Collect implements prometheus.Collector.
func (m *Metrics) Collect(out chan<- prometheus.Metric) {
	decisions := map[Flow]uint64{{Verdict: audit.Allowed}: 0, {Verdict: audit.Declassified}: 0, {Verdict: audit.Redacted}: 0}
	for _, rule := range Rules {
		decisions[Flow{Verdict: audit.Blocked, Rule: rule}] = 0
		if rule != RuleReserved && rule != RuleLimit && rule != RuleEncryption {
			decisions[Flow{Verdict: audit.Audited, Rule: rule}] = 0
		}
	}
	for _, s := range m.series() {
		// A series may be prepared for a flow that another check then decides.
		if count := s.count.Load(); count > 0 {
			decisions[Flow{Verdict: s.Verdict, Rule: s.Rule}] += count
			out <- prometheus.MustNewConstMetric(m.flows, prometheus.CounterValue, float64(count),
				s.Peer, s.Action, s.Pattern, s.Label, string(s.Verdict), s.Rule)
		}
	}
	for kind, count := range decisions {
		out <- prometheus.MustNewConstMetric(m.decisions, prometheus.CounterValue, float64(count), string(kind.Verdict), kind.Rule)
	}
	state := m.state()
	for _, g := range m.gauges {
		value, labelValues := g.read(state)
		out <- prometheus.MustNewConstMetric(g.description, prometheus.GaugeValue, value, labelValues...)
	}
	for _, instrument := range m.instruments {
		instrument.Collect(out)
	}
}
