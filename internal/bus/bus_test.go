package bus_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"
	"go.uber.org/goleak"

	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/testbed/testbus"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func contains(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("got %v, want an error with %q", err, want)
	}
}

func refused(t *testing.T, err error, kind bus.RefusalKind) {
	t.Helper()
	if refusal, ok := errors.AsType[*bus.Refusal](err); !ok || refusal.Kind != kind {
		t.Fatalf("got %v, want a refusal of kind %d", err, kind)
	}
}

func file(t *testing.T, content string) string {
	name := filepath.Join(t.TempDir(), "secret")
	must(t, os.WriteFile(name, []byte(content), 0o600))
	return name
}

func newUser(t *testing.T) (public, seed string) {
	key, err := nkeys.CreateUser()
	must(t, err)
	public, err = key.PublicKey()
	must(t, err)
	raw, err := key.Seed()
	must(t, err)
	return public, string(raw)
}

func newDialer(t *testing.T, options bus.Options, urls ...string) *bus.Dialer {
	t.Helper()
	options.URLs = urls
	dialer, err := bus.NewDialer(options)
	must(t, err)
	return dialer
}

// newClient returns an own connection that answers requests to "echo".
func newClient(t *testing.T, dialer *bus.Dialer) *nats.Conn {
	t.Helper()
	conn, err := dialer.Client("test")
	must(t, err)
	t.Cleanup(conn.Close)
	_, err = conn.Subscribe("echo", func(m *nats.Msg) { _ = m.Respond(m.Data) })
	must(t, err)
	return conn
}

func request(t *testing.T, conn *nats.Conn, name, body string) (string, error) {
	ctx, cancel := context.WithTimeout(t.Context(), testbus.Patience)
	defer cancel()
	reply, err := bus.Request(ctx, conn, name, []byte(body))
	if err != nil {
		return "", err
	}
	return string(reply.Data), nil
}

// works waits until conn has reconnected that often, and checks a request and a subscription on it.
func works(t *testing.T, conn *nats.Conn, reconnects uint64) {
	t.Helper()
	testbus.Eventually(t, "the connection is well", func() bool { return conn.Stats().Reconnects >= reconnects && bus.Health(conn) == nil })
	// A body that looks like the protocol, and spans many reads.
	body := strings.Repeat("\r\n-ERR 'Parser Error'\r\n", int(conn.MaxPayload())/32)
	if got, err := request(t, conn, "echo", body); err != nil || got != body {
		t.Fatalf("the echo has %d of %d bytes: %v", len(got), len(body), err)
	}
}

// mock listens until the test ends, and gives serve each connection.
func mock(t *testing.T, serve func(net.Conn)) (url string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			context.AfterFunc(t.Context(), func() { _ = conn.Close() })
			go serve(conn)
		}
	}()
	return fmt.Sprint("nats://", listener.Addr())
}

const mockInfo = `INFO {"server_name":"mock","version":"2.12.0","proto":1,"headers":true,"max_payload":1024,"nonce":"abc"}` + "\r\n"
