package testproc

import (
	"fmt"
	"os"
	"os/exec"
	"testing"
)

// requireVariable is set to 1 to make a missing tool a failure.
const requireVariable = "SLUICE_TEST_REQUIRE_TOOLS"

// Need returns the path of a program, or leaves the test out. Script is the
// one that installs the program and runs the test.
func Need(t testing.TB, program, script string) string {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		LeaveOut(t, program, script)
	}
	return path
}

// LeaveOut skips a test for want of a tool. Since "go test ./..." hides what a
// passing package prints, it also says so on the terminal, if there is one.
func LeaveOut(t testing.TB, tool, script string) {
	t.Helper()
	why := fmt.Sprintf("needs %s; %s provides it", tool, script)
	if os.Getenv(requireVariable) == "1" {
		t.Fatal(why)
	}
	if terminal, err := os.OpenFile("/dev/tty", os.O_WRONLY, 0); err == nil {
		defer terminal.Close()
		fmt.Fprintf(terminal, "left out: %s %s\n", t.Name(), why)
	}
	t.Skip(why)
}
