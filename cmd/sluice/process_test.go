//go:build unix

package main

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/sluice/sluice/internal/testbus"
)

// workspace is a folder that sluice commands run in.
type workspace struct {
	t   *testing.T
	dir string
}

func newWorkspace(t *testing.T, yaml string) workspace {
	t.Parallel()
	w := workspace{t, t.TempDir()}
	w.write("sluice.yaml", yaml)
	return w
}

func (w workspace) write(name, content string) {
	w.t.Helper()
	path := filepath.Join(w.dir, name)
	must(w.t, errors.Join(os.WriteFile(path+"~", []byte(content), 0o600), os.Rename(path+"~", path)))
}

// process is a running sluice command, with both its outputs in one file.
type process struct {
	t      *testing.T
	cmd    *exec.Cmd
	output string
}

func (w workspace) start(args ...string) process {
	w.t.Helper()
	output, err := os.CreateTemp(w.t.TempDir(), "")
	must(w.t, err)
	defer output.Close()
	cmd := exec.Command("sluice", args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = w.dir, output, output
	cmd.Env = append(os.Environ(), "SLUICE_LISTEN=127.0.0.1:0", "SLUICE_ADMIN=127.0.0.1:0", "XDG_STATE_HOME="+w.dir)
	must(w.t, cmd.Start())
	p := process{w.t, cmd, output.Name()}
	w.t.Cleanup(func() {
		_ = cmd.Process.Kill() // it may have ended
		_ = cmd.Wait()
		if w.t.Failed() {
			w.t.Logf("sluice %v:\n%s", args, p.printed())
		}
	})
	return p
}

func (p process) printed() string {
	text, err := os.ReadFile(p.output)
	must(p.t, err)
	return string(text)
}

// await waits for output that matches pattern, and returns its last group.
func (p process) await(pattern string) string {
	p.t.Helper()
	var found []string
	testbus.Eventually(p.t, "sluice prints "+pattern, func() bool {
		found = regexp.MustCompile(pattern).FindStringSubmatch(p.printed())
		return found != nil
	})
	return found[len(found)-1]
}

func (p process) url() string { return p.await(`msg=listening .*url=(\S+) `) }

func (p process) signal(s os.Signal) { must(p.t, p.cmd.Process.Signal(s)) }

func (p process) exits(want int) {
	p.t.Helper()
	_ = p.cmd.Wait() // the code tells
	if got := p.cmd.ProcessState.ExitCode(); got != want {
		p.t.Fatalf("exit code %d, want %d", got, want)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
