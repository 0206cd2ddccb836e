package shops

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/sluice/sluice/internal/testbed/relay"
	"github.com/sluice/sluice/internal/testbed/testproc"
)

var (
	lowServices = []string{"gateway", "orders", "analytics"}
	services    = append([]string{"users", "billing"}, lowServices...)
)

func inNode(t *testing.T, folder string) []string {
	node := testproc.Need(t, "node", script)
	if _, err := os.Stat(folder + "/node_modules"); err != nil {
		testproc.LeaveOut(t, strings.TrimPrefix(folder, "../../")+"/node_modules", script)
	}
	return []string{node, testproc.Absolute(t, folder+"/shop.mjs")}
}

func inGo(t *testing.T, folder string) []string {
	// A module of its own is built only if its dependencies are there.
	offline := exec.Command("go", "list", "-deps", ".")
	offline.Dir, offline.Env = folder, append(os.Environ(), "GOPROXY=off")
	if offline.Run() != nil {
		testproc.LeaveOut(t, "the modules of "+strings.TrimPrefix(folder, "../../"), script)
	}
	program := filepath.Join(t.TempDir(), "shop")
	build := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", program, ".")
	build.Dir = folder
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return []string{program}
}

// day is one run of a shop.
type day struct {
	printed string
	// toLow is every byte that a sidecar wrote to a low service.
	toLow string
}

// trade runs a shop under "sluice up". The shop itself fails if a legal request does.
func trade(t *testing.T, folder testproc.Folder, command []string, flags ...string) day {
	t.Helper()
	up := folder.Start(testproc.Sluice(t), append([]string{"up"}, flags...)...)
	defer func() {
		if t.Failed() {
			t.Logf("sluice up:\n%s", up.Output())
		}
	}()
	var taps []*wiretap
	for _, name := range services {
		address := up.Await(`(?m)^` + name + ` +\S+ +nats://(\S+)\n`)[0]
		if slices.Contains(lowServices, name) {
			taps = append(taps, newWiretap(t, address))
			address = taps[len(taps)-1].Address()
		}
		folder = folder.With(strings.ToUpper(name) + "_URL=nats://" + address)
	}
	result := day{printed: folder.Run(command[0], command[1:]...)}
	up.Stop()
	for _, tap := range taps {
		result.toLow += tap.end()
	}
	return result
}

// wiretap relays connections to a sidecar, and keeps what the sidecar writes.
type wiretap struct {
	*relay.Relay
	mu    sync.Mutex
	heard []*strings.Builder
}

func newWiretap(t *testing.T, sidecar string) *wiretap {
	w := new(wiretap)
	w.Relay = relay.Start(t, sidecar, func(fromSidecar bool) func([]byte) {
		if !fromSidecar {
			return func([]byte) {}
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		heard := new(strings.Builder)
		w.heard = append(w.heard, heard)
		return func(data []byte) { heard.Write(data) }
	})
	return w
}

func (w *wiretap) end() (all string) {
	w.Drain()
	for _, heard := range w.heard {
		all += heard.String()
	}
	return all
}
