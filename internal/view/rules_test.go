package view_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/view"
)

func TestAWildcardUndoesNoProtection(t *testing.T) {
	const body = `{"a":1,"b":{"c":2,"d":3}}`
	for _, c := range []viewCase{
		{releases: `fields: [">"], except: [a] | fields: [">"], except: [c]`, want: `low {"b":{"d":3}}`},
		{releases: `fields: [">"], except: [c] | fields: [b.c]`, want: `low ` + body},
		{releases: `fields: [">"], except: [c] | fields: [b.*]`, want: `low {"a":1,"b":{"d":3}}`},
		{releases: `fields: [">"], except: [c] | fields: [">"], to: mid`, want: `mid ` + body + `; low {"a":1,"b":{"d":3}}`},
		{releases: `fields: [">"] | fields: [], except: [c], to: mid`, want: `low {"a":1,"b":{"d":3}}; mid {"a":1,"b":{"d":3}}`},
		{releases: `fields: [">"] | when: {a: 2}, except: [c]`, want: `low ` + body},
		{releases: `fields: [">"] | fields: {a: text}, except: [c]`, want: `low {"a":1,"b":{"d":3}}`},
		{releases: `fields: {">": any, a: hidden} | fields: {">": any, b.c: blank}`, want: `low {"a":"[withheld]","b":{"c":0,"d":3}}`},
		{releases: `fields: [">"], except: [c] | body: text`, want: `low {"a":1,"b":{"d":3}}`},
		{subject: `params: {b.*: high}`, releases: `fields: [">"]`, want: `low {"a":1,"b":{}}`},
		{subject: `params: {"*.c": high}`, releases: `fields: [b.>]`, want: `low {"b":{"d":3}}`},
		{subject: `params: {b.>: high}`, releases: `fields: [">", b.d]`, want: `low {"a":1,"b":{"d":3}}`},

		{isReply: true, subject: `returns: mid`, releases: `fields: [">"]`, want: `low ` + body},
		{isReply: true, subject: `returns: mid`, releases: `replies: ">", fields: [">"]`, want: `mid ` + body},
		{isReply: true, subject: `level: mid`, releases: `replies: ">", fields: [a, b.>]`, want: `mid ` + body + `; low {"a":1}`},
		{isReply: true, subject: `returns: high`, releases: `replies: ">", fields: [a]`, want: `low {"a":1}`},
		{isReply: true, subject: `returns: high`, releases: `replies: ">", body: text`, want: `none: a narrower subject`},
		{isReply: true, subject: `returns: high`, releases: `replies: [">", s], fields: [b.>]`, want: `low {"b":{"c":2,"d":3}}`},

		{isReply: true, subject: `returns: mid`, releases: `replies: [">", s], fields: [b.>]`, want: `low {"b":{"c":2,"d":3}}`},
		{isReply: true, subject: `returns: mid`, releases: `replies: ">", fields: [a]`, want: `low {"a":1}`},
		{isReply: true, subject: `returns: high`, releases: `replies: ">", body: '/.*/'`, want: `low ` + body},
		{isReply: true, subject: `returns: high`, releases: `replies: ">", fields: {a: any, z: hidden, b.>: any}`, want: `low {"a":1}`},
		{isReply: true, subject: `returns: high`, releases: `replies: ">", fields: {a: hidden, b.>: any}`, want: `none: a narrower subject`},
		{isReply: true, subject: `returns: high`, releases: `replies: ">", when: {a: 1}, fields: [b.>]`, want: `none: a narrower subject`},
		{isReply: true, subject: `returns: mid`, profile: `releases: [{replies: ">", fields: [a]}]`, want: `mid {"a":1}`},
		{isReply: true, subject: `returns: low+p`, releases: `replies: ">", to: mid, fields: [">"]`, readers: "mid mid+p", want: `mid+p ` + body},
		{isReply: true, subject: `returns: low+p`, others: `"*": {returns: mid}`, releases: `replies: ">", fields: [">"]`, readers: "low+p mid mid+p", want: `mid+p ` + body},
		{subject: `returns: high`, releases: `subject: ">", fields: [">"]`, want: `low ` + body},

		{releases: `fields: {a: hidden} | fields: ["*"], to: mid`, want: `mid {"a":1}; low {"a":"[withheld]"}`},
		{profile: `releases: [{subject: s, fields: [b.>], verbatim: [b], except: [c]}]`, want: `low {"b":{"d":3}}`},
		{releases: `fields: ["*"]`, profile: `releases: [{subject: s, fields: {a: hidden}}]`, want: `low {"a":"[withheld]"}`},
		{subject: `params: {b.c: high}`, releases: `fields: [b.>], verbatim: [b]`, want: `low {"b":{"d":3}}`},
	} {
		c.body = body
		c.run(t)
	}
}

