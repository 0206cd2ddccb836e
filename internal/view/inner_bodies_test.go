package view_test

import (
	"encoding/base64"
	"regexp"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/seal"
	"github.com/sluice/sluice/internal/view"
)

var inAngles = regexp.MustCompile(`«[^«»]*»`)

// enveloped puts what stands between « and » into base64, from the inside out.
func enveloped(text string) string {
	for inAngles.MatchString(text) {
		text = inAngles.ReplaceAllStringFunc(text, func(part string) string {
			return base64.StdEncoding.EncodeToString([]byte(strings.Trim(part, "«»")))
		})
	}
	return text
}

func TestViewsOfBodiesInsideBodies(t *testing.T) {
	const micro = "inside: {Body: base64+json}"
	const events = "inside: {data: {by: name, cases: {a: json, b: base64+json}}}"
	const byHeader = `format: {by: "header:Type", cases: {plain: json, wrapped: base64+json}}`
	for _, c := range []struct{ subject, release, header, body, want, wantWhy string }{
		{micro, `fields: [Body.id]`, "", `{"Body":"«{"id":1,"ssn":2}»","x":1}`, `{"Body":"«{"id":1}»"} less Body.ssn x`, ""},
		{micro, `fields: [">"]`, "", `{"Body":"«{"id":1}»"}`, `whole`, ""},
		{micro, `fields: [">"]`, "", `{"Body":"«{"to":"a@example.org"}»"}`, `{"Body":"«{"to":"[withheld]"}»"} less Body.to`, ""},
		{micro, `fields: {Body: blank}`, "", `{"Body":"«{"id":1}»"}`, `{"Body":"«{}»"} less Body`, ""},
		{micro + ", params: {Body.ssn: high}", `fields: [">"]`, "", `{"Body":"«{"id":1,"SSN":2}»"}`, `{"Body":"«{"id":1}»"} less Body.SSN`, ""},
		{micro, `when: {Body.id: 2}, fields: [">"]`, "", `{"Body":"«{"id":1}»"}`, `none`, "does not meet its when"},

		{micro, `fields: {Body: hidden}`, "", `{"Body":"plain text"}`, `{"Body":"[withheld]"} less Body`, ""},
		{micro, `fields: [Body]`, "", `{"Body":"plain text"}`, `{} less Body`, "Body, which is not"},
		{micro, `fields: {"*": hidden}`, "", `{"Body":"plain text"}`, `{} less Body`, "Body, which is not"},

		// The envelope never goes out unread.
		{micro, `fields: [Body]`, "", `{"Body":"«{"ssn":2}»"}`, `{} less Body`, ""},
		{micro, `fields: [">"], except: [ssn]`, "", `{"body":"«{"ssn":2}»"}`, `{"body":"«{}»"} less body.ssn`, ""},
		{micro, `fields: [">"]`, "", `{"Body":"«"{\"ssn\":2}"»"}`, `{} less Body`, "Body, which is a single value"},
		{micro, `fields: [">"]`, "", `{"Body":"«{"ssn":NaN}»"}`, `{} less Body`, "Body, which is not valid JSON under its base64"},
		{micro, `fields: [">"]`, "", `{"Body":{"type":"Buffer","data":[123,125]}}`, `{} less Body`, "neither text nor bytes"},
		{micro, `fields: [">"]`, "", `{"Body":[123,125]}`, `{"Body":[]} less Body`, "neither text nor bytes"},
		{micro, `body: any`, "", `{"Body":"«{"ssn":NaN}»"}`, `none`, "may hold a field"},
		{micro, `body: any`, "", `{"Body":"«{"ssn":2}»","x":NaN}`, `none`, "may hold a field"},
		{micro, `body: any`, "", `{"Body":"«{"to":"a@example.org"}»"}`, `[withheld] less (body)`, ""},
		{micro, `body: any`, "", `{"Body":"«{"id":1}»"}`, `whole`, ""},
		{micro, `body: any`, "", `{"Body":"«{"id":"x","n":4111111111111111}»"}`, `whole`, ""},
		{"inside: {A: json, B: json}", `fields: [">"]`, "", `{"A":"x","B":"y"}`, `{} less A B`, "no view can hold A"},

		{events, `fields: [data.id]`, "", `{"name":"b","data":"«{"id":1,"x":2}»"}`, `{"name":"b","data":"«{"id":1}»"} less data.x`, ""},
		{events, `fields: [data.id]`, "", `{"name":"b","x":1}`, `{"name":"b"} less x`, ""},
		{events, `fields: [data.id]`, "", `{"name":"free text","data":"{}"}`, `{} less data name`, "the field name names none of its cases"},
		{events, `fields: [data.id]`, "", `{"name":"a","Name":"b","data":"{}"}`, `{} less Name data name`, "has two values"},
		{events + ", params: {name: high}", `fields: [data.id]`, "", `{"name":"a","data":"{}"}`, `none`, "name chooses the format"},
		{events, `fields: [">"], except: [name]`, "", `{"name":"a","data":"{}"}`, `none`, "name chooses the format"},
		{events, `fields: {name: hidden, data.id: any}`, "", `{"name":"a","data":"{}"}`, `none`, "name chooses the format"},
		{"inside: {all.data: {by: name, cases: {a: json}}}", `fields: [id]`, "", `{"id":1,"all":[{"name":"a","data":"{}"}]}`, `{"id":1} less all`, ""},
		{"inside: {all.data: {by: name, cases: {a: json}}}", `fields: [all.data.id]`, "", `{"all":[{"name":"a","data":"{}","x":1}]}`, `{"all":[{"name":"a","data":"{}"}]} less all.x`, ""},

		{byHeader, `fields: [id]`, "Type: wrapped\r\nX: 1\r\n", `«{"id":1,"x":2}»`, "Type: wrapped\r\n" + `«{"id":1}» less header:X x`, ""},
		{byHeader, `fields: [id]`, "Type: other\r\n", `{"id":1}`, `none`, "the header Type names none of its cases"},
		{byHeader, `fields: [id], headers: {Type: hidden}`, "Type: plain\r\n", `{"id":1}`, `none`, "the header Type chooses the format"},
		{`format: {by: "header:Type"}, returns_format: shop.User`, `fields: [id]`, "Type: shop.User\r\nX: 1\r\n", "", "Type: shop.User\r\n less header:X", ""},
		{byHeader, `body: text`, "", `{"id":1}`, `whole`, ""},
		{events, `body: hidden`, "", `{"name":"a","data":"{}"}`, `[withheld] less (body)`, ""},
		{events, `fields: [data.id]`, ": v\r\n", `{"name":"a","data":"{}"}`, `{"name":"a","data":"{}"} less header:*`, ""},
		{`inside: {data: {by: name, cases: {a@example.org: json}}}`, `fields: [">"]`, "", `{"name":"a@example.org","data":"{}"}`, `whole`, ""},
	} {
		body := enveloped(c.body)
		views, whyNot := newRig(t, c.subject, c.release).send(c.header, []byte(body))
		got := "none"
		if len(views) > 0 {
			got = describe(t, c.header, body, views[len(views)-1:], whyNot)
		}
		if got != enveloped(c.want) || !strings.Contains(whyNot, c.wantWhy) || c.wantWhy == "" && whyNot != "" {
			t.Errorf("%s; %s of %s\n got %q (%s)\nwant %q (%s)", c.subject, c.release, c.body, got, whyNot, enveloped(c.want), c.wantWhy)
		}
	}
}

