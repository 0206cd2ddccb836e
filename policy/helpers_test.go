package policy

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/sluice/sluice/labels"
)

const clinic = `version: 1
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

// writeFiles writes files, given by their slash-separated paths, below dir.
func writeFiles(t testing.TB, dir string, files map[string]string) {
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

// writeSystem writes the clinic with the folder "policy" as its source, unless
// files says otherwise, and returns the path of sluice.yaml.
func writeSystem(t testing.TB, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	writeFiles(t, dir, map[string]string{"sluice.yaml": clinic + "policy: [policy]\n", "policy/.keep": ""})
	writeFiles(t, dir, files)
	return filepath.Join(dir, "sluice.yaml")
}

func mustLoad(t testing.TB, file string, opts Options) *Engine {
	t.Helper()
	opts.Deadline = time.Minute // a busy machine must not turn a verdict into a time-out
	engine, err := Load(t.Context(), file, opts)
	if err != nil {
		t.Fatal(err)
	}
	return engine
}

// engineWith loads the clinic with the given rules of package sluice, which start on line 2.
func engineWith(t testing.TB, rules string) *Engine {
	t.Helper()
	if rules == "" {
		return mustLoad(t, writeSystem(t, map[string]string{"sluice.yaml": clinic}), Options{})
	}
	return mustLoad(t, writeSystem(t, map[string]string{"policy/rules.rego": "package sluice\n" + rules}), Options{})
}

// label returns the unknown label for text that does not parse.
func (e *Engine) label(text string) labels.Label {
	label, _ := e.system.Lattice.Parse(text)
	return label
}

// flow returns the facts of a message with no bounds but the service's clearance.
func (e *Engine) flow(action Action, service, label string) Facts {
	return Facts{Action: action, Service: e.system.Service(service), From: service, Label: e.label(label), Context: e.label(label)}
}

func (e *Engine) bounds(limit, ceiling string) Declared {
	return Declared{Known: true, Limit: e.label(limit), Ceiling: e.label(ceiling)}
}

func (e *Engine) verdict(facts Facts, message Message) *Decision {
	decision, _ := e.Plan(facts).Decide(message)
	return decision
}

func on(subject, payload string) Message {
	return Message{Subject: []byte(subject), Payload: []byte(payload)}
}

// wantRule fails unless the decision is a block by rule, or an allow if rule is "".
func wantRule(t testing.TB, decision *Decision, rule string) {
	t.Helper()
	if decision.Rule != rule || decision.Allow != (rule == "") {
		t.Errorf("got allow=%v rule=%q (%s), want rule %q", decision.Allow, decision.Rule, decision.Reason, rule)
	}
}
