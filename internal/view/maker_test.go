package view_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/view"
)

// describe gives "whole", "none: why", or the view and what it lacks.
func describe(t *testing.T, header, body string, views []view.View, whyNot string) string {
	t.Helper()
	switch {
	case len(views) == 0:
		return "none: " + whyNot[strings.Index(whyNot, ": ")+2:]
	case views[0].Kind == view.Whole:
		if string(views[0].Header) != header || string(views[0].Body) != body {
			t.Errorf("a whole view is %q %q", views[0].Header, views[0].Body)
		}
		return "whole"
	}
	return fmt.Sprintf("%s%s less %s", views[0].Header, views[0].Body, strings.Join(views[0].Changes.LeftOut(), " "))
}

func TestBodies(t *testing.T) {
	const notJSON = "none: the body is not valid JSON"
	for _, c := range []struct{ releases, body, want string }{
		{`fields: [id, address.city, roles]`, `{"id": 1, "card": {"n": 2}, "address": {"city": "Oslo", "street": "x"}, "roles": ["a", {"b": 1}, ["c"]]}`,
			`{"id":1,"address":{"city":"Oslo"},"roles":["a",["c"]]} less address.street card roles`},
		{`fields: [items.sku]`, `[{"items": [{"sku": 1, "n": 2}, {"n": 3}, 4]}, 5]`, `[{"items":[{"sku":1},{}]}] less (item) items items.n`},
		{`fields: [name]`, `{"name": {"first": "x"}}`, `{} less name`},
		{`fields: [a.b]`, `{"a": "x", "a.b": 1}`, `{} less * a`},
		{`fields: [a.b]`, `{"a": null}`, `whole`},
		{`fields: ["*.id"]`, `{"a": {"id": 1, "x": 2}, "b": {"x": 1}, "c": 3, "d": null, "e": []}`, `{"a":{"id":1}} less a.x b c d e`},
		{`fields: [a.>]`, `{"a": [1, {"b": {"c": [{}]}}]}`, `whole`},
		{`fields: [a.>]`, `{"a": 1}`, `{} less a`},
		{`fields: [">"], except: [email]`, `{"a": [{"EMAIL": 1, "b.email": 2, "c": 3}], "email": {"x": 1}}`, `{"a":[{"c":3}]} less a.* a.EMAIL email`},
		{`fields: [n]`, `{"n": 123456789012345678901234567890.10e-400, "x": 1}`, `{"n":123456789012345678901234567890.10e-400} less x`},
		{`fields: []`, `{"a": 1}`, `{} less a`},

		{`fields: {status: [up, down]}`, `{"status": "up"}`, `whole`},
		{`fields: {status: [up, down]}`, "{\r\n\t\"status\" : \"up\"\r\n}\n", `whole`},
		{`fields: {status: [up, down]}`, `{"status": "secret"}`, `none: status does not fit the shape [up, down]`},
		{`fields: {status: [up, down]}`, `{"status": {"a": "up"}}`, `none: status does not fit`},
		{`fields: {status: [up, down]}`, `{"status": ["up", "secret"]}`, `none: status does not fit`},
		{`fields: {status: [up, down]}`, `{"status": null}`, `none: status does not fit`},
		{`fields: {a: [1, true, null, "2"]}`, `{"a": [1, true, null, "2"]}`, `whole`},
		{`fields: {a: [1]}`, `{"a": "1"}`, `none: a does not fit`},
		{`fields: {a: number, b: text, c: boolean, d: text}`, `{"a": 1, "b": "", "c": false, "d": null}`, `whole`},
		{`fields: {a: number}`, `{"a": "1"}`, `none: a does not fit the shape number`},
		{`fields: {a: "/[a-z]+/"}`, `{"a": "pro 4111"}`, `none: a does not fit`},
		{`fields: {a: "/^up|down$/"}`, `{"a": "up secret"}`, `none: a does not fit the shape /^up|down$/`},
		{`fields: {a: "/^ord-/"}`, `{"a": "ord-1"}`, `whole`},
		{`fields: {a: "/^ok|done/"}`, `{"a": "done at 3"}`, `whole`},
		{`fields: {a: "/^ok|done/"}`, `{"a": "secret done"}`, `none: a does not fit the shape /^ok|done/`},
		{`fields: {a: "/ok|done$/"}`, `{"a": "ok secret"}`, `none: a does not fit the shape /ok|done$/`},
		{`fields: {a: "/[0-9]+/"}`, `{"a": 12}`, `whole`},
		{`fields: {a: "/[a-z]+/"}`, `{"a": true}`, `none: a does not fit`},
		{`fields: {a: [0]}`, `{"a": "x"}`, `none: a does not fit`},
		{`fields: {a: number, b: number}`, `{"a": "x", "b": "y"}`, `none: a does not fit`},
		{`fields: {a: hidden, b: hidden, c: hidden}`, `{"a": "x", "b": {"x": 1}, "c": null}`, `{"a":"[withheld]","b":"[withheld]","c":null} less a b`},
		{`fields: {">": any, err: hidden}`, `{"a": 1, "err": {"x": 1}}`, `{"a":1,"err":"[withheld]"} less err`},
		{`fields: {">": any, err: hidden, err.code: number}`, `{"err": {"code": 1, "x": 2}}`, `{"err":{"code":1}} less err.x`},
		{`fields: {">": any, id: number}`, `{"id": [{"x": "secret"}]}`, `none: id does not fit`},

		{`when: {kind: audit}, fields: [a]`, `{"a": 1, "kind": "audit"}`, `whole`},
		{`when: {kind: audit}, fields: [a]`, `{"a": 1}`, `none: the message does not meet its when`},
		{`when: {kind: audit}, fields: [a]`, `{"a": 1, "kind": ["audit"]}`, `none: the message does not meet`},
		{`when: {kind: audit}, fields: [a]`, `[{"a": 1, "kind": "audit"}, {"a": 2}]`, `none: the message does not meet`},
		{`when: {kind: audit}`, `[{"kind": "audit"}, {"kind": "audit"}]`, `whole`},
		{`when: {kind: audit}`, `[]`, `none: the message does not meet`},
		{`when: {kind: audit}`, `audit`, notJSON},
		{`when: {kind.value: audit}`, `{"kind": "audit"}`, `none: the message does not meet`},
		{`when: {'""': 1}`, `[{"": 1}]`, `whole`},
		{`when: {kind: audit}, fields: [a]`, ``, `none: the message does not meet`},
		{`fields: [a] | fields: {b: number, c: any} | fields: {d: any, a: hidden}`, `{"a": 1, "b": "x", "c": 3, "d": 4}`, `{"a":1,"d":4} less b c`},

		{`body: [pong]`, `pong`, `whole`},
		{`body: [pong]`, `pong `, `none: the body does not fit the shape [pong]`},
		{`body: [pong]`, ``, `none: the body does not fit`},
		{`body: hidden`, `x`, `[withheld] less (body)`},
		{`body: text`, `mail ann@example.org`, `[withheld] less (body)`},
		{`body: number | fields: [a]`, `12`, `whole`},
		{`fields: [a]`, ``, `whole`},
		{`fields: [">"]`, `"x"`, `none: the body has no fields`},

		{`fields: [">"]`, `{"a": "ann\u0040example.org", "bob@example.org": 1, "b": ["4111 1111 1111 1111"]}`, `{"a":"[withheld]","b":["[withheld]"]} less * a b`},

		{`fields: [a]`, `{"a": 4111111111111111}`, `whole`}, // numbers are not searched

		// No spelling adds to a view.
		{`fields: [name]`, `{"name": "a", "name": "b"}`, `none: the body has the same key twice`},
		{`fields: [name]`, `{"name": "a", "n\u0061me": "b"}`, `none: the body has the same key twice`},
		{`fields: [name]`, `{"Name": "a", "name ": "b"}`, `{} less * Name`},
		{`fields: [name]`, `{"n\u0061me": "\u0075p\n"}`, `{"name":"up\n"} less (spelling)`},
		{`fields: [name]`, `{"name": "\u00e9\u003c\/"}`, `whole`},
		{`fields: [name]`, "{\"name\": 1} \t \t\t ", `{"name":1} less (spelling)`},
		{`fields: [name]`, "{\n \t \"name\": 1}", `{"name":1} less (spelling)`},
		{`fields: [name]`, `{"name": 1} {"x": 2}`, notJSON},
		{`fields: [name]`, `{"name": 1,}`, notJSON},
		{`fields: [name]`, `{"name": 1 /* x */}`, notJSON},
		{`fields: [name]`, "{\"name\": \"\xff\"}", `whole`},
		{`fields: [name]`, ` `, notJSON},
		{`fields: [">"]`, strings.Repeat("[", format.MaxDepth) + strings.Repeat("]", format.MaxDepth), `whole`},
		{`fields: [">"]`, strings.Repeat("[", format.MaxDepth+1) + strings.Repeat("]", format.MaxDepth+1), `none: the body is nested more than 100 deep`},
		{`fields: [name]`, `{"n\u0061me": 1, "x": 2}`, `{"name":1} less x`},
		{`body: text`, `{"a": "ann\u0040example.org"}`, `[withheld] less (body)`},
		{`body: text`, `{"ann\u0040example.org": 1}`, `[withheld] less (body)`},
	} {
		views, whyNot := newRig(t, "", strings.Split(c.releases, " | ")...).send("", []byte(c.body))
		if got := describe(t, "", c.body, views, whyNot); got != c.want && (len(views) > 0 || !strings.HasPrefix(got, c.want)) {
			t.Errorf("%s\n  of %.200s\n got %s\nwant %s", c.releases, c.body, got, c.want)
		}
	}
}