func TestAHighChooserLeavesNoViewOfTheRemainder(t *testing.T) {
	for field, hasView := range map[string]bool{"name": false, "data.ssn": true} {
		r := rigOf(t, "services: {a: {clearance: high}}\nsubjects: {s: {view: low, params: {"+field+": high}, inside: {data: {by: name, cases: {a: json}}}}}")
		message := r.message(subjectS, false, nil, []byte(`{"name":"a","data":"{\"ssn\":1}"}`))
		message.Rest = r.label("low")
		if made := r.Make(r.rules, &message, r.readers); (len(made.Views) == 1) != hasView || !hasView && !strings.Contains(made.WhyNot, "name chooses the format") {
			t.Errorf("%s: %d views; %s", field, len(made.Views), made.WhyNot)
		}
	}
}

func TestWhatChoosesAFormatGoesInClearOrThereIsNoView(t *testing.T) {
	const byField, event = `view: low, inside: {data: {by: name, cases: {a: json}}}, `, `{"name":"a","data":"{\"ssn\":1}"}`
	const byHeader = `format: {by: "header:Type", cases: {a: json}}, `
	for _, c := range []viewCase{
		{subject: byField + `sealed: {name: x}`, releases: `fields: [data.id]`, body: event, want: `none: name chooses the format`},
		{subject: byField + `sealed: {name: x}`, isTrusted: true, body: event, want: `none: name chooses the format`},
		{subject: byField + `params: {name: mid, data.ssn: high}`, isTrusted: true, body: event, want: `mid {"name":"a","data":"{}"}`},
		{subject: `view: low, inside: {all.data: {by: name, cases: {a: json}}}, params: {all: high}`, isTrusted: true, body: `{"all":[` + event + `]}`, want: `low {}`},

		{subject: byHeader + `sealed: {"header:Type": x}`, releases: `fields: []`, header: "Type: a\n", body: `{}`, want: `none: the header Type chooses the format`},
		{subject: byHeader + `sealed: {"header:Type": x}`, isTrusted: true, header: "Type: a\n", body: `{}`, want: `none: the header Type chooses the format`},
		{subject: byHeader + `sealed: {"header:Token": x}`, isTrusted: true, header: "Type: a\nToken: v\n", body: `{}`, want: "low Type: a\nToken: S\n{}"},
		{subject: byHeader + `sealed: {"header:Token": x}`, isTrusted: true, header: "Token: v\n", body: `{}`, want: "low Token: S\n{}"},
		{subject: byHeader, releases: `headers: [Type] | headers: {Type: hidden}`, header: "Type: a\n", body: `{}`, want: "low Type: a\n{}"},
	} {
		c.run(t)
	}
}

