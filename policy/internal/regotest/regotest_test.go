package regotest_test

import (
	"testing"

	"github.com/sluice/sluice/internal/testbed/policyfiles"
	"github.com/sluice/sluice/policy"
)

func TestBuiltInRegoTestsPass(t *testing.T) {
	file := policyfiles.WriteSystem(t, map[string]string{"policy/levels_test.rego": string(policy.LevelRules()["levels_test.rego"])})
	report, err := policy.RunTests(t.Context(), file, policy.TestOptions{})
	if err != nil || len(report.Tests) < 10 {
		t.Fatal(report, err)
	}
	for _, test := range report.Tests {
		if test.Outcome != policy.Passed {
			t.Errorf("%s: %s", test.Name, test.Cause)
		}
	}
}

func TestAnotherProgramsTestsAreSkipped(t *testing.T) {
	report, err := policy.RunTests(t.Context(), policyfiles.WriteSystem(t, map[string]string{
		"policy/a.rego":         "package sluice\ndeny contains \"a\"",
		"policy/a_test.rego":    "package checks\ntest_a if count(data.sluice.deny) == 1",
		"policy/gate.rego":      "package gate\nallow if input.verb == \"read\"",
		"policy/gate_test.rego": "package gate\ntest_b if allow with input as {\"verb\": \"read\"}",
	}), policy.TestOptions{})
	if err != nil || len(report.Tests) != 2 || report.Tests[0].Outcome != policy.Passed || report.Tests[1].Outcome != policy.Skipped {
		t.Errorf("%+v, %v", report, err)
	}
}
