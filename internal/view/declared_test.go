package view_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/tinylib/msgp/msgp"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/labels"
)

func admit(t testing.TB) (*labels.Lattice, *config.Terms) {
	system, err := config.Parse("sluice.yaml", []byte("tags: [d, s]\nsubjects: {admit: {view: low, params: {diagnosis: low+d, patient.ssn: low+s}}}"))
	if err != nil {
		t.Fatal(err)
	}
	return system.Lattice, system.Terms([]byte("admit"))
}

func bodyOf(in *format.Format, data []byte) *format.Body {
	body := new(format.Body)
	body.Reset(in, nil, data)
	return body
}

func held(in *format.Format, params []config.Param, data []byte) labels.Label {
	return new(view.Finder).Held(params, bodyOf(in, data))
}

// remainder returns what a reader gets of a message that is high only through its declared fields.
func remainder(terms *config.Terms, isReply bool, data []byte, clearance labels.Label) (got view.View, whyNot string) {
	body := bodyOf(terms.FormatOf(isReply), data)
	message := view.Message{IsReply: isReply, Terms: []*config.Terms{terms}, Body: body, Label: new(view.Finder).Declared(terms, isReply, body)}
	if message.Label.FlowsTo(clearance) {
		return view.View{Label: message.Label, Body: data}, ""
	}
	made := new(view.Maker).Make(view.Compile(new(config.System), nil), &message, []labels.Label{clearance})
	if len(made.Views) == 0 {
		return got, made.WhyNot
	}
	return made.Views[0], made.WhyNot
}

func nested(depth int) string {
	return strings.Repeat(`{"a":`, depth) + "1" + strings.Repeat("}", depth)
}

var bodies = map[string]string{
	``:                                     "low",
	`{}`:                                   "low",
	`{"name": "diagnosis"}`:                "low",
	`{"a\"": "\\", "b": ["diagnosis"]}`:    "low",
	`{"ssn": 1, "other": {"ssn": 1}}`:      "low",
	`{"other": {"diagnosis": 1}}`:          "low",
	`{"patient": {"name": 1}, "ssn": 1}`:   "low",
	`{"diagnosis": null}`:                  "low+d",
	` {"a": {"b": []}, "DiagnoSIS": 1} `:   "low+d",
	`{"diagno\u0073is": 1}`:                "low+d",
	"{\"diagno\u017fis\": 1}":              "low+d",
	`[{"diagnosis": 1}]`:                   "low+d",
	`{"batch": [[{"diagnosis": 1}]]}`:      "low+d",
	`{"diagnosis.code": 1}`:                "low+d",
	`{"patient": {"ssn": 1}}`:              "low+s",
	`{"patient.ssn": 1}`:                   "low+s",
	`{"patient": [{"a": 1}, {"ssn": 1}]}`:  "low+s",
	`{"patient":{"ssn":1},"diagnosis":{}}`: "low+d+s",
	`flu`:                                  "low+d+s",
	`"flu"`:                                "low+d+s",
	`["flu"]`:                              "low+d+s",
	`{"name": 1} {"diagnosis": 1}`:         "low+d+s",
	`{"name": 1,}`:                         "low+d+s",
	`{"name": 01}`:                         "low+d+s",
	"{\"name\": \"\n\"}":                   "low+d+s",
	`{"name": "`:                           "low+d+s",
	`{}}"`:                                 "low+d+s",
	`[{]"a"`:                               "low+d+s",
	strings.Repeat("[", 1<<12):             "low+d+s",
	nested(format.MaxDepth):                "low",
	nested(format.MaxDepth + 1):            "low+d+s",
}

func TestABodyHoldsWhatAnyDecoderMightFind(t *testing.T) {
	lattice, terms := admit(t)
	for body, want := range bodies {
		if got := lattice.Format(held(nil, terms.Params, []byte(body))); got != want {
			t.Errorf("%s is %s, want %s", body, got, want)
		}
	}
}

