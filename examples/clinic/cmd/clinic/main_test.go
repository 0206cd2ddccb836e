package main

import (
	"bufio"
	"context"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/embedded"
)

const asCommand = "CLINIC_TEST_AS_COMMAND"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		main()
		return
	}
	m.Run()
}

// start runs a service as a process, and returns what reads its next line.
func start(t *testing.T, system *embedded.System, name string) (next func() string) {
	t.Helper()
	ctx, kill := context.WithTimeout(t.Context(), 2*time.Minute)
	process := exec.CommandContext(ctx, os.Args[0], "-pause", "10ms", name)
	process.Env, process.Stderr = append(os.Environ(), asCommand+"=1", "NATS_URL="+system.URL(name)), t.Output()
	out, err := process.StdoutPipe()
	if err == nil {
		err = process.Start()
	}
	t.Cleanup(func() {
		kill()
		_ = process.Wait()
	})
	if err != nil {
		t.Fatal(err)
	}
	lines := bufio.NewScanner(out)
	next = func() string {
		lines.Scan()
		return lines.Text()
	}
	if line := next(); line != name+" is ready" {
		t.Fatalf("%s began with %q", name, line)
	}
	return next
}

func TestEachServiceRunsAsAProcess(t *testing.T) {
	engine, err := policy.Load(t.Context(), "../../sluice.yaml", policy.Options{})
	if err != nil {
		t.Fatal(err)
	}
	system, err := embedded.Start(t.Context(), embedded.Options{Policy: engine, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(system.Close)
	start(t, system, "lab")
	start(t, system, "proxy")
	for _, each := range []struct {
		next func() string
		want []string
	}{
		{start(t, system, "doctor"), []string{`doctor heard "gene test positive"`, `doctor heard "sample too small`}},
		{start(t, system, "receptionist"), []string{`receptionist heard "sample too small`, `receptionist heard "sample too small`}},
		{start(t, system, "service"), []string{"service may not read the result of patient-1", `service read "sample too small`}},
	} {
		for _, want := range each.want {
			if line := each.next(); !strings.HasPrefix(line, want) {
				t.Errorf("got %q, want %q", line, want)
			}
		}
	}
}

func TestItLinksNeitherOPANorTheServer(t *testing.T) {
	linked, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	if err != nil || !strings.Contains(string(linked), "github.com/nats-io/nats.go") {
		t.Fatalf("listing the dependencies: %v\n%s", err, linked)
	}
	for _, heavy := range []string{"open-policy-agent", "nats-server"} {
		if strings.Contains(string(linked), heavy) {
			t.Errorf("the clinic links %s", heavy)
		}
	}
}
