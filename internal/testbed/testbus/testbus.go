// Package testbus starts real NATS servers on loopback for tests.
package testbus

import (
	"fmt"
	"math/rand/v2"
	"net"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// Patience bounds a wait for something that must happen. No passing test waits it out.
const Patience = 20 * time.Second

// Start runs a server with JetStream on a free port until the test ends.
func Start(t testing.TB, adjust ...func(*server.Options)) *server.Server {
	t.Helper()
	options := &server.Options{
		Host: "127.0.0.1", Port: server.RANDOM_PORT, NoLog: true, NoSigs: true,
		JetStream: true, StoreDir: t.TempDir(),
	}
	for _, change := range adjust {
		change(options)
	}
	bus, err := server.NewServer(options)
	if err != nil {
		t.Fatal(err)
	}
	bus.Start()
	t.Cleanup(func() {
		bus.Shutdown()
		bus.WaitForShutdown()
	})
	if !bus.ReadyForConnections(Patience) {
		t.Fatal("the NATS server did not start")
	}
	return bus
}

// Cluster runs size servers as one JetStream cluster and waits until it can place streams.
func Cluster(t testing.TB, size int, adjust ...func(*server.Options)) []*server.Server {
	t.Helper()
	ports, routes := make([]int, size), ""
	for i := range ports {
		ports[i] = FreePort(t)
		routes += fmt.Sprintf(",nats://127.0.0.1:%d", ports[i])
	}
	nodes := make([]*server.Server, size)
	for i := range nodes {
		join := func(o *server.Options) {
			o.ServerName = fmt.Sprintf("node-%d", i)
			o.Cluster = server.ClusterOpts{Name: "test", Host: "127.0.0.1", Port: ports[i]}
			o.Routes = server.RoutesFromStr(routes[1:])
		}
		nodes[i] = Start(t, append([]func(*server.Options){join}, adjust...)...)
	}
	// A round of voting that fails, as it may on a busy machine, costs up to nine seconds.
	eventuallyWithin(t, 4*Patience, "the cluster elects a leader", func() bool {
		for _, node := range nodes {
			if node.JetStreamIsLeader() && len(node.JetStreamClusterPeers()) == size {
				return true
			}
		}
		return false
	})
	return nodes
}

// Connect opens a client that is closed when the test ends.
func Connect(t testing.TB, url string, options ...nats.Option) *nats.Conn {
	t.Helper()
	conn, err := nats.Connect(url, append([]nats.Option{nats.Timeout(Patience)}, options...)...)
	if err != nil {
		t.Fatalf("connecting to %s: %v", url, err)
	}
	t.Cleanup(conn.Close)
	return conn
}

// FreePort returns a loopback port that was free a moment ago. It lies below the
// range that the system hands out, so no other test's connection takes it meanwhile.
func FreePort(t testing.TB) int {
	t.Helper()
	const first, count = 20_000, 12_000
	for attempt := 1; ; attempt++ {
		port := first + rand.IntN(count)
		listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port})
		if err == nil {
			_ = listener.Close()
			return port
		}
		if attempt == 100 {
			t.Fatal(err)
		}
	}
}

// Eventually waits for a state that has no event to wait on.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	eventuallyWithin(t, Patience, what, holds)
}

func eventuallyWithin(t testing.TB, patience time.Duration, what string, holds func() bool) {
	t.Helper()
	deadline, tick := time.After(patience), time.Tick(5*time.Millisecond)
	for !holds() {
		select {
		case <-tick:
		case <-deadline:
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}
