package sidecar_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

func (b *bed) untilReady(service string) {
	b.t.Helper()
	testbus.Eventually(b.t, service+" is ready", func() bool { return b.sidecar(service).Ready() == nil })
}

func (b *bed) untilUnready(service, reason string) {
	b.t.Helper()
	testbus.Eventually(b.t, service+" says: "+reason, func() bool { return strings.Contains(fmt.Sprint(b.sidecar(service).Ready()), reason) })
	if text := fmt.Sprint(b.sidecar(service).Ready()); strings.Contains(text, "127.0.0.1") {
		b.t.Fatalf("readiness names a server: %s", text)
	}
}

// oneUser is a server configuration whose user has the given permissions.
func oneUser(permissions string) string {
	return "jetstream {store_dir: STORE}\nauthorization {users: [{user: u, password: p, permissions: {" + permissions + "}}]}"
}

func loginAt(server *testbus.Configured, user string) string {
	return fmt.Sprintf("nats://%s:p@%s", user, server.Addr())
}

func TestAFullServerIsPassedOverAtTheFirstTry(t *testing.T) {
	t.Parallel()
	// The sidecar's own connection and one more fill the first.
	first, second := testbus.StartConf(t, "server_name: first\nmax_connections: 2"), testbus.StartConf(t, "server_name: second")
	b := newBedOn(t, first.ClientURL()+","+second.ClientURL(), oneService)
	b.untilReady("a")
	var last *client
	for range 2 {
		last = b.connect("a", nats.NoReconnect())
	}
	last.flush()
	equal(t, "server", last.ConnectedServerName(), "second")
}

func TestASidecarIsUnreadyWhileTheBusTakesNoNewConnection(t *testing.T) {
	t.Parallel()
	conf := "accounts {A: {limits: {max_connections: %d}, users: [{user: u, password: p}]}}"
	server := testbus.StartConf(t, fmt.Sprintf(conf, 1))
	b := newBedOn(t, loginAt(server, "u"), oneService)
	b.untilReady("a")
	_, err := nats.Connect(b.urlOf("a"))
	contains(t, fmt.Sprint(err), "maximum account active connections exceeded")
	b.untilUnready("a", "the bus takes no new connection: maximum account")
	server.Reconfigure(fmt.Sprintf(conf, 10))
	b.untilReady("a")
}

func TestRepliesComeBackAfterAReloadWithdrewThePrivateSubjects(t *testing.T) {
	t.Parallel()
	server := testbus.StartConf(t, oneUser(""))
	b := newBedOn(t, loginAt(server, "u"), oneService)
	a := b.connect("a")
	a.answer("x", "answer")
	_, err := a.Request("x", nil, testbus.Patience)
	must(t, err)

	server.Reconfigure(oneUser(`subscribe: {deny: "_SLUICE.>"}`))
	b.untilUnready("a", "may not subscribe to _SLUICE.>")
	a.violation(`Subscription to "_SLUICE.>"`)
	in := a.listen("news")
	a.send("news", "still flows")
	in.expect("still flows")

	server.Reconfigure(oneUser(""))
	b.untilReady("a")
	testbus.Eventually(t, "the client has reconnected", func() bool { return a.Stats().Reconnects > 0 && a.IsConnected() })
	_, err = a.Request("x", nil, testbus.Patience)
	must(t, err)
}

func TestALoweredPayloadLimitDoesNotEndAClientForGood(t *testing.T) {
	t.Parallel()
	server := testbus.StartConf(t, "")
	b := newBedOn(t, server.ClientURL(), oneService)
	a := b.connect("a")
	in := a.listen("x")
	server.Reconfigure("max_payload: 2000")
	must(t, a.Publish("x", make([]byte, 3000)))
	testbus.Eventually(t, "the client knows the limit", func() bool {
		return a.MaxPayload() < 2000 && a.IsConnected()
	})
	a.send("x", "fits")
	in.expect("fits")
}

func TestReadinessCoversTheFuturesStore(t *testing.T) {
	t.Parallel()
	server := testbus.StartConf(t, oneUser(`publish: {deny: "$KV.>"}`))
	b := newBedOn(t, loginAt(server, "u"), oneService).withFutures()
	a := b.connect("a")
	must(t, b.sidecar("a").Ready())
	equal(t, "code", a.ask("$SLUICE.CALL.x", "").next().Header.Get("Nats-Service-Error-Code"), "503")
	b.untilUnready("a", "the futures store is unavailable")
	contains(t, b.logged(), `$KV.SLUICE_FUTURES.>`, "publish permissions")
	server.Reconfigure(oneUser(""))
	b.untilReady("a")
}

func TestAClientLearnsItsAddress(t *testing.T) {
	t.Parallel()
	address, err := newBed(t, oneService).connect("a").GetClientIP()
	must(t, err)
	equal(t, "address", address.String(), "127.0.0.1")
}

func TestAServiceWorksOverAWebSocketBus(t *testing.T) {
	t.Parallel()
	address := fmt.Sprint("127.0.0.1:", testbus.FreePort(t))
	testbus.StartConf(t, fmt.Sprintf("websocket {listen: %q, no_tls: true}", address))
	b := newBedOn(t, "ws://"+address, oneService)
	a, leaving := b.connect("a"), b.connect("a")
	in, largest := a.listen("x"), strings.Repeat("x", int(a.MaxPayload()))
	// What a client sends just before it closes still arrives.
	must(t, leaving.Publish("x", []byte(largest)))
	leaving.Close()
	in.expect(largest)
	a.answer("y", "answer")
	a.ask("y", "").expect("answer")
}
