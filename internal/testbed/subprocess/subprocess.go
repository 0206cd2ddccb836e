// Package subprocess starts the programs of tests and benchmarks, and watches what they print.
//
// It imports only the standard library. The module test/packaging reaches it by a symbolic
// link, since requiring this module would change the versions that Helm is built with.
package subprocess

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"time"
)

// Patience bounds every wait for a program, which may have to start on a busy machine.
const Patience = 90 * time.Second

// Process is a program that was started. Whoever started it calls [Process.End].
type Process struct {
	command        *exec.Cmd
	stdout, stderr transcript
	ended          chan struct{}
}

// Start starts command and takes over its standard output and error.
func Start(command *exec.Cmd) (*Process, error) {
	p := &Process{command: command, ended: make(chan struct{})}
	command.Stdout, command.Stderr = &p.stdout, &p.stderr
	command.WaitDelay = 5 * time.Second // for a child that it leaves behind with its pipes
	if err := command.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = command.Wait() // ExitCode has the result
		close(p.ended)
	}()
	return p, nil
}

// String returns the command line.
func (p *Process) String() string { return p.command.String() }

// Stdout returns what the program has written there so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Stderr returns what the program has written there so far.
func (p *Process) Stderr() string { return p.stderr.String() }

// Output returns both.
func (p *Process) Output() string { return p.Stdout() + p.Stderr() }

// Until polls until holds returns true, and fails at once if the program ends first. The error reads "COMMAND
// did not WHAT".
func (p *Process) Until(what string, holds func() bool) error {
	deadline, tick := time.After(Patience), time.Tick(time.Millisecond) // the benchmark times a start by this
	for over := false; !holds(); {
		if over {
			return p.failure(what)
		}
		select {
		case <-tick:
		case <-p.ended:
			over = true
		case <-deadline:
			over = true
		}
	}
	return nil
}

// Await waits until the output matches a regular expression, and returns its groups.
func (p *Process) Await(pattern string) ([]string, error) {
	var found []string
	expression := regexp.MustCompile(pattern)
	if err := p.Until(fmt.Sprintf("print %q", pattern), func() bool {
		found = expression.FindStringSubmatch(p.Output())
		return found != nil
	}); err != nil {
		return nil, err
	}
	return found[1:], nil
}

// ExitCode waits for the program to end. The code is -1 if a signal ended it.
func (p *Process) ExitCode() (int, error) {
	select {
	case <-p.ended:
		return p.command.ProcessState.ExitCode(), nil
	case <-time.After(Patience):
		return 0, p.failure("end")
	}
}

// Signal sends the program a signal.
func (p *Process) Signal(signal os.Signal) error { return p.command.Process.Signal(signal) }

// End sends SIGTERM, kills the program once grace has passed, and returns when it has ended.
func (p *Process) End(grace time.Duration) {
	if p.Signal(syscall.SIGTERM) == nil {
		select {
		case <-p.ended:
		case <-time.After(grace):
		}
	}
	_ = p.Signal(os.Kill) // it may have ended
	<-p.ended
}

func (p *Process) failure(what string) error {
	return fmt.Errorf("%s did not %s:\n%s", p, what, p.Output())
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
