package analysis_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sluice/sluice/cmd/sluice/internal/analysis"
	"github.com/sluice/sluice/policy"
)

func TestFindingsAboutViews(t *testing.T) {
	const (
		holder   = "lab high, holds: high, publishes: [x]"
		releaser = holder + ", releases: {subject: x, fields: [id]}"
		answerer = "lab high, holds: high, subscribes: [x]"
		listener = "k low, subscribes: [x]"
		caller   = "k low, publishes: [x]"
		bucket   = "$KV.r.>: {max: high, view: low}"
		writer   = "lab high, holds: high, publishes: [$KV.r.>], releases: {subject: $KV.r.>, fields: [id]}"
		wide     = "lab high, holds: high, subscribes: [x.*], releases: {replies: x.*, except: [ssn], fields: "
		duration = "x: {max: high, format: google.protobuf.Duration}"
	)
	for _, test := range []struct{ name, text, want string }{
		{"a view passes a low subject", file("", releaser, listener), "note view-only lab x"},
		{"a view reaches a low listener", file("x: {max: high}", releaser, listener), "note refused k x high"},
		{"but only from its sender", file("x: {max: high}", releaser, "ward high, holds: high, publishes: [x]", listener), "warning may-be-blocked k deliver x clearance high"},
		{"a view reaches a low destination", file("x: {max: high, view: low, to: k}", releaser, listener), "note view-only lab x"},
		{"under a condition", file("", holder+", releases: {subject: x, when: {a: b}}"), "warning may-be-blocked lab publish x interface high; note view-only lab x"},
		{"a view too high for the subject", file("", holder+", releases: {subject: x, to: low+a}"), "error always-blocked lab publish x interface high"},
		{"a view raises its receiver", file("x: {max: low+a}", "lab high+a, holds: high, publishes: [x], releases: {subject: x, to: low+a}", "k low+a, subscribes: [x], publishes: [y]"),
			"warning may-be-blocked k publish y interface low+a; note view-only lab x"},
		{"a broken promise", file("x: {max: high, view: low}", holder, listener), "error always-blocked lab publish x interface high"},
		{"declared fields keep the promise", file("x: {params: {p: high}, view: low, to: k}", "s low, publishes: [x]", listener), "note view-only x"},
		{"a released reply", file("x: {to: lab}", answerer+", releases: {replies: x}", caller), "note view-only lab"},
		{"a reply released too high", file("", answerer+", releases: {replies: x, to: low+a}", caller), "warning may-be-blocked k reply x destination high"},
		{"a subject too low", file("", releaser, "ward high, subscribes: [x]"), "warning view-only ward x high"},
		{"a subject that may be too low", file("", releaser) + "  ward: {clearance: high, publishes: []}", "note view-only ward x high"},
		{"a subject high enough", file("x: {max: high, view: low}", releaser, "ward high, subscribes: [x]"), ""},
		{"a writer of views", file(bucket, "k low, subscribes: [$KV.r.>], publishes: [$KV.r.a]"), "warning overwrites-whole k $KV.r.>"},
		{"a reader of views", file(bucket, "k low, subscribes: [$KV.r.>]", "lab high, holds: high, subscribes: [$KV.r.>], publishes: [$KV.r.>], releases: {subject: $KV.r.>}"), ""},
		{"a view in place of a value", file("$KV.r.>: {params: {p: high}, view: low}", writer), "error always-blocked lab publish $KV.r.> interface high"},
		{"the same without lists", file("$KV.r.>: {params: {p: high}, view: low}") + "  lab: {clearance: high, holds: high, releases: {subject: $KV.r.>, fields: [id]}}",
			"error always-blocked lab publish $KV.r.> interface high"},
		{"the same once raised", file(bucket+", in: {level: high+a}", strings.Replace(writer, "high", "high+a", 1)+", subscribes: [in]"),
			"warning may-be-blocked lab publish $KV.r.> interface high+a"},
		{"a bucket of views alone", file("", writer), "note view-only lab $KV.r.>"},
		{"a wildcard under a narrower subject", file("x.1: {returns: high}", wide+"['>']}", "k low, publishes: [x.1]"), "warning may-be-blocked k reply x.1 destination high; note view-only lab"},
		{"a name under a narrower subject", file("x.1: {returns: high}", wide+"[id, a.>]}", "k low, publishes: [x.1]"), "note view-only lab"},
		{"a reply to a request that came as a view", file("x: {max: high, to: k}", releaser, "k low+a, holds: low+a, subscribes: [x]"),
			"warning always-blocked lab reply x destination low+a; note view-only lab x; note refused k x high"},
		{"declared fields of a reply", file("x: {returns: {p: high}}", caller), "note view-only x"},
		{"history without a release", file("x: {max: high, history: lab}", "lab high, holds: high", listener), "error always-blocked k deliver x clearance high"},
		{"history with one", file("x: {max: high, view: low, history: lab}", releaser, listener), ""},
		{"history raises its reader", file("x: {max: high, history: lab}", "lab high, holds: high", "k high, subscribes: [x], publishes: [y]"), "warning may-be-blocked k publish y interface high"},
		{"a strict release that misses a field", file(duration, holder+", releases: {subject: x, strict: true, fields: [nanos]}"), "warning may-be-blocked lab x"},
		{"one that foresees it", file(duration, holder+", releases: {subject: x, strict: true, fields: [nanos], except: [seconds]}"), ""},
		{"objects", file("$O.r.>: {max: high, view: low}", "lab high, holds: high, publishes: [$O.r.>], releases: {subject: $O.r.>}"), "warning no-effect $O.r.>; warning no-effect lab $O.r.>"},
		{"subject for replies", file("", answerer+", releases: {subject: x}"), "warning no-effect lab x"},
		{"replies for subject", file("", "lab high, holds: low, publishes: [x], releases: {replies: x}"), "warning no-effect lab x"},
		{"a misspelt protobuf field", file("x: {format: google.protobuf.Duration}", "lab high, holds: low, publishes: [x], releases: {subject: x, fields: [nanos, secs]}"), "warning no-effect lab x"},
		{"a release without holds", file("", "lab high, publishes: [x], releases: {subject: x, fields: [id]}"), "warning unprotected"},
		{"detectors without releases", file("", listener) + "never_release: [card]", "warning no-effect"},
		{"declared and unlabelled", file("x: {max: high}", holder+", labelling: declared"), "warning unprotected lab"},
		{"declared and labelled", file("x: {params: {p: high}}", holder+", labelling: declared"), ""},
		{"params for a reply", file("x: {params: {p: high}}", answerer+", labelling: declared"), "warning unprotected lab x; warning unprotected lab"},
		{"returns for a reply", file("x: {returns: {p: high}}", answerer+", labelling: declared"), ""},
		{"params for a request", file("x: {params: {p: high}, returns: low}, y: {level: high}", answerer+", labelling: declared, publishes: [y]"), ""},
	} {
		report := check(t, parse(t, test.text), analysis.Policy{})
		if got := summary(report, analysis.AlwaysBlocked, analysis.MayBeBlocked, analysis.Refused, analysis.ViewOnly,
			analysis.OverwritesWhole, analysis.NoEffect, analysis.Unprotected); got != test.want {
			t.Errorf("%s:\n got %s\nwant %s", test.name, got, test.want)
		}
	}
}

