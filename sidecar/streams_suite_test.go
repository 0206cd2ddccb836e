package sidecar_test

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/testbed/testbus"
)

const (
	highStorage = "\nsubjects: {'s.>': {level: high}, '$KV.*.>': {level: high}, '$O.>': {level: high}}"
	lowPair     = "services: {a: {clearance: low}, b: {clearance: low}}"
	highPair    = "services: {a: {clearance: high, labelling: declared}, b: {clearance: high}}" + highStorage
	raisedPair  = "services: {a: {clearance: high, holds: high}, b: {clearance: high, holds: high}}" + highStorage
)

// storageWay is a set-up in which allowed use of JetStream must behave alike.
type storageWay struct {
	yaml, writer, reader string
	// bus starts the servers. Without it there is one, with default settings.
	bus      func(*testing.T) (url string)
	prefix   string
	replicas int
}

var storageWays = map[string]storageWay{
	"direct":      {yaml: "services: {}"},
	"low":         {yaml: lowPair, writer: "a", reader: "b"},
	"high":        {yaml: highPair, writer: "a", reader: "b"},
	"raised":      {yaml: raisedPair, writer: "a", reader: "b"},
	"encrypted":   {yaml: highPair + "\nencrypt: true", writer: "a", reader: "b"},
	"unstamped":   {yaml: highPair, reader: "b"},
	"show labels": {yaml: strings.Replace(highPair, "b: {", "b: {show_labels: true, ", 1), writer: "a", reader: "b"},
	"domain":      {yaml: highPair, writer: "a", reader: "b", bus: domainBus, prefix: "$JS.hub.API"},
	"leaf":        {yaml: highPair, writer: "a", reader: "b", bus: leafBus, prefix: "$JS.hub.API"},
	"import":      {yaml: highPair + "\napi_prefixes: [far]", writer: "a", reader: "b", bus: importingBus, prefix: "far"},
	"cluster":     {yaml: highPair, writer: "a", reader: "b", bus: clusterBus, replicas: 3},
}

func domainBus(t *testing.T) string {
	return withOptions(t, func(o *server.Options) {
		o.JetStreamDomain = "hub"
		o.FeatureFlags = map[string]bool{server.FeatureFlagJsAckFormatV2: true}
	})
}

// leafBus returns a leaf node whose own JetStream has none of the streams. They are on its hub.
func leafBus(t *testing.T) string {
	hub := configuredBus(t, "jetstream {domain: hub}\nleafnodes {listen: \"127.0.0.1:-1\"}")
	port := of(hub.Varz(nil))(t).LeafNode.Port
	leaf := configuredBus(t, fmt.Sprintf("jetstream {domain: leaf}\nleafnodes {remotes: [{url: \"nats://127.0.0.1:%d\"}]}", port))
	probe := connectJS(t, leaf.ClientURL(), "$JS.hub.API")
	testbus.Eventually(t, "the leaf reaches its hub", func() bool { return strings.Contains(probe.api("INFO", ""), `"domain":"hub"`) })
	return leaf.ClientURL()
}

// clusterBus returns one node of three, with one route to each other node. News of a
// stream's subscriptions then gets there before the answer to its creation does.
func clusterBus(t *testing.T) string {
	return testbus.Cluster(t, 3, func(o *server.Options) { o.Cluster.PoolSize = -1 })[0].ClientURL()
}

// configuredBus starts the linked server from a configuration file.
func configuredBus(t *testing.T, text string) *server.Server {
	file := filepath.Join(t.TempDir(), "server.conf")
	must(t, os.WriteFile(file, []byte(text), 0o600))
	return testbus.Start(t, func(o *server.Options) { must(t, o.ProcessConfigFile(file)) })
}

// importingBus puts clients in an account that reaches JetStream only through imports.
func importingBus(t *testing.T) string {
	return configuredBus(t, `
no_auth_user: guest
accounts {
  HOME {
    jetstream: enabled
    exports: [
      {service: "$JS.API.>", response: stream}, {service: "$JS.ACK.>"}, {service: "$JS.FC.>"}
      {service: "s.>", response: stream}, {service: "$KV.>"}, {service: "$O.>"}
      {stream: "_SLUICE.D.>"}
    ]
  }
  GUEST {
    users: [{user: guest}]
    imports: [
      {service: {account: HOME, subject: "$JS.API.>"}, to: "far.>"}
      {service: {account: HOME, subject: "$KV.>"}, to: "far.$KV.>"}
      {service: {account: HOME, subject: "$JS.ACK.>"}}, {service: {account: HOME, subject: "$JS.FC.>"}}
      {service: {account: HOME, subject: "s.>"}}, {service: {account: HOME, subject: "$O.>"}}
      {stream: {account: HOME, subject: "_SLUICE.D.>"}}
    ]
  }
}`).ClientURL()
}

