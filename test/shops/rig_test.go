package shops

import (
	"bytes"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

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
			address = taps[len(taps)-1].Addr().String()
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
	net.Listener
	relays sync.WaitGroup
	mu     sync.Mutex
	heard  strings.Builder
}

func newWiretap(t *testing.T, sidecar string) *wiretap {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	w := &wiretap{Listener: listener}
	w.relays.Go(func() {
		for service, err := listener.Accept(); err == nil; service, err = listener.Accept() {
			w.relays.Go(func() { w.relay(service, sidecar) })
		}
	})
	return w
}

// relay ends with either side. A fault shows as a shop that fails.
func (w *wiretap) relay(service net.Conn, address string) {
	defer service.Close()
	sidecar, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	go func() {
		defer sidecar.Close()
		_, _ = io.Copy(sidecar, service)
	}()
	var heard bytes.Buffer
	_, _ = io.Copy(io.MultiWriter(&heard, service), sidecar)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.heard.Write(heard.Bytes())
}

func (w *wiretap) end() string {
	_ = w.Close()
	w.relays.Wait()
	return w.heard.String()
}
