package bus_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/testbed/testbus"
)

// pong plays a server that takes everything, and calls each with every line.
func pong(conn net.Conn, each func(line string)) {
	_, _ = io.WriteString(conn, mockInfo)
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		if each(lines.Text()); lines.Text() == "PING" {
			_, _ = io.WriteString(conn, "PONG\r\n")
		}
	}
}

func TestNoServerErrorEndsTheOwnConnection(t *testing.T) {
	t.Parallel()
	for _, text := range []string{
		"Maximum Payload Violation", "Invalid Subject", "Invalid Publish Subject", "Failed Account Registration",
		"Authorization Violation", "User Authentication Expired", "Slow Consumer", "one that a later server invents",
	} {
		t.Run(text, func(t *testing.T) {
			t.Parallel()
			var subscribed atomic.Int32
			conn := newClient(t, newDialer(t, bus.Options{}, mock(t, func(conn net.Conn) {
				pong(conn, func(line string) {
					if strings.HasPrefix(line, "SUB echo") && subscribed.Add(1) < 4 {
						fmt.Fprintf(conn, "-ERR '%s'\r\n", text)
					}
				})
			})))
			testbus.Eventually(t, "it has subscribed again after each error", func() bool { return subscribed.Load() == 4 && bus.Health(conn) == nil })
		})
	}
}

func TestARequestThatIsTooLongFailsAlone(t *testing.T) {
	t.Parallel()
	conn := newClient(t, newDialer(t, bus.Options{}, testbus.StartConf(t, "max_control_line: 1024").ClientURL()))
	_, err := request(t, conn, strings.Repeat("x", 1024), "")
	refused(t, err, bus.TooLong)
	works(t, conn, 1)
}

func TestEveryCredentialIsReadAgainAtEachLogin(t *testing.T) {
	t.Parallel()
	oldKey, oldSeed := newUser(t)
	newKey, newSeed := newUser(t)
	for name, way := range map[string]struct {
		options       func(file string) bus.Options
		conf          string
		known, secret [2]string
	}{
		"nkey":     {func(f string) bus.Options { return bus.Options{NKey: f} }, "users: [{nkey: %s}]", [2]string{oldKey, newKey}, [2]string{oldSeed, newSeed}},
		"password": {func(f string) bus.Options { return bus.Options{User: "u", PasswordFile: f} }, "user: u, password: %s", [2]string{"one", "two"}, [2]string{"one\n", "two\n"}},
		"token":    {func(f string) bus.Options { return bus.Options{TokenFile: f} }, "token: %s", [2]string{"one", "two"}, [2]string{"one\n", "two\n"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			conf := "authorization {" + way.conf + "}"
			server, secret := testbus.StartConf(t, fmt.Sprintf(conf, way.known[0])), file(t, way.secret[0])
			conn := newClient(t, newDialer(t, way.options(secret), server.ClientURL()))
			works(t, conn, 0)

			server.Reconfigure(fmt.Sprintf(conf, way.known[1]))
			testbus.Eventually(t, "the old one is refused", func() bool {
				return strings.Contains(fmt.Sprint(bus.Health(conn)), "refused the sidecar's credentials")
			})
			_, err := request(t, conn, "echo", "")
			refused(t, err, bus.NoLogin)

			must(t, os.WriteFile(secret, []byte(way.secret[1]), 0o600))
			works(t, conn, 1)
		})
	}
}

func TestAMissingPermissionFailsAtOnceAndMendsOnAReload(t *testing.T) {
	t.Parallel()
	conf := func(permissions string) string {
		return "authorization {users: [{user: u, password: p, permissions: {" + permissions + "}}]}"
	}
	server := testbus.StartConf(t, conf(`publish: {deny: "closed.>"}`))
	conn := newClient(t, newDialer(t, bus.Options{User: "u", Password: "p"}, server.ClientURL()))
	_, err := request(t, conn, `closed."a'b\`, "")
	refused(t, err, bus.NoPublish)
	contains(t, err, "to its publish permissions")
	works(t, conn, 0)

	server.Reconfigure(conf(`subscribe: echo`))
	testbus.Eventually(t, "it knows that it is deaf", func() bool { return strings.Contains(fmt.Sprint(bus.Health(conn)), `add "_SLUICE.>" to its subscribe`) })
	_, err = request(t, conn, "echo", "")
	refused(t, err, bus.NoSubscribe)
	refused(t, bus.Health(newClient(t, newDialer(t, bus.Options{User: "u", Password: "p"}, server.ClientURL()))), bus.NoSubscribe)

	server.Reconfigure(conf(`subscribe: [echo, "_SLUICE.>"]`))
	works(t, conn, 1)
}

func TestTooFewSubscriptionsAreNamedAsTheCause(t *testing.T) {
	t.Parallel()
	conn := newClient(t, newDialer(t, bus.Options{}, testbus.StartConf(t, "max_subscriptions: 1").ClientURL()))
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
	defer cancel()
	_, err := bus.Request(ctx, conn, "echo", nil)
	refused(t, err, bus.TooManySubscriptions)
	refused(t, bus.Health(conn), bus.TooManySubscriptions)
}

func TestTheOwnConnectionLeavesAFrozenServer(t *testing.T) {
	t.Parallel()
	var frozen atomic.Bool
	first := mock(t, func(conn net.Conn) {
		pong(conn, func(string) {
			if frozen.Load() {
				<-t.Context().Done()
			}
		})
	})
	conn := newClient(t, newDialer(t, bus.Options{}, first, testbus.StartConf(t, "server_name: second").ClientURL()))
	frozen.Store(true)
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	if _, err := bus.Request(ctx, conn, "echo", nil); err == nil {
		t.Fatal("a frozen server answered")
	}
	// Missed pings alone would take ten seconds or more.
	for giveUp := time.Now().Add(9 * time.Second); conn.ConnectedServerName() != "second"; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(giveUp) {
			t.Fatal("it is still on the frozen server")
		}
	}
	works(t, conn, 1)
}
