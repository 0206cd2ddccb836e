package view_test

import (
	"fmt"
	"strings"
	"testing"
)

func TestAWildcardLeavesProtectedElementsAlone(t *testing.T) {
	for _, c := range []viewCase{
		{subject: `params: {a.*: high}`, releases: `fields: [">"]`, want: `low {"a":[]}`},
		{releases: `fields: {a.*: hidden} | fields: [">"]`, want: `low {"a":[]}`},
		{releases: `fields: {a.*: hidden} | fields: [a.>]`, want: `low {"a":[]}`},
		{releases: `fields: {a.*: hidden} | fields: ["*", "*.b"]`, want: `low {"a":[]}`},
		{releases: `fields: {a.*: hidden} | fields: [a]`, want: `low {"a":[1]}`},
		{releases: `fields: {a.*: hidden}, to: mid | fields: [a.b]`, readers: "low", body: `{"a":[null]}`, want: `low {"a":[null]}`},
		{releases: `fields: {a: hidden} | fields: [">"]`, body: `[1]`, want: `low [1]`},
	} {
		if c.body == "" {
			c.body = `{"a":[1]}`
		}
		c.run(t)
	}
}

func TestABodyAsTextBesideDeclaredFields(t *testing.T) {
	for _, c := range []viewCase{
		{releases: `body: text`, body: `a=1`, want: `none: may hold a field`},
		{releases: `body: '/[a-z]+/'`, body: `pong`, want: `low pong`},
		{releases: `body: ['{"a":1}']`, body: `{"a":1}`, want: `low {"a":1}`},
	} {
		c.subject = `params: {a: high}`
		c.run(t)
	}
}

func TestOnlyItsOwnNameReleasesAProtobufField(t *testing.T) {
	const secret, name, nickname = "\x0a\x01s", "\x12\x01n", "\x9a\x01\x03\x0a\x01x"
	for _, c := range []viewCase{
		{subject: `format: shop.Clash`, releases: `fields: [name]`, body: secret + name, want: `low ` + name},
		{subject: `format: shop.Clash`, releases: `when: {name: s}`, body: secret + name, want: `none: does not meet its when`},
		{subject: `format: shop.User, params: {nickname: high}`, releases: `fields: [nickname.*]`, body: nickname, want: `low `},
		{subject: `format: shop.User`, releases: `subject: ">", when: {nickname.other: x}`, body: nickname, want: `none: does not meet its when`},
		{subject: `format: shop.User`, releases: `subject: ">", when: {nickname.value.other: x}`, body: nickname, want: `none: does not meet its when`},
		{subject: `format: shop.User`, releases: `subject: ">", when: {active.other: false}`, body: nickname, want: `none: does not meet its when`},
	} {
		c.run(t)
	}
}

func TestWhatAnEnvelopeAddsToARelease(t *testing.T) {
	const body, address = `{"id":"a1","def":{"auth":1,"n":2}}`, "ann@example.org"
	for _, c := range []viewCase{
		{profile: `when: {id: a1}, fields: [def.n], headers: [A]`, header: "A: 1\n", want: "low A: 1\n" + `{"id":"a1","def":{"n":2}}`},
		{profile: `when: {id: b2}, fields: [def.n], headers: [A]`, header: "A: 1\n", want: `low {}`},
		{profile: `fields: [id]}, {subject: s, fields: {id: number}`, want: `none: id does not fit`},
		{profile: `fields: [id]`, releases: `subject: ">"`, want: `low {"id":"a1"}`},

		// The team's protections hold. They cost the view only if the framework needs the field.
		{profile: `fields: [def.>]`, releases: `except: [auth]`, want: `low {"def":{"n":2}}`},
		{profile: `fields: [def.>]`, subject: `params: {def.auth: high}`, want: `low {"def":{"n":2}}`},
		{profile: `fields: [def.n]`, releases: `fields: {def: hidden}`, want: `low {"def":"[withheld]"}`},
		{profile: `fields: [def.n]`, releases: `except: [def]`, want: `none: the framework needs def`},
		{profile: `fields: {def: blank, def.n: any}`, releases: `except: [def]`, want: `none: the framework needs def`},
		{profile: `fields: [def.>], verbatim: [def]`, want: `low {"def":{"auth":1,"n":2}}`},
		{profile: `fields: [def.>], verbatim: [def]`, releases: `except: [auth]`, want: `none: the framework needs def.auth`},
		{profile: `fields: {def.auth: hidden}, verbatim: [def]`, releases: `except: [auth]`, want: `low {"def":{"auth":"[withheld]"}}`},

		// So does never_release.
		{profile: `fields: [id]`, body: `{"id":"` + address + `"}`, want: `none: the framework needs id, which matches never_release`},
		{profile: `fields: ["*"]`, body: `{"id":"` + address + `"}`, want: `low {"id":"[withheld]"}`},
		{profile: `fields: [id], verbatim: [id]`, body: `{"id":"` + address + `"}`, want: `low {"id":"` + address + `"}`},
		{profile: `headers: [A]`, header: "A: " + address + "\n", want: `none: the framework needs the header A`},
		{profile: `headers: [A], verbatim: ["header:A"]`, header: "A: " + address + "\n", want: "low A: " + address + "\n{}"},
		{profile: `headers: [A]`, releases: `verbatim: ["header:A"]`, header: "A: " + address + "\n", want: "low A: " + address + "\n{}"},
		{profile: `when: {id: b2}, verbatim: ["header:A"]`, releases: `headers: [A]`, header: "A: " + address + "\n", want: "low A: [withheld]\n{}"},

		{profile: `headers: {A: hidden, B: hidden}`, subject: `sealed: {"header:A": x}`, header: "A: v\nB: w\n", want: "low A: S\nB: [withheld]\n{}"},
	} {
		c.profile = "envelopes: [{subject: s, " + c.profile + "}]"
		if c.body == "" {
			c.body = body
		}
		if c.releases == "" {
			c.releases = `fields: []`
		}
		c.run(t)
	}
}

