// Package testproc runs real programs for tests: the sluice binary, and the
// tools and clients that are used with it.
package testproc

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// patience bounds a wait for a program, which may have to start on a busy machine.
const patience = time.Minute

// Folder is where a test's programs run and keep their files.
type Folder struct {
	Path string
	t    testing.TB
	env  []string
}

// NewFolder returns an empty folder that lasts until the test ends.
func NewFolder(t testing.TB) Folder {
	inherited := slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return strings.HasPrefix(entry, "SLUICE_") || strings.HasPrefix(entry, "NATS_")
	})
	return Folder{t.TempDir(), t, inherited}
}

// For returns the same folder for a subtest.
func (f Folder) For(t testing.TB) Folder { return Folder{f.Path, t, f.env} }

// With returns the same folder, whose programs also get these NAME=value variables.
func (f Folder) With(env ...string) Folder { return Folder{f.Path, f.t, slices.Concat(f.env, env)} }

// Write creates a file for its owner alone, and returns its path.
func (f Folder) Write(name, content string) string {
	f.t.Helper()
	path := filepath.Join(f.Path, name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		f.t.Fatal(err)
	}
	return path
}

// Read returns a file's content.
func (f Folder) Read(name string) string {
	f.t.Helper()
	return ReadFile(f.t, filepath.Join(f.Path, name))
}

// Run runs a program that must succeed, and returns its standard output.
func (f Folder) Run(program string, args ...string) string {
	f.t.Helper()
	return f.Start(program, args...).Exits(0).Stdout()
}

// Process is a program that was started.
type Process struct {
	t              testing.TB
	command        *exec.Cmd
	stdout, stderr transcript
	ended          chan struct{}
}

// Start starts a program, which is stopped when the test ends.
func (f Folder) Start(program string, args ...string) *Process {
	f.t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	p := &Process{t: f.t, command: exec.CommandContext(ctx, program, args...), ended: make(chan struct{})}
	p.command.Dir, p.command.Env, p.command.Stdout, p.command.Stderr = f.Path, f.env, &p.stdout, &p.stderr
	p.command.Cancel = func() error { return p.command.Process.Signal(syscall.SIGTERM) }
	p.command.WaitDelay = 15 * time.Second // then it is killed
	f.t.Cleanup(cancel)
	if err := p.command.Start(); err != nil {
		f.t.Fatal(err)
	}
	go func() {
		_ = p.command.Wait() // Exits has the code
		close(p.ended)
	}()
	f.t.Cleanup(func() {
		cancel()
		<-p.ended
	})
	return p
}

// Stdout returns what the program has written there so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Stderr returns what the program has written there so far.
func (p *Process) Stderr() string { return p.stderr.String() }

// Output returns both.
func (p *Process) Output() string { return p.Stdout() + p.Stderr() }

// Await waits until the output matches a regular expression, and returns its groups.
func (p *Process) Await(pattern string) []string {
	p.t.Helper()
	expression, deadline, tick := regexp.MustCompile(pattern), time.After(patience), time.Tick(5*time.Millisecond)
	for over := false; ; {
		if found := expression.FindStringSubmatch(p.Output()); found != nil {
			return found[1:]
		}
		if over {
			p.t.Fatalf("%s did not print %q:\n%s", p.command, pattern, p.Output())
		}
		select {
		case <-tick:
		case <-p.ended:
			over = true
		case <-deadline:
			over = true
		}
	}
}

// Exits waits for the program to end with the given code.
func (p *Process) Exits(code int) *Process {
	p.t.Helper()
	select {
	case <-p.ended:
	case <-time.After(patience):
		p.t.Fatalf("%s did not end:\n%s", p.command, p.Output())
	}
	if state := p.command.ProcessState; state.ExitCode() != code {
		p.t.Fatalf("%s: %s, want code %d:\n%s", p.command, state, code, p.Output())
	}
	return p
}

// Signal sends the program a signal.
func (p *Process) Signal(signal os.Signal) *Process {
	p.t.Helper()
	if err := p.command.Process.Signal(signal); err != nil {
		p.t.Fatalf("%s: %v\n%s", p.command, err, p.Output())
	}
	return p
}

// Stop sends SIGTERM and waits for a clean exit.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM).Exits(0)
}

// transcript is output that is read while it grows.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (s *transcript) Write(more []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(more)
}

func (s *transcript) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}
