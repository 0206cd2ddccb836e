package faults

import (
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/sidecar"
)

// The words in the bodies and headers of high and of low messages, and in no subject.
const highWord, lowWord = secret + "-CONTENT", "public-content"

// eavesdropper searches all that the links carry.
type eavesdropper struct{ heard sync.Map }

// listen is a relay.Tap.
func (e *eavesdropper) listen(bool) func(data []byte) {
	var window []byte
	return func(data []byte) {
		window = append(window[max(len(window)-2*len(highWord), 0):], data...)
		for _, word := range []string{highWord, lowWord} {
			if _, known := e.heard.Load(word); !known && testbus.Holds(window, word) {
				e.heard.Store(word, true)
			}
		}
	}
}

// checkTheBus finds low data on the wire and on the servers' disks, and high data exactly if it is not encrypted.
func (r *rig) checkTheBus() {
	for word, want := range map[string]bool{lowWord: true, highWord: !r.encrypted} {
		if _, heard := r.eavesdropper.heard.Load(word); heard != want {
			r.t.Errorf("%s crossed the bus: %t", word, heard)
		}
		for _, server := range r.nodes {
			if stored := testbus.OnDisk(r.t, filepath.Join(r.folder, server.name), word); stored != want {
				r.t.Errorf("%s is on the disk of %s: %t", word, server.name, stored)
			}
		}
	}
}

// configure writes sluice.yaml, and before that the keyrings for it, if it loads.
func (r *rig) configure(yaml string) {
	if r.encrypted {
		yaml = "encrypt: true\n" + yaml
		if loaded, err := config.Parse("sluice.yaml", []byte(yaml)); err == nil {
			_, err = keyring.Update(loaded, r.keys(), keyring.Change{}, time.Now())
			must(r.t, err)
		}
	}
	r.write("sluice.yaml", yaml)
}

func (r *rig) keys() string { return filepath.Join(r.folder, "keys") }

// rotateKeys also breaks one sidecar's keyring file first, which must change nothing.
func (r *rig) rotateKeys() {
	file := keyring.FileOf(r.keys(), "nurse")
	whole, err := os.ReadFile(file)
	must(r.t, err)
	kept := r.nurse.willLog("kept the last good keyring")
	must(r.t, os.WriteFile(file, whole[:len(whole)/2], 0o600))
	kept()
	r.traffic.awaitProgress()
	must(r.t, os.Remove(file))

	var waits []func() error
	for _, each := range r.sidecars() {
		waits = append(waits, each.willCount("sluice_keyring_keys"))
	}
	rotate := exec.Command(r.binary, "keygen", "--config", filepath.Join(r.folder, "sluice.yaml"), "--out", r.keys(), "--rotate", "--after", "3s")
	if output, err := rotate.CombinedOutput(); err != nil {
		r.t.Fatalf("%v\n%s", err, output)
	}
	for _, hasNewKeys := range waits {
		until(r.t, hasNewKeys)
	}
	root, err := keyring.Load(keyring.FileOf(r.keys(), "root"))
	must(r.t, err)
	if due, pending := root.NextRotation(time.Now()); pending {
		time.Sleep(time.Until(due))
	}
}

// bodyOf returns what an operator with the root keyring reads in a stored message.
func (r *rig) bodyOf() func(jetstream.Msg) string {
	loaded, err := config.Load(filepath.Join(r.folder, "sluice.yaml"))
	must(r.t, err)
	root := new(keyring.Ring)
	if r.encrypted {
		root, err = keyring.Load(keyring.FileOf(r.keys(), "root"))
		must(r.t, err)
	}
	reader := sidecar.NewReader(loaded.Lattice, root)
	return func(m jetstream.Msg) string {
		reading, err := reader.Read(r.t.Context(), &nats.Msg{Header: m.Headers(), Data: m.Data()})
		must(r.t, err)
		return string(reading.Payload)
	}
}

func TestFaultsWithEncryption(t *testing.T) {
	injectFaults(t, true, append([]fault{{name: "rotate the keys", inject: (*rig).rotateKeys}}, faults...))
}
