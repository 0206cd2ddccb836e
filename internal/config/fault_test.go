package config_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/config"
)

const (
	oneService = "services:\n  lab:\n    clearance: high\n"
	unwrapped  = "services:\n  a: {clearance: low, wrapped: false"
)

// faultCases each hold exactly one fault, given as the start of its text.
var faultCases = []struct{ text, want string }{
	{"", "f: the file is empty"},
	{"# nothing\n---\n", "f: the file is empty"},
	{"version: 1\n# caf\xe9", "f:2: this is not UTF-8 text"},
	{"- a", "f:1: the file must be a mapping"},
	{"version: 1\n---\ntags: [a]", "f:2: a second YAML document"},
	{"version: 1\ntags: a: b", "f:2: not valid YAML: mapping values"},
	{"services:\n  a:\n    clearance: low\n\tholds: low", "f:4: not valid YAML: indent with spaces"},
	{"subjects:\n  a: {}\n  *.x: {}", "f:3: not valid YAML: a pattern that starts with a wildcard needs quotes"},
	{oneService + "    publishes: ['*.a', '>']\n    subscribes: [>]", "f:5: not valid YAML: a pattern that starts"},
	{oneService + "    publishes:\n      - *", "f:5: not valid YAML: a pattern that starts"},
	{oneService + "    publishes:\n      - >\n", `f:5: an item of publishes of service "lab" is empty: a pattern that starts`},
	{"version:\u00a01\ntags: [a]", "f:1: not valid YAML: this line holds a no-break space"},
	{"```yaml\nversion: 1\n```", "f:1: not valid YAML: remove the Markdown fence"},
	{"version: 2", `f:1: version "2" is not known`},
	{"\nservces: {}", `f:2: unknown key "servces" in the file: did you mean "services"?`},
	{"tags: [a]\ntags: [b]", `f:2: duplicate key "tags" in the file: it is already on line 1`},
	{"? [a]\n: b", "f:1: a key in the file must be plain text"},
	{"levels: []", "f:1: at least one level"},
	{"\nlevels: [low, Low]\n" + oneService, `f:2: level "Low" is listed twice`},
	{"\ntags: [a b]", `f:2: tag "a b" is not a valid name`},
	{"tags:", "f:1: tags has no value: write []"},
	{"api_prefixes: [a.*]", `f:1: API prefix "a.*" has a wildcard`},
	{"api_prefixes: [$JS.API]", `f:1: API prefix "$JS.API" is reserved`},
	{"services: [a]", "f:1: services must be a mapping"},
	{"services:\n  a.b: {clearance: low}", `f:2: "a.b" is not a valid service name`},
	{"services:\n  a: {}", `f:2: service "a" has no clearance`},
	{"services:\n  a: {clearance: [low]}", `f:2: clearance of service "a" must be a single value`},
	{"services:\n  a: {clearance: low, holds: high}", `f:2: service "a" holds high, which is above its clearance low`},
	{"services:\n  a: &a {<<: *a, clearance: low}", `f:2: '<<' in service "a" merges itself`},
	{oneService + "  LAB: {clearance: low}", `f:4: service "LAB" differs only in case from "lab" on line 2`},
	{oneService + "  lab: {clearance: low}", `f:4: duplicate key "lab" in services: it is already on line 2`},
	{oneService + "    holds:", `f:4: holds of service "lab" has no value`},
	{oneService + "    holds: hihg", `f:4: unknown level "hihg" in holds of service "lab": did you mean "high"?`},
	{oneService + "    holds: low+phi", `f:4: unknown tag "phi" in holds of service "lab": declare it under`},
	{oneService + "    holds: low+pih\ntags: [phi]", `f:4: unknown tag "pih" in holds of service "lab": did you mean "phi"?`},
	{oneService + "    labeling: tracked", `f:4: unknown key "labeling" in service "lab": did you mean "labelling"?`},
	{oneService + "    mode: adit", `f:4: unknown value "adit" for mode of service "lab": did you mean "audit"?`},
	{oneService + "    wrapped: no", `f:4: unknown value "no" for wrapped of service "lab": use one of true, false`},
	{oneService + "    publishes:\n      - a\n      - a..b", `f:6: bad subject pattern "a..b": it has an empty token`},
	{oneService + "subjects:\n  a: {to: lba}", `f:5: unknown service "lba" in to of subject "a": did you mean "lab"?`},
	{oneService + "  b: {clearance: low}\nsubjects:\n  a.*: {to: lab}\n  '*.x': {to: b}", `f:7: subject "*.x" goes to "b", but overlaps "a.*" on line 6`},
	{"subjects:\n  a: high", `f:2: subject "a" must be a mapping`},
	{"subjects:\n  a: {level:high}", `f:2: unknown key "level:high" in subject "a": put a space`},
	{"subjects:\n  a.>.b: {}", `f:2: bad subject pattern "a.>.b": '>' must be the last`},
	{"subjects:\n  a b: {}", `f:2: bad subject pattern "a b": it holds a space`},
	{"subjects:\n  lab*: {}", `f:2: bad subject pattern "lab*": a wildcard must be a whole token; did you mean "lab.*"?`},
	{"subjects:\n  lab\u00a0: {level: high}", `f:2: bad subject pattern "lab\u00a0": it holds an invisible`},
	{"subjects:\n  \u200blab: {level: high}", `f:2: bad subject pattern "\u200blab": it holds an invisible`},
	{"subjects:\n  _SLUICE.>: {}", `f:2: subject "_SLUICE.>" is reserved`},
	{"subjects:\n  a: {params: {x=y: high}}", `f:2: "x=y" in params of subject "a" is not a valid field name`},
	{"subjects:\n  a: {params: {ssn\u200b: high}}", `f:2: "ssn\u200b" in params of subject "a" is not a valid field name`},
	{"subjects:\n  a: {params: {x: {y: high}}}", `f:2: field "x" in params of subject "a" must have a label: write a nested field as x.name`},
	{unwrapped + "}", `f:2: service "a" cannot have wrapped: false, as it is unsafe: it lists neither`},
	{unwrapped + ", publishes: [], subscribes: ['>']}\nsubjects: {x: {max: high}}", `f:2: service "a" cannot have wrapped: false, as it is unsafe: it reaches x`},
}

