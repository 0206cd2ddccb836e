package engine

import (
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/reads"
)

var someLabels = []string{"low", "low", "low+phi", "high", "high+phi", "high+eu", "top+eu+phi", "?"}

func drawFacts(t *rapid.T, e *Engine) Facts {
	label := func(name string) string { return rapid.SampledFrom(someLabels).Draw(t, name) }
	service := rapid.SampledFrom(e.system.ServiceNames())
	facts := e.flow(builtin.Action(rapid.SampledFrom(builtin.Actions).Draw(t, "action")), service.Draw(t, "service"), label("label"))
	facts.Context = e.label(label("context"))
	facts.Unlisted = rapid.IntRange(0, 9).Draw(t, "unlisted") == 9
	facts.Queue = rapid.SampledFrom([]string{"", "workers"}).Draw(t, "queue")
	if rapid.Bool().Draw(t, "declared") {
		facts.Declared = e.bounds(label("limit"), label("ceiling"))
		facts.Declared.To = service.Draw(t, "to")
		facts.Declared.Terms = e.system.Terms([]byte("clinic.admit"))
	}
	if rapid.Bool().Draw(t, "params") {
		facts.Params = "diagnosis=" + label("diagnosis") + ";name=" + label("name")
	}
	if rapid.Bool().Draw(t, "destination") {
		facts.Destination = Destination{true, rapid.SampledFrom([]string{"", "lab"}).Draw(t, "name"), e.label(label("clearance"))}
	}
	return facts
}

// modelRule states the level rules independently, with the lattice's own order.
func modelRule(e *Engine, f Facts) string {
	sending, cleared := f.Action == builtin.Publish || f.Action == builtin.Reply, f.Label.FlowsTo(f.Service.Clearance)
	fits := f.Label.FlowsTo(f.Declared.Ceiling) && f.Context.FlowsTo(f.Declared.Limit)
	for entry := range strings.SplitSeq(f.Params, ";") {
		if name, label, ok := strings.Cut(entry, "="); ok && f.Declared.Known {
			fits = fits && e.label(label).FlowsTo(f.Declared.Terms.FieldLimit(name))
		}
	}
	switch {
	case f.Unlisted, f.Declared.Known && f.Action != builtin.Subscribe && !fits, sending && f.Label.Join(f.Context).IsUnknown():
		return RuleInterface
	case sending && f.Destination.Known && !f.Label.FlowsTo(f.Destination.Clearance):
		return RuleDestination
	case (f.Action == builtin.Deliver || f.Action == builtin.Stream) && !cleared:
		return RuleClearance
	case f.Action == builtin.Get && !cleared:
		return RuleFuture
	case f.Action == builtin.Subscribe && f.Queue != "" && !cleared && f.Declared.To != f.Service.Name:
		return RuleQueue
	}
	return ""
}

func TestLevelRulesAgreeWithTheLattice(t *testing.T) {
	engine := engineWith(t, "")
	facts := rapid.Custom(func(t *rapid.T) Facts { return drawFacts(t, engine) })
	seen := map[string]int{}
	for seed := range 2000 {
		facts := facts.Example(seed)
		want, got := modelRule(engine, facts), engine.verdict(facts, reads.Message{})
		if got.Rule != want || got.Allow != (want == "") || got.Label != facts.Label {
			t.Fatalf("%+v: got %+v, want rule %q", facts, got, want)
		}
		// The sidecar adds what to do about a clearance, since that depends on the sender's releases.
		if want != "" && !strings.Contains(got.Reason, "sluice.yaml") && (want == RuleInterface || !strings.Contains(got.Reason, "clearance")) {
			t.Fatalf("the reason does not say what to change: %q", got.Reason)
		}
		seen[want]++
	}
	if len(seen) != 6 {
		t.Errorf("not every rule was reached: %v", seen)
	}
}

func TestMalformedFactsDeny(t *testing.T) {
	engine := engineWith(t, "")
	wantRule(t, engine.verdict(engine.flow(builtin.Publish, "kiosk", "low"), reads.Message{}), "")
	wantRule(t, engine.verdict(Facts{}, reads.Message{}), RulePolicyError)
	wantRule(t, engine.verdict(engine.flow("shout", "kiosk", "low"), reads.Message{}), RulePolicy)
	for params, rule := range map[string]string{
		"name=low; age = LOW;": "", "name": RuleInterface, "name=": RuleInterface, "name=high;name=low": RuleInterface,
	} {
		facts := engine.flow(builtin.Publish, "kiosk", "low")
		facts.Declared, facts.Params = engine.bounds("low", "high"), params
		wantRule(t, engine.verdict(facts, reads.Message{}), rule)
	}
}
