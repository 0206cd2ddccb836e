package fields_test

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
	"github.com/sluice/sluice/internal/fields"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/labels"
)

func TestEveryFormatHoldsWhatItsJSONDoes(t *testing.T) {
	lattice, terms := admit(t)
	asValue := new(format.Protos).Find("google.protobuf.Value")
	var finder fields.Finder
	for body, want := range bodies {
		var decoded any
		encoded := map[*format.Format][]byte{format.MessagePack: []byte(body), asValue: []byte(body)}
		if json.Unmarshal([]byte(body), &decoded) == nil {
			value, _ := structpb.NewValue(decoded)
			encoded[format.MessagePack], _ = msgp.AppendIntf(nil, decoded)
			encoded[asValue], _ = proto.Marshal(value)
		}
		for in, data := range encoded {
			if got := lattice.Format(finder.Held(in, terms.Params, data)); got != want {
				t.Errorf("%s as %s is %s, want %s", body, in, got, want)
			}
			if got := finder.Held(in, terms.Params, []byte(body)); body != "" && got != terms.Ceiling {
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
	var finder fields.Finder
	for body, isHigh := range map[string]bool{string(plain): false, string(secret): true, string(plain) + "\xf8\x07\x01": true} {
		if got := finder.Held(terms.ReturnsFormat, terms.ReturnFields, []byte(body)); got.IsLowest() == isHigh {
			t.Errorf("%q is %s", body, system.Lattice.Format(got))
		}
		if got := finder.DeclaredReply(terms, []byte(body)); isHigh && got.IsLowest() {
			t.Errorf("the reply %q is lowest", body)
		}
		if trimmed, err := finder.Without(terms.ReturnsFormat, terms.ReturnFields, []byte(body), labels.Label{}); err != nil || string(trimmed.Body) != string(plain) {
			t.Errorf("%q became %q, %v", body, trimmed.Body, err)
		}
	}
}

func TestWithout(t *testing.T) {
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
		trimmed, err := new(fields.Finder).Without(nil, terms.Params, []byte(body), cleared)
		got := fmt.Sprintf("%s %s %s", trimmed.Body, lattice.Format(trimmed.Label), trimmed.LeftOut.Paths())
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%s\n got %s\nwant %s", body, got, want)
		}
	}
}

// Without works on the tree and Declared on the bytes, so each checks the other.
func FuzzWhatIsLeftHasTheLabelThatItIsGiven(f *testing.F) {
	for body := range bodies {
		f.Add([]byte(body))
	}
	lattice, terms := admit(f)
	cleared, _ := lattice.Parse("low+s")
	f.Fuzz(func(t *testing.T, body []byte) {
		trimmed, err := new(fields.Finder).Without(nil, terms.Params, body, cleared)
		if label := new(fields.Finder).Declared(terms, trimmed.Body); err == nil && (label != trimmed.Label || !label.FlowsTo(cleared)) {
			t.Fatalf("%q became %q, which is %s and not %s", body, trimmed.Body, lattice.Format(label), lattice.Format(trimmed.Label))
		}
	})
}

func TestCovers(t *testing.T) {
	lattice, terms := admit(t)
	label, _ := lattice.Parse("low+s")
	for body, want := range map[string]bool{
		``: true, `{}`: true, `{"patient": {"ssn": {"a": 1}}}`: true, `[{"patient": [{"ssn": 1}]}]`: true, `{"patient.ssn": 1}`: true,
		`{"patient": {"ssn": 1}, "name": 1}`: false, `{"patient": {"SSN": 1}}`: false, `{"patient": {}}`: false, `{"patient": 1}`: false,
		`{"diagnosis": 1}`: false, `{"all": [{"patient": {"ssn": 1}}]}`: false, `{"": {"patient": {"ssn": 1}}}`: false, `"x"`: false, `[1]`: false, `{`: false,
	} {
		if got := new(fields.Finder).Covers(terms, []byte(body), label); got != want {
			t.Errorf("%s: got %v", body, got)
		}
	}
}

func TestSurveyShowsNoValue(t *testing.T) {
	found, err := new(fields.Finder).Survey(nil, []byte(`{"users": [{"mail": "x"}, {"mail": "ann@example.org", "tags": []}], "seen": {"bob@example.org": 1, "u1234": 2}}`))
	if got, want := fmt.Sprint(found), "[{users.mail text [email]} {users.tags array []} {seen.* number []}]"; err != nil || got != want {
		t.Errorf("got %s, %v", got, err)
	}
	long := strings.Repeat(`{"`+strings.Repeat("k", 30)+`":`, 50) + "1" + strings.Repeat("}", 50)
	if found, _ := new(fields.Finder).Survey(nil, []byte(long)); len(found) != 1 || len(found[0].Path) > 210 {
		t.Errorf("got %v", found)
	}
}

func TestName(t *testing.T) {
	for _, name := range []string{"id", "address_line_1", "sha256", "X-B3-TraceId", "$ref", "@type", "größe", "parentID"} {
		if fields.Name([]byte(name)) != name {
			t.Errorf("%q is folded", name)
		}
	}
	for _, data := range []string{"", "7", "u1234", "a@b.org", "Ann Lee", "a\x1b[2J", "a\u202e", "a\x9b", "kXbQzRtYwPlMn", "a.b", strings.Repeat("a", 41)} {
		if fields.Name([]byte(data)) != "*" {
			t.Errorf("%q is shown", data)
		}
	}
}
