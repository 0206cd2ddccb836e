// Package monitoring tests what operators use, on the real binary and with the
// programs that they use it with: Prometheus, promtool, logrotate and Chromium.
package monitoring

import (
	"testing"

	"github.com/sluice/sluice/internal/testbed/testproc"
)

const (
	dashboardFile = "../../charts/sluice/files/dashboard.json"
	alertsFile    = "../../charts/sluice/files/alerts.yaml"
	manualFile    = "../../docs/monitoring.md"
	runbookFile   = "../../docs/runbook.md"
)

func TestMain(m *testing.M) { testproc.Main(m) }

func need(t *testing.T, program string) string {
	t.Helper()
	return testproc.Need(t, program, ".ci/monitoring")
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// promtool runs a command such as "test rules" on a file.
func promtool(t *testing.T, verb, noun, file string) {
	t.Helper()
	testproc.NewFolder(t).Run(need(t, "promtool"), verb, noun, testproc.Absolute(t, file))
}
