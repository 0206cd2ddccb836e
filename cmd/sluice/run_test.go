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

	"github.com/sluice/sluice/internal/testbus"
)

const labAndKiosk = `
services:
  lab:   {clearance: high, labelling: declared}
  relay: {clearance: high}
  kiosk: {clearance: low}
subjects:
  results: {level: high}
`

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
	kiosk := w.start("run", "--service", "kiosk", "--upstream", bus.ClientURL())
	lab := testbus.Connect(t, w.start("run", "--service", "lab", "--upstream", bus.ClientURL()).url())
	heard := subscribe(t, testbus.Connect(t, kiosk.url()), ">")
	must(t, errors.Join(lab.Publish("results", []byte("positive")), lab.Publish("news", []byte("open"))))
	expect(t, heard, "open")

	kiosk.await(`rule=clearance.*raise its clearance`)
	kiosk.await(`takes anonymous clients`)
	admin := "http://" + kiosk.await(`admin=(\S+) `)
	const series = `sluice_flows_total{action="deliver",label="high",peer="lab",rule="clearance",service="kiosk",subject="results",verdict="blocked"} 1`
	testbus.Eventually(t, "the block is counted", func() bool {
		_, metrics := get(t, admin+"/metrics")
		return strings.Contains(metrics, series)
	})
	if strings.Contains(kiosk.printed(), "positive") {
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
	kiosk.signal(syscall.SIGTERM)
	kiosk.exits(0)
}

func TestRunKeepsTheMarkUntilTheServiceStartsAfresh(t *testing.T) {
	w, bus := newWorkspace(t, labAndKiosk), testbus.Start(t)
	run := []string{"run", "--service", "relay", "--upstream", bus.ClientURL()}
	maySendLow := func(p process) bool {
		conn := testbus.Connect(t, p.url(), nats.NoReconnect(), nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))
		must(t, errors.Join(conn.Publish("news", nil), conn.Flush()))
		return conn.LastError() == nil
	}
	kill := func(p process) {
		p.signal(syscall.SIGKILL)
		p.exits(-1)
	}
	for _, afresh := range [][]string{{"--reset-mark"}, {"--", "sleep", "60"}} {
		first := w.start(run...)
		heard := subscribe(t, testbus.Connect(t, first.url(), nats.NoReconnect()), "results")
		must(t, testbus.Connect(t, bus.ClientURL()).Publish("results", []byte("positive")))
		expect(t, heard, "positive")
		kill(first)

		second := w.start(run...)
		if maySendLow(second) {
			t.Fatal("the mark ended with the sidecar")
		}
		kill(second)

		third := w.start(append(run, afresh...)...)
		if !maySendLow(third) {
			t.Fatalf("%v kept the mark", afresh)
		}
		third.signal(syscall.SIGTERM)
		_ = third.cmd.Wait() // its code is that of the service, if it has one
	}
}

func TestRunStartsTheServiceWithoutTheCredentials(t *testing.T) {
	w := newWorkspace(t, labAndKiosk)
	bus := testbus.Start(t, func(o *server.Options) { o.Authorization = "t0ken" })
	run := []string{"run", "--service", "lab", "--upstream", bus.ClientURL(), "--token", "t0ken", "--"}

	p := w.start(append(run, "sh", "-c", `trap 'exit 7' TERM; env; echo started; while :; do sleep 0.05; done`)...)
	p.await(`started`)
	must(t, testbus.Connect(t, p.await(`NATS_URL=(\S+)`)).Flush())
	p.signal(syscall.SIGTERM)
	p.exits(7)
	for _, unwanted := range []string{"SLUICE_LISTEN", "t0ken", "anonymous"} {
		if strings.Contains(p.printed(), unwanted) {
			t.Errorf("the output has %s", unwanted)
		}
	}

	w.start(append(run, "true")...).exits(0)
	w.start(append(run, "sh", "-c", "kill -9 $$")...).exits(128 + 9)
	w.start(append(run, "./missing")...).exits(127)
}

func TestAnEditedRuleTakesEffectUnderTrafficAndABrokenOneDoesNot(t *testing.T) {
	w := newWorkspace(t, labAndKiosk+"policy: [rules.rego]")
	w.write("rules.rego", "package sluice")
	up := w.start("up")
	lab := testbus.Connect(t, up.await(`lab +high +(\S+)`), nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))
	kiosk := testbus.Connect(t, up.await(`kiosk +low +(\S+)`))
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
	w.write("rules.rego", rule)
	testbus.Eventually(t, "the rule blocks", func() bool { return !adArrives() })

	w.write("rules.rego", strings.Replace(rule, "subject", "subjcet", 1))
	up.signal(syscall.SIGHUP)
	up.await(`kept the last good policy.*rules.rego:4: .*did you mean`)
	admin := up.await(`Live flows: +(http://[^/]+)`)
	testbus.Eventually(t, "the failure is counted", func() bool {
		_, metrics := get(t, admin+"/metrics")
		return strings.Contains(metrics, `sluice_policy_reload_failures_total{service="lab"} 1`)
	})
	if adArrives() {
		t.Fatal("a broken update removed the rule")
	}

	w.write("rules.rego", "package sluice")
	testbus.Eventually(t, "the rule is gone", adArrives)
	up.signal(os.Interrupt)
	up.exits(0)
	if _, err := os.Stat(filepath.Join(w.dir, "sluice")); err == nil {
		t.Fatal("up saved marks")
	}
}