func TestAWithheldMessageAlsoSaysWhatIsRefused(t *testing.T) {
	for pattern, want := range map[string]string{"x": "a queue subscription or a stream consumer there is refused outright", "$KV.r.>": "a watch or a listing"} {
		text := check(t, parse(t, file(pattern+": {params: {p: high}}", "k low, subscribes: ["+pattern+"]")), analysis.Policy{}).Text()
		if !strings.Contains(text, "some messages can be withheld from it, and "+want) {
			t.Error(text)
		}
	}
}

func TestARuleOfTheReceiverThatAViewGetsPast(t *testing.T) {
	const lab = "lab high, holds: high, publishes: [x], subscribes: [get], releases: "
	onX := func(keys ...string) policy.ReceiverRule {
		return policy.ReceiverRule{Subjects: []string{"x"}, Fields: [][]string{keys}}
	}
	for _, test := range []struct {
		releases string
		rule     policy.ReceiverRule
		want     string
	}{
		{"{subject: x, fields: [id]}", onX("opt_out"), "k may be given the view of a message from lab, by the release on line 4, without opt_out"},
		{"{subject: x, fields: [id]}", onX("id"), ""},
		{"{subject: x, fields: [id]}", policy.ReceiverRule{Subjects: []string{">"}, Services: []string{"ward"}, Fields: [][]string{{"name"}}}, ""},
		{"{subject: x, fields: [a.id]}", onX("a"), "without a"},
		{"{subject: x, fields: [a.>]}", onX("a", "b", "c"), ""},
		{"{subject: x, fields: {id: blank}}", onX("id"), "without id"},
		{"{subject: x, fields: [id]}", onX(), "without the value of p"},
		{"{replies: get, fields: [id]}", policy.ReceiverRule{Subjects: []string{"get"}, OnlyGets: true, Fields: [][]string{{}}}, "without parts of its body"},
		{"{subject: x, fields: ['>']}", onX("id"), ""},
		{"[{subject: x, fields: ['>']}, {subject: x, except: [id]}]", onX("id"), "without id"},
		{"[{subject: x, fields: [id]}, {subject: x, except: [id]}]", onX("id"), ""},
		{"[{subject: x, fields: [bed]}, {subject: x, to: low+a, fields: [id]}]", onX("id"), "without id"},
		{"{subject: x, fields: [id]}", policy.ReceiverRule{Subjects: []string{"x"}, Services: []string{"ward"}, Fields: [][]string{{"name"}}}, ""},
		{"{subject: x, fields: [id]}", policy.ReceiverRule{Subjects: []string{"x"}, Headers: []string{"tenant"}}, "without the header tenant"},
		{"{subject: x, headers: [Tenant]}", policy.ReceiverRule{Subjects: []string{"x"}, Headers: []string{"tenant"}}, ""},
		{"{subject: x, fields: [id]}", policy.ReceiverRule{Subjects: []string{">"}, OnlyGets: true, Fields: [][]string{{"name"}}}, ""},
		{"{replies: get, fields: [id]}", policy.ReceiverRule{Subjects: []string{">"}, OnlyGets: true, Fields: [][]string{{"name"}}}, "a reply from lab"},
		{"{subject: x, fields: ['>']}", onX("p", "q"), "a message on x without the value of p"},
	} {
		system := parse(t, file("x: {max: high, view: low, params: {p: high}}", lab+test.releases, "k low, subscribes: [x]", "ward high, subscribes: ['>']"))
		report := check(t, system, analysis.Policy{ReceiverRules: []policy.ReceiverRule{test.rule}})
		if isWarned := summary(report, analysis.BlindRule) != ""; isWarned != (test.want != "") || !strings.Contains(report.Text(), test.want) {
			t.Errorf("%s, %+v: want %q in\n%s", test.releases, test.rule, test.want, report.Text())
		}
	}
}