func TestPathsThatProtectMatchGenerouslyAndOthersExactly(t *testing.T) {
	for _, c := range []viewCase{
		{releases: `fields: ['a."b.c"']`, body: `{"a":{"b.c":1,"b":{"c":2}}}`, want: `low {"a":{"b.c":1}}`},
		{releases: `fields: ['"*"']`, body: `{"*":1,"a":2}`, want: `low {"*":1}`},
		{releases: `when: {'"a.b"': 1}`, body: `{"a.b":1,"c":2}`, want: `low {"a.b":1}`},
		{isTrusted: true, subject: `view: low, params: {'a."b.c"': high}`, body: `{"a":{"B.c":1,"b":{"c":2},"d":3}}`, want: `low {"a":{"b":{},"d":3}}`},
		{isTrusted: true, subject: `view: low, params: {a.*.c: high}`, body: `{"a":[{"c":1,"d":2}],"a.x.c":3}`, want: `low {"a":[{"d":2}]}`},
		{isTrusted: true, subject: `view: low, params: {a.*: high}`, body: `{"a":[1,2],"b":3}`, want: `low {"a":[],"b":3}`},
		{releases: `fields: [a]`, body: `{"a":1,"b":"\ud83d"}`, want: `low {"a":1}`},
	} {
		c.run(t)
	}
}

