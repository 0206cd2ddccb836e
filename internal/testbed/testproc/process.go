package testproc

import (
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/testbed/subprocess"
)

// grace is how long a program may take to stop at the end of a test. A sidecar drains for ten seconds.
const grace = 15 * time.Second

// Process is a [subprocess.Process] whose errors fail the test.
type Process struct {
	*subprocess.Process
	t testing.TB
}

// Start starts a program, which is stopped when the test ends.
func (f Folder) Start(program string, args ...string) *Process {
	f.t.Helper()
	command := exec.Command(program, args...)
	command.Dir, command.Env = f.Path, f.env
	process, err := subprocess.Start(command)
	if err != nil {
		f.t.Fatal(err)
	}
	f.t.Cleanup(func() { process.End(grace) })
	return &Process{process, f.t}
}

// Await waits until the output matches a regular expression, and returns its groups.
func (p *Process) Await(pattern string) []string {
	p.t.Helper()
	groups, err := p.Process.Await(pattern)
	if err != nil {
		p.t.Fatal(err)
	}
	return groups
}

// Exits waits for the program to end with the given code.
func (p *Process) Exits(code int) *Process {
	p.t.Helper()
	if got, err := p.ExitCode(); err != nil {
		p.t.Fatal(err)
	} else if got != code {
		p.t.Fatalf("%s ended with code %d, want %d:\n%s", p, got, code, p.Output())
	}
	return p
}

// Signal sends the program a signal.
func (p *Process) Signal(signal os.Signal) *Process {
	p.t.Helper()
	if err := p.Process.Signal(signal); err != nil {
		p.t.Fatalf("%s: %v\n%s", p, err, p.Output())
	}
	return p
}

// Stop sends SIGTERM and waits for a clean exit.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM).Exits(0)
}
