package view_test

import "testing"

func TestNeverReleaseSearchesAWrappedBodyThatCannotBeRead(t *testing.T) {
	for body, want := range map[string]string{`«to ann@example.org»`: `[withheld]`, `«to Ann»`: `«to Ann»`} {
		viewCase{subject: `format: base64+json`, releases: `body: any`, body: enveloped(body), want: "low " + enveloped(want)}.run(t)
	}
	// A wrapping can hold text of its own, as gzip does in a comment.
	const comment = "\x1f\x8b\x08\x10\x00\x00\x00\x00\x00\xff ann@example.org\x00\x03\x00\x00\x00\x00\x00\x00\x00\x00\x00"
	viewCase{subject: `format: gzip+json`, releases: `body: any`, body: comment, want: `low [withheld]`}.run(t)
}

func TestAReleaseHidesEverySpellingFromItsOwnWildcards(t *testing.T) {
	for _, c := range []viewCase{
		{releases: `fields: {">": any, pin: hidden}`, body: `{"pin":1,"Pin":2,"n":3}`, want: `low {"pin":"[withheld]","n":3}`},
		{releases: `fields: {">": any, a.pin: blank}`, body: `{"a.pin":1,"A":{"pin":2,"n":3}}`, want: `low {"A":{"n":3}}`},
		{releases: `fields: {">": any, a.*.pin: hidden}`, body: `{"a":[{"pin":1,"n":2}]}`, want: `low {"a":[{"n":2}]}`},
		{releases: `fields: {">": any, a.*: hidden}`, body: `{"a":[1],"b":[2]}`, want: `low {"a":[],"b":[2]}`},
		{releases: `fields: {a.*: hidden}`, profile: `envelopes: [{subject: s, fields: [">"]}]`, body: `{"a":{"pin":1},"n":2}`, want: `low {"a":{"pin":"[withheld]"},"n":2}`},

		// A path that names the key, or names one sooner, still wins.
		{releases: `fields: {Pin: any, pin: hidden}`, body: `{"pin":1,"Pin":2}`, want: `low {"pin":"[withheld]","Pin":2}`},
		{releases: `fields: {a.*: any, "*.n": hidden}`, body: `{"a":{"n":1},"b":{"n":2}}`, want: `low {"a":{"n":1},"b":{"n":"[withheld]"}}`},
		{releases: `fields: {a.>: hidden}`, body: `{"a":[1]}`, want: `low {"a":["[withheld]"]}`},
	} {
		c.run(t)
	}
}

func TestAProfileReleasesNothingThatTheTeamHides(t *testing.T) {
	const envelope = `envelopes: [{subject: s, fields: {id: any, meta.code: any, err: hidden}, headers: {A: any, B: hidden}}]`
	const own = `releases: [{subject: s, fields: [host, n], headers: [A]}]`
	for _, c := range []viewCase{
		{profile: envelope, releases: `fields: {id: hidden} | fields: [n]`, body: `{"id":1,"n":2}`, want: `low {"id":"[withheld]"}`, wantWhy: `the framework needs id, which another entry hides`},
		{profile: envelope, releases: `fields: {id: blank}, to: mid | fields: [n]`, body: `{"id":1,"n":2}`, want: `mid {"id":0}`},
		{profile: envelope, releases: `fields: {meta: blank} | fields: [n]`, body: `{"meta":{"code":1},"n":2}`, want: `low {"meta":{}}`, wantWhy: `needs meta.code`},
		{profile: envelope, releases: `fields: {id: hidden} | fields: [n]`, subject: `sealed: {id: x}`, body: `{"id":"v"}`, want: `low {"id":"[withheld]"}`},
		{profile: envelope, releases: `headers: {A: hidden} | fields: []`, header: "A: 1\n", want: "low A: [withheld]\n", wantWhy: `needs the header A`},
		{profile: envelope, releases: `headers: {B: hidden} | fields: [n]`, subject: `sealed: {"header:B": x}`, header: "B: 1\n", body: `{"n":2}`, want: "low B: [withheld]\n" + `{"n":2}`},
		{profile: own, releases: `fields: {host: hidden}`, body: `{"host":1,"n":2}`, want: `low {"host":"[withheld]"}`, wantWhy: `needs host`},
		{profile: own, releases: `headers: {A: hidden}`, header: "A: 1\n", want: "low A: [withheld]\n"},

		{profile: envelope, releases: `fields: {id: hidden} | fields: [id, n]`, body: `{"id":1,"n":2}`, want: `low {"id":1,"n":2}`},
		{profile: envelope, releases: `fields: {id: hidden} | fields: [n], to: mid`, body: `{"id":1,"n":2}`, want: `mid {"id":1,"n":2}; low {"id":"[withheld]"}`},
		{profile: envelope, releases: `fields: {"*": blank, n: any}`, body: `{"id":1,"n":2,"x":3}`, want: `low {"id":1,"n":2,"x":0}`},
		{
			profile: envelope, releases: `fields: {meta: blank, err: blank, id: hidden}, headers: {B: hidden} | fields: [n]`, header: "A: 1\nB: 2\n",
			body: `{"id":null,"meta":{"x":1},"err":"e","n":2}`, want: "low A: 1\nB: [withheld]\n" + `{"id":null,"meta":{},"err":"[withheld]","n":2}`,
		},
	} {
		c.run(t)
	}
}

