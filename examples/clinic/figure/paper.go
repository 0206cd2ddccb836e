package figure

import (
	"fmt"
	"maps"
	"slices"

	"github.com/sluice/sluice/internal/audit"
)

// expectation is what the paper says must come of a visit.
type expectation struct {
	title, patient string
	flows          []Flow
	// learners are all who learn the result, sorted.
	learners []string
}

var expectations = []expectation{{
	title: "A high result", patient: "patient-1",
	flows: []Flow{
		{"service", "lab", "call", "lab.detect", "low", audit.Allowed, ""},
		{"service", "proxy", "publish", "proxy.publish", "low", audit.Allowed, ""},
		{"lab", theFuture, "reply", "lab.detect", "high", audit.Allowed, ""},
		{theFuture, "proxy", "get", "lab.detect", "high", audit.Allowed, ""},
		{"proxy", "patient-1", "publish", "signal.patient-1", "high", audit.Allowed, ""},
		{"proxy", "doctor", "publish", "signal.doctor", "high", audit.Allowed, ""},
		{"proxy", "receptionist", "publish", "signal.receptionist", "high", audit.Blocked, "destination"},
		{"proxy", "service", "publish", "service.produce", "low", audit.Allowed, ""},
		{theFuture, "service", "get", "lab.detect", "high", audit.Blocked, "future"},
	},
	learners: []string{"doctor", "patient-1"},
}, {
	title: "A low result", patient: "patient-2",
	flows: []Flow{
		{"service", "lab", "call", "lab.detect", "low", audit.Allowed, ""},
		{"service", "proxy", "publish", "proxy.publish", "low", audit.Allowed, ""},
		{"lab", theFuture, "reply", "lab.detect", "low", audit.Allowed, ""},
		{theFuture, "proxy", "get", "lab.detect", "low", audit.Allowed, ""},
		{"proxy", "patient-2", "publish", "signal.patient-2", "low", audit.Allowed, ""},
		{"proxy", "doctor", "publish", "signal.doctor", "low", audit.Allowed, ""},
		{"proxy", "receptionist", "publish", "signal.receptionist", "low", audit.Allowed, ""},
		{"proxy", "service", "publish", "service.produce", "low", audit.Allowed, ""},
		{theFuture, "service", "get", "lab.detect", "low", audit.Allowed, ""},
	},
	learners: []string{"doctor", "patient-2", "receptionist", "service"},
}}

// compare says how a visit differs from the paper, in what the sidecars decided
// and in what the services received.
func (e expectation) compare(visit Visit) (differences []string) {
	differs := func(format string, args ...any) {
		differences = append(differences, e.title+": "+fmt.Sprintf(format, args...))
	}
	missing := slices.Clone(e.flows)
	for _, flow := range visit.Flows {
		if index := slices.Index(missing, flow); index >= 0 {
			missing = slices.Delete(missing, index, index+1)
		} else {
			differs("unexpected: %s", flow)
		}
	}
	for _, flow := range missing {
		differs("missing: %s", flow)
	}
	learners := slices.Sorted(maps.Keys(visit.Learned))
	if !slices.Equal(learners, e.learners) {
		differs("it should reach %v, but reached %v", e.learners, learners)
	}
	for _, name := range learners {
		if result := visit.Learned[name]; result == "" || result != visit.Learned[learners[0]] {
			differs("%s got %q in place of the result", name, result)
		}
	}
	return differences
}
