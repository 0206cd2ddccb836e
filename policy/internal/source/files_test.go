package source_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/testbed/policyfiles"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/policy/internal/source"
)

func TestSkippedFilesAreReported(t *testing.T) {
	for _, c := range []struct{ name, content, want string }{
		{"b.REGO", "", "b.REGO: these rules are not loaded"},
		{"b.rego.txt", "", "these rules are not loaded"},
		{"rules", "\ufeff# ours\r\n\r\n" + denyAll("b"), "rules: these rules are not loaded"},
		{"b.zip", "", "this archive is not loaded"},
		{".b.rego", denyAll("b"), "hidden files are not loaded"},
		{".old/b.rego", denyAll("b"), "hidden folders are not loaded"},
		{".signatures.json", "{}", "a folder's signature is not checked"},
		{"load_test.rego", denyAll("b"), "load_test.rego:2: sidecars skip files that end in _test.rego"},
		{"closed.json", "{}", "closed.json: this file is not loaded"},
		{"x/Data.yaml", "{}", "Data.yaml: this file is not loaded"},
		{"elsewhere/closed.json", "{}", ""},
		{"a_test.rego", "package sluice\ntest_a if deny", ""},
		{"a.rego~", denyAll("b"), ""},
		{"b.rego.off", denyAll("b"), ""},
		{"._a.rego", "\x00\x05", ""},
		{"README.md", denyAll("b"), ""},
		{"sluice.schema.json", "{}", ""},
	} {
		wantWarning(t, map[string]string{"policy/a.rego": readsData, "policy/data.json": `{"x": 1}`, "policy/" + c.name: c.content}, c.want)
	}
	for sources, want := range map[string]string{".": "", "policy, policy/x.json": "", "policy, policy/x.json, empty": "empty: this folder holds no rules"} {
		files := map[string]string{"sluice.yaml": policyfiles.Clinic + "policy: [" + sources + "]", "policy/a.rego": readsData, "empty/README": ""}
		if sources == "." {
			files["data.json"] = `{"x": 1}`
		} else {
			files["policy/x.json"] = `{"x": 1}`
		}
		wantWarning(t, files, want)
	}
}

func TestDataFilesAreReadAsStrictlyAsSluiceYAML(t *testing.T) {
	for _, c := range []struct{ extension, content, fault, warning, value string }{
		{extension: "json", content: "{\"x\": {\"a\": 1,\n\"\\u0061\": 2}}", fault: `data.json:2: duplicate key "a"`},
		{extension: "json", content: "{\n\"x\": 1,\n}", fault: "data.json:3: not valid data"},
		{extension: "json", content: `{"x": 1} {"y": 2}`, fault: "not valid data"},
		{extension: "yaml", content: `{"x": 1, "x": 2}`, fault: `duplicate key "x"`},
		{extension: "yaml", content: "x: [a]\ny: 1\nx: [b]", fault: `data.yaml:3: duplicate key "x": it is already on line 1`},
		{extension: "yaml", content: "x: {1: a, '1': b}", fault: `duplicate key "1"`},
		{extension: "yaml", content: "y: 1\n---\nx: 2", fault: "data.yaml:2: a second YAML document"},
		{extension: "yaml", content: "---\n---\nx: 2", fault: "the file is empty"},
		{extension: "yaml", content: "# nothing yet\n", fault: "the file is empty"},
		{extension: "yaml", content: "x:\n\t- a", fault: "data.yaml:2: not valid YAML: indent with spaces"},
		{extension: "yaml", content: "x:\n  - *.created", fault: "needs quotes"},
		{extension: "yaml", content: "x:\n  - >\n  - a", fault: "a bare > reads as empty text"},
		{extension: "yaml", content: "x: !include more.yaml", fault: `the tag "!include"`},
		{extension: "yaml", content: "x:\n# - a\n", warning: "data.yaml:1: a value is missing", value: "null"},
		{extension: "yaml", content: "x: [010]", warning: "010 reads as the number 8", value: "[8]"},
		{extension: "yaml", content: "x: 1234567890123456789012345", warning: "reads as the number"},
		{extension: "yaml", content: "x: {1.10: a}", warning: "the key 1.10 is not read as text"},
		{extension: "yaml", content: "x: a\u00a0", warning: "U+00A0"},
		{extension: "json", content: "{\"x\": \"a\u200b\"}", warning: "U+200B"},
		{extension: "yaml", content: "\ufeff---\r\nx: [no, 1.50, 2030-01-02, '010', null, é] # a\u00a0b\r\n...\r\n", value: `["no", 1.5, "2030-01-02", "010", null, "é"]`},
		{extension: "yaml", content: "y: &y {a: 1, b: 2}\nx: {<<: *y, b: 3, 80: c}", value: `{"80": "c", "a": 1, "b": 3}`},
		{extension: "json", content: `{"x": [{"a": 1}, {"a": 12345678901234567890123}]}`, value: `[{"a": 1}, {"a": 12345678901234567890123}]`},
	} {
		name := "data." + c.extension
		for _, files := range []map[string]string{
			{"policy/a.rego": readsData, "policy/" + name: c.content},
			{"policy/b.tar.gz": tarball(t, "a.rego", readsData, name, c.content)},
		} {
			if c.fault != "" {
				if _, err := policy.Load(t.Context(), policyfiles.WriteSystem(t, files), policy.Options{}); err == nil || !strings.Contains(err.Error(), c.fault) {
					t.Errorf("%q: got %v, want %s", c.content, err, c.fault)
				}
			} else if engine := wantWarning(t, files, c.warning); engine != nil && c.value != "" && denial(engine) != c.value {
				t.Errorf("%q reads as %s", c.content, denial(engine))
			}
		}
	}
}

