package policies_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice/sluice/policy"
)

func TestRegoTestsPass(t *testing.T) {
	files, err := filepath.Glob("*/sluice.yaml")
	if err != nil || len(files) < 5 {
		t.Fatalf("found %v: %v", files, err)
	}
	for _, file := range files {
		t.Run(filepath.Dir(file), func(t *testing.T) {
			report, err := policy.RunTests(t.Context(), file, policy.TestOptions{})
			if err != nil {
				t.Fatal(err)
			}
			if len(report.Tests) == 0 {
				t.Error("no tests")
			}
			for _, test := range report.Tests {
				if test.Outcome != policy.Passed {
					t.Errorf("%s: %s", test.Name, test.Cause)
				}
			}
			for _, warning := range report.Warnings {
				if filepath.Dir(file) != "own-levels" || !strings.Contains(warning, "replaces the built-in") {
					t.Errorf("warning: %s", warning)
				}
			}
		})
	}
}

// TestFlows takes a message from sender to receiver through the real engine.
func TestFlows(t *testing.T) {
	for _, flow := range []struct{ recipe, from, to, subject, header, payload, want string }{
		{"personal-data", "helpdesk", "analytics", "tickets.new", "", `{"text":"jammed"}`, "low"},
		{"personal-data", "helpdesk", "analytics", "tickets.new", "", `{"text":"078-05-1120"}`, policy.RuleClearance},
		{"personal-data", "helpdesk", "agent", "tickets.new", "", `{"text":"078-05-1120"}`, "high+pii"},
		{"personal-data", "helpdesk", "analytics", "tickets.new", "", `ssn=078-05-1120`, policy.RuleClearance},
		{"personal-data", "helpdesk", "analytics", "tickets.new", "", `{"text":"078-05-1120","text":""}`, policy.RulePolicyError},
		{"aggregate", "stats", "dashboard", "stats.daily", "", `{"count":12}`, "low"},
		{"aggregate", "stats", "dashboard", "stats.daily", "", `{"count":3}`, policy.RuleInterface},
		{"aggregate", "stats", "dashboard", "stats.daily", "Ward: 3\r\n", `{"count":12}`, policy.RuleInterface},
		{"tenants", "checkout", "acme-worker", "orders.created", "Tenant: acme\r\n", "", "low+acme"},
		{"tenants", "checkout", "globex-worker", "orders.created", "Tenant: acme\r\n", "", policy.RuleClearance},
		{"tenants", "checkout", "acme-worker", "orders.created", "Tenant: other\r\n", "", policy.RulePolicy},
		{"time-window", "support", "support", "status", "", "", "low"},
		{"time-window", "records", "records", "records.7", "", "", "high"},
		{"own-levels", "shop", "shop", "orders.new", "", "", "production"},
		{"own-levels", "shop", "fuzzer", "orders.new", "", "", policy.RuleClearance},
		{"own-levels", "fuzzer", "shop", "orders.new", "", "", policy.RuleClearance},
	} {
		engine, err := policy.Load(t.Context(), filepath.Join(flow.recipe, "sluice.yaml"), policy.Options{})
		if err != nil {
			t.Fatal(err)
		}
		system := engine.System()
		message := policy.Message{Subject: []byte(flow.subject), Header: []byte(flow.header), Payload: []byte(flow.payload)}
		terms, sender := system.Terms(message.Subject), system.Service(flow.from)
		label := terms.Level.Join(sender.Holds)
		facts := policy.Facts{
			Action: policy.Publish, Service: sender, From: flow.from, Label: label, Context: label,
			Declared: policy.Declared{Known: true, Limit: terms.Limit, Ceiling: terms.Ceiling},
		}
		decision, _ := engine.Plan(facts).Decide(message)
		if decision.Allow {
			facts.Action, facts.Service = policy.Deliver, system.Service(flow.to)
			facts.Label, facts.Context = decision.Label, decision.Label
			decision, _ = engine.Plan(facts).Decide(message)
		}
		got := decision.Rule
		if decision.Allow {
			got = system.Lattice.Format(decision.Label)
		}
		if got != flow.want {
			t.Errorf("%+v: got %s (%s)", flow, got, decision.Reason)
		}
	}
}
