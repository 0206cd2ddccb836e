package monitoring

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testproc"
)

type datasource struct{ UID string }

type panel struct {
	Type, Title string
	Datasource  datasource
	Targets     []struct {
		Expr       string
		Datasource datasource
	}
}

type dashboard struct {
	Panels     []panel
	Templating struct {
		List []struct{ Name, Type, Query, AllValue string }
	}
}

func loadDashboard(t *testing.T) dashboard {
	t.Helper()
	var board dashboard
	must(t, json.Unmarshal([]byte(testproc.ReadFile(t, dashboardFile)), &board))
	return board
}

// expand fills in the variables as Grafana does, with every choice at "All".
func (d dashboard) expand(query string) string {
	pairs := []string{"$__range", "10m", "$__interval", "2m", "$__rate_interval", "4m"}
	for _, variable := range d.Templating.List {
		pairs = append(pairs, "$"+variable.Name, variable.AllValue)
	}
	return strings.NewReplacer(pairs...).Replace(query)
}

func (d dashboard) query(t *testing.T, title string) string {
	t.Helper()
	for _, p := range d.Panels {
		if p.Title == title && len(p.Targets) > 0 {
			return d.expand(p.Targets[0].Expr)
		}
	}
	t.Fatalf("no panel is called %q", title)
	return ""
}

// choices returns a query for what a variable offers. Its own, label_values, is Grafana's.
func (d dashboard) choices(t *testing.T, name string) string {
	t.Helper()
	for _, variable := range d.Templating.List {
		if call := labelValues.FindStringSubmatch(variable.Query); variable.Name == name && call != nil {
			return fmt.Sprintf("group by (%s) (%s)", call[2], d.expand(call[1]))
		}
	}
	t.Fatalf("no variable %q lists a label's values", name)
	return ""
}

var labelValues = regexp.MustCompile(`^label_values\((.*), (\w+)\)$`)

func TestDashboardLoadsFromAConfigMap(t *testing.T) {
	if strings.Contains(testproc.ReadFile(t, dashboardFile), "__inputs") {
		t.Error("the dashboard asks for inputs")
	}
	board := loadDashboard(t)
	if first := board.Templating.List[0]; first.Name != "datasource" || first.Type != "datasource" {
		t.Errorf("the first variable is %+v", first)
	}
	for _, p := range board.Panels {
		if p.Type != "row" && len(p.Targets) == 0 {
			t.Errorf("%q has no query", p.Title)
		}
		for _, target := range p.Targets {
			if p.Datasource.UID != "${datasource}" || target.Datasource != p.Datasource || !strings.Contains(target.Expr, "$namespace") {
				t.Errorf("%q ignores a variable", p.Title)
			}
		}
	}
}

// Each series has a sample a minute, and the time range is minutes 11 to 20.
func TestBlockedTableCountsRareEvents(t *testing.T) {
	t.Parallel()
	var series, samples strings.Builder
	for _, c := range []struct {
		subject, values string
		count           int
	}{
		{"new", "_x15 1x5", 1},
		{"new-in-the-last-scrape", "_x20 4", 4},
		{"new-and-growing", "_x15 2 3 7x3", 7},
		{"old-and-quiet", "5x20", 0},
		{"old-and-growing", "5x14 8x5", 3},
		{"scrape-failed-at-the-edge", "5x8 stale _ _ 6x8", 1},
		{"pod-is-gone", "_x12 2 3 stale", 3},
		{"restarted", "9x13 stale 2x5", 2},
	} {
		fmt.Fprintf(&series, "  - {values: %s, series: 'sluice_flows_total{subject=%q, %s}'}\n", c.values, c.subject,
			`service="lab", peer="kiosk", action="reply", label="high", verdict="blocked", rule="destination"`)
		if c.count > 0 {
			fmt.Fprintf(&samples, "    - {value: %d, labels: '{subject=%q, %s}'}\n", c.count, c.subject,
				`sender="lab", receiver="kiosk", action="reply", label="high", rule="destination"`)
		}
	}
	promtool(t, "test", "rules", testproc.NewFolder(t).Write("table.yaml", fmt.Sprintf(`tests:
- interval: 1m
  input_series:
%s  - {values: 1x20, series: 'sluice_flows_total{service="lab", verdict="allowed"}'}
  - {values: _x15 1x5, series: 'sluice_flows_total{service="kiosk", peer="lab", action="deliver", verdict="blocked"}'}
  - {values: _x15 1x5, series: 'sluice_flows_total{service="kiosk", action="subscribe", verdict="blocked"}'}
  - {values: _x15 1x5, series: 'sluice_flows_total{service="kiosk", action="publish", verdict="blocked"}'}
  promql_expr_test:
  - eval_time: 20m
    expr: %q
    exp_samples:
%s    - {value: 1, labels: '{sender="lab", receiver="kiosk", action="deliver"}'}
    - {value: 1, labels: '{sender="(unknown)", receiver="kiosk", action="subscribe"}'}
    - {value: 1, labels: '{sender="kiosk", receiver="(unknown)", action="publish"}'}
`, &series, loadDashboard(t).query(t, "Who was blocked"), &samples)))
}
