package packaging

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/sluice/sluice/test/packaging/internal/subprocess"
)

// patience bounds a wait for something that must happen. No passing test waits it out.
const patience = subprocess.Patience

var (
	repository = must(filepath.Abs("../.."))
	// scratch holds what is built once for all tests.
	scratch string

	helmBinary = sync.OnceValue(func() string {
		binary := filepath.Join(scratch, "helm")
		mustRun(exec.Command("go", "build", "-gcflags=all=-N -l -dwarf=false", "-gcflags=std=-dwarf=false", "-ldflags=-s -w", "-o", binary, "helm.sh/helm/v4/cmd/helm"))
		return binary
	})
	dist = sync.OnceValue(func() string {
		out := filepath.Join(scratch, "dist")
		mustRun(inRepository("go", "-C", "tools/release", "run", ".", "-platforms", "linux/"+runtime.GOARCH, "-out", out))
		return out
	})
)

func TestMain(m *testing.M) {
	syscall.Umask(0o022) // containers run as other users
	scratch = must(os.MkdirTemp("", "sluice-packaging-"))
	defer func() { check(os.RemoveAll(scratch)) }()
	m.Run()
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func inRepository(name string, arguments ...string) *exec.Cmd {
	cmd := exec.Command(name, arguments...)
	cmd.Dir = repository
	return cmd
}

func read(path ...string) string { return string(must(os.ReadFile(filepath.Join(path...)))) }

func write(file, content string) {
	check(os.MkdirAll(filepath.Dir(file), 0o755))
	check(os.WriteFile(file, []byte(content), 0o644))
}

// run returns a command's standard output. Its error holds both streams.
func run(cmd *exec.Cmd) (string, error) {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s%s", cmd, err, stdout, &stderr)
	}
	return string(stdout), err
}

func mustRun(cmd *exec.Cmd) string { return must(run(cmd)) }

// withSluice puts the released binaries on a command's path.
func withSluice(cmd *exec.Cmd) *exec.Cmd {
	cmd.Env = append(os.Environ(), "PATH="+filepath.Join(sluiceImage().root, "usr/local/bin")+":"+os.Getenv("PATH"))
	return cmd
}

func leaveOut(t *testing.T, why string) {
	t.Helper()
	if os.Getenv("SLUICE_TEST_REQUIRE_TOOLS") == "1" {
		t.Fatal(why)
	}
	t.Skip("left out: " + why)
}

func needTool(t *testing.T, name string) {
	t.Helper()
	if _, err := exec.LookPath(name); err != nil {
		leaveOut(t, name+" is not installed")
	}
}

// wantError expects an error that holds reason, or none if that is empty.
func wantError(t *testing.T, err error, reason string) {
	t.Helper()
	switch {
	case reason == "" && err != nil:
		t.Fatal(err)
	case reason != "" && (err == nil || !strings.Contains(err.Error(), reason)):
		t.Fatalf("got %v, want an error with %q", err, reason)
	}
}