func FuzzNoFieldEscapesThatGoWouldDecode(f *testing.F) {
	for body := range bodies {
		f.Add([]byte(body))
	}
	lattice, terms := admit(f)
	f.Fuzz(func(t *testing.T, body []byte) {
		var decoded struct {
			Diagnosis json.RawMessage
			Patient   struct{ SSN json.RawMessage }
		}
		_ = json.Unmarshal(body, &decoded) // what it decoded before an error counts too
		invalid := len(body) > 0 && !json.Valid(body)
		label := lattice.Format(held(nil, terms.Params, body))
		if (invalid || decoded.Diagnosis != nil) && !strings.Contains(label, "+d") || (invalid || decoded.Patient.SSN != nil) && !strings.Contains(label, "+s") {
			t.Fatalf("%q is only %s", body, label)
		}
	})
}

func TestEveryFormatHoldsWhatItsJSONDoes(t *testing.T) {
	lattice, terms := admit(t)
	asValue := new(format.Protos).Find("google.protobuf.Value")
	for body, want := range bodies {
		var decoded any
		encoded := map[*format.Format][]byte{format.MessagePack: []byte(body), asValue: []byte(body)}
		if json.Unmarshal([]byte(body), &decoded) == nil {
			value, _ := structpb.NewValue(decoded)
			encoded[format.MessagePack], _ = msgp.AppendIntf(nil, decoded)
			encoded[asValue], _ = proto.Marshal(value)
		}
		for in, data := range encoded {
			if got := lattice.Format(held(in, terms.Params, data)); got != want {
				t.Errorf("%s as %s is %s, want %s", body, in, got, want)
			}
			if got := held(in, terms.Params, []byte(body)); body != "" && got != terms.Ceiling {
				t.Errorf("%s, taken for %s, is only %s", body, in, lattice.Format(got))
			}
		}
	}
}

func TestProtobufFieldsOfAReply(t *testing.T) {
	system, err := config.Parse("f", []byte("subjects: {get: {returns: {jsonName: high}, returns_format: google.protobuf.FieldDescriptorProto}}"))
	if err != nil {
		t.Fatal(err)
	}
	plain, _ := proto.Marshal(&descriptorpb.FieldDescriptorProto{Name: new("a")})
	secret, _ := proto.Marshal(&descriptorpb.FieldDescriptorProto{Name: new("a"), JsonName: new("")})
	terms := system.Terms([]byte("get"))
	for body, isHigh := range map[string]bool{string(plain): false, string(secret): true, string(plain) + "\xf8\x07\x01": true} {
		if got := held(terms.ReturnsFormat, terms.ReturnFields, []byte(body)); got.IsLowest() == isHigh {
			t.Errorf("%q is %s", body, system.Lattice.Format(got))
		}
		if got := new(view.Finder).Declared(terms, true, bodyOf(terms.ReturnsFormat, []byte(body))); isHigh && got.IsLowest() {
			t.Errorf("the reply %q is lowest", body)
		}
		if trimmed, whyNot := remainder(terms, true, []byte(body), labels.Label{}); whyNot != "" || string(trimmed.Body) != string(plain) {
			t.Errorf("%q became %q, %s", body, trimmed.Body, whyNot)
		}
	}
}

