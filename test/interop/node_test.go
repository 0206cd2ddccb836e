package interop

import (
	"os"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testproc"
)

func TestNodeExamplePrintsWhatItsReadmeShows(t *testing.T) {
	t.Parallel()
	const example = "../../examples/node/"
	node := testproc.Need(t, "node", script)
	if _, err := os.Stat(example + "node_modules"); err != nil {
		testproc.LeaveOut(t, "examples/node/node_modules", script)
	}
	_, want, _ := strings.Cut(testproc.ReadFile(t, example+"README.md"), "```text\n")
	want, _, _ = strings.Cut(want, "```")
	c := startClinic(t, example+"sluice.yaml")
	// A reader may well run it twice, and by then the ward's mark has risen.
	for range 2 {
		checkTranscript(t, c.Run(node, testproc.Absolute(t, example+"clinic.js")), want)
	}
}
