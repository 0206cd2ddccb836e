//go:build unix

package main

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/internal/testbed/testproc"
)

const encryptedLab = labAndKiosk + "encrypt: true\n"

// sluiceSays runs a command to its end, and checks its exit code and parts of its output.
func sluiceSays(t *testing.T, w testproc.Folder, code int, command string, parts ...string) string {
	t.Helper()
	output := w.Start("sluice", strings.Fields(command)...).Exits(code).Output()
	for _, part := range parts {
		if !strings.Contains(output, part) {
			t.Fatalf("%s gave\n%s\nwithout %q", command, output, part)
		}
	}
	return output
}

func TestAnOperatorReadsWhatAKeyringOpens(t *testing.T) {
	w, url := newWorkspace(t, encryptedLab), testbus.URL(t)
	sluiceSays(t, w, 0, "keygen --out keys")
	js, err := testbus.Connect(t, url).JetStream()
	must(t, err)
	_, err = js.AddStream(&nats.StreamConfig{Name: "S", Subjects: []string{"results", "news"}, Retention: nats.WorkQueuePolicy})
	must(t, err)
	read := "read --upstream " + url + " --keyring keys/"
	live := w.Start("sluice", strings.Fields(read+"lab.keys --format json --count 1 results")...)
	live.Await("Listening on results")

	lab, err := testbus.Connect(t, urlOf(w.Start("sluice", "run", "--service", "lab", "--upstream", url, "--keyring", "keys/lab.keys"))).JetStream()
	must(t, err)
	_, errHigh := lab.PublishMsg(&nats.Msg{Subject: "results", Header: nats.Header{"Ward": {"7"}}, Data: []byte("flu\x1b[2J")})
	_, errLow := lab.Publish("news", []byte("open"))
	must(t, errors.Join(errHigh, errLow))
	live.Await(`"subject":"results","label":"high","from":"lab","encrypted":true,"headers":\["Ward: 7"\],"payload":"flu`)

	sluiceSays(t, w, 0, read+"root.keys --stream S", "#1 results  high from lab\n  Ward: 7\n  flu\\x1b[2J\n#2 news  low from lab, in clear\n  open\n")
	sluiceSays(t, w, 0, read+"kiosk.keys --stream S", "#1 results  high from lab, not opened: the keyring lacks the private key of level high", "  open\n")
	for _, narrowed := range []string{"news", "--start 2"} {
		if output := sluiceSays(t, w, 0, read+"root.keys --stream S "+narrowed, "#2 news"); strings.Contains(output, "flu") {
			t.Errorf("%s gave\n%s", narrowed, output)
		}
	}
	sluiceSays(t, w, 1, read+"root.keys --stream T", `stream "T"`, "not found")
	sluiceSays(t, w, 2, read+"nobody.keys", "reading the keyring")
}

func TestARaisedClearanceTakesEffectOnceItsKeyringArrives(t *testing.T) {
	w, url := newWorkspace(t, encryptedLab), testbus.URL(t)
	run := "run --upstream " + url + " --service "
	sluiceSays(t, w, 2, run+"kiosk", "sluice keygen --out keys", "--keyring keys/kiosk.keys")
	sluiceSays(t, w, 0, "keygen --out keys")
	sluiceSays(t, w, 2, run+"lab --keyring keys/kiosk.keys", "lacks the private key of level high", "lab.keys")
	doctor := "doctor --no-streams --upstream " + url + " --service "
	sluiceSays(t, w, 1, doctor+"lab", "failed   keyring")
	sluiceSays(t, w, 1, doctor+"kiosk --keyring keys/root.keys", "which kiosk is not cleared for")
	sluiceSays(t, w, 0, "bus-config", "sluice keygen --config sluice.yaml --out keys", "--keyring keys/lab.keys\n")

	kiosk := w.Start("sluice", strings.Fields(run+"kiosk --keyring keys/kiosk.keys")...)
	conn := testbus.Connect(t, urlOf(kiosk))
	w.Write("sluice.yaml", strings.Replace(encryptedLab, "kiosk: {clearance: low", "kiosk: {clearance: high", 1))
	kiosk.Await(`kept the last good policy.*lacks the private key`)
	sluiceSays(t, w, 0, "keygen --out keys")
	kiosk.Await(`msg=reloaded revision`)
	results := subscribe(t, conn, "results")
	must(t, conn.Publish("results", []byte("flu")))
	expect(t, results, "flu")
}

func TestUpEncryptsWithKeysOfItsOwnOrARootKeyring(t *testing.T) {
	w := newWorkspace(t, encryptedLab)
	sluiceSays(t, w, 0, "keygen --out keys")
	for flags, read := range map[string]string{"": "not opened: the keyring does not know key", "--keyring " + filepath.Join("keys", "root.keys"): "  flu"} {
		up := w.Start("sluice", strings.Fields("up "+flags)...)
		urls := up.Await(`(?s)lab +high +(\S+).*relay +high +(\S+).*unchecked: +(\S+)`)
		reader := w.Start("sluice", "read", "--upstream", urls[2], "--keyring", "keys/relay.keys", "results")
		reader.Await("Listening")
		results := subscribe(t, testbus.Connect(t, urls[1]), "results")
		must(t, testbus.Connect(t, urls[0]).Publish("results", []byte("flu")))
		expect(t, results, "flu")
		reader.Await(read)
	}
}