func TestTheRemainderLacksTheFieldsAboveItsReader(t *testing.T) {
	lattice, terms := admit(t)
	cleared, _ := lattice.Parse("low+s")
	for body, want := range map[string]string{
		`{"name": 1}`: `{"name": 1} low []`,
		`{"name": 1, "Diagnosis": {"patient": 1}, "patient": {"ssn": 2}}`: `{"name":1,"patient":{"ssn":2}} low+s [Diagnosis]`,
		`{"diagnosis": [{"patient": {"ssn": 2}}]}`:                        `{} low [diagnosis]`,
		`[{"all": [{"diagnosis": 1}]}, "flu"]`:                            `[{"all":[{}]}] low [(item) all.diagnosis]`,
		`"flu"`:                                                           "has no fields",
		`{"a": 1, "a": 2}`:                                                "has the same key twice in one object",
		`{"name": 1} x`:                                                   "is not valid JSON",
	} {
		trimmed, whyNot := remainder(terms, false, []byte(body), cleared)
		got := fmt.Sprintf("%s %s %s", trimmed.Body, lattice.Format(trimmed.Label), trimmed.Changes.LeftOut())
		if _, cause, ok := strings.Cut(whyNot, ": the body "); ok {
			got, _, _ = strings.Cut(cause, ";")
		}
		if got != want {
			t.Errorf("%s\n got %s\nwant %s", body, got, want)
		}
	}
}

func FuzzWhatIsLeftHasTheLabelThatItIsGiven(f *testing.F) {
	for body := range bodies {
		f.Add([]byte(body))
	}
	lattice, terms := admit(f)
	cleared, _ := lattice.Parse("low+s")
	f.Fuzz(func(t *testing.T, body []byte) {
		trimmed, whyNot := remainder(terms, false, body, cleared)
		if label := held(nil, terms.Params, trimmed.Body); whyNot == "" && (label != trimmed.Label || !label.FlowsTo(cleared)) {
			t.Fatalf("%q became %q, which is %s and not %s", body, trimmed.Body, lattice.Format(label), lattice.Format(trimmed.Label))
		}
	})
}

func TestCovers(t *testing.T) {
	lattice, terms := admit(t)
	label, _ := lattice.Parse("low+s")
	var finder view.Finder
	for body, want := range map[string]bool{
		``: true, `{}`: true, `{"patient": {"ssn": {"a": 1}}}`: true, `[{"patient": [{"ssn": 1}]}]`: true, `{"patient.ssn": 1}`: true,
		`{"patient": {"ssn": 1}, "name": 1}`: false, `{"patient": {"SSN": 1}}`: false, `{"patient": {}}`: false, `{"patient": 1}`: false,
		`{"diagnosis": 1}`: false, `{"all": [{"patient": {"ssn": 1}}]}`: false, `{"": {"patient": {"ssn": 1}}}`: false, `"x"`: false, `[1]`: false, `{`: false,
	} {
		if got := finder.Covers(terms, bodyOf(nil, []byte(body)), label); got != want {
			t.Errorf("%s: got %v", body, got)
		}
	}
}

func TestAFieldMayCarryItsOwnLabelWithThatOfItsSubject(t *testing.T) {
	r := viewCase{subject: `max: mid, params: {a: low+p}`}.rig(t)
	for _, c := range []struct {
		body, label string
		want        bool
	}{{`{"a":1}`, "mid+p", true}, {`{"a":1}`, "high+p", false}, {`not JSON`, "mid", true}, {`not JSON`, "mid+p", false}} {
		if got := new(view.Finder).Covers(r.system.Terms(subjectS), bodyOf(nil, []byte(c.body)), r.label(c.label)); got != c.want {
			t.Errorf("%s at %s: got %v", c.body, c.label, got)
		}
	}
}

func TestTheDeclaredLabelJoinsAllThatAMessageHolds(t *testing.T) {
	const headers = `sealed: {"header:A": x, "header:B": y}`
	for _, c := range []struct{ subject, header, body, want string }{
		{`level: mid, params: {a: mid+p}`, "", `{}`, "mid"},
		{headers, "A: v\r\nB: v\r\n", ``, "high"},
		{headers, "A: \r\nB: v\r\nC: v\r\n", ``, "mid"},
		{`sealed: {"header:A": x}, params: {a: mid}`, "A: v\r\n", `not JSON`, "high"},
		{`sealed: {a: x, b: y}`, "", `{"a":"v","b":"v"}`, "high"},
		{`sealed: {a: x, a.b: y}`, "", `{"a":{"b":"v"}}`, "high"},
		{`sealed: {a: y, a.b: x}`, "", `{"a":{"b":"v"}}`, "high"},
	} {
		r := viewCase{subject: c.subject}.rig(t)
		message := r.message(subjectS, false, []byte(c.header), []byte(c.body))
		if got := new(view.Finder).Declared(message.Terms[0], false, message.Body); got != r.label(c.want) {
			t.Errorf("%s, of %q %s: got %s, want %s", c.subject, c.header, c.body, r.system.Lattice.Format(got), c.want)
		}
	}
}

