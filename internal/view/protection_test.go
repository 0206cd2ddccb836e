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
