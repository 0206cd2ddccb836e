package reads

import (
	"slices"
	"strings"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/testbed/policyfiles"
)

// FuzzFindInJSON holds the scanner to the parser whose result a policy is shown.
func FuzzFindInJSON(f *testing.F) {
	for _, value := range slices.Concat(policyfiles.JSONValues, policyfiles.Damage) {
		f.Add([]byte(`{"a":` + value + `}`))
		f.Add([]byte(`{"eight or more":"bytes !#[]^ \u007f", "a": {"b": ` + value + `}}`))
	}
	for c := range 256 {
		f.Add([]byte{byte(c), '1'})
		f.Add(append(append([]byte(`{"a":"abc`), byte(c)), `defghijk"}`...))
	}
	probes := newPayloadProbes()
	paths := [][]string{{}, {"a"}, {"a", "b"}, {"b"}}
	for _, path := range paths {
		probes.placeOf(path)
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		var values [MaxPlaces]found
		document, err := parsePayload(body)
		if len(body) > 0 && cannotStartJSON(body[0]) && (document != nil || err != nil) {
			t.Fatalf("%q may be JSON", body)
		}
		if !findInJSON(body, &probes.root, &values) {
			if plain := !strings.ContainsAny(string(body), "\\\ufeff\ufffd") && len(body) < 4*maxOpenKeys; plain && document != nil {
				t.Fatalf("%q is refused", body)
			}
			return
		}
		if document == nil {
			t.Fatalf("%q is accepted, and the parser says %v", body, err)
		}
		for _, path := range paths {
			want := document
			for _, key := range path {
				if want != nil {
					want = want.Get(ast.StringTerm(key))
				}
			}
			value := values[probes.placeOf(path).number]
			if value.kind == '"' && !value.spelled {
				value.text = []byte(`"` + string(value.text) + `"`)
			}
			if got, _ := parsePayload(value.text); (got == nil) != (want == nil) || got != nil && got.String() != want.String() {
				t.Fatalf("%q at %q: got %v, want %v", body, path, got, want)
			}
		}
	})
}
