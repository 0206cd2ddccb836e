package analysis_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sluice/sluice/cmd/sluice/internal/analysis"
)

func TestFindingsAboutViews(t *testing.T) {
	const (
		holder   = "lab high, holds: high, publishes: [x]"
		releaser = holder + ", releases: {subject: x, fields: [id]}"
		answerer = "lab high, holds: high, subscribes: [x]"
		listener = "k low, subscribes: [x]"
		caller   = "k low, publishes: [x]"
		bucket   = "$KV.r.>: {max: high, view: low}"
	)
	for _, test := range []struct{ name, text, want string }{
		{"a view passes a low subject", file("", releaser, listener), ""},
		{"a view reaches a low listener", file("x: {max: high}", releaser, listener), "note refused k x high"},
		{"but only from its sender", file("x: {max: high}", releaser, "ward high, holds: high, publishes: [x]", listener), "warning may-be-blocked k deliver x clearance high"},
		{"a view reaches a low destination", file("x: {max: high, view: low, to: k}", releaser, listener), ""},
		{"under a condition", file("", holder+", releases: {subject: x, when: {a: b}}"), "warning may-be-blocked lab publish x interface high"},
		{"a view too high for the subject", file("", holder+", releases: {subject: x, to: low+a}"), "error always-blocked lab publish x interface high"},
		{"a view raises its receiver", file("x: {max: low+a}", "lab high+a, holds: high, publishes: [x], releases: {subject: x, to: low+a}", "k low+a, subscribes: [x], publishes: [y]"),
			"warning may-be-blocked k publish y interface low+a"},
		{"a broken promise", file("x: {max: high, view: low}", holder, listener), "error always-blocked lab publish x interface high"},
		{"declared fields keep the promise", file("x: {params: {p: high}, view: low, to: k}", "s low, publishes: [x]", listener), ""},
		{"a released reply", file("x: {to: lab}", answerer+", releases: {replies: x}", caller), ""},
		{"a reply released too high", file("", answerer+", releases: {replies: x, to: low+a}", caller), "warning may-be-blocked k reply x destination high"},
		{"a subject too low", file("", releaser, "ward high, subscribes: [x]"), "warning view-only ward x high"},
		{"a subject that may be too low", file("", releaser) + "  ward: {clearance: high, publishes: []}", "note view-only ward x high"},
		{"a subject high enough", file("x: {max: high, view: low}", releaser, "ward high, subscribes: [x]"), ""},
		{"a writer of views", file(bucket, "k low, subscribes: [$KV.r.>], publishes: [$KV.r.a]"), "warning overwrites-whole k $KV.r.>"},
		{"a reader of views", file(bucket, "k low, subscribes: [$KV.r.>]", "lab high, holds: high, subscribes: [$KV.r.>], publishes: [$KV.r.>], releases: {subject: $KV.r.>}"), ""},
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

func TestTheBoundOfARelease(t *testing.T) {
	for release, want := range map[string]string{
		`body: [pong]`:                               "0",
		`fields: {a: [up, down], b: hidden}`:         "1",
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
