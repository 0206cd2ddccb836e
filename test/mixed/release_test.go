package mixed

import (
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testproc"
)

// The releases whose sidecars must work with today's. The first has neither views nor encryption.
const (
	firstRelease  = "5078b762af8fff527aab9288e1ad2684f06819e1"
	secondRelease = "24bef6c12755b48ccd4a58cacd6888bb3a9094bc"
)

// buildRelease returns the path of a released sluice command.
func buildRelease(t *testing.T, releasedCommit string) string {
	t.Helper()
	if testing.Short() {
		t.Skip("building a release is left out by -short")
	}
	git, root := testproc.Need(t, "git", "your package manager"), testproc.Absolute(t, "../..")
	if exec.Command(git, "-C", root, "cat-file", "-e", releasedCommit+"^{commit}").Run() != nil {
		testproc.LeaveOut(t, "the released commit "+releasedCommit[:7], "a git clone with full history (git fetch --unshallow)")
	}
	source := t.TempDir()
	archive, binary := filepath.Join(source, "source.tar"), filepath.Join(source, "sluice")
	for _, command := range []*exec.Cmd{
		exec.Command(git, "-C", root, "archive", "-o", archive, releasedCommit),
		exec.Command(testproc.Need(t, "tar", "your package manager"), "-xf", archive, "-C", source),
		exec.Command("go", "-C", source, "build", "-buildvcs=false", "-ldflags=-w", "-o", binary, "./cmd/sluice"),
	} {
		if output, err := command.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", command, err, output)
		}
	}
	return binary
}
