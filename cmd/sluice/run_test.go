//go:build unix

package main

import (
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/internal/testbed/testproc"
)

const labAndKiosk = `
services:
  lab:   {clearance: high, labelling: declared}
  relay: {clearance: high}
  kiosk: {clearance: low}
subjects:
  results: {level: high}
`

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newWorkspace returns a folder whose sidecars take free ports and keep their marks in it.
func newWorkspace(t *testing.T, yaml string) testproc.Folder {
	t.Parallel()
	w := testproc.NewFolder(t)
	w.Write("sluice.yaml", yaml)
	return w.With("SLUICE_LISTEN=127.0.0.1:0", "SLUICE_ADMIN=127.0.0.1:0", "XDG_STATE_HOME="+w.Path)
}

func urlOf(run *testproc.Process) string { return run.Await(`msg=listening .*url=(\S+) `)[0] }

func get(t *testing.T, url string) (status int, body string) {
	t.Helper()
	response, err := http.Get(url)
	must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(t, err)
	return response.StatusCode, string(text)
}

func subscribe(t *testing.T, conn *nats.Conn, pattern string) *nats.Subscription {
	t.Helper()
	sub, err := conn.SubscribeSync(pattern)
	must(t, errors.Join(err, conn.Flush()))
	return sub
}

func expect(t *testing.T, sub *nats.Subscription, body string) {
	t.Helper()
	m, err := sub.NextMsg(testbus.Patience)
	if must(t, err); string(m.Data) != body {
		t.Fatalf("got %q, want %q", m.Data, body)
	}
}

func TestRunBlocksCountsAndSaysWhatToChange(t *testing.T) {
	w, bus := newWorkspace(t, labAndKiosk), testbus.Start(t)
	kiosk := w.Start("sluice", "run", "--service", "kiosk", "--upstream", bus.ClientURL())
	lab := testbus.Connect(t, urlOf(w.Start("sluice", "run", "--service", "lab", "--upstream", bus.ClientURL())))
	heard := subscribe(t, testbus.Connect(t, urlOf(kiosk)), ">")
	must(t, errors.Join(lab.Publish("results", []byte("positive")), lab.Publish("news", []byte("open"))))
	expect(t, heard, "open")

	kiosk.Await(`rule=clearance.*raise its clearance`)
	kiosk.Await(`takes anonymous clients`)
	admin := "http://" + kiosk.Await(`admin=(\S+) `)[0]
	const series = `sluice_flows_total{action="deliver",label="high",peer="lab",rule="clearance",service="kiosk",subject="results",verdict="blocked"} 1`
	testbus.Eventually(t, "the block is counted", func() bool {
		_, metrics := get(t, admin+"/metrics")
		return strings.Contains(metrics, series)
	})
	if strings.Contains(kiosk.Output(), "positive") {
		t.Fatal("the log holds the payload")
	}
	if status, _ := get(t, admin+"/readyz"); status != http.StatusOK {
		t.Fatalf("/readyz gives %d", status)
	}

	bus.Shutdown()
	testbus.Eventually(t, "the sidecar is unready", func() bool {
		status, _ := get(t, admin+"/readyz")
		return status == http.StatusServiceUnavailable
	})
	if status, _ := get(t, admin+"/healthz"); status != http.StatusOK {
		t.Fatalf("without a bus /healthz gives %d", status)
	}
	kiosk.Signal(syscall.SIGTERM)
	kiosk.Exits(0)
}

func TestRunKeepsTheMarkUntilTheServiceStartsAfresh(t *testing.T) {
	w, bus := newWorkspace(t, labAndKiosk), testbus.Start(t)
	run := []string{"run", "--service", "relay", "--upstream", bus.ClientURL()}
	maySendLow := func(p *testproc.Process) bool {
		conn := testbus.Connect(t, urlOf(p), nats.NoReconnect(), nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))
		must(t, errors.Join(conn.Publish("news", nil), conn.Flush()))
		return conn.LastError() == nil
	}
	kill := func(p *testproc.Process) { p.Signal(syscall.SIGKILL).Exits(-1) }
	for _, afresh := range [][]string{{"--reset-mark"}, {"--", "sh", "-c", "exec sleep 60 >/dev/null 2>&1"}} {
		first := w.Start("sluice", run...)
		heard := subscribe(t, testbus.Connect(t, urlOf(first), nats.NoReconnect()), "results")
		must(t, testbus.Connect(t, bus.ClientURL()).Publish("results", []byte("positive")))
		expect(t, heard, "positive")
		kill(first)

		second := w.Start("sluice", run...)
		if maySendLow(second) {
			t.Fatal("the mark ended with the sidecar")
		}
		kill(second)

		third := w.Start("sluice", append(run, afresh...)...)
		if !maySendLow(third) {
			t.Fatalf("%v kept the mark", afresh)
		}
		kill(third)
	}
}

