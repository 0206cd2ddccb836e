package engine

import (
	"testing"
	"time"

	"github.com/sluice/sluice/internal/testbed/policyfiles"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/reads"
	"github.com/sluice/sluice/policy/internal/source"
)

func load(t testing.TB, file string, opts source.Options) (*Engine, error) {
	sources, err := source.Read(t.Context(), file, opts)
	if err != nil {
		return nil, err
	}
	return New(sources)
}

func mustLoad(t testing.TB, file string, opts source.Options) *Engine {
	t.Helper()
	opts.Deadline = time.Minute // a busy machine must not turn a verdict into a time-out
	engine, err := load(t, file, opts)
	if err != nil {
		t.Fatal(err)
	}
	return engine
}

// engineWith loads the clinic with the given rules of package sluice, which start on line 2.
func engineWith(t testing.TB, rules string) *Engine {
	t.Helper()
	if rules == "" {
		return mustLoad(t, policyfiles.WriteSystem(t, map[string]string{"sluice.yaml": policyfiles.Clinic}), source.Options{})
	}
	return mustLoad(t, policyfiles.WriteSystem(t, map[string]string{"policy/rules.rego": "package sluice\n" + rules}), source.Options{})
}

// label returns the unknown label for text that does not parse.
func (e *Engine) label(text string) labels.Label {
	label, _ := e.system.Lattice.Parse(text)
	return label
}

// flow returns the facts of a message with no bounds but the service's clearance.
func (e *Engine) flow(action builtin.Action, service, label string) Facts {
	return Facts{Action: action, Service: e.system.Service(service), From: service, Label: e.label(label), Context: e.label(label)}
}

func (e *Engine) bounds(limit, ceiling string) Declared {
	return Declared{Known: true, Limit: e.label(limit), Ceiling: e.label(ceiling)}
}

func (e *Engine) verdict(facts Facts, message reads.Message) *Decision {
	decision, _ := e.Plan(facts).Decide(message)
	return decision
}

func on(subject, payload string) reads.Message {
	return reads.Message{Subject: []byte(subject), Payload: []byte(payload)}
}

// wantRule fails unless the decision is a block by rule, or an allow if rule is "".
func wantRule(t testing.TB, decision *Decision, rule string) {
	t.Helper()
	if decision.Rule != rule || decision.Allow != (rule == "") {
		t.Errorf("got allow=%v rule=%q (%s), want rule %q", decision.Allow, decision.Rule, decision.Reason, rule)
	}
}

// denial returns the reason that the engine gives to a plain low message.
func (e *Engine) denial() string {
	return e.verdict(e.flow(builtin.Publish, "kiosk", "low"), reads.Message{}).Reason
}
