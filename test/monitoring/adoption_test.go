package monitoring

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/internal/testbed/testproc"
)

// All that an adopter writes at first: who may know what.
const firstConfig = `services:
  lab:   {clearance: high, holds: high, mode: audit}
  ward:  {clearance: high, mode: audit}
  desk:  {clearance: low, mode: audit}
  kiosk: {clearance: low, mode: audit}
`

const traceID = "4bf92f3577b34da6a3ce929d0e0e4736"

// workADay runs services that know nothing of Sluice, and checks their legal
// traffic. The lab also puts a result on the news, which the kiosk shows. It
// returns all the news that reached the kiosk.
func workADay(t *testing.T, s *system, firstPatient int) (shown []string) {
	t.Helper()
	results, news := s.subscribe("ward", "results.*"), s.subscribe("kiosk", "news")
	s.serve("desk", "desk.hours", "9 to 5")
	s.serve("lab", "lab.detect", secret)
	for patient := range 3 {
		s.publish("lab", fmt.Sprint("results.", firstPatient+patient), secret)
		expectNext(t, results, secret)
		if hours, result := s.request("kiosk", "desk.hours"), s.request("ward", "lab.detect"); string(hours.Data) != "9 to 5" || string(result.Data) != secret {
			t.Fatalf("the replies are %q and %q", hours.Data, result.Data)
		}
	}
	must(t, s.clients["lab"].PublishMsg(&nats.Msg{
		Subject: "news", Data: []byte(secret), Header: nats.Header{"traceparent": {"00-" + traceID + "-00f067aa0ba902b7-01"}},
	}))
	s.flush("lab")
	s.publish("desk", "news", "closing")
	for !slices.Contains(shown, "closing") {
		message, err := news.NextMsg(testbus.Patience)
		must(t, err)
		shown = append(shown, string(message.Data))
	}
	return shown
}

func TestAdoptionFromAuditToEnforcement(t *testing.T) {
	t.Parallel()
	services, sluice := []string{"lab", "ward", "desk", "kiosk"}, testproc.Sluice(t)
	logs := []string{"lab.jsonl", "ward.jsonl", "desk.jsonl", "kiosk.jsonl"}

	t.Log("Audit mode changes nothing, so the leak is still there.")
	s := newSystem(t, firstConfig).start(services...)
	if shown := workADay(t, s, 1041); !slices.Equal(shown, []string{secret, "closing"}) {
		t.Fatalf("in audit mode the kiosk showed %q", shown)
	}
	s.stop(services...)

	t.Log("learn leaves the leak, and nothing else, to a person; check finds the same.")
	s.Run(sluice, append([]string{"learn", "--out", "draft.yaml"}, logs...)...)
	draft := s.Read("draft.yaml")
	if got, want := regexp.MustCompile(`DECIDE: .*`).FindAllString(draft, -1), []string{
		"DECIDE: lab publishes high on news to kiosk (rule interface)",
	}; !slices.Equal(got, want) {
		t.Fatalf("the draft is:\n%s", draft)
	}
	check := s.Start(sluice, "check", "--config", "draft.yaml").Exits(1)
	check.Await(`error: what lab publishes on news`)
	check.Await(`\b1 error,`)

	t.Log("Enforced as drafted, other patients' results flow and the leak does not.")
	enforced := newSystem(t, regexp.MustCompile(`(?m)^ *mode: audit\n`).ReplaceAllString(draft, "")).start(services...)
	if shown := workADay(t, enforced, 2077); !slices.Equal(shown, []string{"closing"}) {
		t.Fatalf("under enforcement the kiosk showed %q", shown)
	}
	t.Run("Prometheus", func(t *testing.T) {
		p := startPrometheus(t, enforced)
		p.expect(t, `sum by (service, subject, verdict, rule) (sluice_flows_total{verdict!="allowed"})`,
			"rule=interface service=lab subject=news verdict=blocked 1")
		// It came before the first scrape, where increase() cannot see it.
		p.expect(t, loadDashboard(t).query(t, "Blocked"), "1")
		p.expect(t, firing, "alertname=SluiceFlowBlocked rule=interface service=lab 1")
	})
	enforced.stop(services...)
	var lines strings.Builder
	for _, log := range logs {
		lines.WriteString(enforced.Read(log))
	}
	records := parseRecords(t, lines.String())
	if len(records) != 1 {
		t.Fatalf("the audit logs hold:\n%s", &lines)
	}
	got := records[0]
	if want := (audit.Record{
		Time: got.Time, Service: "lab", Action: "publish", Sender: "lab", Subject: "news", Label: "high",
		Verdict: audit.Blocked, Rule: "interface", Reason: got.Reason, TraceID: traceID,
		Revision: enforced.sidecars["lab"].Await(`revision=(\w+)`)[0],
	}); got != want || got.Time.IsZero() || got.Reason == "" {
		t.Errorf("the record is %+v", got)
	}
}
