package analysis_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/cmd/sluice/internal/analysis"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar"
)

var doorSubjects = []string{"x.1", "x.2", "$KV.b.k"}

// randomFile has sealed fields, buckets, and releases with and without wildcards.
func randomFile(random *rand.Rand) string {
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	pattern := func() string { return pick("x.1", "x.2", "x.*", "$KV.b.>") }
	release := func() string {
		return fmt.Sprintf("{%s: %s, to: %s, %s}", pick("subject", "subject", "replies"), pattern(), pick("low", "low", "low+a"),
			pick("fields: [id]", "fields: ['>'], except: [other]"))
	}
	var services, subjects []string
	for i := range 3 {
		holds := pick("low", "low", "low+a", "high")
		services = append(services, fmt.Sprintf("s%d %s, holds: %s, labelling: %s, publishes: [%s, %s], subscribes: [%s, %s], releases: [%s]",
			i, pick(holds, holds, "high+a+b"), holds, pick("floating", "floating", "declared"), pattern(), pattern(), pattern(), pattern(),
			pick("", release(), release()+", "+release())))
	}
	for _, name := range []string{"x.1", "x.*", "$KV.b.>"} {
		keys := []string{
			pick("", "max: high", "max: high+a+b"), pick("", "view: low"), pick("", "", "params: {p: high}"), pick("", "sealed: {s: one}", "sealed: {s: one, t: two}"),
		}
		if name != "$KV.b.>" {
			keys = append(keys, pick("", "", "to: s0"), pick("", "returns: high", "returns: {p: high}"), pick("", "returns_sealed: {s: one}"))
		}
		subjects = append(subjects, fmt.Sprintf("%s: {%s}", name, strings.Join(slices.DeleteFunc(keys, func(key string) bool { return key == "" }), ", ")))
	}
	return "secrets: {one: {label: high}, two: {label: low+a}}\n" + file(strings.Join(subjects, ", "), services...)
}

// doorRun takes messages through the doors of real sidecars, and holds a report to what they decide.
type doorRun struct {
	*testing.T
	engine   *policy.Engine
	report   *analysis.Report
	text     string
	outcomes map[string]int
}

func (d doorRun) fail(flow sidecar.Flow, hop sidecar.Hop, problem string) {
	d.Fatalf("%s: %s to %s on %s with %s, marked %s, reply %v: %+v\n%s\n%s", problem, flow.From, flow.To, flow.Subject, flow.Payload, flow.Mark, flow.Reply, hop, d.text, d.report.Text())
}

// send gives the message a clear value for each secret that its sender is cleared for.
func (d doorRun) send(from, to *config.Service, name string, isReply bool, mark string) (passed bool) {
	flow := sidecar.Flow{From: from.Name, To: to.Name, Subject: name, Reply: isReply, Mark: mark, Payload: []byte(`{"id":1,"other":2,"p":3`)}
	for _, field := range d.engine.System().Terms([]byte(name)).SealedFields(isReply) {
		if field.Label.FlowsTo(from.Clearance) {
			flow.Payload = fmt.Appendf(flow.Payload, `,%q:"v"`, field.Name)
		}
	}
	flow.Payload = append(flow.Payload, '}')
	hops, err := sidecar.Explain(d.Context(), d.engine, flow)
	if err != nil {
		d.Fatal(err)
	}
	for i, hop := range hops {
		passed = hop.Verdict != audit.Blocked
		d.outcomes[fmt.Sprint(hop.Action, passed)]++
		service, action, list := from, hop.Action, from.Publishes
		if i > 0 {
			service, list = to, to.Subscribes
		}
		if isReply {
			service, action, list = to, "reply", to.Publishes
		}
		found := slices.DeleteFunc(slices.Clone(d.report.Findings), func(f analysis.Finding) bool {
			return f.Service != service.Name || f.Action != action || f.Line != service.Line || !slices.Contains(list.Patterns, f.Subject) ||
				!config.NewInterface([]string{f.Subject}).Matches([]byte(name))
		})
		label, _ := d.engine.System().Lattice.Parse(hop.Label)
		switch predicted, _ := d.engine.System().Lattice.Parse(d.report.Services[to.Name].Mark); {
		case !passed && len(found) == 0:
			d.fail(flow, hop, "a block has no finding")
		case passed && len(found) > 0 && found[0].Severity == analysis.Error:
			d.fail(flow, hop, "what is always blocked passed")
		case passed && i > 0 && !label.FlowsTo(predicted):
			d.fail(flow, hop, "the mark rose above its prediction")
		}
	}
	return passed
}

func TestTheDoorsDoNotContradictTheReport(t *testing.T) {
	outcomes := map[string]int{}
	for seed := range uint64(40) {
		text := randomFile(rand.New(rand.NewPCG(seed, 0)))
		system := parse(t, text)
		engine, err := policy.New(t.Context(), system, policy.Options{})
		if err != nil {
			t.Fatal(err)
		}
		d := doorRun{t, engine, check(t, system, analysis.Policy{}), text, outcomes}
		for _, from := range system.Services {
			for _, to := range system.Services {
				for _, name := range doorSubjects {
					if !from.Publishes.Matches([]byte(name)) || !to.Subscribes.Matches([]byte(name)) {
						continue
					}
					terms := system.Terms([]byte(name))
					d.send(from, to, name, false, d.report.Services[from.Name].Mark)
					if d.send(from, to, name, false, "") && (terms.To == to.Name || terms.To == "" && !terms.ReturnsCeiling.IsLowest()) {
						d.send(to, from, name, true, d.report.Services[to.Name].Mark)
					}
				}
			}
		}
	}
	for _, outcome := range []string{"publish", "deliver", "reply"} {
		if outcomes[fmt.Sprint(outcome, true)] == 0 || outcomes[fmt.Sprint(outcome, false)] == 0 {
			t.Errorf("the files did not both pass and block a %s: %v", outcome, outcomes)
		}
	}
}