func TestABodyWithTooManyValuesHasNoView(t *testing.T) {
	views, whyNot := newRig(t, "", `fields: [">"]`).send("", []byte("["+strings.Repeat("0,", format.MaxValues)+"0]"))
	if len(views) > 0 || !strings.Contains(whyNot, "the body has more than 1048576 values") {
		t.Errorf("%d views; %s", len(views), whyNot)
	}
}

func TestHeaders(t *testing.T) {
	for _, c := range []struct{ release, header, body, want string }{
		{`headers: [traceparent]`, "Traceparent:  1\nX-User: ann\nNats-Subject: a\nNats-Incr: 5\n", ``, "Traceparent: 1\n less header:Nats-Incr header:Nats-Subject header:X-User"},
		{`headers: [to]`, "To: ann@example.org\n", ``, "To: [withheld]\n less header:To"},
		{`headers: {n: number}`, "N: x\n", ``, "none: the header n does not fit the shape number"},
		{`fields: []`, "Nats-Msg-Id: 1\nNats-Expected-Last-Subject-Sequence: 3\nNats-TTL: 1s\n", `{}`, "whole"},
		{`fields: []`, "Nats-Msg-Id: 1\nNats-Msg-Id: 2\nnats-ttl: 3\nNats-Expected-Secret: 4\n", `{}`, "Nats-Msg-Id: 1\n{} less header:Nats-Expected-Secret header:Nats-Msg-Id header:nats-ttl"},
		{`fields: []`, "Nats-Msg-Id: ann@example.org\n", `{}`, "none: a header that the server acts on, such as Nats-Msg-Id, matches never_release; if that is harmless, list it under verbatim"},
		{`body: [pong]`, "Nats-Service-Error: no ann\nNats-Service-Error-Code: 404\n", ``, "Nats-Service-Error: [withheld]\nNats-Service-Error-Code: 404\n less header:Nats-Service-Error"},
		{`fields: []`, "Nats-Service-Error-Code: no such ann\n", ``, "Nats-Service-Error-Code: [withheld]\n less header:Nats-Service-Error-Code"},
		{`headers: [Nats-Service-Error]`, "Nats-Service-Error: busy\nNats-Service-Error-Code: 503\n", ``, "whole"},
		{`when: {a: b}`, "KV-Operation: PURGE\nNats-Rollup: sub\n", ``, "whole"},
		{`body: [pong]`, "KV-Operation: DEL\n", ``, "whole"},
		{`fields: []`, "KV-Operation: secret\n", ``, " less header:KV-Operation"},
		{`fields: []`, "KV-Operation: DEL\n", `{"a": 1}`, "KV-Operation: DEL\n{} less a"},

		{`headers: [token]`, "To\u212aen: 1\n", ``, " less header:To\u212aen"}, // the Kelvin sign folds to k
		{`headers: {a: boolean, b: boolean}`, "A: true\nB: false\n", ``, "whole"},
		{`headers: {a: boolean}`, "A: yes\n", ``, "none: the header a does not fit the shape boolean"},
		{`fields: []`, "To: ann@example.org\n", ``, " less header:To"},
		{`body: [pong]`, "Nats-Service-Error: a\nNats-Service-Error: b\n", ``, "Nats-Service-Error: [withheld]\n less header:Nats-Service-Error"},
		{`body: [pong]`, "Nats-Service-Error-Code: 1\nNats-Service-Error-Code: 2\n", ``, "Nats-Service-Error-Code: 1\n less header:Nats-Service-Error-Code"},
	} {
		header, want := strings.ReplaceAll(c.header, "\n", "\r\n"), strings.ReplaceAll(c.want, "\n", "\r\n")
		views, whyNot := newRig(t, "", c.release).send(header, []byte(c.body))
		if got := describe(t, header, c.body, views, whyNot); got != want {
			t.Errorf("%s of %q\n got %q\nwant %q", c.release, header, got, want)
		}
	}
}