func TestSealedValues(t *testing.T) {
	const text = "sealed1" + "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa"
	for _, c := range []viewCase{
		{releases: `fields: [n]`, body: `{"n":1,"a":"v","z":2}`, want: `low {"n":1,"a":"S"}`},
		{releases: `fields: [a] | fields: [">"], to: mid`, body: `{"A":"v","a":7}`, want: `low {"A":"S","a":"S"}; mid {"A":"S","a":"S"}`},
		{releases: `fields: {a: [other]}`, body: `{"a":["v",null,"",[1]]}`, want: `low {"a":["S",null,"",["S"]]}`},
		{releases: `fields: []`, body: `{"a":"ann@example.org"}`, want: `low {"a":"S"}`},
		{releases: `fields: [n], except: [a]`, body: `{"n":1,"a":{}}`, want: `low {"n":1}`},
		{releases: `fields: {a: hidden} | fields: [n]`, body: `{"n":1,"a":"v"}`, want: `low {"n":1,"a":"[withheld]"}`},
		{releases: `fields: {a: blank}`, body: `{"a":"v"}`, want: `low {"a":""}`},
		{releases: `body: text`, body: `{"a":"v"}`, want: `none: may hold a field`},
		{releases: `body: '/.*/'`, body: `{"a":"v"}`, want: `none: may hold a field`},
		{releases: `fields: [a.b]`, body: `{"a":{"b":"v"}}`, want: `none: a cannot be sealed as x: it is an object`},
		{releases: `fields: []`, body: `{"a":true}`, want: `none: a cannot be sealed`},
		{body: `{"a":"v"}`, want: ``},

		{subject: `sealed: {u.*.e: y}`, releases: `fields: []`, body: `{"u":{"ann":{"e":"v"}}}`, want: `low {}`},
		{subject: `sealed: {u.*.e: y}`, releases: `fields: [u.*.n]`, body: `{"u":{"ann":{"e":"v","n":1},"bo":{"e":"w"}}}`, want: `low {"u":{"ann":{"e":"S","n":1}}}`},
		{subject: `sealed: {u.>: y}`, releases: `fields: [u.>]`, body: `{"u":{"k":{"l":"v"}}}`, want: `low {"u":{"k":{"l":"S"}}}`},
		{subject: `sealed: {u.e: y}, params: {u: high}`, releases: `fields: [">"]`, body: `{"u":{"e":"v"}}`, want: `low {}`},
		{subject: `sealed: {"header:Token": y}`, releases: `headers: [Token]`, header: "token: v\nOther: w\n", want: "low token: S\n"},
		{subject: `sealed: {"header:Token": y}`, releases: `headers: {Token: hidden}`, header: "Token: v\n", want: "low Token: [withheld]\n"},

		{isTrusted: true, header: "Other: w\n", body: `{"a":"v","n":[{"a":1}]}`, want: "low Other: w\n" + `{"a":"S","n":[{"a":1}]}`},
		{isTrusted: true, body: `{"a":"` + text + `"}`, want: `low {"a":"S"}`}, // too short to be sealed text, so it is a value
		{isTrusted: true, subject: `sealed: {a: x}, params: {a: high}`, body: `{"a":"v"}`, want: `low {"a":"S"}`},
		{isTrusted: true, subject: `sealed: {a: x}, params: {p: mid}`, body: `{"a":"v","p":1}`, want: `mid {"a":"S","p":1}`},
		{isTrusted: true, subject: `sealed: {a: x}, params: {p: mid}, view: low`, body: `{"a":"v","p":1}`, want: `mid {"a":"S","p":1}; low {"a":"S"}`},
		{isTrusted: true, subject: `sealed: {"header:Token": y}`, header: "Token: v\n", body: `not JSON`, want: "low Token: S\nnot JSON"},
		{isTrusted: true, releases: `fields: [], except: [a]`, body: `{"a":"v","n":1}`, want: `low {"n":1}`},
		{isTrusted: true, body: `{"a":"v",}`, want: `none: is not valid JSON`},
		{isTrusted: true, subject: `format: shop.User, sealed: {id: x}`, body: "\x08\x01", want: `none: id cannot be sealed as x: its type cannot hold text`},

		{releases: `fields: []`, body: `{"a":[]}`, want: `low {"a":[]}`},
		{releases: `fields: []`, header: ": v\n", want: `low `},
		{releases: `body: hidden`, body: `{"a":"v"}`, want: `low [withheld]`},
		{releases: `fields: {a: hidden, a.b: any}`, body: `{"a":["v"]}`, want: `low {"a":["[withheld]"]}`},
		{releases: `fields: []`, body: `{"\u0061":"v"}`, want: `low {"a":"S"}`, wantKind: "sealed"},
		{releases: `fields: [] | fields: [n], to: mid`, body: `{"a":"v","n":1}`, want: `mid {"a":"S","n":1}; low {"a":"S"}`, wantSecrets: "x"},
		{subject: `sealed: {u.e: x}`, releases: `fields: []`, body: `{"u":[{"e":"v","n":1}]}`, want: `low {"u":[{"e":"S"}]}`},
		{subject: `sealed: {u.e: x}`, releases: `fields: {u: hidden}`, body: `{"u":{"e":"v"}}`, want: `low {"u":"[withheld]"}`},
		{subject: `sealed: {u.e: x}`, releases: `except: [u] | fields: [u.n]`, body: `{"u":{"e":"v","n":1}}`, want: `low {"u":{"e":"S","n":1}}`},
		{subject: `sealed: {u.e: x, u.f: x}`, releases: `except: [u, e]`, body: `{"u":{"e":"v","f":"w"}}`, want: `low {}`},
		{subject: `sealed: {'"".*': x}`, releases: `fields: []`, body: `{"":{"ann":"v"}}`, want: `low {}`},

		// In protobuf, "w" is the length of the text.
		{subject: `format: shop.User, sealed: {photo: x}`, releases: `fields: []`, body: "\x62\x01v", want: "low \x62wS"},
		{subject: `format: shop.User, sealed: {displayName: x}`, releases: `fields: []`, body: "\x12\x01v", want: "low \x12wS"},
		{subject: `format: shop.User, sealed: {friend.*: x}`, releases: `fields: []`, body: "\x42\x03\x12\x01v", want: "low "},
	} {
		if c.subject == "" {
			c.subject = `sealed: {a: x}`
		}
		c.run(t)
	}
}

