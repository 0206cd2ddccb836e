package analysis_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/cmd/sluice/internal/analysis"
	"github.com/sluice/sluice/internal/config"
)

func parse(t testing.TB, text string) *config.System {
	t.Helper()
	system, err := config.Parse("sluice.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return system
}

func check(t testing.TB, system *config.System, policy analysis.Policy) *analysis.Report {
	t.Helper()
	report, err := analysis.Check(system, policy)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

// file writes a sluice.yaml in which services list nothing but what they are given.
func file(subjects string, services ...string) string {
	text := "tags: [a, b]\nsubjects: {" + subjects + "}\nservices:\n"
	for _, service := range services {
		name, keys, _ := strings.Cut(service, " ")
		text += fmt.Sprintf("  %s: {<<: {publishes: [], subscribes: []}, clearance: %s}\n", name, keys)
	}
	return text
}

func summary(report *analysis.Report, kinds ...analysis.Kind) string {
	var lines []string
	for _, f := range report.Findings {
		if slices.Contains(kinds, f.Kind) {
			lines = append(lines, strings.Join(strings.Fields(fmt.Sprintln(f.Severity, f.Kind, f.Service, f.Action, f.Subject, f.Rule, f.Label)), " "))
		}
	}
	return strings.Join(lines, "; ")
}

func TestBlockedFlowsAndTheirLegalNeighbours(t *testing.T) {
	const (
		holder = "lab high, holds: high, publishes: [x]"
		raised = "ward high, subscribes: [in], publishes: [x]"
		in     = "in: {level: high}, "
	)
	for _, test := range []struct{ name, text, want string }{
		{"holder on a low subject", file("", holder), "error always-blocked lab publish x interface high"},
		{"holder under max", file("x: {max: high}", holder), ""},
		{"holder on params only", file("x: {params: {p: high}}", holder), "error always-blocked lab publish x interface high"},
		{"declared holder", file("", holder+", labelling: declared"), ""},
		{"tracked holder", file("", holder+", labelling: tracked"), "note may-be-blocked lab publish x interface high"},
		{"tracked holder on params", file("x: {params: {p: high}}", holder+", labelling: tracked"), ""},
		{"raised", file(in, raised), "warning may-be-blocked ward publish x interface high"},
		{"not raised", file("in: {max: high}", raised), ""},
		{"withheld does not raise", file("in: {level: high+a}", raised), "error always-blocked ward deliver in clearance high+a"},
		{"part of a pattern", file("x.1: {max: high}", "lab high, holds: high, publishes: [x.*]"), "warning may-be-blocked lab publish x.* interface high"},
		{"only where two entries cross", file("x.*: {max: low+a}, '*.y': {max: low+b}",
			"s low+a+b, holds: low+a+b, publishes: [x.y]"), ""},
		{"destination", file("x: {max: high, to: k}", holder, "k low, subscribes: [x]"), "error always-blocked lab publish x destination high"},
		{"cleared destination", file("x: {max: high, to: k}", holder, "k high, subscribes: [x]"), ""},
		{"param above destination", file("x: {params: {p: high}, to: k}", "s low, publishes: [x]", "k low, subscribes: [x]"),
			"warning may-be-blocked s publish x destination high; warning may-be-blocked k deliver x clearance high"},
		{"to does not listen", file("x: {to: k}", "k low"), "error always-blocked k deliver x interface"},
		{"multicast", file("x: {max: high}", holder, "k low, subscribes: [x]"), "error always-blocked k deliver x clearance high"},
		{"multicast with a low sender too", file("x: {max: high}", holder, "s low, publishes: [x]", "k low, subscribes: [x]"),
			"warning may-be-blocked k deliver x clearance high"},
		{"wildcard listener", file(in, "k low, subscribes: ['>']"), "warning may-be-blocked k deliver > clearance high"},
		{"bucket by its ceiling", file("$KV.r.>: {max: high}", "k low, subscribes: [$KV.r.>]"), "warning may-be-blocked k deliver $KV.r.> clearance high"},
		{"reply", file("x: {to: lab, returns: high}", "lab high, subscribes: [x]", "k low, publishes: [x]"),
			"warning always-blocked k reply x destination high"},
		{"reply raises its caller", file("x: {to: lab}", "lab high, holds: high, subscribes: [x]", "k high, publishes: [x, y]"),
			"warning may-be-blocked k publish y interface high; warning may-be-blocked k publish x interface high"},
		{"reply of a declared service", file("x: {to: lab}", "lab high, holds: high, labelling: declared, subscribes: [x]", "k low, publishes: [x]"), ""},
		{"no subscribes", "services: {s: {clearance: high, publishes: [x]}}", "warning may-be-blocked s publish x interface high"},
	} {
		got := strings.Split(summary(check(t, parse(t, test.text), analysis.Policy{}), analysis.AlwaysBlocked, analysis.MayBeBlocked), "; ")
		want := strings.Split(test.want, "; ")
		if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
			t.Errorf("%s:\n got %q\nwant %q", test.name, got, want)
		}
	}
}

func TestThePathLeadsFromTheSourceThroughACycle(t *testing.T) {
	report := check(t, parse(t, file("ask: {to: lab, max: high}, one: {max: high}, two: {max: high}",
		"third high, subscribes: [two], publishes: [out, one]",
		"second high, subscribes: [one], publishes: [two]",
		"first high, publishes: [ask, one]",
		"lab high, holds: high, subscribes: [ask]")), analysis.Policy{})
	want := []string{
		"lab holds high",
		"lab replies to first on ask with high",
		"first sends high to second on one",
		"second sends high to third on two",
	}
	if len(report.Findings) != 1 || !slices.Equal(report.Findings[0].Path, want) {
		t.Error(report.Text())
	}
}

func TestNotes(t *testing.T) {
	system := parse(t, file("jobs: {max: high}",
		"a high, subscribes: [jobs], labelling: declared",
		"b low, subscribes: [jobs], mode: audit",
		"c low, wrapped: false, publishes: [echo], subscribes: [echo]",
		"d low, wrapped: false, publishes: [other]")+"  e: {clearance: low, publishes: []}")
	report := check(t, system, analysis.Policy{Declassifiers: map[string]bool{"a": true}, Classifies: true, ReplacesLevels: true})
	const want = "note classifier; note custom-levels; note trusted a; note declassifier a; note mixed-queue b jobs queue high; note audit-mode b; note reply-grant c; note no-interface e"
	if got := summary(report, analysis.Declassifier, analysis.Classifier, analysis.CustomLevels, analysis.Trusted, analysis.MixedQueue,
		analysis.AuditMode, analysis.ReplyGrant, analysis.NoInterface); got != want {
		t.Error(got)
	}
}

func TestADeclassifierMakesABlockUncertain(t *testing.T) {
	report := check(t, parse(t, file("y: {level: high}", "stats high, holds: high, publishes: [x, y]",
		"lab high, holds: high, publishes: [x]", "k low, subscribes: [y]")), analysis.Policy{Declassifiers: map[string]bool{"stats": true}})
	const want = "error always-blocked lab publish x interface high; warning may-be-blocked stats publish x interface high; warning may-be-blocked k deliver y clearance high"
	if got := summary(report, analysis.AlwaysBlocked, analysis.MayBeBlocked); got != want {
		t.Error(got)
	}
}

func TestPicturesKeepSubjectsAsText(t *testing.T) {
	report := check(t, parse(t, file("", `end high, holds: high, publishes: ['a"]<b\&.>']`, "k low, subscribes: ['*.x']")), analysis.Policy{})
	for picture, wants := range map[string][]string{
		report.Mermaid(): {`p2(["a#34;#93;#60;b#92;#38;.#62;<br>up to low"])`, `s0 -->|"blocked: interface"| p2`, "p3 --> s1", "p2 -.-> p3"},
		report.DOT():     {`p2 [label="a\"]<b\\&amp;.>\nup to low"`, `s0 -> p2 [label="blocked: interface"`, "p3 -> s1\n", "p2 -> p3 [style=dotted]"},
	} {
		for _, want := range wants {
			if !strings.Contains(picture, want) {
				t.Errorf("no %s in\n%s", want, picture)
			}
		}
	}
}

// BenchmarkCheck loads and checks 1,000 services with 10,000 subjects, in several shapes.
func BenchmarkCheck(b *testing.B) {
	const services, tags = 1000, 16
	for name, lists := range map[string]string{
		"chain":    ", publishes: [NEXT.*], subscribes: [SELF.>]",
		"unlisted": "",
		"all":      ", publishes: ['>'], subscribes: ['>']",
	} {
		var text strings.Builder
		every := "high"
		text.WriteString("tags:\n")
		for i := range tags {
			fmt.Fprintf(&text, "  - t%d\n", i)
			every += fmt.Sprint("+t", i)
		}
		text.WriteString("services:\n")
		for i := range services {
			keys := strings.NewReplacer("SELF", fmt.Sprint("s", i), "NEXT", fmt.Sprint("s", (i+1)%services)).Replace(lists)
			fmt.Fprintf(&text, "  s%d: {clearance: %s, holds: low+t%d%s}\n", i, every, i%tags, keys)
		}
		text.WriteString("subjects:\n")
		for i := range 10 * services {
			fmt.Fprintf(&text, "  s%d.m%d: {max: %s, returns: high, to: s%[1]d}\n", i%services, i, every)
		}
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				check(b, parse(b, text.String()), analysis.Policy{}).Text()
			}
		})
	}
}