func TestASealedValueInsideAnEnvelopeOpensAgain(t *testing.T) {
	r := rigOf(t, "secrets: {address: {label: high}}\nservices: {a: {clearance: high, releases: [{subject: s, fields: [\">\"]}]}}\n"+
		"subjects: {s: {view: low, inside: {Body: base64+json, Body.order: base64+json}, sealed: {Body.order.street: address, to: address}}}")
	body := enveloped(`{"Body":"«{"order":"«{"street":"9 Elm Row","n":1}»"}»","to":7}`)
	views, whyNot := r.send("", []byte(body))
	if len(views) != 1 || strings.Join(views[0].Changes.Sealed(), " ") != "Body.order.street to" {
		t.Fatalf("%d views; %s", len(views), whyNot)
	}
	message := r.message(subjectS, false, nil, views[0].Body)
	if held := new(view.Finder).Declared(message.Terms[0], false, message.Body); held != r.label("low") {
		t.Errorf("the view %s is %s", views[0].Body, r.system.Lattice.Format(held))
	}
	opened := new(view.Opener).Open(&view.Reader{Clearance: r.label("high"), Keys: r.keys}, message.Terms[0], false, message.Body)
	if opened == nil || string(opened.Body) != body {
		t.Errorf("opened %+v", opened)
	}
}

func TestSealedTextInABodyThatCannotBeReadIsReported(t *testing.T) {
	for _, c := range []struct{ subject, body, wantPath string }{
		{"inside: {Body: json}, sealed: {Body.to: address}", `{"Body":"{\"to\":\"TEXT\",\"n\":NaN}"}`, "Body"},
		{"inside: {Body: base64+json}, sealed: {Body.to: address}", `{"Body":"«{"to":"TEXT","n":NaN}»"}`, "Body"},
		{"inside: {Body: base64+gzip+json}, sealed: {Body.to: address}", `{"Body":"«{"to":"TEXT"}»"}`, "Body"},
		{"inside: {Body: {by: name, cases: {a: json}}}, sealed: {Body.to: address}", `{"name":"b","Body":"{\"to\":\"TEXT\"}"}`, "Body"},
		{"format: base64+json, sealed: {to: address}", `«{"to":"TEXT","n":NaN}»`, "(body)"},
		{"format: base64+json, sealed: {to: address}", `«"TEXT"»`, "(body)"},
	} {
		r := rigOf(t, "secrets: {address: {label: high}}\nservices: {a: {clearance: high}}\nsubjects: {s: {"+c.subject+"}}")
		sealed, err := r.keys.Seal(nil, &seal.Secret{Name: "address"}, format.Text, []byte("9 Elm Row"))
		if err != nil {
			t.Fatal(err)
		}
		open := func(text string) *view.Opened {
			message := r.message(subjectS, false, nil, []byte(enveloped(strings.Replace(c.body, "TEXT", text, 1))))
			return new(view.Opener).Open(&view.Reader{Clearance: r.label("high"), Keys: r.keys}, message.Terms[0], false, message.Body)
		}
		if opened := open(string(sealed)); opened == nil || strings.Join(opened.FailedPaths(), " ") != c.wantPath {
			t.Errorf("%s under %s: got %+v, want a failure at %s", c.body, c.subject, opened, c.wantPath)
		}
		if opened := open("9 Elm Row"); opened != nil {
			t.Errorf("%s under %s, without sealed text: got %+v", c.body, c.subject, opened)
		}
	}
}

