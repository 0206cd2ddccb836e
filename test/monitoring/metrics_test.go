package monitoring

import (
	"io"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"github.com/sluice/sluice/internal/testbed/testproc"
)

func get(t *testing.T, address, token string) (status int, body string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+address, nil)
	must(t, err)
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := http.DefaultClient.Do(request)
	must(t, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	must(t, err)
	return response.StatusCode, string(content)
}

func (s *system) scrape(service string) string {
	s.t.Helper()
	_, text := get(s.t, s.sidecars[service].Admin+"/metrics", metricsToken)
	return text
}

// find returns the distinct values of a pattern's one group, sorted.
func find(pattern, text string) (values []string) {
	for _, match := range regexp.MustCompile("(?m)"+pattern).FindAllStringSubmatch(text, -1) {
		values = append(values, match[1])
	}
	slices.Sort(values)
	return slices.Compact(values)
}

// table returns the rows of the Markdown table with a heading, by each code span in their first cell.
func table(t *testing.T, file, heading string) map[string][]string {
	t.Helper()
	_, text, found := strings.Cut(testproc.ReadFile(t, file), "\n"+heading+"\n")
	if !found {
		t.Fatalf("%s has no table %q", file, heading)
	}
	text, _, _ = strings.Cut(text, "\n\n")
	rows := map[string][]string{}
	for line := range strings.Lines(text) {
		cells := strings.Split(line, "|")[1:]
		for _, name := range find(codeSpan, cells[0]) {
			rows[name] = cells
		}
	}
	return rows
}

const codeSpan = "`([^`]+)`"

func sameNames(t *testing.T, what string, documented, actual []string) {
	t.Helper()
	if !slices.Equal(documented, actual) {
		t.Errorf("%s:\n  the docs have %q\nthe product has %q", what, documented, actual)
	}
}

func TestTheMetricsAreAsDocumented(t *testing.T) {
	t.Parallel()
	s := newSystem(t, clinicConfig).start("lab", "kiosk")
	passOnASecret(t, s)
	text := s.scrape("lab")
	exported := find(`^# TYPE (sluice_\w+)`, text)

	documented := table(t, manualFile, "| Metric | Labels | Meaning |")
	sameNames(t, "metrics", slices.Sorted(maps.Keys(documented)), exported)
	for name, cells := range documented {
		series := strings.Join(find(`^`+name+`(?:_count)?\{(.*)\}`, text), ",")
		labels := find(`(\w+)="`, series)
		if hasService, perProcess := slices.Contains(labels, "service"), name == "sluice_build_info" || name == "sluice_audit_dropped_total"; hasService == perProcess {
			t.Errorf("%s has the labels %q", name, labels)
		}
		sameNames(t, "labels of "+name, find(codeSpan, cells[1]), slices.DeleteFunc(labels, func(l string) bool { return l == "service" }))
		if values := find(`(?:outcome|reason)="(\w+)"`, series); values != nil {
			sameNames(t, "label values of "+name, find(codeSpan, cells[2]), values)
		}
	}
	rules := table(t, runbookFile, "| Rule | What happened | If the flow is meant to be |")
	sameNames(t, "rules", slices.Sorted(maps.Keys(rules)), find(`rule="([^"]+)"`, text))

	for _, file := range []string{dashboardFile, alertsFile, manualFile, runbookFile} {
		for _, name := range find(`\b((?:sluice|process)_\w+)`, testproc.ReadFile(t, file)) {
			if !strings.Contains(text, "\n"+name+"{") && !strings.Contains(text, "\n"+name+" ") && !strings.Contains(text, "# TYPE "+name+" ") {
				t.Errorf("%s uses %s, which a sidecar does not export", file, name)
			}
		}
	}
	problems, err := promlint.New(strings.NewReader(text)).Lint()
	if err != nil || len(problems) > 0 {
		t.Errorf("against Prometheus's conventions: %v, %v", problems, err)
	}
}