// storageCase is one behaviour's share of a bus: two connections and a name of its own.
type storageCase struct {
	t              *testing.T
	writer, reader *jsClient
	name           string
	way            storageWay
}

func TestStreamsBehaveAlike(t *testing.T) {
	all := maps.Clone(publishingBehaviours)
	maps.Copy(all, consumingBehaviours)
	maps.Copy(all, bucketBehaviours)
	for name, way := range storageWays {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if way.bus == nil {
				way.bus = func(t *testing.T) string { return testbus.URL(t) }
			} else if testbus.IsExternal() {
				t.Skip("needs the linked server")
			}
			if way.prefix == "" {
				way.prefix = "$JS.API"
			}
			b := newBedOn(t, way.bus(t), way.yaml)
			writer, reader := b.urlOf(way.writer), b.urlOf(way.reader)
			// Most behaviours wait for the server's timers, so they run side by side. With all of them at once, a
			// busy machine can keep one waiting for longer than nats.go waits for a heartbeat.
			var running sync.WaitGroup
			places := make(chan struct{}, 10)
			for name, behaviour := range all {
				places <- struct{}{}
				running.Go(func() {
					defer func() { <-places }()
					t.Run(name, func(t *testing.T) {
						behaviour(t, storageCase{t, connectJS(t, writer, way.prefix), connectJS(t, reader, way.prefix), strings.ReplaceAll(name, " ", "_"), way})
					})
				})
			}
			running.Wait()
			b.mu.Lock()
			defer b.mu.Unlock()
			for _, record := range b.records {
				// What a raised service sets up is on record.
				if record.Verdict != audit.Declassified || way.yaml != raisedPair && record.Service != "b" {
					t.Errorf("a sidecar objected: %+v", record)
				}
			}
		})
	}
}

func (c storageCase) subject(token string) string { return "s." + c.name + "." + token }

// stream creates the case's stream, and returns the reader's handle on it.
func (c storageCase) stream(adjust ...func(*jetstream.StreamConfig)) jetstream.Stream {
	c.t.Helper()
	config := jetstream.StreamConfig{Name: c.name, Subjects: []string{c.subject(">")}, Storage: jetstream.MemoryStorage, Replicas: c.way.replicas}
	for _, change := range adjust {
		change(&config)
	}
	of(c.writer.js.CreateStream(c.writer.ctx, config))(c.t)
	c.placed(c.name)
	return of(c.reader.js.Stream(c.reader.ctx, c.name))(c.t)
}

// placed waits until a cluster's leader knows a new stream, which can be after its creator does.
func (c storageCase) placed(stream string) {
	c.t.Helper()
	testbus.Eventually(c.t, stream+" is placed", func() bool { return strings.Contains(c.reader.api("STREAM.NAMES", ""), strconv.Quote(stream)) })
}

// numbered returns the body of the i-th message that fill stores.
func numbered(i, size int) string { return fmt.Sprintf("%-*d", size, i) }

// fill stores count messages of at least size bytes.
func (c storageCase) fill(count, size int) {
	c.t.Helper()
	var acks []jetstream.PubAckFuture
	for i := range count {
		acks = append(acks, of(c.writer.js.PublishAsync(c.subject(strconv.Itoa(i%3)), []byte(numbered(i, size))))(c.t))
	}
	receive(c.t, c.writer.js.PublishAsyncComplete())
	for _, ack := range acks {
		select {
		case err := <-ack.Err():
			c.t.Fatal(err)
		default:
		}
	}
}

// settled waits until a consumer has delivered so many times and has nothing left to do.
func (c storageCase) settled(consumer string, deliveries uint64) {
	c.t.Helper()
	testbus.Eventually(c.t, "every message is acknowledged", func() bool {
		info := of(c.reader.legacy.ConsumerInfo(c.name, consumer))(c.t)
		if info.Delivered.Consumer > deliveries {
			c.t.Fatalf("%d deliveries, want %d", info.Delivered.Consumer, deliveries)
		}
		return info.NumPending == 0 && info.NumAckPending == 0 && info.Delivered.Consumer == deliveries
	})
}

// inOrder checks that bodies yields what fill stored.
func inOrder(t *testing.T, bodies <-chan string, count, size int) {
	t.Helper()
	for i := range count {
		if got := receive(t, bodies); got != numbered(i, size) {
			t.Fatalf("message %d is %.40q", i, got)
		}
	}
}
