package mixed

import (
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testproc"
)

// releasedCommit is the oldest whose sidecars must work with today's.
const releasedCommit = "5078b762af8fff527aab9288e1ad2684f06819e1"

// buildRelease returns the path of the released sluice command.
func buildRelease(t *testing.T) string {
	t.Helper()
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
