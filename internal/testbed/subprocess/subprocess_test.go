//go:build unix

package subprocess

import (
	"os/exec"
	"strings"
	"testing"
	"time"
)

func shell(t *testing.T, script string) *Process {
	t.Helper()
	p, err := Start(exec.Command("sh", "-c", script))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { p.End(0) })
	return p
}

func TestAWaitEndsWithTheProgram(t *testing.T) {
	p := shell(t, "echo port=$((40 + 2)) >&2; exit 3")
	if _, err := p.Await("ready"); err == nil || !strings.Contains(err.Error(), "port=42") {
		t.Errorf("got %v, want an error with the output", err)
	}
	if groups, err := p.Await(`port=(\d+)`); err != nil || groups[0] != "42" {
		t.Errorf("got %v, %v", groups, err)
	}
	if code, err := p.ExitCode(); code != 3 {
		t.Errorf("got code %d, %v", code, err)
	}
}

func TestEndKillsAProgramThatIgnoresSIGTERM(t *testing.T) {
	p := shell(t, "trap '' TERM; echo ready; exec sleep 600")
	if _, err := p.Await("ready"); err != nil {
		t.Fatal(err)
	}
	p.End(time.Millisecond)
	if code, err := p.ExitCode(); code != -1 {
		t.Errorf("got code %d, %v", code, err)
	}
}
