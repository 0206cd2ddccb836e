package view_test

import (
	"strings"
	"testing"
)

func TestWhatTheReleasesOfferALowReader(t *testing.T) {
	const envelope = `envelopes: [{subject: s, fields: [id], headers: [Kind]}]`
	// Shown and lacking have paths and headers with spaces between them. The path "." is the whole body.
	for _, c := range []struct{ releases, profile, shown, lacking string }{
		{``, envelope, ``, `id header:Kind`},
		{`fields: [a, b.c, d.*, e.>]`, ``, `a b.c d.x e e.x.y`, `. a.x b b.x d.x.y z`},
		{`fields: {a: hidden}, headers: {A: any, B: hidden}`, ``, `header:a`, `a header:B header:C`},
		{`fields: [a], headers: [A], to: mid`, ``, ``, `a header:A`},
		{`body: text`, ``, `. a`, ``},
		{`fields: [">"]`, ``, `. a a.b`, ``},
		{`fields: [">"], except: [a]`, ``, `b`, `. a b.a`},
		{`fields: {">": any, a.b: hidden}`, ``, `a.c z`, `. a a.b a.b.c`},
		{`fields: [">", a] | except: [a, b], to: mid`, ``, `a c`, `b`},
		{`subject: ">"`, envelope, `id header:Kind`, `z header:Other`},
		{`fields: []`, `envelopes: [{subject: ">", fields: [id]}]`, `id`, `z`},
		{`except: [id]`, envelope, ``, `id`},
	} {
		r := viewCase{releases: c.releases, profile: c.profile}.rig(t)
		offers := r.rules.Offers("s", r.system.Terms(subjectS), false)
		for paths, want := range map[string]bool{c.shown: true, c.lacking: false} {
			for path := range strings.FieldsSeq(paths) {
				got := offers.Show(r.label("low"), strings.FieldsFunc(path, func(c rune) bool { return c == '.' }))
				if name, isHeader := strings.CutPrefix(path, "header:"); isHeader {
					got = offers.ShowHeader(r.label("low"), name)
				}
				if got != want {
					t.Errorf("%s; %s: %s is shown: %t", c.releases, c.profile, path, got)
				}
			}
		}
	}
}

func TestALowerReleaseKeepsNothingFromTheOfferOfAHigherOne(t *testing.T) {
	r := viewCase{releases: `fields: [">"], except: [a] | fields: [">"], to: mid`}.rig(t)
	offers := r.rules.Offers("s", r.system.Terms(subjectS), false)
	if low, mid := offers.Show(r.label("low"), []string{"a"}), offers.Show(r.label("mid"), []string{"a"}); low || !mid {
		t.Errorf("a is shown to low: %t; to mid: %t", low, mid)
	}
}
