package faults

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/testbed/relay"
	"github.com/sluice/sluice/internal/testbed/testbus"
)

const (
	clusterSize = 3
	// serverRole is the first argument that makes the test binary a NATS server.
	serverRole = "nats-server"
)

// serve is the whole life of a server process. SIGHUP reloads it, and SIGUSR2 puts it in lame-duck mode.
func serve(conf string) error {
	load := func() (*server.Options, error) {
		options, err := server.ProcessConfigFile(conf)
		if err == nil { // these are below what a file may say
			options.NoSigs, options.LameDuckGracePeriod, options.LameDuckDuration = true, 250*time.Millisecond, time.Second
		}
		return options, err
	}
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGHUP, syscall.SIGUSR2)
	options, err := load()
	if err != nil {
		return err
	}
	node, err := server.NewServer(options)
	if err != nil {
		return err
	}
	node.ConfigureLogger()
	node.Start()
	for err == nil && <-signals == syscall.SIGHUP {
		if options, err = load(); err == nil {
			err = node.ReloadOptions(options)
		}
	}
	if err == nil {
		node.LameDuckShutdown()
		node.WaitForShutdown()
	}
	return err
}

// nodeConf makes a server reach the others only through its routes, by advertising an address that leads nowhere.
const nodeConf = `
server_name: %[1]s
listen: %[2]q
jetstream {store_dir: %[3]q}
cluster {name: faults, listen: %[4]q, advertise: %[5]q, routes: ["nats://%[6]s"]}
include "shared.conf"
`

// settings is what a reload may change on all servers.
type settings struct {
	// nkey is the public key of the sidecars' user.
	nkey, permissions, limits string
}

func (s settings) String() string {
	return fmt.Sprintf("authorization {users: [{user: operator, password: operator}, {nkey: %s, permissions: {%s}}]}\n%s\n", s.nkey, s.permissions, s.limits)
}

type node struct {
	process
	address string
	// routes are the links on which it reaches each other server.
	routes map[*node]*relay.Relay
}

// cluster is the servers, and an operator's own connection to them.
type cluster struct {
	t      *testing.T
	folder string
	// eavesdropper hears every link, those between the servers too.
	eavesdropper eavesdropper
	settings     settings
	nodes        []*node
	js           jetstream.JetStream
}

func startCluster(t *testing.T, folder, nkey string) *cluster {
	self, err := os.Executable()
	must(t, err)
	c, peers := &cluster{t: t, folder: folder, settings: settings{nkey: nkey}}, map[*node]string{}
	c.write("shared.conf", c.settings.String())
	for i := range clusterSize {
		name := fmt.Sprint("server-", i)
		own := filepath.Join(folder, name)
		added := &node{process{t: t, name: name, logFile: own + ".log", command: []string{self, serverRole, own + ".conf"}}, freeAddress(), map[*node]*relay.Relay{}}
		c.nodes, peers[added] = append(c.nodes, added), freeAddress()
	}
	nowhere := deadEnd(t)
	for _, each := range c.nodes {
		var routes []string
		for _, other := range c.others(each) {
			each.routes[other] = relay.Start(t, peers[other], c.eavesdropper.listen)
			routes = append(routes, each.routes[other].Address())
		}
		c.write(each.name+".conf", fmt.Sprintf(nodeConf, each.name, each.address, filepath.Join(folder, each.name), peers[each], nowhere, strings.Join(routes, `", "nats://`)))
		each.startUntilTheTestEnds()
	}
	c.js = c.operate(c.nodes...)
	until(t, func() error {
		ctx, cancel := context.WithTimeout(t.Context(), attempt)
		defer cancel()
		_, err := c.js.CreateStream(ctx, jetstream.StreamConfig{Name: recordsStream, Subjects: []string{"records.>"}, Replicas: clusterSize})
		return err
	})
	return c
}

// operate connects the operator to one of the servers.
func (c *cluster) operate(at ...*node) jetstream.JetStream {
	js, err := jetstream.New(testbus.Connect(c.t, strings.Join(addresses(at), ","), append([]nats.Option{nats.UserInfo("operator", "operator")}, keepTrying...)...))
	must(c.t, err)
	return js
}

func addresses(nodes []*node) (all []string) {
	for _, each := range nodes {
		all = append(all, each.address)
	}
	return all
}

func (c *cluster) others(than *node) []*node {
	return slices.DeleteFunc(slices.Clone(c.nodes), func(n *node) bool { return n == than })
}

// write replaces a file in one step.
func (c *cluster) write(name, content string) {
	path := filepath.Join(c.folder, name)
	must(c.t, os.WriteFile(path+".new", []byte(content), 0o600))
	must(c.t, os.Rename(path+".new", path))
}

// reload gives all servers their settings as they are now.
func (c *cluster) reload() {
	c.write("shared.conf", c.settings.String())
	for _, each := range c.nodes {
		reloaded := each.willLog("Reloaded server configuration")
		each.signal(syscall.SIGHUP)
		reloaded()
	}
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
func (c *cluster) stored(stream string, bodyOf func(jetstream.Msg) string) (bodies map[uint64]string) {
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
			if bodies[about.Sequence.Stream] = bodyOf(m); about.NumPending == 0 {
				return nil
			}
		}
	})
	return bodies
}
