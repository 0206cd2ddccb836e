package source_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/testbed/policyfiles"
	"github.com/sluice/sluice/policy"
)

func TestFaultsNameCauseAndFix(t *testing.T) {
	rules := func(text string) map[string]string {
		return map[string]string{"policy/a.rego": "package sluice\n" + text}
	}
	for want, files := range map[string]map[string]string{
		`a.rego:2: undefined ref: input.subjcet: did you mean "subject"?`:   rules(`deny contains "a" if input.subjcet == "a"`),
		`a.rego:2: undefined ref: input.label.levle: did you mean "level"?`: rules(`deny contains "a" if input.label.levle == "a"`),
		`a.rego:2: unknown action "delivr": did you mean "deliver"?`:        rules(`deny contains "a" if input.action == "delivr"`),
		`a.rego:2: a label is an object`:                                    rules(`deny contains "a" if input.label == "high"`),
		`a.rego:2: header names are in lower case: write "x-id"`:            rules(`deny contains "a" if input.headers["X-Id"]`),
		`a.rego:2: a header is a list of values`:                            rules(`deny contains "a" if input.headers.tenant != "acme"`),
		`a.rego:2: Sluice's own headers are not in`:                         rules(`deny contains "a" if input.headers["sluice-level"]`),
		`unknown field "levl" in input.params: did you mean "level"?`:       rules(`deny contains "a" if input.params.x.label.levl`),
		`this is Rego v0`:                           rules(`deny[reason] { reason := "a" }`),
		`a.rego:2: deny is a set`:                   rules(`deny if input.from == "lab"`),
		`a.rego:2: classify is a set`:               rules(`classify[label] if label := "high"`),
		`a.rego:2: declassify is one object`:        rules(`declassify := "low"`),
		`a.rego:2: Sluice defines sluice.flows_to`:  rules(`flows_to(_, _) := true`),
		`a.rego:2: undefined function nope`:         rules(`deny contains "a" if nope(1)`),
		`a.rego:2: unexpected`:                      rules(`deny contains "a" if {`),
		`line 2 is not UTF-8`:                       rules("# caf\xe9"),
		`a.rego: empty module`:                      {"policy/a.rego": ""},
		`data.json: not valid data`:                 {"policy/data.json": `{"a":`},
		`data.yaml: the file is empty`:              {"policy/data.yaml": ""},
		`data.json: data at the top must be`:        {"policy/data.json": `[1]`},
		`data.sluice holds the rules`:               {"policy/sluice/levels/data.json": `{"allow": true}`},
		`another source sets too`:                   {"policy/data.json": `{"a": {"b": 1}}`, "policy/a/data.yaml": "b: 2"},
		`conflicting rule for data path lib/a`:      {"policy/lib/data.json": `{"a": 1}`, "policy/lib.rego": "package lib\na := 2"},
		`gone: no such file or folder`:              {"sluice.yaml": policyfiles.Clinic + "policy: [gone]"},
		`notes.txt: not a policy source`:            {"sluice.yaml": policyfiles.Clinic + "policy: [notes.txt]", "notes.txt": ""},
		`b.tar.gz: not a whole .tar.gz bundle`:      {"policy/b.tar.gz": "junk"},
		`oci://registry/a: cannot fetch the bundle`: {"sluice.yaml": policyfiles.Clinic + `policy: ["oci://registry/a"]`},
	} {
		_, err := policy.Load(t.Context(), policyfiles.WriteSystem(t, files), policy.Options{})
		if _, isFaults := errors.AsType[config.Faults](err); !isFaults || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v\nwant %s", err, want)
		}
	}
}

func TestSourcesAndData(t *testing.T) {
	file := policyfiles.WriteSystem(t, map[string]string{
		"sluice.yaml":           policyfiles.Clinic + "policy: [policy, policy/a.rego, extra.yaml]",
		"extra.yaml":            "extra: three",
		"policy/a.rego":         "\ufeffpackage sluice\r\ndefault sep := \" \"\r\ndeny contains concat(sep, [data.top, data.x.y.z, data.extra, data.sluice.config.services.lab.holds.level])\r\n",
		"policy/data.json":      `{"top": "one"}`,
		"policy/x/y/data.yaml":  "z: two",
		"policy/other.json":     "not data",
		"policy/a_test.rego":    "a test that does not parse",
		"policy/.hidden/b.rego": "nor this",
	})
	if err := os.Symlink("..", filepath.Join(filepath.Dir(file), "policy", "x", "loop")); err != nil {
		t.Fatal(err)
	}
	system, err := config.Load(file)
	if err != nil {
		t.Fatal(err)
	}
	engine, err := policy.New(t.Context(), system, policy.Options{})
	if err != nil {
		t.Fatal(err)
	}
	if got := verdict(engine, ""); got.Reason != "one two three high" {
		t.Errorf("got %+v", got)
	}
}

func TestRevisionFollowsContentAlone(t *testing.T) {
	revision := func(name, content string) string {
		files := map[string]string{"policy/a.rego": "package sluice"}
		files[name] = content
		return mustLoad(t, policyfiles.WriteSystem(t, files), policy.Options{}).Revision()
	}
	base := revision("README", "")
	if revision("policy/a_test.rego", "package a") != base {
		t.Error("a test or the folder's path changed the revision")
	}
	seen := map[string]bool{base: true}
	for _, change := range [][2]string{
		{"policy/a.rego", "package sluice\n"}, {"policy/data.json", "{}"}, {"policy/a/data.json", "{}"},
		{"sluice.yaml", strings.Replace(policyfiles.Clinic, "holds: high", "holds: low", 1) + "policy: [policy]\n"},
	} {
		if got := revision(change[0], change[1]); seen[got] {
			t.Errorf("%s did not change the revision", change[0])
		} else {
			seen[got] = true
		}
	}
}
