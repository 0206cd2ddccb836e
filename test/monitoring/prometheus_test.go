package monitoring

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/testbed/testproc"
)

// prometheusPatience covers the five to ten seconds before a first scrape.
const prometheusPatience = time.Minute

// promServer is a Prometheus that scrapes a system and evaluates the shipped alerts.
type promServer struct{ api string }

func startPrometheus(t *testing.T, s *system) promServer {
	t.Helper()
	program, folder := need(t, "prometheus"), testproc.NewFolder(t)
	var targets []string
	for _, sidecar := range s.sidecars {
		targets = append(targets, strconv.Quote(sidecar.Admin))
	}
	folder.Write("prometheus.yaml", fmt.Sprintf(`
global: {scrape_interval: 1s, evaluation_interval: 1s}
rule_files: [%q]
scrape_configs:
  - job_name: sluice
    honor_labels: true
    authorization: {credentials: %s}
    static_configs:
      - {targets: [%s], labels: {namespace: clinic}}
`, testproc.Absolute(t, alertsFile), metricsToken, strings.Join(targets, ", ")))
	server := folder.Start(program, "--config.file=prometheus.yaml", "--storage.tsdb.path=data", "--web.listen-address=127.0.0.1:0")
	p := promServer{"http://" + server.Await(`msg="Listening on" address=(\S+)\s`)[0] + "/api/v1/"}
	server.Await("Server is ready")
	p.expect(t, "count(last_over_time(sluice_build_info[5m]))", fmt.Sprint(len(targets)))
	return p
}

type promSeries struct {
	Metric map[string]string
	// A point is a time and a quoted number.
	Value  [2]json.RawMessage
	Values [][2]json.RawMessage
}

func (p promServer) ask(t *testing.T, endpoint string, form url.Values) []promSeries {
	t.Helper()
	response, err := http.PostForm(p.api+endpoint, form)
	must(t, err)
	defer response.Body.Close()
	var answer struct {
		Status, Error string
		Data          struct{ Result []promSeries }
	}
	must(t, json.NewDecoder(response.Body).Decode(&answer))
	if answer.Status != "success" {
		t.Fatalf("%s\n%s", answer.Error, form.Get("query"))
	}
	return answer.Data.Result
}

func valueOf(point [2]json.RawMessage) string { return strings.Trim(string(point[1]), `"`) }

// instant returns sorted rows such as "rule=queue service=lab 3".
func (p promServer) instant(t *testing.T, query string) (rows []string) {
	t.Helper()
	for _, series := range p.ask(t, "query", url.Values{"query": {query}}) {
		row := ""
		for _, name := range slices.Sorted(maps.Keys(series.Metric)) {
			row += name + "=" + series.Metric[name] + " "
		}
		rows = append(rows, row+valueOf(series.Value))
	}
	slices.Sort(rows)
	return rows
}

// graphs reports whether a range query has a number to draw in the last minute.
func (p promServer) graphs(t *testing.T, query string) bool {
	t.Helper()
	now := time.Now().Unix()
	form := url.Values{"query": {query}, "start": {fmt.Sprint(now - 60)}, "end": {fmt.Sprint(now)}, "step": {"5"}}
	for _, series := range p.ask(t, "query_range", form) {
		for _, point := range series.Values {
			if value, err := strconv.ParseFloat(valueOf(point), 64); err == nil && !math.IsNaN(value) {
				return true
			}
		}
	}
	return false
}

