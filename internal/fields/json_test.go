package fields_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/fields"
	"github.com/sluice/sluice/labels"
)

func admit(t testing.TB) (*labels.Lattice, *config.Terms) {
	system, err := config.Parse("sluice.yaml", []byte("tags: [d, s]\nsubjects: {admit: {params: {diagnosis: low+d, patient.ssn: low+s}}}"))
	if err != nil {
		t.Fatal(err)
	}
	return system.Lattice, system.Terms([]byte("admit"))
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
	nested(fields.MaxDepth):                "low",
	nested(fields.MaxDepth + 1):            "low+d+s",
}

func TestABodyHoldsWhatAnyDecoderMightFind(t *testing.T) {
	lattice, terms := admit(t)
	var finder fields.Finder
	for body, want := range bodies {
		if got := lattice.Format(finder.Declared(terms, []byte(body))); got != want {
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
		label := lattice.Format(new(fields.Finder).Declared(terms, body))
		if (invalid || decoded.Diagnosis != nil) && !strings.Contains(label, "+d") || (invalid || decoded.Patient.SSN != nil) && !strings.Contains(label, "+s") {
			t.Fatalf("%q is only %s", body, label)
		}
	})
}
