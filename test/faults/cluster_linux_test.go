package faults

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/testbus"
)

const (
	clusterSize = 3
	// serverRole is the first argument that makes the test binary a NATS server.
	serverRole = "nats-server"
)

// serve is the whole life of a server process. SIGUSR2 puts it in lame-duck mode.
func serve(name, folder, clients, peers, routes string) error {
	port := func(address string) int { return int(netip.MustParseAddrPort(address).Port()) }
	node, err := server.NewServer(&server.Options{
		ServerName: name, Host: "127.0.0.1", Port: port(clients), JetStream: true, StoreDir: folder,
		Cluster: server.ClusterOpts{Name: "faults", Host: "127.0.0.1", Port: port(peers)}, Routes: server.RoutesFromStr(routes),
		LameDuckGracePeriod: 250 * time.Millisecond, LameDuckDuration: time.Second,
	})
	if err != nil {
		return err
	}
	node.ConfigureLogger()
	node.Start()
	node.WaitForShutdown()
	return nil
}

type node struct {
	process
	address string
}

// cluster is the servers, and an operator's own connection to them.
type cluster struct {
	t     *testing.T
	nodes []*node
	js    jetstream.JetStream
}

func startCluster(t *testing.T, folder string) *cluster {
	self, err := os.Executable()
	must(t, err)
	c := &cluster{t: t}
	var peers, urls []string
	for range clusterSize {
		peers = append(peers, freeAddress())
	}
	for i, peer := range peers {
		name, address := fmt.Sprint("server-", i), freeAddress()
		command := []string{self, serverRole, name, filepath.Join(folder, name), address, peer, "nats://" + strings.Join(peers, ",nats://")}
		added := &node{process{t: t, name: name, logFile: filepath.Join(folder, name+".log"), command: command}, address}
		added.startUntilTheTestEnds()
		c.nodes, urls = append(c.nodes, added), append(urls, address)
	}
	c.js, err = jetstream.New(testbus.Connect(t, strings.Join(urls, ","), keepTrying...))
	must(t, err)
	until(t, func() error {
		ctx, cancel := context.WithTimeout(t.Context(), attempt)
		defer cancel()
		_, err := c.js.CreateStream(ctx, jetstream.StreamConfig{Name: recordsStream, Subjects: []string{"records.>"}, Replicas: clusterSize})
		return err
	})
	return c
}

var keepTrying = []nats.Option{
	nats.RetryOnFailedConnect(true), nats.MaxReconnects(-1), nats.ReconnectWait(50 * time.Millisecond), nats.ReconnectJitter(0, 0),
	nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}),
}

// leaderOf waits until every server has all of a stream, and returns the one that leads it.
func (c *cluster) leaderOf(stream string) (leader *node) {
	c.t.Helper()
	until(c.t, func() error {
		ctx, cancel := context.WithTimeout(c.t.Context(), attempt)
		defer cancel()
		found, err := c.js.Stream(ctx, stream)
		if err != nil {
			return err
		}
		group := found.CachedInfo().Cluster
		at := slices.IndexFunc(c.nodes, func(n *node) bool { return n.name == group.Leader })
		if at < 0 || len(group.Replicas) != clusterSize-1 || slices.ContainsFunc(group.Replicas, func(p *jetstream.PeerInfo) bool { return !p.Current }) {
			return fmt.Errorf("%s is not whole", stream)
		}
		leader = c.nodes[at]
		return nil
	})
	return leader
}

// stored returns the bodies in a stream by their sequence numbers.
func (c *cluster) stored(stream string) (bodies map[uint64]string) {
	c.t.Helper()
	until(c.t, func() error {
		bodies = map[uint64]string{}
		consumer, err := c.js.OrderedConsumer(c.t.Context(), stream, jetstream.OrderedConsumerConfig{})
		if err != nil {
			return err
		}
		messages, err := consumer.Messages()
		if err != nil {
			return err
		}
		defer messages.Stop()
		for {
			m, err := messages.Next(jetstream.NextMaxWait(attempt))
			if err != nil {
				return err
			}
			about, err := m.Metadata()
			if err != nil {
				return err
			}
			if bodies[about.Sequence.Stream] = string(m.Data()); about.NumPending == 0 {
				return nil
			}
		}
	})
	return bodies
}
