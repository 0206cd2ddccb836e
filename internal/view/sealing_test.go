package view_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/seal"
	"github.com/sluice/sluice/internal/view"
)

func TestASealedHeader(t *testing.T) {
	for _, c := range []viewCase{
		{releases: `fields: []`, header: "A: \n", want: "low A: \n"},
		{releases: `fields: [] | headers: [B], to: mid`, header: "A: v\nB: w\n", want: "mid A: S\nB: w\n; low A: S\n", wantSecrets: "x"},
	} {
		c.subject = `sealed: {"header:A": x}`
		c.run(t)
	}
}

func TestAValueThatCannotBeSealed(t *testing.T) {
	const noKey = "cannot be sealed as x: this service is not cleared"
	for _, c := range []viewCase{
		{hasNoKey: true, body: `{"a":"v"}`, want: `none: a ` + noKey},
		{hasNoKey: true, header: "A: v\n", want: `none: the header A ` + noKey},
		{hasNoKey: true, body: `{"a":"sealed1abc"}`, want: `none: has been cut short or changed`},
		{subject: `sealed: {a.c: x, a.*.c: y}`, body: `{"a":[{"c":"v"}]}`, want: `none: it is declared for two secrets`},
		{subject: `format: msgpack, sealed: {a: y}`, releases: `fields: [n], to: mid`, body: withExtension, want: `mid ` + withoutExtension},

		// Stored data loses only that value.
		{isStored: true, hasNoKey: true, body: `{"a":"v","n":1}`, want: `low {"n":1}`, wantWhy: `a ` + noKey, wantKind: "part"},
		{isStored: true, hasNoKey: true, header: "A: v\n", want: `low `, wantWhy: `the header A ` + noKey},
		{isStored: true, releases: `fields: {a: text, n: any}`, body: `{"a":{"b":1},"n":1}`, want: `low {"n":1}`},
		{isStored: true, subject: `sealed: {a: x, a.b: y}`, body: `{"a":[{"b":1},"v"]}`, want: `low {"a":["S"]}`},
	} {
		if c.subject == "" {
			c.subject = `sealed: {a: x, "header:A": x}`
		}
		if c.releases == "" {
			c.releases = `fields: [n]`
		}
		c.run(t)
	}
}

func TestASubjectThatARequestWasPassedOnFromSealsButAddsNothing(t *testing.T) {
	for _, c := range []viewCase{
		{releases: `fields: [a], headers: [A]`, want: "low A: S\n" + `{"a":"S"}`},
		{releases: `fields: [n]`, want: `low {"n":1}`},
		{releases: `fields: [">"]`, subject: `returns: {a: high}`, want: `low {"n":1}`},
		{releases: `fields: [n]`, subject: `returns_sealed: {"header:A": y}`, want: "low A: S\n" + `{"n":1}`, wantSecrets: "y"},
	} {
		c.isReply, c.passedOn, c.header, c.body = true, `returns_sealed: {a: x, "header:A": x}`, "A: v\n", `{"a":"v","n":1}`
		c.run(t)
	}
}

// openCase is a message on s for a reader that has the keys of both secrets, whatever its clearance.
// In the message and in want, $x and $y stand for the value v, sealed as that secret.
type openCase struct {
	subject, clearance, header, body string
	// want is what the reader gets, or "" if nothing concerns it.
	want                              string
	wantLabel, wantOpened, wantFailed string
	wantCause                         error
}

