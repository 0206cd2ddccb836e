package shops

import (
	"testing"

	"github.com/nats-io/nkeys"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/internal/testbed/testproc"
)

// Older Moleculer systems use nats.js 1.x, and a service may still have the nkey that it used for the bus.
func TestClientsConnectWithAndWithoutAnNkey(t *testing.T) {
	t.Parallel()
	node := inNode(t, examples+"moleculer")[0]
	folder := testproc.NewFolder(t)
	folder.Write("sluice.yaml", "services: {gateway: {clearance: low}}")
	key, err := nkeys.CreateUser()
	must(t, err)
	seed, err := key.Seed()
	must(t, err)
	url := folder.Sidecar("gateway", testbus.URL(t)).URL
	got := folder.Run(node, testproc.Absolute(t, "testdata/clients.cjs"), testproc.Absolute(t, examples+"moleculer/package.json"), url, string(seed))
	if want := "1.x: pong\n1.x with an nkey: pong\n2.x: pong\n2.x with an nkey: pong\n"; got != want {
		t.Errorf("the clients printed:\n%swant:\n%s", got, want)
	}
}