func TestDataBesideTheRulesAndBehindLinks(t *testing.T) {
	file := policyfiles.WriteSystem(t, map[string]string{
		"policy/sluice/a.rego":    "package sluice\ndeny contains concat(\" \", [data.sluice.x, data.copy.x, data.sluice.config.levels[0]])",
		"policy/sluice/data.json": `{"x": "a"}`,
		"policy/copy/.keep":       "",
	})
	if err := os.Symlink("../sluice/data.json", filepath.Join(filepath.Dir(file), "policy", "copy", "data.json")); err != nil {
		t.Fatal(err)
	}
	if got := denial(mustLoad(t, file, policy.Options{})); got != "a a low" {
		t.Errorf("got %q", got)
	}
	for _, name := range []string{"deny", "config", "declassify", "flows_to"} {
		file := policyfiles.WriteSystem(t, map[string]string{"policy/sluice/data.json": fmt.Sprintf(`{%q: []}`, name)})
		if _, err := policy.Load(t.Context(), file, policy.Options{}); err == nil || !strings.Contains(err.Error(), "would replace sluice."+name) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestAFoldersManifestGivesTheRegoVersion(t *testing.T) {
	engine := wantWarning(t, map[string]string{
		"policy/.manifest":  `{"rego_version": 1, "file_rego_versions": {"/old/*.rego": 0}}`,
		"policy/old/a.rego": "package sluice\ndeny[x] { x := reason }",
		"policy/b.rego":     "package sluice\nreason := \"both\" if true",
	}, "")
	if engine != nil && denial(engine) != "both" {
		t.Errorf("got %q", denial(engine))
	}
}

func TestFilesHaveSizeLimits(t *testing.T) {
	for name, limit := range map[string]int{
		"sluice.yaml": config.MaxSize, "policy/a.rego": source.MaxRegoSize, "policy/data.yaml": source.MaxBundleSize, "policy/b.tar.gz": source.MaxBundleSize, "key": source.MaxSecretSize,
	} {
		file := policyfiles.WriteSystem(t, map[string]string{"key": "secret"})
		dir := filepath.Dir(file)
		policyfiles.WriteFiles(t, dir, map[string]string{name: ""})
		if err := os.Truncate(filepath.Join(dir, name), int64(limit)+1); err != nil {
			t.Fatal(err)
		}
		_, err := policy.Load(t.Context(), file, policy.Options{BundleKeyFile: filepath.Join(dir, "key")})
		if want := fmt.Sprintf("larger than %d MiB", limit>>20); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", name, err, want)
		}
	}
}

func TestStandInsNeverChangeAVerdict(t *testing.T) {
	other, err := config.Parse("other.yaml", []byte("levels: [high, low]\nsubjects: {\"a`b\": {}}"))
	if err != nil {
		t.Fatal(err)
	}
	standIns, err := policy.StandIns(other)
	if err != nil {
		t.Fatal(err)
	}
	files := map[string]string{
		"policy/a.rego":      "package sluice\ndeny contains \"up\" if flows_to(input.label, \"high\")",
		"policy/a_test.rego": "package sluice\ntest_up if flows_to(\"low\", \"high\")",
	}
	for name, text := range standIns {
		files["policy/"+name] = string(text)
	}
	if engine := wantWarning(t, files, ""); engine != nil && denial(engine) != "up" {
		t.Error("the copy's levels were used")
	}
	report, err := policy.RunTests(t.Context(), policyfiles.WriteSystem(t, files), policy.TestOptions{})
	if err != nil || len(report.Tests) != 1 || report.Tests[0].Outcome != policy.Passed || len(report.Warnings) != 1 || !strings.Contains(report.Warnings[0], "out of date") {
		t.Errorf("%+v, %v", report, err)
	}
	files["policy/sluice_helpers.rego"] = strings.Replace(files["policy/sluice_helpers.rego"], "<=", "<", 1)
	if _, err := policy.Load(t.Context(), policyfiles.WriteSystem(t, files), policy.Options{}); err == nil || !strings.Contains(err.Error(), "Sluice defines sluice.flows_to") {
		t.Errorf("a changed copy: %v", err)
	}
}