func TestAValueOpensAsItWasInEveryFormat(t *testing.T) {
	for _, c := range codecs {
		r := rigOf(t, "secrets: {x: {label: high}}\nsubjects: {s: {format: "+c.format+", sealed: {a.b: x, n: x}}}\n"+
			"services: {a: {clearance: high, releases: {subject: s, fields: ['>']}}}")
		body, err := c.encode(map[string]any{"a": []any{map[string]any{"b": "é\n\""}}, "n": 1.5, "other": true})
		if err != nil {
			t.Fatal(err)
		}
		views, whyNot := r.send("", body)
		if len(views) != 1 || views[0].Kind != view.Sealed || len(sealedText.FindAll(views[0].Body, -1)) != 2 {
			t.Fatalf("%s: %+v, %s", c.format, views, whyNot)
		}
		carried := r.message(subjectS, false, nil, views[0].Body)
		if low := new(view.Opener).Open(&view.Reader{}, carried.Terms[0], false, carried.Body); low != nil {
			t.Errorf("%s: a low reader is given %q", c.format, low.Body)
		}
		opened := new(view.Opener).Open(&view.Reader{Clearance: r.label("high"), Keys: r.keys}, carried.Terms[0], false, carried.Body)
		got, err := c.decode(opened.Body)
		if want, _ := c.decode(body); err != nil || spell(got) != spell(want) || opened.Label != r.label("high") {
			t.Errorf("%s: got %s (%v), want %s", c.format, spell(got), err, spell(want))
		}
	}
}

func TestAValueWithALineBreakDoesNotOpenIntoAHeader(t *testing.T) {
	r := rigOf(t, `{secrets: {x: {label: high}}, subjects: {s: {sealed: {a: x, "header:A": x}}}, services: {a: {clearance: high, releases: {subject: s}}}}`)
	for value, want := range map[string]string{`v\r\nAdmin: yes`: "", "v": "A: v\r\n"} {
		views, _ := r.send("", []byte(`{"a":"`+value+`"}`))
		header := "A: " + sealedText.FindString(string(views[0].Body)) + "\r\n"
		carried := r.message(subjectS, false, []byte(header), nil)
		opened := new(view.Opener).Open(&view.Reader{Clearance: r.label("high"), Keys: r.keys}, carried.Terms[0], false, carried.Body)
		if want == "" && (string(opened.Header) != header || opened.WorstFailure().Cause != view.ErrNoPlace) || want != "" && string(opened.Header) != want { //nolint:errorlint // never wrapped
			t.Errorf("%s opened to %q", value, opened.Header)
		}
	}
}

