// Package policyfiles makes the files and bodies that tests of the policy packages share.
package policyfiles

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// Clinic is a sluice.yaml with three levels and two tags.
const Clinic = `version: 1
levels: [low, high, top]
tags: [phi, eu]
services:
  lab:     {clearance: high, holds: high}
  billing: {clearance: high+phi}
  stats:   {clearance: top+phi+eu}
  kiosk:   {clearance: low}
subjects:
  clinic.admit: {params: {diagnosis: high+phi}}
`

// WriteFiles writes files, given by their slash-separated paths, below dir.
func WriteFiles(t testing.TB, dir string, files map[string]string) {
	t.Helper()
	for name, content := range files {
		name = filepath.Join(dir, filepath.FromSlash(name))
		if err := os.MkdirAll(filepath.Dir(name), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(name, []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

// WriteSystem writes the clinic with the folder "policy" as its source, unless
// files says otherwise, and returns the path of sluice.yaml.
func WriteSystem(t testing.TB, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	WriteFiles(t, dir, map[string]string{"sluice.yaml": Clinic + "policy: [policy]\n", "policy/.keep": ""})
	WriteFiles(t, dir, files)
	return filepath.Join(dir, "sluice.yaml")
}

// JSONValues are values that a cache key could confuse with each other, or have no room for.
var JSONValues = []string{
	`"x"`, `"y"`, `"xy"`, `""`, `"\u0078"`, `"x\""`, `"é"`, `"\u00e9"`, "\"\xff\"", `"\ud800"`, `"1"`, `"a.b"`, `"` + strings.Repeat("x", 384) + `"`,
	`0`, `-0`, `0.0`, `1`, `1.0`, `1e0`, `1.5`, `1.50`, `2`, `10`, `100`, `-2`, `0.5`, `1.0000000000000000001`, `1.49999999999999999999999`, `9007199254740992`, `9007199254740993`, `1e400`,
	`true`, `false`, `null`, `[]`, `[1]`, `[2]`, `["x"]`, `[false]`, `{}`, `{"b":1}`, `{"b":2}`, `{"b":false}`, `{"0":1}`, `{"\u0062":1}`,
}

// Damage is what makes a body unreadable, wherever in it that is.
var Damage = []string{
	`{"k":1,"k":2}`, `{"k":1,"\u006b":2}`, "{\"\xfe\":1,\"\xff\":2}", `[{"":1,"":1}]`, `1e401`, `1E-0401`, strings.Repeat("1", 129),
	strings.Repeat("[", 100) + strings.Repeat("]", 100), `NaN`, `[1,]`, `01`, `1.`, `"\x"`, "\"\n\"", `tru`, `1} {"a":1`,
}