func TestOnlyAnErrorCodeThatLooksLikeOneIsKept(t *testing.T) {
	for code, isKept := range map[string]bool{
		"NOT_FOUND": true, "e-1.2": true, "a/b": false, "123456": true, "1234567": false, strings.Repeat("x", 32): true, strings.Repeat("x", 33): false,
	} {
		want := "[withheld]"
		if isKept {
			want = code
		}
		viewCase{releases: `fields: []`, header: "Nats-Service-Error-Code: " + code + "\n", want: "low Nats-Service-Error-Code: " + want + "\n"}.run(t)
	}
}

func TestAViewHoldsAllThatIsReleasedAtOrBelowItsLabel(t *testing.T) {
	r := rigOf(t, `
levels: [low, mid, high]
subjects: {jobs.x: {max: mid}, jobs.hr: {level: mid}, jobs.get: {returns: {b: high}}}
services:
  a:
    clearance: high
    releases:
      - {subject: [jobs.>, jobs.*], fields: [a]}
      - {subject: jobs.>, to: mid, fields: [b]}
      - {replies: jobs.*, fields: [">"]}`)
	for name, want := range map[string]string{
		"jobs.x":         `mid {"a":1,"b":2}; low {"a":1}; `,
		"jobs.hr":        `mid {"a":1,"b":2}; `,
		"reply jobs.hr":  `mid {"a":1,"b":2,"c":3}; `,
		"reply jobs.x":   `low {"a":1,"b":2,"c":3}; `,
		"reply jobs.get": `low {"a":1,"c":3}; `,
		"reply jobs.x.y": ``,
		"other":          ``,
	} {
		subject, isReply := strings.CutPrefix(name, "reply ")
		message := r.message([]byte(subject), isReply, nil, []byte(`{"a":1,"b":2,"c":3}`))
		got := ""
		for _, v := range r.Make(r.rules, &message, r.readers).Views {
			got += fmt.Sprintf("%s %s; ", r.system.Lattice.Format(v.Label), v.Body)
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
}

func TestOnlyAPathThatNamesALabelledFieldReleasesIt(t *testing.T) {
	const body = `{"a": 1, "Patient": 2, "patient": {"name": 3, "ssn": 4}}`
	for release, want := range map[string]string{
		`fields: [">"]`:               `{"a":1} less Patient patient`,
		`fields: ["*.name"]`:          `{} less Patient a patient`,
		`fields: [">", patient.name]`: `{"a":1,"patient":{"name":3}} less Patient patient.ssn`,
		`body: text`:                  `none: the body may hold a field that has a higher label, or that another entry leaves out; list fields, or give body a list of values`,
	} {
		views, whyNot := newRig(t, "params: {patient: high}", release).send("", []byte(body))
		if got := describe(t, "", body, views, whyNot); got != want {
			t.Errorf("%s: got %s, want %s", release, got, want)
		}
	}
}

func TestAReloadTakesEffectInAMakerThatIsInUse(t *testing.T) {
	r := newRig(t, "", "fields: [a, b]")
	r.send("", []byte(`{"a":1,"b":2}`))
	r.rules = newRig(t, "", "fields: [a]").rules
	if views, _ := r.send("", []byte(`{"a":1,"b":2}`)); string(views[0].Body) != `{"a":1}` {
		t.Errorf("got %s", views[0].Body)
	}
}

func TestLeftOutIsASetOfNames(t *testing.T) {
	r := newRig(t, "", "fields: [items.sku]")
	leftOut := func(body string) *view.Changes {
		views, _ := r.send("", []byte(body))
		return &views[0].Changes
	}
	first := leftOut(`{"a": 1, "items": [{"n": 1}], "u-1234": 1}`).Hash
	if leftOut(`{"ann@example.org": 2, "items": [{"n": 5}, {"sku": 1, "n": 6}], "987": 3, "a": {"z": 1}}`).Hash != first {
		t.Error("order, values, repetition or keys that are data made a new set")
	}
	if leftOut(`{"n": 1, "items": [{"a": 1}], "u-1234": 1}`).Hash == first {
		t.Error("other paths have the same hash")
	}
	var members []string
	for i := range 90 {
		members = append(members, fmt.Sprintf(`"k%d": 1`, i))
	}
	if paths := leftOut("{" + strings.Join(members, ",") + "}").LeftOut(); len(paths) != view.MaxPaths+1 || paths[view.MaxPaths] != "…" {
		t.Errorf("90 keys are listed as %q", paths)
	}
	if paths := leftOut("[{" + strings.Join(members, ",") + `}, {"k0": 1}]`).LeftOut(); paths[len(paths)-1] != "…" {
		t.Errorf("90 keys, and the first again, are listed as %q", paths)
	}
	for i := range 20 {
		members = append(members, fmt.Sprintf(`"j%d": 1`, i))
	}
	if paths := leftOut("{" + strings.Join(members, ",") + "}").LeftOut(); fmt.Sprint(paths) != "[*]" {
		t.Errorf("a table is listed as %q", paths)
	}
}
