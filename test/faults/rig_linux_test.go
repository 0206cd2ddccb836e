package faults

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/testbed/relay"
)

// system is sluice.yaml, less its levels.
const system = `
version: 1
services:
  desk:  {clearance: low}
  lab:   {clearance: high, holds: high}
  nurse: {clearance: high}
subjects:
  ward.high.*:    {level: high}
  records.high.*: {level: high}
  bulk.*:         {level: high}
  lab.*:          {to: lab, max: high, returns: high}
`

// rig is the system under test.
type rig struct {
	*cluster
	t      *testing.T
	dice   *rand.Rand
	binary string
	// Desk is low, lab holds high data, and nurse is raised by what it hears.
	desk, lab, nurse *wrapper
	traffic          *traffic
	sidecarsStarted  int
	encrypted        bool
}

// wrapper is a "sluice run" process.
type wrapper struct {
	process
	address, admin, stateDir, auditDir string
	link                               link
	// goroutines is how many it had before any fault.
	goroutines float64
}

func newRig(t *testing.T, seed uint64, encrypted bool) *rig {
	r := &rig{t: t, dice: rand.New(rand.NewPCG(seed, 0)), encrypted: encrypted}
	folder := t.TempDir()
	r.binary = filepath.Join(folder, "sluice")
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", r.binary, "../../cmd/sluice").CombinedOutput(); err != nil {
		t.Fatalf("building sluice: %v\n%s", err, output)
	}
	public, private := newNKey(t)
	r.cluster = startCluster(t, folder, public)
	r.write("nkey", private)
	r.write("key", store.GenerateKey())
	r.configure(system)
	brisk := []string{"--ping-interval=500ms", "--write-timeout=1s", "--drain-timeout=1s"}
	r.desk, r.lab, r.nurse = r.startSidecar("desk", brisk...), r.startSidecar("lab", brisk...), r.startSidecar("nurse", brisk...)
	r.traffic = startTraffic(t, r.desk.address, r.lab.address, r.nurse.address)
	r.traffic.awaitProgress()
	for _, each := range r.sidecars() {
		each.goroutines = each.metric("go_goroutines")
		for range 20 { // the least is the count between messages
			each.goroutines = min(each.goroutines, each.metric("go_goroutines"))
		}
	}
	return r
}

func (r *rig) sidecars() []*wrapper { return []*wrapper{r.desk, r.lab, r.nurse} }

func (r *rig) anySidecar() *wrapper { return r.sidecars()[r.dice.IntN(len(r.sidecars()))] }

// startSidecar starts a new replica of a service. Each prefers another server than the last.
func (r *rig) startSidecar(service string, flags ...string) *wrapper {
	r.sidecarsStarted++
	name, first := fmt.Sprint(service, "-", r.sidecarsStarted), r.sidecarsStarted%clusterSize
	own := filepath.Join(r.folder, name)
	w := &wrapper{address: freeAddress(), admin: freeAddress(), stateDir: own + ".state", auditDir: own + ".audit"}
	var relayed []string
	for i, server := range r.nodes {
		w.link = append(w.link, relay.Start(r.t, server.address, r.eavesdropper.listen))
		relayed = append(relayed, w.link[i].Address())
	}
	must(r.t, os.Mkdir(w.auditDir, 0o700))
	upstream := slices.Concat(relayed[first:], relayed[:first])
	if r.encrypted {
		flags = append(flags, "--keyring", keyring.FileOf(r.keys(), service))
	}
	w.process = process{t: r.t, name: name, logFile: own + ".log", command: append([]string{
		r.binary, "run", "--service", service, "--config", filepath.Join(r.folder, "sluice.yaml"),
		"--upstream", "nats://" + strings.Join(upstream, ",nats://"), "--listen", w.address, "--admin", w.admin,
		"--nkey", filepath.Join(r.folder, "nkey"), "--state-dir", w.stateDir, "--audit-log", w.auditLog(),
		"--key-file", filepath.Join(r.folder, "key"), "--futures-replicas", strconv.Itoa(clusterSize),
	}, flags...)}
	w.startUntilTheTestEnds()
	w.awaitReady()
	return w
}

func (w *wrapper) auditLog() string { return filepath.Join(w.auditDir, "audit.jsonl") }

var adminClient = &http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}

func (w *wrapper) fetch(path string) (string, error) {
	response, err := adminClient.Get("http://" + w.admin + path)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s of %s: %s: %s", path, w.name, response.Status, body)
	}
	return string(body), err
}

func (w *wrapper) awaitReady() {
	w.t.Helper()
	until(w.t, func() error {
		_, err := w.fetch("/readyz")
		return err
	})
}

// awaitUnready waits until /readyz fails for a reason that holds the given text.
func (w *wrapper) awaitUnready(reason string) {
	w.t.Helper()
	until(w.t, func() error {
		if body, err := w.fetch("/readyz"); err == nil || !strings.Contains(body, reason) {
			return fmt.Errorf("/readyz of %s says %q, not %q", w.name, body, reason)
		}
		return nil
	})
}

// metric returns the value of the first series whose name and labels begin with series.
func (w *wrapper) metric(series string) float64 {
	w.t.Helper()
	page, err := w.fetch("/metrics")
	must(w.t, err)
	found := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(series) + `\S* (\S+)$`).FindStringSubmatch(page)
	if found == nil {
		w.t.Fatalf("%s has no metric %s", w.name, series)
	}
	value, err := strconv.ParseFloat(found[1], 64)
	must(w.t, err)
	return value
}

// willCount returns a check that a series has risen above what it is now.
func (w *wrapper) willCount(series string) func() error {
	before := w.metric(series)
	return func() error {
		if w.metric(series) == before {
			return fmt.Errorf("%s of %s stays at %v", series, w.name, before)
		}
		return nil
	}
}

// startedOnDemand is room for the goroutines of the store's watch, which a
// sidecar has only while gets wait.
const startedOnDemand = 4

// awaitNoLeak waits for a moment at which the sidecar is as small as before any fault.
func (w *wrapper) awaitNoLeak() {
	w.t.Helper()
	until(w.t, func() error {
		if now := w.metric("go_goroutines"); now > w.goroutines+startedOnDemand {
			return fmt.Errorf("%s has %v goroutines, and had %v before any fault", w.name, now, w.goroutines)
		}
		return nil
	})
}
