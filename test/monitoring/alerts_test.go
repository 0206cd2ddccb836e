package monitoring

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testproc"
	"go.yaml.in/yaml/v3"
)

type alertRule struct {
	Alert, Expr string
	Annotations map[string]string
}

func alertRules(t *testing.T) []alertRule {
	t.Helper()
	var file struct{ Groups []struct{ Rules []alertRule } }
	must(t, yaml.Unmarshal([]byte(testproc.ReadFile(t, alertsFile)), &file))
	var rules []alertRule
	for _, group := range file.Groups {
		rules = append(rules, group.Rules...)
	}
	if len(rules) == 0 {
		t.Fatal("found no alerts")
	}
	return rules
}

func TestAlertsFireWhenTheyShould(t *testing.T) {
	t.Parallel()
	promtool(t, "check", "rules", alertsFile)
	promtool(t, "test", "rules", "alerts_test.yaml")
}

func TestEachAlertHasARunbookEntryAndATest(t *testing.T) {
	runbook, tests := testproc.ReadFile(t, runbookFile), testproc.ReadFile(t, "alerts_test.yaml")
	for _, rule := range alertRules(t) {
		link := "docs/runbook.md#" + strings.ToLower(rule.Alert)
		if rule.Annotations["runbook"] != link || !strings.Contains(runbook, "\n### "+rule.Alert+"\n") {
			t.Errorf("%s has no entry at %s", rule.Alert, link)
		}
		// Only a case in which the alert fires spells out its annotations.
		if !strings.Contains(tests, link+"\n") {
			t.Errorf("no test makes %s fire", rule.Alert)
		}
	}
}
