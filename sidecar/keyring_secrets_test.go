package sidecar_test

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/seal"
	"github.com/sluice/sluice/sidecar"
)

const keyedShop = `
levels: [low, mid, high]
secrets:
  address: {label: mid}
  email:   {label: high, stable: true, form: email}
services:
  users:    {clearance: high}
  orders:   {clearance: low}
  courier:  {clearance: mid}
  shipping: {clearance: high}
subjects:
  placed: {view: low, sealed: {street: address, email: email}}
  ship:   {sealed: {street: address, email: email}}
`

func TestOnlyASidecarThatIsClearedForASecretNeedsItsKey(t *testing.T) {
	t.Parallel()
	b, keys := newKeyedBed(t, keyedShop)
	for file, want := range map[string]string{"": "--keyring keys", "orders": `no key for secret "address"`, "courier": `no key for secret "email"`} {
		options := b.options("shipping")
		if options.Keyring = keyring.FromFile(keyring.FileOf(keys, file)); file == "" {
			options.Keyring = nil
		}
		contains(t, fmt.Sprint(errorOf(sidecar.Start(t.Context(), options))), want, "keygen", "shipping.keys")
	}

	options := b.options("orders")
	options.Keyring = nil
	orders := of(sidecar.Start(t.Context(), options))(t)
	defer orders.Close()
	refusal := fmt.Sprint(orders.Reload(loadEngine(t, strings.Replace(keyedShop, "{clearance: low}", "{clearance: mid}", 1))))
	contains(t, refusal, `secret "address"`, "--keyring")
	lacks(t, refusal, "in clear")

	b.keys = keyring.FromFile(keyring.FileOf(keys, "root"))
	equal(t, "the keys in use, of a keyring that has too many", b.metric("courier", "sluice_secret_keys"), 1)
	contains(t, b.logged(), "opens more than the service is cleared for", "secret email")
}

func TestAReloadNeverLosesASecretsKeyUnasked(t *testing.T) {
	t.Parallel()
	b, keys := newKeyedBed(t, keyedShop)
	shipping, file := b.sidecar("shipping"), keyring.FileOf(keys, "shipping")
	holds := func(want int) { t.Helper(); equal(t, "keys", b.metric("shipping", "sluice_secret_keys"), want) }

	first := of(os.ReadFile(file))(t)
	b.keygen(keys, keyring.Change{RotateSecrets: []string{"address"}})
	must(t, shipping.ReloadKeyring())
	must(t, os.WriteFile(file, first, 0o600))
	contains(t, fmt.Sprint(shipping.ReloadKeyring()), "lacks the key of secret address")
	holds(3)

	// A rename needs both files, in whichever order they come.
	renamed := loadEngine(t, strings.ReplaceAll(keyedShop, "address", "place"))
	contains(t, fmt.Sprint(shipping.Reload(renamed)), `no key for secret "place"`, "keygen")
	of(keyring.Update(renamed.System(), keys, keyring.Change{}, time.Now()))(t)
	contains(t, fmt.Sprint(shipping.ReloadKeyring()), "secret address")
	holds(3)
	must(t, shipping.Reload(renamed))
	contains(t, b.logged(), "takes a secret from the service")
	holds(2)

	b.keygen(keys, keyring.Change{})
	must(t, shipping.Reload(b.engine))
	holds(3)
}

// parcel is the body of both subjects of keyedShop.
type parcel struct {
	Street string `json:"street"`
	Email  string `json:"email"`
}

// keys returns the ids of the keys that the fields are sealed with.
func (p parcel) keys() parcel {
	id := func(text string) string { return strings.TrimPrefix(text, seal.Prefix)[:len(seal.ID{})] }
	return parcel{id(p.Street), id(p.Email)}
}

func TestSecretsAreRotatedAndRetiredUnderTrafficWithNoLoss(t *testing.T) {
	t.Parallel()
	for _, setting := range []string{"encrypt: false", "encrypt: true"} {
		t.Run(setting, func(t *testing.T) {
			t.Parallel()
			rotateUnderTraffic(t, setting+keyedShop)
		})
	}
}

func rotateUnderTraffic(t *testing.T, yaml string) {
	b, keys := newKeyedBed(t, yaml)
	users, orders := b.connect("users"), b.connect("orders")
	placed, shipped := orders.listen("placed"), b.connect("shipping").listen("ship")
	inClear := func(i int) string { return fmt.Sprintf(`{"street":"%d Elm Row","email":"ada@example.org"}`, i) }

	// Each step changes one sidecar while a burst goes from users through orders to shipping.
	// It returns what orders was given last, which was sealed after the change.
	const burst = 100
	step := func(service string) (body string, last parcel) {
		done := make(chan error, 1)
		go func() {
			var err error
			for i := 0; i < burst && err == nil; i++ {
				err = users.Publish("placed", []byte(inClear(i)))
			}
			done <- err
		}()
		for i := range burst + 1 {
			switch i {
			case 1:
				must(t, b.sidecar(service).ReloadKeyring())
			case burst:
				must(t, receive(t, done))
				users.send("placed", inClear(burst))
			}
			body = string(placed.next().Data)
			lacks(t, body, "Elm Row", "ada@")
			must(t, orders.Publish("ship", []byte(body)))
		}
		for i := range burst + 1 {
			shipped.expect(inClear(i))
		}
		must(t, json.Unmarshal([]byte(body), &last))
		return body, last
	}
	// rotate lets the sender learn of the new keys first, and then lets their time come on each sidecar in turn.
	rotate := func(change keyring.Change, before parcel) (after parcel) {
		change.After = time.Hour
		b.keygen(keys, change)
		for _, service := range []string{"users", "orders", "shipping"} {
			_, last := step(service)
			equal(t, "the keys before the rotation is due", last.keys(), before.keys())
		}
		for _, service := range []string{"users", "orders", "shipping", "root"} {
			file := keyring.FileOf(keys, service)
			due := regexp.MustCompile(` \d{4}-\S+Z `).ReplaceAll(of(os.ReadFile(file))(t), []byte(" 2020-01-01T00:00:00Z "))
			if must(t, os.WriteFile(file, due, 0o600)); service != "root" {
				_, after = step(service)
			}
		}
		return after
	}

	stored, first := step("users")
	second := rotate(keyring.Change{Rotate: true}, first)
	if second.keys().Street == first.keys().Street || second.Email != first.Email {
		t.Fatalf("--rotate turned %+v into %+v", first, second)
	}
	third := rotate(keyring.Change{RotateSecrets: []string{"email"}}, second)
	if third.keys().Street != second.keys().Street || third.keys().Email == second.keys().Email {
		t.Fatalf("--rotate-secret turned %+v into %+v", second, third)
	}
	orders.send("ship", stored)
	shipped.expect(inClear(burst))

	var old []string
	for _, key := range of(keyring.Update(b.engine.System(), keys, keyring.Change{}, time.Now()))(t).Old {
		old = append(old, key.ID)
	}
	b.keygen(keys, keyring.Change{Retire: old})
	step("shipping")
	equal(t, "keys", b.metric("shipping", "sluice_secret_keys"), 2)
	equal(t, "key pairs", b.metric("shipping", "sluice_keyring_keys"), 2)
	orders.send("ship", stored)
	contains(t, b.record("shipping", "sealed").Reason, "key")
	step("users")
}