func TestOpening(t *testing.T) {
	const both, headers = `sealed: {a: x, b: y}`, `sealed: {a: x, "header:A": x, "header:B": y}`
	var opener view.Opener // one for all, since it must remember nothing
	for _, c := range []openCase{
		{subject: both, body: `{"a":"$x", "b":"$y"}`, want: `{"a":"v", "b":"v"}`, wantLabel: "high", wantOpened: "a b"},
		{subject: both, body: `[1,{"b":["plain",2,"$y"]}]`, want: `[1,{"b":["plain",2,"v"]}]`, wantLabel: "mid", wantOpened: "b"},
		{subject: both, body: `{"a":"$escaped"}`, want: `{"a":"v"}`, wantLabel: "high", wantOpened: "a"},
		{subject: `sealed: {a: x, a.*: x}`, body: `{"a":["$x"]}`, want: `{"a":["v"]}`, wantLabel: "high", wantOpened: "a"},
		{subject: `inside: {B: base64+json}, sealed: {B.a: x}`, body: `{"B":"«{"a":"$x"}»"}`, want: `{"B":"«{"a":"v"}»"}`, wantLabel: "high", wantOpened: "B.a"},
		{subject: headers, header: "B: $y\r\nA: plain\r\n", want: "B: v\r\nA: plain\r\n", wantLabel: "mid", wantOpened: "header:B"},
		{subject: headers, body: `{"a":"$x"}`, want: `{"a":"v"}`, wantLabel: "high", wantOpened: "a"},
		{subject: both, header: "C: sealed1\r\n", body: `{"c":"sealed1"}`},
		{subject: both, body: `sealed1`},

		// Text stays sealed for a reader that is not cleared, and at a path that is not declared for its secret.
		{subject: both, clearance: "mid", body: `{"a":"$x","b":"$y"}`, want: `{"a":"$x","b":"v"}`, wantLabel: "mid", wantOpened: "b", wantFailed: "a", wantCause: view.ErrUndeclared},
		{subject: headers, clearance: "mid", header: "A: $x\r\n", want: "A: $x\r\n", wantFailed: "header:A", wantCause: view.ErrUndeclared},
		{subject: headers, header: "C: $x\r\n: $x\r\n", want: "C: $x\r\n: $x\r\n", wantFailed: "header:* header:C", wantCause: view.ErrUndeclared},
		{subject: both, body: `{"A":"$x","a":"$x","c":"to $x","n":"x"}`, want: `{"A":"$x","a":"v","c":"to $x","n":"x"}`, wantLabel: "high", wantOpened: "a", wantFailed: "A c", wantCause: view.ErrUndeclared},
		{subject: both, body: `{"$x":"plain"}`, want: `{"$x":"plain"}`, wantFailed: "*", wantCause: view.ErrUndeclared},
		{subject: both, body: `"$x"`, want: `"$x"`, wantFailed: "(body)", wantCause: view.ErrUndeclared},
		{subject: both, body: `to $x`, want: `to $x`, wantFailed: "(body)", wantCause: view.ErrUndeclared},
		{subject: both, body: `{"c":"$x","b":"$x"}`, want: `{"c":"$x","b":"$x"}`, wantFailed: "b c", wantCause: seal.ErrOtherSecret},
		{subject: `format: shop.User, sealed: {phone: x}`, body: "\x7a\x08sealed1a", want: "\x7a\x08sealed1a", wantFailed: "phone", wantCause: seal.ErrMalformed},
	} {
		c.run(t, &opener)
	}
}

func (c openCase) run(t *testing.T, opener *view.Opener) {
	t.Helper()
	r := viewCase{subject: c.subject}.rig(t)
	texts := map[string]string{}
	for _, secret := range r.system.Secrets {
		text, err := r.keys.Seal(nil, &secret.Secret, format.Text, []byte("v"))
		if err != nil {
			t.Fatal(err)
		}
		texts[secret.Name] = string(text)
	}
	fill := strings.NewReplacer("$x", texts["x"], "$y", texts["y"], "$escaped", `\u0073`+texts["x"][1:]).Replace
	reader := view.Reader{Clearance: r.label("high"), Keys: r.keys}
	if c.clearance != "" {
		reader.Clearance = r.label(c.clearance)
	}
	message := r.message(subjectS, false, []byte(fill(c.header)), []byte(enveloped(fill(c.body))))
	got, want := c, c
	got.want, got.wantLabel, got.wantOpened, got.wantFailed, got.wantCause = "", "", "", "", nil
	want.want = enveloped(fill(c.want))
	if opened := opener.Open(&reader, message.Terms[0], false, message.Body); opened != nil {
		got.want = string(opened.Header) + string(opened.Body)
		got.wantOpened, got.wantFailed = strings.Join(opened.Paths(), " "), strings.Join(opened.FailedPaths(), " ")
		if !opened.Label.IsLowest() {
			got.wantLabel = r.system.Lattice.Format(opened.Label)
		}
		if len(opened.Failures) > 0 {
			got.wantCause = opened.WorstFailure().Cause
		}
	}
	if got != want {
		t.Errorf(" got %+v\nwant %+v", got, want)
	}
}
