package flow_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// A mutation switches one rule off by replacing an expression in the source.
type mutation struct{ rule, file, original, broken, symptom string }

var mutations = []mutation{
	{"assign", "variable.go", "value.label.Join(pc.label).Join(v.floor)", "pc.label.Join(v.floor)", "leak"},
	{"unlisted", "context.go", "slices.Contains(pc.listed, variable)", "true", "leak"},
	{"if-low", "context.go", "pc.label.Join(v.label)", "pc.service.lattice.Top()", "needless label"},
	{"if-high", "context.go", "inner != outer.label", "false", "leak"},
	{"endif", "variable.go", "c.label.Join(by)", "c.label", "leak"},
	{"errors", "context.go", "label.FlowsTo(pc.label)", "true", "leak"},
	{"expressions", "value.go", "a.label.Join(b.label)", "b.label", "leak"},
	{"start", "service.go", "message.context", "pc.label", "leak"},
	{"start-params", "receive.go", "m.labelOf(name)", "m.context", "leak"},
	{"call'", "send.go", "out.label.Join(pc.label)", "pc.label", "leak"},
	{"call'-context", "send.go", "out.label.Join(pc.label)", "out.label", "leak"},
	{"return", "service.go", "pc.label.Join(reply.label)", "pc.label", "leak"},
	{"return-context", "service.go", "pc.label.Join(reply.label)", "reply.label", "leak"},
}

const mutantSwitch = `package flow

import "os"

func mutant[T any](rule string, original, broken T) T {
	if os.Getenv("FLOW_MUTANT") == rule {
		return broken
	}
	return original
}
`

// buildMutants compiles this package's tests once, with a switch for each mutation.
func buildMutants(t *testing.T) (binary string) {
	sources := map[string]string{"mutant.go": mutantSwitch}
	for _, m := range mutations {
		if sources[m.file] == "" {
			sources[m.file] = string(must(os.ReadFile(m.file)))
		}
		if count := strings.Count(sources[m.file], m.original); count != 1 {
			t.Fatalf("%s has %q %d times: bring the mutation %s up to date", m.file, m.original, count, m.rule)
		}
		sources[m.file] = strings.Replace(sources[m.file], m.original, fmt.Sprintf("mutant(%q, %s, %s)", m.rule, m.original, m.broken), 1)
	}
	folder := t.TempDir()
	write := func(name string, content []byte) string {
		path := filepath.Join(folder, name)
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	replace := map[string]string{}
	for file, source := range sources {
		replace[must(filepath.Abs(file))] = write(file, []byte(source))
	}
	overlay := write("overlay.json", must(json.Marshal(map[string]map[string]string{"Replace": replace})))
	binary = filepath.Join(folder, "mutants.exe")
	build := exec.CommandContext(t.Context(), "go", "test", "-c", "-vet=off", "-overlay", overlay, "-o", binary)
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return binary
}

func TestPropertiesCatchEachRuleSwitchedOff(t *testing.T) {
	if testing.Short() {
		t.Skip("it compiles the package again")
	}
	binary := buildMutants(t)
	for _, m := range mutations {
		t.Run(m.rule, func(t *testing.T) {
			property := "^TestNonInterference$"
			if m.symptom != "leak" {
				property = "^TestPublicInputsStayPublic$"
			}
			run := exec.CommandContext(t.Context(), binary, "-test.run", property)
			run.Env = append(os.Environ(), "FLOW_MUTANT="+m.rule)
			output, err := run.CombinedOutput()
			if err == nil || !strings.Contains(string(output), m.symptom+" with seed") {
				t.Fatalf("no %s was found: %v\n%s", m.symptom, err, output)
			}
		})
	}
}
