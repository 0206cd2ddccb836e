package interop

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testproc"
)

func TestCClient(t *testing.T) {
	t.Parallel()
	compiler := testproc.Need(t, "cc", script)
	flags, err := exec.Command(testproc.Need(t, "pkg-config", script), "--cflags", "--libs", "libnats").Output()
	if err != nil {
		testproc.LeaveOut(t, "libnats-dev", script)
	}
	c := startClinic(t, "testdata/sluice.yaml")
	c.Run(compiler, append([]string{"-Wall", "-Werror", "-o", "client", testproc.Absolute(t, "testdata/client.c")}, strings.Fields(string(flags))...)...)
	checkTranscript(t, c.Run("./client"), `ward hears: positive
lab publishes on news: Permissions Violation for Publish to "news.today"
kiosk hears only: open until five
kiosk asks the lab: No responders available for request
ward asks the lab: positive
kiosk gets its future: error 403
ward gets that future: positive
kiosk consumes results: blocked by Sluice rule clearance…
kiosk consumes notices: use the side door
ward consumes results: negative
kiosk reads a record: blocked by Sluice rule clearance…
ward reads a record: anaemia
`)
}
