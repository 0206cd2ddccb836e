package config_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
)

func TestFaultsInFormats(t *testing.T) {
	const wellKnown = "google.protobuf."
	for subjects, want := range map[string]string{
		`a: {format: gzip}`:                                                                               "write, for example, gzip+json",
		`a: {format: json+gzip}`:                                                                          "json must come last",
		`a: {format: gzp+json}`:                                                                           `did you mean "gzip"?`,
		`a: {format: gzip+gzip+gzip+gzip+gzip+json}`:                                                      "more than 4 wrappers",
		`a: {format: {by: name, cases: {a: json}}}`:                                                       "cannot go by a field",
		`a: {format: {by: "header:Type"}}`:                                                                "there are none",
		`a: {format: {by: "header:", cases: {a: json}}}`:                                                  "is not a valid header",
		`a: {format: {by: "header:Sluice-X", cases: {a: json}}}`:                                          "which no service sets",
		`a: {format: {by: "header:T", cases: {}}}`:                                                        "are empty",
		`a: {inside: {b: {by: "*", cases: {a: json}}}}`:                                                   "without wildcards",
		`a: {inside: {b: {cases: {a: json}}}}`:                                                            "write a nested field as a.b",
		`a: {inside: {"b.>": json}}`:                                                                      "ends in >",
		`a: {inside: {"header:X": json}}`:                                                                 "is not the path of a field",
		`a: {inside: {a.a.a.a.a: json, a: json, a.a: json, a.a.a: json, a.a.a.a: json}}`:                  "more than 4 bodies",
		`a.*: {inside: {b: json}}, "*.b": {inside: {B: cbor}}`:                                            "which has another format",
		`a: {format: ` + wellKnown + `Duration, inside: {x: json}}`:                                       `inside of subject "a" names the field "x"`,
		`a: {format: ` + wellKnown + `BytesValue, inside: {value: {by: x, cases: {a: json}}}}`:            `by in inside of subject "a" names the field "x"`,
		`"a.>": {inside: {b: base64+` + wellKnown + `Duration}, params: {b.second: high, b.nanos: high}}`: `"b.second", which base64+google.protobuf.Duration does not have`,
		`a: {returns_inside: {b: {by: x, cases: {a: ` + wellKnown + `Duration}}}, returns: {b.y: high}}`:  `"b.y", which each of the cases does not have`,
	} {
		if faults := faultsOf("subjects: {" + subjects + "}"); len(faults) != 1 || !strings.Contains(faults.Error(), want) {
			t.Errorf("%s\n got %v\nwant %s", subjects, []config.Fault(faults), want)
		}
	}
}

func TestInnerFieldsOfOverlappingSubjectsAddUp(t *testing.T) {
	system, err := config.Parse("f", []byte(`
subjects:
  a.>:   {inside: {x: json, y: json}}
  a.b:   {inside: {y: base64+json, z: json}}
  a.d:   {inside: {x: json, y: json}}
  c:     {inside: {y: JSON, x: json}}
  d.*:   {format: ZSTD + cbor}
  "*.e": {format: zstd+cbor}
  f:     {format: {by: "header:Type", cases: {a: cbor}}, returns_inside: {x: json}}
`))
	if err != nil {
		t.Fatal(err)
	}
	terms := system.Terms([]byte("a.b"))
	if terms.Format != system.Floor("a.b").Format || system.Floor("a.d").Format != system.Floor("c").Format || terms.Format == system.Floor("c").Format {
		t.Error("formats are not equal exactly where their declarations are")
	}
	var tree format.Tree
	if err := tree.Parse(terms.Format, []byte(`{"x":"[1]","y":"WzJd","z":"[3]"}`)); err != nil || tree.Len() != 7 {
		t.Errorf("%d values: %v", tree.Len(), err)
	}
	for subject, want := range map[string]string{"a.b": "json", "d.e": "zstd+cbor", "f": "json"} {
		if reply := system.Floor(subject).ReturnsFormat; reply.String() != want || reply.HasInside() != (subject == "f") {
			t.Errorf("the replies on %s are %s", subject, reply)
		}
	}
}
