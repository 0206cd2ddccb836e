package admin

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sluice/sluice/internal/audit"
)

// maxIncidents is how many of the latest blocks the page can show.
const maxIncidents = 100

// overview serves what the page shows. Its counts come from the metrics, which
// are exact and bounded, so an allowed message pays nothing for the page.
type overview struct {
	metrics  prometheus.Gatherer
	services func() []ServiceState

	mu     sync.Mutex
	latest []incident // oldest first
}

// incident is one line of the page's list: the latest of Count similar decisions that were more than a plain
// allow.
type incident struct {
	audit.Record
	Count uint64 `json:"count"`
}

type state struct {
	Services []ServiceState `json:"services"`
	Flows    []series       `json:"flows"`
	// Sealed counts the values that were sealed or opened, and NotOpened those that should have been opened.
	Sealed    []series   `json:"sealed"`
	NotOpened []series   `json:"not_opened"`
	Latest    []incident `json:"latest"`
}

// series is one series of a counter.
type series struct {
	Labels map[string]string `json:"labels"`
	Count  float64           `json:"count"`
}

func newOverview(options Options) *overview {
	o := &overview{metrics: options.Metrics, services: options.Services}
	options.Feed.Listen(audit.Notable, o.remember)
	return o
}

// remember adds a record to the page's list. It merges repeats, so that one noisy flow does not push out the
// others.
func (o *overview) remember(record audit.Record) {
	if record.Verdict == audit.Allowed && cmp.Or(record.Reason, record.Opened, record.NotOpened, record.NoView) == "" {
		return
	}
	record.Shape = nil // the page shows none, and no two records have the same pointer
	newest := incident{record.Clipped(), 1}
	o.mu.Lock()
	defer o.mu.Unlock()
	for i := len(o.latest) - 1; i >= 0; i-- {
		if earlier := &o.latest[i]; alike(earlier.Record, newest.Record) {
			newest.Count += earlier.Count
			o.latest = slices.Delete(o.latest, i, i+1)
			break
		}
	}
	if len(o.latest) == maxIncidents {
		o.latest = slices.Delete(o.latest, 0, 1)
	}
	o.latest = append(o.latest, newest)
}

func alike(a, b audit.Record) bool {
	a.Time, a.Future, a.TraceID = b.Time, b.Future, b.TraceID
	return a == b
}

func (o *overview) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	const flows, sealed, notOpened = "sluice_flows_total", "sluice_sealed_values_total", "sluice_not_opened_total"
	counts, err := o.counts(flows, sealed, notOpened)
	if err != nil {
		http.Error(w, "gathering metrics: "+err.Error(), http.StatusInternalServerError)
		return
	}
	now := state{Services: []ServiceState{}, Flows: counts[flows], Sealed: counts[sealed], NotOpened: counts[notOpened]}
	if o.services != nil {
		now.Services = append(now.Services, o.services()...)
	}
	o.mu.Lock()
	now.Latest = append([]incident{}, o.latest...)
	o.mu.Unlock()
	slices.Reverse(now.Latest)
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(now) // it fails only when the viewer has left
}

// counts returns the series above zero of each counter, by its name.
func (o *overview) counts(names ...string) (map[string][]series, error) {
	families, err := o.metrics.Gather()
	counts := map[string][]series{}
	for _, name := range names {
		counts[name] = []series{}
	}
	for _, family := range families {
		name := family.GetName()
		for _, metric := range family.GetMetric() {
			if count := metric.GetCounter().GetValue(); counts[name] != nil && count > 0 {
				found := series{map[string]string{}, count}
				for _, pair := range metric.GetLabel() {
					found.Labels[pair.GetName()] = pair.GetValue()
				}
				counts[name] = append(counts[name], found)
			}
		}
	}
	return counts, err
}
