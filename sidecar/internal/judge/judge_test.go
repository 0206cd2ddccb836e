package judge_test

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/mark"
	"github.com/sluice/sluice/sidecar/internal/report"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newJudge(t *testing.T, service string) (*judge.Judge, *[]audit.Record) {
	const yaml = "tags: [phi]\nservices: {kiosk: {clearance: low}, trial: {clearance: low, mode: audit}}"
	engine := must(policy.New(t.Context(), must(config.Parse("sluice.yaml", []byte(yaml))), policy.Options{}))
	revision, feed, records := must(judge.NewRevision(engine, service)), new(audit.Feed), new([]audit.Record)
	feed.Listen(audit.Notable, func(record audit.Record) { *records = append(*records, record) })
	reporter := report.New(service, feed, slog.New(slog.DiscardHandler), nil)
	return judge.New(revision, must(mark.Open("", service, revision.Lattice, false)), reporter), records
}

func deliver(j *judge.Judge, label string) *judge.Verdict {
	return j.Ask(&judge.Question{Facts: policy.Facts{Action: policy.Deliver, Service: j.Service, Label: j.Parse(label)}}, policy.Message{})
}

func TestAuditModeLiftsTheLevelRulesButNotTheSidecarsOwn(t *testing.T) {
	for service, want := range map[string]audit.Verdict{"kiosk": audit.Blocked, "trial": audit.Audited} {
		j, records := newJudge(t, service)
		low, high := deliver(j, "low"), deliver(j, "high")
		if !low.Pass || high.Kind != want || high.Pass != (want == audit.Audited) || high.Rule != policy.RuleClearance {
			t.Errorf("%s: low gives %+v and high %+v", service, low, high)
		}
		overruled := j.Overrule(low, report.RuleLimit, "too long")
		if both := low.And(overruled).And(high); both.Pass || both.Rule != report.RuleLimit || both.Label != low.Label || !low.Pass {
			t.Errorf("%s: together they give %+v", service, both)
		}
		j.Record(low, []byte("a"), nil, "")
		j.Record(high, []byte("b"), nil, "")
		if len(*records) != 1 || (*records)[0].Subject != "b" || (*records)[0].Verdict != want {
			t.Errorf("%s recorded %+v", service, *records)
		}
	}
}

func TestAStampIsAsHighAsAnyOfItsParts(t *testing.T) {
	j, _ := newJudge(t, "kiosk")
	for value, want := range map[string]string{
		"1;low;kiosk":                 "low low",
		"1;low;kiosk;c=high":          "high high",
		"1;low;kiosk;p=a=low+phi":     "low+phi low+phi",
		"1;low;kiosk;d=high":          "low high",
		"1;low;kiosk;d=retired":       "low low",
		"1;low;kiosk;c=retired":       "? ?",
		"9;low;kiosk":                 "? low",
		"1;low;no name":               "? low",
		"1;low;kiosk;later=something": "low low",
	} {
		stamp := j.Stamp([]byte("Sluice-Stamp: " + value + "\r\n"))
		if got := j.Lattice.Format(stamp.Label) + " " + j.Lattice.Format(stamp.Covered); got != want || !stamp.Present {
			t.Errorf("%s has the label and cover %q, want %q", value, got, want)
		}
	}
}

func TestNoClaimLowersAnother(t *testing.T) {
	j, _ := newJudge(t, "kiosk")
	for lines, want := range map[string]string{
		"Sluice-Level: high|sluice-level: low":        "high low",
		"Sluice-Level: low|Sluice-Context: high":      "high high",
		"Sluice-Level: high|Sluice-Params: a=high":    "high low",
		"Sluice-Level: high|Sluice-Params: a=low":     "high high",
		"Sluice-Level: low|Sluice-Params: a=low; b=x": "? low",
	} {
		claims := j.Claims([]byte(strings.ReplaceAll(lines, "|", "\r\n") + "\r\n"))
		if got := j.Lattice.Format(claims.Whole) + " " + j.Lattice.Format(claims.Bounded); got != want {
			t.Errorf("%s claims %q for the whole and for the rest, want %q", lines, got, want)
		}
	}
}