func TestStrictBlankAndVerbatim(t *testing.T) {
	for _, c := range []viewCase{
		{releases: `strict: true, fields: [a]`, body: `{"a":1,"page":{"size":2}}`, want: `none: it is strict, and does not list page.size`},
		{releases: `strict: true, fields: [a]`, body: `{"a":1,"b":null}`, want: `none: does not list b`},
		{releases: `strict: true, fields: [a]`, body: `{"a":{"b":1}}`, want: `none: does not list a.b`},
		{releases: `strict: true, fields: [a] | fields: [b]`, body: `{"a":1,"b":2}`, want: `low {"a":1,"b":2}`},
		{releases: `strict: true, fields: [a] | fields: [b], to: mid`, body: `{"a":1,"b":2}`, want: `mid {"a":1,"b":2}; low {"a":1}`},
		{releases: `strict: true, fields: {a: text} | fields: [b]`, body: `{"a":1,"b":2}`, want: `none: does not list a`},
		{releases: `strict: true, when: {a: 2} | fields: [b]`, body: `{"a":1,"b":2}`, want: `low {"b":2}`},
		{releases: `strict: true, fields: {a: any, h: hidden}, except: [e]`, subject: `params: {p: high}, sealed: {s: x}`,
			body: `{"a":1,"h":{"x":1},"u":{"e":1},"p":[1],"s":"v"}`, want: `low {"a":1,"h":"[withheld]","s":"S"}`},
		{releases: `strict: true, fields: [a]`, body: `{"a":"ann@example.org"}`, want: `none: a matches never_release`},
		{releases: `strict: true, headers: [To]`, header: "To: ann@example.org\n", want: `none: the header To matches never_release`},
		{releases: `strict: true, fields: [">"]`, subject: `format: shop.User`, body: "\x08\x01\xf8\x07\x01", want: `none: does not list #127`},

		{releases: `fields: {"*": blank}`, body: `{"a":1.5,"b":"x","c":true,"d":[1],"e":{"f":1},"g":null}`, want: `low {"a":0,"b":"","c":false,"d":[],"e":{},"g":null}`},
		{releases: `headers: {A: blank}, body: blank`, header: "A: 1\n", body: `x`, want: "low A: \n"},

		{releases: `fields: [a.>, b], verbatim: [a]`, body: `{"a":{"ann@example.org":["bo@example.org"]},"b":"bo@example.org"}`,
			want: `low {"a":{"ann@example.org":["bo@example.org"]},"b":"[withheld]"}`},
		{releases: `verbatim: ["header:Nats-Msg-Id"]`, header: "Nats-Msg-Id: 1@example.org\n", want: "low Nats-Msg-Id: 1@example.org\n"},

		{releases: `fields: {a: hidden} | fields: [a, b], verbatim: [b]`, body: `{"a":"ann@example.org"}`, want: `low {"a":"[withheld]"}`},
		{releases: `body: hidden`, want: `low `},

		{releases: `strict: true, fields: [a.b]`, body: `{"a":{"b":1,"c":2}}`, want: `none: does not list a.c`},
		{releases: `strict: true, except: [e]`, body: `{"u":{"x":1,"e":2}}`, want: `none: does not list u.x`},
		{releases: `strict: true, fields: {a: any, b: text} | fields: [b]`, body: `{"a":1,"b":2}`, want: `none: does not list a`},
		{releases: `strict: true, fields: [a] | body: text, to: mid`, body: `{"a":1,"b":2}`, want: `none: does not list b`},
		{releases: `strict: true, fields: [a] | fields: [u.b], to: mid`, readers: "low", body: `{"u":{"b":1,"c":2}}`, want: `none: does not list u.c`},
		{releases: `strict: true, fields: {a: any, h: hidden}`, body: `{"a":1,"H":2}`, want: `low {"a":1}`},
		{releases: `strict: true, fields: [a], to: mid`, subject: `params: {p: mid}`, body: `{"a":1,"p":2}`, want: `mid {"a":1}`},
		{releases: `strict: true, to: mid`, profile: `{releases: [{subject: s}], envelopes: [{subject: s, fields: {data: hidden}}]}`,
			body: `{"data":{"x":1}}`, want: `mid {"data":"[withheld]"}; low {}`},
		{releases: `strict: true, to: mid`, profile: `{releases: [{subject: s}], envelopes: [{subject: s, fields: {data: blank}}]}`,
			body: `{"data":{"x":1}}`, want: `none: does not list data.x`},

		// Strict minds what never_release replaces, and not what is hidden on purpose.
		{releases: `strict: true, headers: {To: hidden}`, header: "To: ann@example.org\n", want: "low To: [withheld]\n"},
		{releases: `strict: true, headers: [To] | headers: [To], verbatim: ["header:To"]`, header: "To: ann@example.org\n", want: "low To: ann@example.org\n"},
		{releases: `strict: true | fields: [a], to: mid | fields: [a], verbatim: [a], to: mid`, body: `{"a":"ann@example.org"}`, want: `mid {"a":"ann@example.org"}; low {}`},
		{releases: `strict: true, body: text`, body: `ann@example.org`, want: `none: it is strict, and the body matches never_release`},
		{releases: `strict: true, fields: [a] | body: text`, body: `ann@example.org`, want: `none: it is strict, and the body matches never_release`},
		{releases: `strict: true, body: hidden`, body: `ann@example.org`, want: `low [withheld]`},
		{releases: `strict: true, body: [pong] | body: blank`, body: `ann@example.org`, want: `low `},
		{releases: `strict: true, body: [pong] | body: hidden`, body: `ping`, want: `low [withheld]`},
	} {
		c.run(t)
	}
}

