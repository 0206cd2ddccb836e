package sidecar_test

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/sidecar"
)

// newKeyedBed is newBed with keyrings in files, whose folder it returns.
func newKeyedBed(t *testing.T, yaml string) (b *bed, folder string) {
	b, folder = newBed(t, yaml), t.TempDir()
	b.keygen(folder, keyring.Change{})
	return b, folder
}

// keygen writes keyrings for the system in force, and gives them to the sidecars that start from now on.
func (b *bed) keygen(folder string, change keyring.Change) {
	of(keyring.Update(b.engine.System(), folder, change, time.Now()))(b.t)
	b.keys = func(_ *config.System, service *config.Service) (*keyring.Ring, error) {
		return keyring.Load(keyring.FileOf(folder, service.Name))
	}
}

func TestASidecarDoesNotStartWithoutTheKeysOfItsClearance(t *testing.T) {
	t.Parallel()
	b, keys := newKeyedBed(t, encryptedClinic)
	for file, want := range map[string]string{"": "--keyring keys", "desk": "private key of level high", "lab": "private key of tag phi", "nobody": "reading the keyring"} {
		options := b.options("doctor")
		if options.Keyring = keyring.FromFile(keyring.FileOf(keys, file)); file == "" {
			options.Keyring = nil
		}
		contains(t, fmt.Sprint(errorOf(sidecar.Start(t.Context(), options))), want)
	}
	b.start("doctor")
	lacks(t, b.logged(), "keyring")
	b.keys = keyring.FromFile(keyring.FileOf(keys, "root"))
	b.start("kiosk")
	contains(t, b.logged(), "the keyring opens more than the service is cleared for")
}

func TestAReloadNeverLeavesASidecarWithoutItsKeys(t *testing.T) {
	t.Parallel()
	plain := newBed(t, strings.Replace(encryptedClinic, "encrypt: true", "", 1))
	contains(t, fmt.Sprint(plain.sidecar("lab").Reload(loadEngine(t, encryptedClinic))), "--keyring", "in clear")
	equal(t, "it encrypts", plain.metric("lab", "sluice_encrypting"), 0)

	b, keys := newKeyedBed(t, encryptedClinic)
	in, chief, dpo := b.connect("dpo").listen("any.1"), b.connect("chief"), b.sidecar("dpo")
	passes := func(label string) {
		chief.send("any.1", label, "Sluice-Level", label)
		in.expect(label)
	}
	isInForce := func(want int) {
		equal(t, "the files are in force", b.metric("dpo", "sluice_policy_last_reload_successful"), want)
	}
	// One tag is taken and another given, so neither file fits the other's predecessor.
	moved := loadEngine(t, strings.Replace(encryptedClinic, "mid+eu}", "mid+phi}", 1))
	contains(t, fmt.Sprint(dpo.Reload(moved)), "private key of tag phi", "keygen")
	of(keyring.Update(moved.System(), keys, keyring.Change{}, time.Now()))(t)
	contains(t, fmt.Sprint(dpo.ReloadKeyring()), "private key of tag eu")
	isInForce(0)
	passes("mid+eu")
	must(t, dpo.Reload(moved))
	isInForce(1)
	passes("mid+phi")

	other := t.TempDir()
	of(keyring.Update(moved.System(), other, keyring.Change{}, time.Now()))(t)
	must(t, os.Rename(keyring.FileOf(other, "dpo"), keyring.FileOf(keys, "dpo")))
	contains(t, fmt.Sprint(dpo.ReloadKeyring()), "older or from another root keyring")
	passes("mid+phi")

	must(t, os.Truncate(keyring.FileOf(keys, "dpo"), 100))
	contains(t, fmt.Sprint(dpo.ReloadKeyring()), "dpo.keys")
	must(t, dpo.Reload(loadEngine(t, strings.Replace(encryptedClinic, "mid+eu}", "mid+phi, show_labels: true}", 1))))
	isInForce(0)
	passes("mid+phi")

	equal(t, "it encrypts", b.metric("dpo", "sluice_encrypting"), 1)
	must(t, dpo.Reload(plain.engine))
	contains(t, b.logged(), "turns encryption off")
}

func TestEncryptionIsTurnedOnAndKeysAreRotatedUnderTrafficWithNoLoss(t *testing.T) {
	t.Parallel()
	b, keys := newKeyedBed(t, strings.Replace(encryptedClinic, "encrypt: true", "", 1))
	b.withFutures()
	b.jetStream("").addStream("S", `"subjects":["ward.stored"]`)
	lab, nurse := b.jetStream("lab"), b.jetStream("nurse")
	live, onBus := nurse.listen("ward.live"), b.connect("").listen("ward.live")
	b.connect("lab").answer("ward.ask", marker)

	// Each step changes one sidecar while a burst is on its way.
	sent, lastKey := 0, ""
	step := func(change func()) (key string) {
		done := make(chan error)
		go func(first int) {
			var err error
			for i := first; i < first+200 && err == nil; i++ {
				err = lab.Publish("ward.live", fmt.Append(nil, i))
			}
			done <- err
		}(sent)
		reply, id := nurse.ask("ward.ask", marker), nurse.client.call("ward.ask", marker)
		change()
		must(t, receive(t, done))
		lab.send("ward.live", fmt.Sprint(sent+200))
		for end := sent + 201; sent < end; sent++ {
			live.expect(fmt.Sprint(sent))
			key = onBus.next().Header.Get("Sluice-Key")
		}
		reply.expect(marker)
		nurse.get(id).expect(marker)
		lab.store("ward.stored", marker)
		return key[:min(len(key), len("1;")+5)] // the id of the key that it is encrypted to
	}
	on := loadEngine(t, encryptedClinic)
	equal(t, "the key", step(func() {}), "")
	if lastKey = step(func() { must(t, b.sidecar("lab").Reload(on)) }); lastKey == "" {
		t.Fatal("lab does not encrypt")
	}
	step(func() { must(t, b.sidecar("nurse").Reload(on)) })

	// The sender learns of the new keys first, and must not use them yet.
	b.keygen(keys, keyring.Change{Rotate: true, After: time.Hour})
	equal(t, "the key", step(func() { must(t, b.sidecar("lab").ReloadKeyring()) }), lastKey)
	step(func() { must(t, b.sidecar("nurse").ReloadKeyring()) })
	equal(t, "keys", b.metric("nurse", "sluice_keyring_keys"), 8)

	// An hour later, as the keyrings now tell it.
	for _, name := range []string{"lab", "nurse"} {
		file := keyring.FileOf(keys, name)
		text := string(of(os.ReadFile(file))(t))
		due := strings.Fields(text[strings.LastIndex(text, "level high"):])[3]
		must(t, os.WriteFile(file, []byte(strings.ReplaceAll(text, due, "2020-01-01T00:00:00Z")), 0o600))
		if key := step(func() { must(t, b.sidecar(name).ReloadKeyring()) }); key == lastKey || key == "" {
			t.Fatalf("lab encrypts to %q", key)
		}
	}
	nurse.addConsumer("S", "c", `"max_deliver":1`)
	for range 7 {
		equal(t, "a stored message", string(nurse.pull("S", "c").next().Data), marker)
	}
}
