package config_test

import (
	"fmt"
	"testing"

	"github.com/sluice/sluice/internal/config"
)

func TestOverlappingEntriesJoin(t *testing.T) {
	system := parse(t, string(clinic(t)))
	name := system.Lattice.Format
	terms := func(subject string) *config.Terms { return system.Terms([]byte(subject)) }
	for i, test := range []struct {
		terms *config.Terms
		want  string // pattern, level, limit, ceiling, returns, to
	}{
		{terms("other"), " low low low low "},
		{terms("lab.detect"), "lab.detect low low low high lab"},
		{terms("ward.results.paris"), "ward.results.> high+eu high+eu high+eu low "},
		{terms("clinic.notes"), "clinic.notes low high+phi high+phi low "},
		{terms("clinic.admit"), "clinic.admit low low high+phi low "},
		{system.Reach("lab.*"), " low low low high "},
		{system.Reach("ward.results.*"), "ward.results.> high+eu high+eu high+eu low "},
		{system.Floor("ward.results.*"), "ward.results.> high high high low "},
		{system.Floor("ward.*.>"), " low low low low "},
	} {
		got := test.terms
		if text := fmt.Sprint(got.Pattern, " ", name(got.Level), " ", name(got.Limit), " ", name(got.Ceiling), " ", name(got.Returns), " ", got.To); text != test.want {
			t.Errorf("case %d: got %q, want %q", i, text, test.want)
		}
	}
	for field, want := range map[string]string{"diagnosis": "high+phi", "diagnosis.code": "high+phi", "diagnosis2": "low", "patient": "low"} {
		if got := name(terms("clinic.admit").FieldLimit(field)); got != want {
			t.Errorf("field %s may carry %s, want %s", field, got, want)
		}
	}
}

func TestARepeatedLookUpSharesItsTermsAndDoesNotAllocate(t *testing.T) {
	system, subject := parse(t, string(clinic(t))), []byte("ward.results.paris")
	first := system.Terms(subject)
	allocations := testing.AllocsPerRun(100, func() {
		if system.Terms(subject) != first {
			t.Fail()
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestInterface(t *testing.T) {
	var absent *config.Interface
	list := config.NewInterface([]string{"a.*", "b.>"})
	if !absent.Covers(">") || !absent.Matches([]byte("x")) || config.NewInterface(nil).Matches([]byte("x")) {
		t.Error("an absent list allows all, and an empty one nothing")
	}
	if !list.Matches([]byte("a.x")) || list.Matches([]byte("a.x.y")) || !list.Covers("b.*.c") || list.Covers("a.>") {
		t.Error("a list allows exactly what its patterns match")
	}
}

func TestSafe(t *testing.T) {
	for keys, want := range map[string]string{
		"publishes: [news], subscribes: [low.>]":     "true all that it holds and reaches is at the lowest level",
		"publishes: [], subscribes: [], holds: high": "false it holds high",
		"publishes: []":                           "false it does not list subscribes",
		"subscribes: []":                          "false it does not list publishes",
		"publishes: [a.*], subscribes: []":        "false it reaches a.param, which carries up to high",
		"publishes: [], subscribes: ['*.ask']":    "false it reaches b.ask, which returns high",
		"publishes: [$JS.API.>], subscribes: []":  "false it uses $JS.API.>, which only a sidecar can check",
		"publishes: [JS.other.>], subscribes: []": "false it uses JS.other.>, which only a sidecar can check",
	} {
		system := parse(t, `api_prefixes: [JS.other]
subjects: {low.x: {level: low}, a.param: {params: {x: high}}, b.ask: {returns: high}}
services: {s: {clearance: high, `+keys+"}}")
		if safe, reason := system.Safe(system.Service("s")); fmt.Sprint(safe, " ", reason) != want {
			t.Errorf("%s: got %v %s", keys, safe, reason)
		}
	}
}