func TestTraceContextSurvivesWithoutBeingListed(t *testing.T) {
	const parent = "Traceparent: 00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01\n"
	longest := "tracestate: a=" + strings.Repeat("x", 510)
	for _, c := range []viewCase{
		{header: parent + "tracestate: a=1, b@c=x:y\nbaggage: user=ann\n", want: "low " + parent + "tracestate: a=1, b@c=x:y\n"},
		{header: parent + parent + "tracestate: free text\n", want: "low " + parent},
		{header: "traceparent: a secret\ntracestate: a=1\n", want: "low "},
		{header: parent, releases: `headers: {traceparent: hidden}`, want: "low Traceparent: [withheld]\n"},

		{header: strings.Replace(parent, "Traceparent", "Other", 1), want: "low "},
		{header: strings.Replace(parent, "-01", "-0", 1), want: "low "},
		{header: strings.Replace(parent, "-01", "001", 1), want: "low "},
		{header: strings.Replace(parent, "-01", "-0g", 1), want: "low "},
		{header: parent + "Other: a=1\n", want: "low " + parent},
		{header: parent + "tracestate: a=1\ntracestate: b=2\n", want: "low " + parent + "tracestate: a=1\n"},
		{header: parent + longest + "\n", want: "low " + parent + longest + "\n"},
		{header: parent + longest + "x\n", want: "low " + parent},
		{header: parent + "tracestate: a=ann@example.org\n", profile: `envelopes: [{subject: s, fields: [id]}]`, want: "low " + parent + "tracestate: [withheld]\n"},

		// What one release of the team hides is hidden for the same readers and for lower ones.
		{header: parent, releases: `fields: [] | headers: {traceparent: hidden}`, want: "low Traceparent: [withheld]\n"},
		{header: parent, releases: `headers: [traceparent] | headers: {traceparent: hidden}`, want: "low " + parent},
		{header: parent, releases: `to: mid | headers: {traceparent: hidden}`, want: "mid " + parent + "; low Traceparent: [withheld]\n"},
		{header: parent, releases: `fields: [] | headers: [traceparent], to: mid`, readers: "low", want: "low " + parent},
		{header: parent, profile: `releases: [{subject: s, headers: {traceparent: hidden}}]`, want: "low " + parent},
	} {
		if c.releases == "" {
			c.releases = "fields: []"
		}
		c.run(t)
	}
}

func TestAnEnvelopeIsAllOrNothing(t *testing.T) {
	const body = `{"id":"a1","note":"n","data":{"id":2,"x":3}}`
	for _, c := range []viewCase{
		{releases: `fields: [data.x]`, want: `low {"id":"a1","note":"[withheld]","data":{"x":3}}`},
		{releases: `fields: [">"]`, want: `low {"id":"a1","note":"[withheld]","data":{"id":2,"x":3}}`},
		{releases: `fields: [note]`, want: `low {"id":"a1","note":"n","data":{}}`},
		{releases: `fields: {data.x: text}`, want: `none: data.x does not fit`},
		{releases: `fields: [data.x]`, body: `{"id":"?"}`, want: `none: envelope.yaml cannot go with a view: id does not fit`},
		{releases: `fields: [id]`, body: `{"id":"?"}`, want: `low {"id":"?"}`},
		{releases: `fields: [data.x]`, subject: `params: {id: high}`, want: `none: the framework needs id, which is a declared field with a higher label`},
		{releases: `fields: [data.>], except: [id]`, want: `none: the framework needs id, which is under except`},
		{releases: `fields: [data.>], except: [note]`, want: `low {"id":"a1","note":"[withheld]","data":{"id":2,"x":3}}`},
		{releases: `fields: []`, subject: `sealed: {note: x}`, want: `low {"id":"a1","note":"S","data":{}}`},
		{releases: `fields: []`, header: "Kind: ?\n", want: `none: the header Kind does not fit`},
		{want: ``},
		{releases: `fields: [">"]`, body: `{"id":"?"}`, want: `none: id does not fit`},
		{releases: `fields: [data]`, want: `low {"id":"a1","note":"[withheld]","data":{}}`},
		{releases: `headers: [Kind]`, header: "Kind: ?\n", body: `{}`, want: "low Kind: ?\n{}"},
	} {
		if c.body == "" {
			c.body = body
		}
		c.profile = `envelopes: [{subject: ">", fields: {id: "/[a-z0-9]+/", note: hidden, data: blank}, headers: {Kind: [call, event]}}]`
		c.run(t)
	}
}

// Each of the values lies under the same long key, so looking at that key for each would take hours.
func TestManySealedValuesUnderOneLongKey(t *testing.T) {
	const count = 100_000
	body := `{"n":1,"a` + strings.Repeat(".a", count) + `":[null` + strings.Repeat(",null", count) + `]}`
	viewCase{subject: `sealed: {a: x}`, releases: `fields: [n], except: [z]`, body: body, want: `low {"n":1}`}.run(t)
}

func TestABodyThatWasCutOffMeetsNoWhen(t *testing.T) {
	r := newRig(t, "format: shop.User", "when: {id: 0}, headers: [A]")
	for isCutOff, want := range map[bool]int{false: 1, true: 0} {
		message := r.message(subjectS, false, []byte("A: 1\r\n"), nil)
		message.IsBodyCutOff = isCutOff
		if made := r.Make(r.rules, &message, r.readers); len(made.Views) != want {
			t.Errorf("cut off %t: %d views (%s)", isCutOff, len(made.Views), made.WhyNot)
		}
	}
}