// Protobuf leaves out the bytes of an empty message, so the chooser is then all that says which event it is.
func TestAChooserGoesWithItsObjectThoughTheInnerBodyIsAbsent(t *testing.T) {
	const inList, inMeta = `inside: {all.data: {by: name, cases: {a: json}}}`, `inside: {"*.data": {by: meta.type, cases: {a: json}}}`
	for _, c := range []viewCase{
		{subject: inList, releases: `fields: [all.data.id]`, body: `{"all":[{"name":"a","x":1},[{"name":"a"}],{"name":"free text"}]}`, want: `low {"all":[{"name":"a"},[{"name":"a"}],{}]}`},
		{subject: inList, releases: `fields: [id]`, body: `{"id":1,"all":[{"name":"a"}]}`, want: `low {"id":1}`},
		{subject: inList, releases: `fields: [">"], except: [name]`, body: `{"all":[{"name":"a"}]}`, want: `none: all.name chooses the format`},
		{subject: inList, releases: `fields: [other.id]`, body: `{"other":{"id":1,"name":"a"}}`, want: `low {"other":{"id":1}}`},
		{subject: inMeta, releases: `fields: [e.data.id]`, body: `{"e":{"meta":{"type":"a","x":1}}}`, want: `low {"e":{"meta":{"type":"a"}}}`},
		{subject: `inside: {data: {by: name, cases: {a: json}}}`, releases: `fields: [data.id]`, body: `[{"name":"a","x":1}]`, want: `low [{"name":"a"}]`},
		{
			subject: `format: shop.User, inside: {team.photo: {by: display_name, cases: {a: shop.User}}}`, releases: `fields: [team.photo.id]`,
			body: "\x4a\x05\x08\x07\x12\x01a", want: "low \x4a\x03\x12\x01a",
		},
		{subject: inList + `, view: low, params: {all.name: high, all.data: high}`, isTrusted: true, body: `{"all":[{"name":"a","data":"{}"},{"name":"a"}]}`, want: `low {"all":[{},{}]}`},
	} {
		c.run(t)
	}
}

func TestAStrictReleaseSaysThatAnInnerBodyCannotBeRead(t *testing.T) {
	const subject, strict = `inside: {Body: json}`, `strict: true, fields: [Body.id]`
	for _, c := range []viewCase{
		{subject: subject, releases: strict, body: `{"Body":"{\"id\":NaN}"}`, want: `none: Body, which is not valid JSON; correct its format under inside`},
		{subject: subject, releases: strict, body: `{"Body":"{\"page\":2}"}`, want: `none: does not list Body.page`},
		{subject: subject, releases: strict, body: `{"Body":"{\"id\":1}"}`, want: `low {"Body":"{\"id\":1}"}`},
	} {
		c.run(t)
	}
}

func TestAWildcardReleasesNoEnvelopeThatOnlyAnEarlierSubjectOpens(t *testing.T) {
	const opened, body = `returns_inside: {Body: json}, `, `{"id":1,"Body":"{\"ssn\":2}"}`
	for _, c := range []viewCase{
		{passedOn: opened + `returns: {Body.ssn: high}`, releases: `fields: [">"]`, want: `none: the same returns_inside`},
		{passedOn: opened + `returns: {Body.ssn: high}`, releases: `body: text`, want: `none: the same returns_inside`},
		{passedOn: opened + `returns_sealed: {Body.ssn: x}`, releases: `fields: [id, "*"]`, want: `low {"id":1}`, wantWhy: `the same returns_inside`},
		{passedOn: opened + `returns: {Body.ssn: mid}`, releases: `fields: [id, "*"]`, want: `mid ` + body + `; low {"id":1}`},
		{passedOn: opened + `returns: {Body.ssn: high}`, subject: opened, releases: `fields: [">"]`, want: `low {"id":1,"Body":"{}"}`},
		{passedOn: opened + `returns: {Body.ssn: high}`, passedOnAgain: opened, releases: `fields: [">"]`, want: `none: the same returns_inside`},
		{passedOn: opened + `returns: {Body.ssn: high}`, releases: `when: {id: 2}, fields: [">"]`, want: `none: does not meet its when`},
		{passedOn: opened, releases: `fields: [">"]`, want: `low ` + body},
	} {
		c.isReply, c.body = true, body
		c.run(t)
	}
}