func TestMoreClearanceIsAdvisedOnlyWhereNoViewCanReach(t *testing.T) {
	const holder = "lab high, holds: high, publishes: [x], subscribes: [x]"
	for subjects, want := range map[string]string{
		"x: {max: high}":                     "releases of lab",
		"x: {max: high, to: k}":              "seal those that k only passes on",
		"x: {max: high, returns: high}":      "returns_sealed",
		"y: {params: {p: high}}":             "give y view: low",
		"y: {params: {p: high}, to: k}":      "give y view: low",
		"x: {level: high}, y: {level: high}": "write max in place of level, and release or seal what k needs; if it must read them all, raise its clearance to high",
	} {
		text := check(t, parse(t, file(subjects, holder, "k low, subscribes: [x, y], publishes: [x, y]")), analysis.Policy{}).Text()
		if !strings.Contains(text, want) || strings.Contains(text, "raise its clearance") != strings.Contains(subjects, "level") {
			t.Errorf("%s: want %q in\n%s", subjects, want, text)
		}
	}
}

func TestTheBoundOfARelease(t *testing.T) {
	for release, want := range map[string]string{
		`body: [pong]`:                               "0",
		`fields: {a: [up, down], b: hidden}`:         "1",
		`fields: {a: blank}, strict: true`:           "0",
		`when: {k: [a, b, c]}, fields: {b: boolean}`: "3",
		`fields: {a: "/^[a-z]{1,12}$/"}`:             "57",
		`headers: {a: "/(ab|cd)x?[0-9a-f]{32}/"}`:    "130",
		`fields: {a: "/^ord-/"}`:                     "none",
		`fields: {a: "/[a-z]+/"}`:                    "none",
		`fields: {"*": boolean}`:                     "none",
		`fields: {a: number}`:                        "none",
		`fields: {a: boolean}, headers: [b]`:         "none",
	} {
		got := "none"
		report := check(t, parse(t, file("", "lab high, releases: {subject: x, "+release+"}")), analysis.Policy{})
		if bits := report.Services["lab"].Releases[0].Bits; bits != nil {
			got = fmt.Sprint(*bits)
		}
		if got != want {
			t.Errorf("%s: %s bits, want %s", release, got, want)
		}
	}
}
