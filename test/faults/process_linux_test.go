package faults

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// patience bounds a wait that may span an election on a loaded machine. No passing test waits it out.
const patience = time.Minute

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// until waits for check to pass, and fails with its last error.
func until(t *testing.T, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		if err := check(); err == nil {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("after %s: %v", patience, err)
		}
	}
}

var addressesTaken = map[string]bool{}

// freeAddress returns a loopback address for a process that will restart on it.
// Its port is below those that the kernel hands out, so nothing takes it meanwhile.
func freeAddress() string {
	for {
		address := fmt.Sprint("127.0.0.1:", 20000+rand.IntN(12000))
		if listener, err := net.Listen("tcp", address); err == nil && listener.Close() == nil && !addressesTaken[address] {
			addressesTaken[address] = true
			return address
		}
	}
}

// routineLine matches what sidecars and servers log all the time.
var routineLine = regexp.MustCompile(`msg=blocked| rid:`)

// process is a child that can be ended and started again. All its lives share one log.
type process struct {
	t             *testing.T
	name, logFile string
	command, env  []string

	running *exec.Cmd
	exited  chan struct{}
}

func (p *process) startUntilTheTestEnds() {
	p.start()
	p.t.Cleanup(func() {
		p.kill()
		if p.t.Failed() {
			lines := slices.DeleteFunc(strings.SplitAfter(p.log(), "\n"), routineLine.MatchString)
			p.t.Logf("the log of %s ends:\n%s", p.name, strings.Join(lines[max(len(lines)-15, 0):], ""))
		}
	})
}

func (p *process) start() {
	log, err := os.OpenFile(p.logFile, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	must(p.t, err)
	defer log.Close()
	cmd, exited := exec.Command(p.command[0], p.command[1:]...), make(chan struct{})
	// The environment is only what is given, since any SLUICE_ variable is a flag.
	cmd.Env, cmd.Stdout, cmd.Stderr = append([]string{"GORACE=halt_on_error=1"}, p.env...), log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	must(p.t, cmd.Start())
	p.running, p.exited = cmd, exited
	go func() {
		_ = cmd.Wait() // awaitExit reads the code
		close(exited)
	}()
}

func (p *process) signal(signal syscall.Signal) { must(p.t, p.running.Process.Signal(signal)) }

func (p *process) kill() {
	_ = p.running.Process.Kill() // it may have exited
	<-p.exited
}

// awaitExit waits for the process to end by itself, with code 0.
func (p *process) awaitExit() {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(patience):
		p.t.Fatalf("%s did not exit", p.name)
	}
	if !p.running.ProcessState.Success() {
		p.t.Fatalf("%s ended with %s", p.name, p.running.ProcessState)
	}
}

func (p *process) log() string {
	content, err := os.ReadFile(p.logFile)
	must(p.t, err)
	return string(content)
}

// willLog returns a wait for text to be logged once more than it has been so far.
func (p *process) willLog(text string) (wait func()) {
	before := strings.Count(p.log(), text)
	return func() {
		p.t.Helper()
		until(p.t, func() error {
			if strings.Count(p.log(), text) == before {
				return fmt.Errorf("%s has not logged %q", p.name, text)
			}
			return nil
		})
	}
}
