//go:build unix

package main

import (
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

const sealingShop = `
secrets:
  address: {label: high}
services:
  users:    {clearance: high}
  orders:   {clearance: low}
  shipping: {clearance: high}
subjects:
  placed: {view: low, sealed: {street: address}}
  ship:   {sealed: {street: address}, returns_sealed: {to: address}}
`

const parcel = `{"street":"9 Elm Row"}`

func TestUpSealsWithKeysOfItsOwnOrARootKeyringAndAnOperatorReadsTheFields(t *testing.T) {
	w := newWorkspace(t, sealingShop)
	sluiceSays(t, w, 0, "keygen --out keys")
	const unknown = `; still sealed: street \(the text names a key that is not in the keyring\)\n  \{"street":"sealed1`
	for flags, byRoot := range map[string][]string{
		"":                         {unknown},
		"--keyring keys/root.keys": {`ship  low from orders, in clear; unsealed: street\n  ` + parcel, `from orders, in clear; unsealed: to\n  \{"to":"9 Elm Row"`},
	} {
		urls := w.Start("sluice", strings.Fields("up "+flags)...).Await(`(?s)users +high +(\S+).*orders +low +(\S+).*shipping +high +(\S+).*unchecked: +(\S+)`)
		users, orders, shipping := testbus.Connect(t, urls[0]), testbus.Connect(t, urls[1]), testbus.Connect(t, urls[2])
		root := w.Start("sluice", "read", "--upstream", urls[3], "--keyring", "keys/root.keys")
		low := w.Start("sluice", "read", "--upstream", urls[3], "--keyring", "keys/orders.keys", "ship")
		root.Await("Listening")
		low.Await("Listening")

		placed, shipped := subscribe(t, orders, "placed"), subscribe(t, shipping, "ship")
		must(t, users.Publish("placed", []byte(parcel)))
		carried, err := placed.NextMsg(time.Minute)
		must(t, err)
		must(t, orders.Publish("ship", carried.Data))
		expect(t, shipped, parcel)

		// The same text comes back in a reply, under the path that replies declare.
		_, err = orders.Subscribe("ship", func(m *nats.Msg) { _ = m.Respond([]byte(strings.Replace(string(carried.Data), "street", "to", 1))) })
		must(t, err)
		must(t, orders.Flush())
		reply, err := users.Request("ship", nil, time.Minute)
		if must(t, err); string(reply.Data) != `{"to":"9 Elm Row"}` {
			t.Errorf("users got the reply %s", reply.Data)
		}
		low.Await(unknown)
		for _, want := range byRoot {
			root.Await(want)
		}
	}
}

func TestASidecarThatIsClearedForASecretSaysThatItNeedsAKeyring(t *testing.T) {
	w, url := newWorkspace(t, sealingShop), testbus.URL(t)
	sluiceSays(t, w, 2, "run --service shipping --upstream "+url, `secret "address"`, "--keyring keys/shipping.keys")
	sluiceSays(t, w, 1, "doctor --no-streams --service shipping --upstream "+url, "failed   keyring", `secret "address"`)
	sluiceSays(t, w, 0, "bus-config", "sluice keygen --config sluice.yaml --out keys", "--keyring keys/shipping.keys\n")
}
