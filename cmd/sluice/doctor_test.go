//go:build unix

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/testbed/testbus"
)

func TestDoctorTakesTheFlagsOfRun(t *testing.T) {
	conf := func(permissions string) string {
		return "jetstream {store_dir: STORE}\nauthorization {users: [{user: u, password: Mango77}, {user: f, password: p, permissions: {" + permissions + "}}]}"
	}
	w, bus := newWorkspace(t, labAndKiosk), testbus.StartConf(t, conf(`publish: {deny: "$KV.>"}`))
	w.Write("password", "Mango77\n")
	w.Write("key", store.GenerateKey())
	doctor := []string{
		"doctor", "--service", "lab", "--upstream", bus.ClientURL(), "--user", "u", "--password-file", "password",
		"--key-file", "key", "--futures-user", "f", "--futures-password", "p", "--", "./lab-server",
	}
	p := w.Start("sluice", doctor...)
	p.Await(`for the futures user.*\n +publish: \[\n +"\$KV.SLUICE_FUTURES.>"\n +\]`)
	p.Exits(1)
	bus.Reconfigure(conf(""))
	w.Start("sluice", doctor...).Exits(0)
	if _, err := os.Stat(filepath.Join(w.Path, "sluice")); err == nil {
		t.Error("it left a state folder")
	}
}

func TestAMistypedCommandPrintsNoSecret(t *testing.T) {
	w := newWorkspace(t, labAndKiosk)
	for _, mistake := range [][]string{
		{"--upstream", `nats://app:Man"go,Mango@127.0.0.1:1`},
		{"--upstream", "127.0.0.1:1", "--user", "u", "--password", "my", "Mango"},
		{"--upstream", "127.0.0.1:1", "-password=Mango"},
		{"--upstream", "127.0.0.1:1", "---password=Mango"},
		{"--upstream", "127.0.0.1:1", "--key-file", "sluice-key-v1:Mango"},
	} {
		p := w.Start("sluice", append([]string{"run", "--service", "lab"}, mistake...)...)
		if p.Exits(2); strings.Contains(p.Output(), "Man") {
			t.Errorf("%v: %s", mistake, p.Output())
		}
	}
}