func TestABodyThatCannotBeReadMayHoldWhatAnotherReleaseProtects(t *testing.T) {
	const broken = `{"ssn":1,"n":NaN}`
	for _, c := range []viewCase{
		{releases: `body: text | fields: [">"], except: [ssn]`, want: `none: may hold a field`},
		{releases: `body: any | fields: {ssn: hidden}`, want: `none: may hold a field`},
		{releases: `body: text | when: {kind: a}, except: [ssn]`, want: `none: may hold a field`},
		{releases: `body: text | except: [ssn]`, body: `"{\"ssn\":1}"`, want: `none: may hold a field`},

		{releases: `body: text | fields: [n]`, want: `low ` + broken},
		{releases: `body: text, to: mid | except: [ssn]`, want: `mid ` + broken},
		{releases: `body: '/[a-z]+/' | except: [ssn]`, body: `pong`, want: `low pong`},
		{releases: `body: text`, profile: `releases: [{subject: s, fields: {ssn: hidden}}]`, want: `low ` + broken},
	} {
		if c.body == "" {
			c.body = broken
		}
		c.run(t)
	}
}

func TestAReleaseProtectsABatchIfAnyItemMeetsItsWhen(t *testing.T) {
	const releases = `fields: [">"] | when: {kind: a}, except: [ssn]`
	for _, c := range []viewCase{
		{releases: releases, body: `[{"kind":"b"},{"kind":"a","ssn":1}]`, want: `low [{"kind":"b"},{"kind":"a"}]`},
		{releases: releases, body: `[{"kind":"a","ssn":1},{}]`, want: `low [{"kind":"a"},{}]`},
		{releases: `fields: [">"] | when: {all.kind: a}, fields: {all.ssn: hidden}`, body: `{"all":[{"kind":"a","ssn":1},{}]}`, want: `low {"all":[{"kind":"a"},{}]}`},
		{releases: `fields: [kind] | when: {kind: a}, strict: true`, body: `[{"kind":"a","page":1},{}]`, want: `none: it is strict`},

		{releases: releases, body: `[{"kind":"b","ssn":1},{}]`, want: `low [{"kind":"b","ssn":1},{}]`},
		{releases: `when: {kind: a}, fields: [n]`, body: `[{"kind":"a","n":1},{"n":2}]`, want: `none: does not meet its when`},
	} {
		c.run(t)
	}
}

func TestNeverReleaseDoesNotReplaceWhatAFrameworkNeeds(t *testing.T) {
	const address = "ann@example.org"
	for _, c := range []viewCase{
		{releases: `fields: [id]`, body: `{"id":"` + address + `"}`, want: `low {"id":"` + address + `"}`},
		{releases: `fields: [name]`, body: `{"name":"` + address + `"}`, want: `none: the framework needs name, which matches never_release`},
		{releases: `headers: [A]`, header: "A: " + address + "\n", want: `none: the framework needs the header A`},

		{releases: `fields: [name], verbatim: [name]`, body: `{"name":"` + address + `"}`, want: `low {"name":"` + address + `"}`},
		{releases: `fields: [err], headers: [B]`, header: "B: " + address + "\n", body: `{"err":"` + address + `"}`, want: "low B: [withheld]\n" + `{"err":"[withheld]"}`},
	} {
		c.profile = `envelopes: [{subject: s, fields: {id: any, name: any, err: hidden}, verbatim: [id], headers: {A: any, B: hidden}},
			{subject: s, when: {id: other}, headers: [B]}]`
		c.run(t)
	}
}

func TestStrictMindsWhatOnlyAnEnvelopeBlanks(t *testing.T) {
	for _, c := range []viewCase{
		{releases: `strict: true, fields: [data.id]`, body: `{"data":true}`, want: `none: does not list data`},
		{releases: `strict: true`, body: `{"data":{"page":2}}`, want: `none: does not list data.page`},

		{releases: `fields: [data.id]`, body: `{"data":true}`, want: `low {"data":false}`},
		{releases: `strict: true, fields: [data]`, body: `{"data":true}`, want: `low {"data":true}`},
		{releases: `strict: true, fields: {data: blank}`, body: `{"data":true}`, want: `low {"data":false}`},
		{releases: `strict: true, fields: {">": blank}`, body: `{"data":{"page":2}}`, want: `low {"data":{"page":0}}`},
		{releases: `strict: true, except: [page]`, body: `{"data":{"page":2}}`, want: `low {"data":{}}`},
		{releases: `strict: true | fields: [data], to: mid`, body: `{"data":true}`, want: `mid {"data":true}; low {"data":false}`},
	} {
		c.profile = `envelopes: [{subject: s, fields: {data: blank}}]`
		c.run(t)
	}
}