func TestRunStartsTheServiceWithoutTheCredentials(t *testing.T) {
	w := newWorkspace(t, labAndKiosk)
	bus := testbus.Start(t, func(o *server.Options) { o.Authorization = "t0ken" })
	run := []string{"run", "--service", "lab", "--upstream", bus.ClientURL(), "--token", "t0ken", "--"}

	p := w.Start("sluice", append(run, "sh", "-c", `trap 'exit 7' TERM; env; echo started; while :; do sleep 0.05; done`)...)
	p.Await(`started`)
	must(t, testbus.Connect(t, p.Await(`NATS_URL=(\S+)`)[0]).Flush())
	p.Signal(syscall.SIGTERM)
	p.Exits(7)
	for _, unwanted := range []string{"SLUICE_LISTEN", "t0ken", "anonymous"} {
		if strings.Contains(p.Output(), unwanted) {
			t.Errorf("the output has %s", unwanted)
		}
	}

	w.Start("sluice", append(run, "true")...).Exits(0)
	w.Start("sluice", append(run, "sh", "-c", "kill -9 $$")...).Exits(128 + 9)
	w.Start("sluice", append(run, "./missing")...).Exits(127)
}

func TestAnEditedRuleTakesEffectUnderTrafficAndABrokenOneDoesNot(t *testing.T) {
	w := newWorkspace(t, labAndKiosk+"policy: [rules.rego]")
	w.Write("rules.rego", "package sluice")
	up := w.Start("sluice", "up")
	lab := testbus.Connect(t, up.Await(`lab +high +(\S+)`)[0], nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))
	kiosk := testbus.Connect(t, up.Await(`kiosk +low +(\S+)`)[0])
	news, ads, sent := subscribe(t, kiosk, "news"), subscribe(t, kiosk, "ads"), 0
	// Every numbered message must arrive, whatever becomes of the ad before it.
	adArrives := func() bool {
		sent++
		before, _, _ := ads.Pending()
		must(t, errors.Join(lab.Publish("ads", nil), lab.Publish("news", []byte(strconv.Itoa(sent)))))
		expect(t, news, strconv.Itoa(sent))
		after, _, _ := ads.Pending()
		return after > before
	}
	if !adArrives() {
		t.Fatal("blocked without a rule")
	}
	const rule = "package sluice\ndeny contains \"no ads\" if {\n\tinput.action == \"publish\"\n\tinput.subject == \"ads\"\n}\n"
	w.Write("rules.rego", rule)
	testbus.Eventually(t, "the rule blocks", func() bool { return !adArrives() })

	w.Write("rules.rego", strings.Replace(rule, "subject", "subjcet", 1))
	up.Signal(syscall.SIGHUP)
	up.Await(`kept the last good policy.*rules.rego:4: .*did you mean`)
	admin := up.Await(`Live flows: +(http://[^/]+)`)[0]
	testbus.Eventually(t, "the failure is counted", func() bool {
		_, metrics := get(t, admin+"/metrics")
		return strings.Contains(metrics, `sluice_policy_reload_failures_total{service="lab"} 1`)
	})
	if adArrives() {
		t.Fatal("a broken update removed the rule")
	}

	w.Write("rules.rego", "package sluice")
	testbus.Eventually(t, "the rule is gone", adArrives)
	w.Write("sluice.yaml", strings.Replace(labAndKiosk, "services:", "services:\n  desk: {clearance: low}", 1))
	up.Await(`no sidecar yet.*service=desk`)
	up.Signal(os.Interrupt)
	up.Exits(0)
	if _, err := os.Stat(filepath.Join(w.Path, "sluice")); err == nil {
		t.Fatal("up saved marks")
	}
}
