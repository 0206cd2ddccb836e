package sidecar

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/testbus"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// lastWrite is a socket that keeps only what was last written to it.
type lastWrite struct {
	net.Conn
	text []byte
}

func (w *lastWrite) Write(text []byte) (int, error) {
	w.text = append(w.text[:0], text...)
	return len(text), nil
}

func (*lastWrite) SetWriteDeadline(time.Time) error { return nil }

func TestStreamsCarryMessagesWithoutAllocating(t *testing.T) {
	file := filepath.Join(t.TempDir(), "sluice.yaml")
	if err := os.WriteFile(file, []byte("services: {a: {clearance: high}}\nsubjects: {s.>: {level: high}}"), 0o600); err != nil {
		t.Fatal(err)
	}
	engine, err := policy.Load(t.Context(), file, policy.Options{Deadline: testbus.Patience})
	if err != nil {
		t.Fatal(err)
	}
	running, err := Start(t.Context(), Options{Policy: engine, Service: "a", Upstream: bus.Options{URLs: []string{testbus.URL(t)}}})
	if err != nil {
		t.Fatal(err)
	}
	defer running.Close()
	var toBus, toClient lastWrite
	c := &conn{sidecar: running, options: clientOptions{Headers: true}}
	c.toBus.socket, c.toClient.socket = &toBus, &toClient
	c.busPayload.Store(1 << 20)
	sending, receiving := newSender(c), newReceiver(c)
	sending.handle(&wire.Frame{Op: wire.Sub, Subject: []byte("_INBOX.x.*"), SID: []byte("7")})

	check := func(what string, f *wire.Frame, out *lastWrite, want string) {
		t.Helper()
		carry := func() {
			if f.Op == wire.Msg {
				receiving.handle(f)
			} else {
				sending.handle(f)
			}
			c.toBus.flush()
			c.toClient.flush()
		}
		carry()
		if count := testing.AllocsPerRun(5000, carry); count > 0 || !bytes.Contains(out.text, []byte(want)) {
			t.Fatalf("%s: %v allocations, and wrote %q", what, count, out.text)
		}
	}
	const inboxLegSID, ack = "1", "$JS.ACK.S.c.1.1.1.1700000000000000000.0"
	header := func(line string) []byte { return fmt.Appendf(nil, "NATS/1.0\r\n%s\r\n\r\n", line) }
	check("publish", &wire.Frame{Op: wire.Pub, Subject: []byte("s.x"), Reply: []byte("_INBOX.x.1"), Header: header("Nats-Msg-Id: 1"), Payload: []byte("body")}, &toBus, "Sluice-Stamp")
	private := strings.Fields(string(toBus.text))[2]
	check("its answer", &wire.Frame{Op: wire.Msg, SID: []byte(inboxLegSID), Subject: []byte(private), Payload: []byte(`{"seq":1}`)}, &toClient, "MSG _INBOX.x.1 7")
	delivery := &wire.Frame{Op: wire.Msg, SID: []byte(inboxLegSID), Subject: []byte("s.x"), Reply: []byte(ack), Payload: []byte("body")}
	check("delivery without a stamp", delivery, &toClient, "MSG s.x 7 "+ack)
	delivery.Header = header("Sluice-Stamp: 1;high;a")
	check("delivery", delivery, &toClient, "MSG s.x 7 "+ack)
	check("ack", &wire.Frame{Op: wire.Pub, Subject: []byte(ack), Payload: []byte("+ACK")}, &toBus, "PUB "+ack)
}
