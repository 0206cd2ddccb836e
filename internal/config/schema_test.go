package config_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/config"
)

func compileSchema(t *testing.T, pointer string) *jsonschema.Schema {
	t.Helper()
	document, err := jsonschema.UnmarshalJSON(strings.NewReader(config.Schema))
	if err != nil {
		t.Fatal(err)
	}
	compiler := jsonschema.NewCompiler()
	if err := compiler.AddResource("sluice.schema.json", document); err != nil {
		t.Fatal(err)
	}
	return compiler.MustCompile("sluice.schema.json#" + pointer)
}

// The loader lists what it takes when it meets a word that is like none of it.
func TestSchemaHasTheLoadersKeysAndValues(t *testing.T) {
	const strange = "zzzzzzzzzzzz"
	for pointer, text := range map[string]string{
		"":                     strange + ": 1",
		"/definitions/service": oneService + "    " + strange + ": 1",
		"/definitions/release": oneService + "    releases: {" + strange + ": 1}",
		"/definitions/subject": "subjects: {a: {" + strange + ": 1}}",
		"/definitions/service/properties/labelling": oneService + "    labelling: " + strange,
		"/definitions/service/properties/mode":      oneService + "    mode: " + strange,
	} {
		schema := compileSchema(t, pointer)
		got := slices.Sorted(maps.Keys(schema.Properties))
		if schema.Enum != nil {
			for _, value := range schema.Enum.Values {
				got = append(got, value.(string))
			}
		}
		if _, want, _ := strings.Cut(faultsOf(text).Error(), "use one of "); strings.Join(got, ", ") != want {
			t.Errorf("%q: the schema has %v, the loader %s", pointer, got, want)
		}
	}
}

func TestSchemaAndLoaderAgree(t *testing.T) {
	schema := compileSchema(t, "")
	for text, valid := range map[string]bool{
		string(clinic(t)): true,
		"levels: [off, 1]\nservices: {a: {clearance: 1}}":                         true,
		oneService + "    publishes: a.*.>":                                       true,
		`subjects: {a: {inside: {b: base64+json, c: {by: d, cases: {e: cbor}}}}}`: true,
		`subjects: {a: {inside: {b: {cases: {e: cbor}}}}}`:                        false,
		"subjects:\n  a:\n": true,
		releasing + "{replies: a, fields: {a: [1, up], b: /x/}, when: {c: 1}, headers: [d]}":          true,
		"never_release: [card, /x/]\nsubjects: {a: {view: low, format: msgpack, returns: {b: high}}}": true,
		releasing + "{fields: [a]}":               false,
		releasing + "{subject: a, body: pong}":    false,
		"never_release: [phone]":                  false,
		"version: 2":                              false,
		"levels: []":                              false,
		"tags: [a b]":                             false,
		"services: {a: {}}":                       false,
		"services: {a.b: {clearance: low}}":       false,
		oneService + "    hold: low":              false,
		oneService + "    holds: low+":            false,
		oneService + "    publishes: [a.>.b]":     false,
		"subjects: {lab*: {}}":                    false,
		"subjects: {a: {params: {x: {y: high}}}}": false,
	} {
		var document any
		if err := yaml.Unmarshal([]byte(text), &document); err != nil {
			t.Fatal(err)
		}
		if err, faults := schema.Validate(document), faultsOf(text); (err == nil) != valid || (faults == nil) != valid {
			t.Errorf("%q\nschema: %v\nloader: %v", text, err, faults)
		}
	}
}