func faultsOf(text string) config.Faults {
	_, err := config.Parse("f", []byte(text))
	faults, _ := errors.AsType[config.Faults](err)
	return faults
}

func TestEachFaultNamesFileLineAndCause(t *testing.T) {
	for _, test := range faultCases {
		if faults := faultsOf(test.text); len(faults) != 1 || !strings.HasPrefix(faults.Error(), test.want) {
			t.Errorf("%q\n got %v\nwant %s", test.text, faults, test.want)
		}
	}
}

func TestAllFaultsAreListedAtOnceInLineOrder(t *testing.T) {
	got := faultsOf("subjects:\n  a..b: {to: nobody}\nservices:\n  lab: {clearance: hi}\nversion: 3\n").Error()
	const want = `4 faults in the configuration:
f:2: unknown service "nobody" in to of subject "a..b": use one of lab
f:2: bad subject pattern "a..b": it has an empty token: remove the extra '.'
f:4: unknown level "hi" in clearance of service "lab": did you mean "high"?
f:5: version "3" is not known: this Sluice reads version 1`
	if got != want {
		t.Error(got)
	}
}

func TestAliasesCannotMultiplyWithoutBound(t *testing.T) {
	text := "subjects:\n  s0: &s0 {}\n"
	for i := 1; i <= 7; i++ {
		text += fmt.Sprintf("  s%d: &s%d {<<: [%s]}\n", i, i, strings.Repeat(fmt.Sprintf("*s%d,", i-1), 30))
	}
	if faults := faultsOf(text); len(faults) != 1 || !strings.Contains(faults[0].Cause, "aliases expand") {
		t.Errorf("%.500v", faults)
	}
}