func TestAnEnvelopeGoesOnlyWithTheTeamsReleases(t *testing.T) {
	viewCase{profile: `{releases: [{subject: s, fields: [n]}], envelopes: [{subject: s, fields: [id]}]}`, body: `{"id":1,"n":2}`, want: `low {"n":2}`}.run(t)

	rules := viewCase{releases: `fields: []`, profile: `envelopes: [{subject: ">", fields: [id]}]`}.rig(t).rules
	if own, other := rules.Names(subjectS, false), rules.Names([]byte("other"), false); !own || other {
		t.Errorf("the subject of the release is named: %t; one that only the envelope matches: %t", own, other)
	}
}

func TestHeadersThatTheServerNeedsOrAdds(t *testing.T) {
	const place = "Nats-Subject: to.ann@example.org\n"
	for _, c := range []viewCase{
		{releases: `headers: {Nats-Msg-Id: hidden}`, header: "Nats-Msg-Id: 1\n", want: "low Nats-Msg-Id: 1\n"},
		{releases: `fields: [] | headers: {Nats-Msg-Id: hidden}, to: mid`, readers: "low", header: "Nats-Msg-Id: 1\n", want: "low Nats-Msg-Id: 1\n"},
		{releases: `fields: []`, isStored: true, header: place + "Other: 1\n", want: "low " + place},
	} {
		c.run(t)
	}
}

func TestHowSourcesAddUp(t *testing.T) {
	for _, c := range []viewCase{
		{releases: `fields: [a], to: mid | fields: []`, want: `mid {"a":1}; low {}`, wantContext: "mid"},
		{releases: `body: text | fields: [a]`, header: "A: 1\n", want: `low {"a":1,"b":2}`, wantLeftOut: "header:A"},
		{releases: `fields: [a] | fields: [b], to: mid`, onlyWhole: true, want: `mid {"a":1,"b":2}`},
		{releases: `fields: [a], to: mid`, subject: `max: low`, isReply: true, want: `mid {"a":1}`},

		// The reason is the first that nobody expects, or else the first of all.
		{releases: `when: {a: 2} | fields: {a: text} | fields: {b: text}`, want: `none: a does not fit`},
		{releases: `replies: ">", body: text | when: {a: 2}`, subject: `returns: high`, isReply: true, want: `none: a narrower subject`},
	} {
		c.body = `{"a":1,"b":2}`
		c.run(t)
	}
}

func TestViewsHaveTheSameContentIfTheyHaveTheSameBytes(t *testing.T) {
	for higher, want := range map[string]bool{`fields: [absent]`: true, `fields: [b]`: false, `headers: [A]`: false} {
		c := viewCase{releases: `fields: [a] | to: mid, ` + higher, header: "A: 1\n", body: `{"a":1,"b":2}`}
		if views := c.make(c.rig(t)).Views; len(views) != 2 || (views[0].Content == views[1].Content) != want {
			t.Errorf("with %s: %+v", higher, views)
		}
	}
}

func TestTheHashOfChangesFollowsThePathsThatAreLeftOut(t *testing.T) {
	table := func(prefix string) string {
		var members []string
		for i := range 200 {
			members = append(members, fmt.Sprintf(`"%s%d":1`, prefix, i))
		}
		return "{" + strings.Join(members, ",") + "}"
	}
	r := newRig(t, "", "fields: [u.id], headers: [Kept]")
	pathsOf, hashOf := map[uint64]string{}, map[string]uint64{}
	for _, c := range []struct{ header, body string }{
		{"", `{"x":1}`}, {"Kept: 1\r\n", `{"x":1}`}, {"A: 1\r\n", `{"x":1}`}, {"B: 1\r\n", `{"x":1}`},
		{"u-1234: 1\r\n", `{"x":1}`}, {"u-5678: 1\r\n", `{"x":1}`},
		{"", `{"u":{"a":1}}`}, {"", `{"u":{"b":1}}`}, {"", table("a")}, {"", table("b")},
	} {
		views, _ := r.send(c.header, []byte(c.body))
		hash, paths := views[0].Changes.Hash, fmt.Sprint(views[0].Changes.LeftOut())
		if other, ok := pathsOf[hash]; ok && other != paths {
			t.Errorf("%s and %s have one hash", other, paths)
		}
		if other, ok := hashOf[paths]; ok && other != hash {
			t.Errorf("%s has two hashes", paths)
		}
		pathsOf[hash], hashOf[paths] = paths, hash
	}
}

func TestAHeadersNameThatIsNeverReleasedIsNotRecorded(t *testing.T) {
	r := rigOf(t, "never_release: ['/Falcon/']\nservices: {a: {clearance: high, releases: {subject: s}}}")
	views, _ := r.send("Falcon: 1\r\nOther: 1\r\n", nil)
	if got := fmt.Sprint(views[0].Changes.LeftOut()); got != "[header:* header:Other]" {
		t.Errorf("got %s", got)
	}
}