// scraped waits for scrapes to make a condition true, and reports whether they did.
func scraped(holds func() bool) bool {
	for deadline, tick := time.Now().Add(prometheusPatience), time.Tick(100*time.Millisecond); !holds(); <-tick {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

// expect waits until a query returns just these rows.
func (p promServer) expect(t *testing.T, query string, want ...string) {
	t.Helper()
	slices.Sort(want)
	if !scraped(func() bool { return slices.Equal(p.instant(t, query), want) }) {
		t.Fatalf("%s\n got: %q\nwant: %q", query, p.instant(t, query), want)
	}
}

const firing = `count by (alertname, service, rule) (ALERTS{alertstate="firing"})`

func TestPrometheusSeesWhatARunningSystemDoes(t *testing.T) {
	t.Parallel()
	need(t, "prometheus")
	s := newSystem(t, clinicConfig).start("lab", "ward", "kiosk", "trial")
	p, board := startPrometheus(t, s), loadDashboard(t)

	t.Log("A quiet system shows zero and alerts nobody.")
	p.expect(t, board.query(t, "Blocked"), "0")
	p.expect(t, firing)

	t.Log("The first block shows in increase() and fires the alert.")
	s.publish("lab", "news", secret)
	p.expect(t, `sum by (service, rule) (increase(sluice_decisions_total{verdict="blocked"}[10m])) > bool 0 == 1`, "rule=interface service=lab 1")
	p.expect(t, firing, "alertname=SluiceFlowBlocked rule=interface service=lab 1")
	p.expect(t, board.query(t, "Blocked"), "1")

	t.Log("The panels count exactly what was caused, though most verdicts come from the cache.")
	causeEveryKindOfFlow(t, s)
	for title, rows := range map[string][]string{
		"Blocked":         {"506"},
		"Blocked by rule": {"rule=interface 500", "rule=clearance 3", "rule=destination 2", "rule=future 1"},
		"Who was blocked": {
			"action=publish label=high namespace=clinic receiver=(unknown) rule=interface sender=lab subject=other 500",
			"action=deliver label=high namespace=clinic receiver=kiosk rule=clearance sender=lab subject=results.> 3",
			"action=reply label=high namespace=clinic receiver=kiosk rule=destination sender=lab subject=lab.detect 2",
			"action=get label=high namespace=clinic receiver=kiosk rule=future sender=lab subject=lab.detect 1",
		},
		"Would be blocked":     {"3"},
		"Who would be blocked": {"action=deliver label=high namespace=clinic receiver=trial rule=clearance sender=lab subject=results.> 3"},
		"Redacted":             {"2"},
		"Paths newly left out": {"service=lab 1", "service=ward 0", "service=kiosk 0", "service=trial 0"},
		"Declassified":         {"1"},
		"Raised services":      {"label=high namespace=clinic service=ward 1", "label=high namespace=clinic service=trial 1"},
		"Connections":          {"service=lab 1", "service=ward 1", "service=kiosk 1", "service=trial 1"},
		"Cut off from the bus": {"0"},
	} {
		p.expect(t, board.query(t, title), rows...)
	}
	p.expect(t, `sum by (outcome) (sluice_futures_total) > 0`,
		"outcome=created 1", "outcome=resolved 1", "outcome=read 1", "outcome=blocked 1", "outcome=kept 2")

	t.Log("So do sealed values and missing views, each with its alert.")
	passOnASecret(t, s)
	s.publish("lab", "stats.wards", "no JSON")
	p.expect(t, board.query(t, "Not opened"), "2")
	p.expect(t, board.query(t, "Why not opened"), "namespace=clinic reason=altered service=lab 1", "namespace=clinic reason=undeclared service=lab 1")
	p.expect(t, board.query(t, "Who sealed and opened"),
		"namespace=clinic outcome=sealed secret=patient service=lab 1", "namespace=clinic outcome=opened secret=patient service=lab 1")
	p.expect(t, `count by (alertname) (ALERTS{alertstate="firing", alertname=~"SluiceSealed.*|SluiceViewMissing|SluiceFieldsOverwritten"})`,
		"alertname=SluiceSealedTextDoesNotOpen 1", "alertname=SluiceSealedTextUndeclared 1", "alertname=SluiceViewMissing 1")

	t.Log("A refused policy shows, and so does its repair.")
	s.Write("rules.rego", "package sluice\n\ndeny contains")
	p.expect(t, board.query(t, "On a stale policy"), "4")
	s.Write("rules.rego", clinicPolicy)
	p.expect(t, board.query(t, "On a stale policy"), "0")

	t.Log("Every panel and variable has something to show.")
	for _, panel := range board.Panels {
		for _, target := range panel.Targets {
			query := board.expand(target.Expr)
			if !scraped(func() bool { return p.graphs(t, query) }) {
				t.Fatalf("%q has no data:\n%s", panel.Title, query)
			}
		}
	}
	p.expect(t, board.choices(t, "namespace"), "namespace=clinic 1")
	p.expect(t, board.choices(t, "service"), "service=lab 1", "service=ward 1", "service=kiosk 1", "service=trial 1")
}

// causeEveryKindOfFlow adds 505 blocks, 3 audited flows, a view and a declassification.
func causeEveryKindOfFlow(t *testing.T, s *system) {
	t.Helper()
	for range 499 {
		must(t, s.clients["lab"].Publish("news", []byte(secret)))
	}
	ward, trial, kiosk := s.subscribe("ward", "results.>"), s.subscribe("trial", "results.>"), s.subscribe("kiosk", "*.*")
	for i := range 3 {
		s.publish("lab", fmt.Sprint("results.", i), secret)
		expectNext(t, ward, secret)
		expectNext(t, trial, secret)
	}
	s.publish("lab", "stats.daily", "3")
	expectNext(t, kiosk, "3")
	s.publish("lab", "stats.wards", `{"count": 3, "result": "`+secret+`"}`)
	expectNext(t, kiosk, `{"count":3}`)
	must(t, kiosk.Unsubscribe())

	s.serve("lab", "lab.detect", secret)
	s.refusedRequest("kiosk", "lab.detect")
	s.refusedRequest("kiosk", "lab.detect")
	get := "$SLUICE.GET." + string(s.request("kiosk", "$SLUICE.CALL.lab.detect").Data)
	if cleared, low := s.request("ward", get), s.request("kiosk", get); string(cleared.Data) != secret || len(low.Data) > 0 {
		t.Fatalf("the ward read %q from the future and the kiosk %q", cleared.Data, low.Data)
	}
}