func TestAViewWithoutARelease(t *testing.T) {
	const id, unknownField = "\x08\x01", "\xf8\x07\x01"
	for _, c := range []viewCase{
		// There is none for a message that is high for another reason, or for a reader that is cleared for every field.
		{subject: `view: low, params: {a: mid}`, label: "high", body: `{"a":1}`, want: ``},
		{subject: `view: low, params: {a: mid}`, readers: "mid", body: `{"a":1}`, want: ``},
		{subject: `view: low, params: {a: low+p}`, rest: "mid", body: `{"a":1,"n":2}`, want: `mid {"n":2}`},
		{subject: `sealed: {a: x}, params: {b: low+p}`, rest: "mid", readers: "mid+p", body: `{"a":"v","b":1}`, want: `mid+p {"a":"S","b":1}`, wantContext: "mid"},
		{subject: `view: low, sealed: {u.>: y}, params: {c: high}`, body: `{"u":{"k":[{"c":1,"d":2}]}}`, want: `low {"u":{"k":[{"d":"S"}]}}`},

		// A release beside it takes away only what would have been sealed.
		{subject: `sealed: {a: x}`, releases: `fields: {a: hidden} | to: mid`, readers: "low", body: `{"a":"v","n":1}`, want: `low {"a":"[withheld]","n":1}`},
		{subject: `sealed: {a: x, b: x}`, releases: `except: [b]`, body: `{"a":"v","b":null}`, want: `low {"a":"S","b":null}`},
		{subject: `sealed: {"header:A": x}`, releases: `headers: {A: hidden, B: hidden}`, header: "A: v\nB: w\n", want: "low A: [withheld]\nB: w\n"},

		// The body does not matter if it is empty, or if only headers are declared.
		{subject: `sealed: {a: x, "header:A": x}`, releases: `when: {n: 1}`, header: "A: v\n", want: "low A: S\n"},
		{subject: `sealed: {"header:A": x}`, header: "A: v\n", body: `[1]`, want: "low A: S\n[1]"},
		{subject: `sealed: {"header:A": x}`, releases: `fields: [n]`, header: "A: v\n", body: `text`, want: "low A: S\ntext"},

		// What cannot be read, or was not sent, could be any declared field.
		{subject: `format: shop.User, params: {phone: high, zone: mid}`, body: id + unknownField, want: ``},
		{subject: `format: shop.User, sealed: {phone: x}`, body: id + unknownField, want: `low ` + id},
		{subject: `format: shop.User, sealed: {"header:A": x}, params: {zone: mid}`, header: "A: v\n", body: id + unknownField, want: "mid A: S\n" + id, wantLeftOut: "#127"},
		{subject: `format: msgpack, sealed: {a: x}`, body: withExtension, want: "low " + withoutExtension},
		{subject: `view: low, inside: {A: json, B: json}, params: {A.ssn: high}`, body: `{"A":"x","B":"y","n":1}`, want: `low {"n":1}`, wantWhy: "no view can hold A"},
		{subject: `view: low, params: {a: high}`, isCutOff: true, label: "high", header: "A: v\n", want: "low A: v\n"},
		{subject: `view: low, params: {a: mid}, sealed: {"header:A": x}`, isCutOff: true, header: "A: v\n", want: "low A: S\n; mid A: S\n"},
	} {
		c.isTrusted = true
		c.run(t)
	}
}
