package sidecar_test

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/sidecar"
)

func TestStreamsCarryOnAcrossASidecarRestart(t *testing.T) {
	t.Parallel()
	b := newBed(t, highPair)
	address, state := "", t.TempDir()
	writer := b.jetStream("a")
	b.adjust = func(o *sidecar.Options) { o.Listen, o.StateDir = address, state }
	c := storageCase{t: t, writer: writer, reader: b.jetStream("b"), name: "S"}
	stream, r := c.stream(), c.reader
	store := func(body string) { writer.store(c.subject("x"), body) }

	pulled, ordered := make(chan jetstream.Msg, 8), make(chan string, 8)
	defer of(c.durable(stream).Consume(func(m jetstream.Msg) { pulled <- m }))(t).Stop()
	defer of(of(stream.OrderedConsumer(r.ctx, jetstream.OrderedConsumerConfig{}))(t).Consume(func(m jetstream.Msg) { ordered <- string(m.Data()) }))(t).Stop()
	pushed := of(r.legacy.SubscribeSync(c.subject(">"), nats.Durable("p"), nats.AckWait(never)))(t)
	writes, reads := c.bucket(jetstream.KeyValueConfig{})
	updates := of(reads.WatchAll(r.ctx, jetstream.UpdatesOnly()))(t).Updates()
	store("before")
	heldPull, heldPush := receive(t, pulled), of(pushed.NextMsg(testbus.Patience))(t)
	equal(t, "ordered", receive(t, ordered), "before")

	back := r.StatusChanged(nats.CONNECTED)
	address = strings.TrimPrefix(b.urlOf("b"), "nats://")
	b.sidecar("b").Close()
	testbus.Eventually(t, "the sidecar has its port again", func() bool {
		restarted, err := sidecar.Start(t.Context(), b.options("b"))
		if err == nil {
			t.Cleanup(restarted.Close)
			equal(t, "the mark after the restart", restarted.State().Mark, "high")
		}
		return err == nil
	})
	receive(t, back)
	r.flush()

	// The new sidecar has not seen these delivered.
	must(t, heldPull.Ack())
	must(t, heldPush.AckSync())
	store("after")
	of(writes.PutString(r.ctx, "key", "after"))(t)
	must(t, receive(t, pulled).Ack())
	must(t, of(pushed.NextMsg(testbus.Patience))(t).Ack())
	equal(t, "ordered", receive(t, ordered), "after")
	equal(t, "watched", entryText(receive(t, updates)), "key=after KeyValuePutOp")
	c.settled("d", 2)
	c.settled("p", 2)
}

func TestStreamsCarryOnAcrossAChangeOfLeader(t *testing.T) {
	t.Parallel()
	if testbus.IsExternal() {
		t.Skip("needs the linked server")
	}
	b := newBedOn(t, clusterBus(t), storingYAML)
	lab, kiosk := b.jetStream("lab"), b.jetStream("kiosk")
	lab.addStream("S", `"subjects":["ward.>","news.>"],"num_replicas":3`)
	lab.addConsumer("S", "c", `"filter_subject":"ward.>"`)
	bodies := make(chan string, 64)
	consumer := of(lab.js.Consumer(lab.ctx, "S", "c"))(t)
	defer of(consumer.Consume(acking(bodies), jetstream.PullExpiry(time.Second), jetstream.PullMaxMessages(1)))(t).Stop()
	for i, verb := range []string{"CONSUMER.LEADER.STEPDOWN.S.c", "STREAM.LEADER.STEPDOWN.S"} {
		kiosk.blocked("clearance", verb, "")
		kiosk.blocked("clearance", "CONSUMER.MSG.NEXT.S.c", "1")
		lab.ok(verb, "")
		testbus.Eventually(t, "the stream takes a message", func() bool {
			return errorOf(lab.legacy.Publish("ward.a", []byte(verb), nats.MsgId(verb), nats.AckWait(time.Second))) == nil
		})
		// The server itself may deliver again what was in flight at an election.
		for receive(t, bodies) != verb {
			continue
		}
		lab.holds("S", uint64(i+1))
	}
}

func TestStreamsFollowAReload(t *testing.T) {
	s := newStoring(t)
	doctor := s.jetStream("doctor")
	doctor.addConsumer("S", "pull", `"filter_subject":"ward.>"`)
	first := doctor.pull("S", "pull").expect("SECRET")
	doctor.send(first.Reply, "+WPI")
	pushed := doctor.listen("pushed")
	doctor.addConsumer("S", "push", `"filter_subject":"ward.>","deliver_subject":"pushed"`)
	pushed.expect("SECRET")

	s.reload(strings.Replace(storingYAML, "doctor: {clearance: high}", "doctor: {clearance: low}", 1))
	doctor.blocked("clearance", "CONSUMER.MSG.NEXT.S.pull", "1")
	doctor.refused(first.Reply, "+ACK")
	s.lab.store("ward.bob", "SECRET")
	doctor.violation(`Subscription to "pushed"`)
	equal(t, "messages", len(pushed.messages), 0)
	contains(t, doctor.api("DIRECT.GET.S.news.a", ""), "public")
}

// The sample holds header blocks byte for byte as streams store them. Add to it
// when the stamp gains a form, and never change what is there.
func TestStreamsReadStoredStamps(t *testing.T) {
	t.Parallel()
	b := newBed(t, "tags: [phi, eu]\nservices: {reader: {clearance: high+phi+eu, show_labels: true}}")
	reader := b.jetStream("reader")
	reader.addStream("S", `"subjects":["s"]`)
	reader.addConsumer("S", "c", `"max_deliver":1`)
	bus := dial(t, b.url)
	bus.exchange(plainConnect)

	var count uint64
	for line := range strings.Lines(string(of(os.ReadFile("testdata/stored-stamps.txt"))(t))) {
		var header, shown string
		of(fmt.Sscanf(line, "%q %q", &header, &shown))(t)
		count++
		bus.exchange(hpub("s", header, "body"))
		reader.holds("S", count)
		contains(t, b.jetStream("").api("STREAM.MSG.GET.S", `{"last_by_subj":"s"}`), base64Of(header))
		pulled := reader.pull("S", "c").next()
		if shown == "refused" {
			contains(t, render(pulled), "rule clearance")
			reader.blocked("clearance", "DIRECT.GET.S.s", "")
			reader.blocked("clearance", "STREAM.MSG.GET.S", `{"last_by_subj":"s"}`)
			continue
		}
		equal(t, "pulled", fmt.Sprint(pulled.Header), shown)
		equal(t, "got", fmt.Sprint(of(reader.legacy.GetLastMsg("S", "s"))(t).Header), shown)
	}
	equal(t, "the sample was read", count > 0, true)
}

// The sample holds one message with its view in the header, and with it behind the body
// under a stamp of version 2. Never change what is there.
func TestStreamsReadStoredViews(t *testing.T) {
	t.Parallel()
	b := newBed(t, "services: {lab: {clearance: high}, billing: {clearance: high}, web: {clearance: low}}\nsubjects: {s: {max: high, view: low}}")
	billing, web := b.jetStream("billing"), b.jetStream("web")
	billing.addStream("S", `"subjects":["s"]`)
	bus := dial(t, b.url)
	bus.exchange(plainConnect)

	var count uint64
	for line := range strings.Lines(string(of(os.ReadFile("testdata/stored-views.txt"))(t))) {
		var header, body string
		of(fmt.Sscanf(line, "%q %q", &header, &body))(t)
		count++
		bus.exchange(hpub("s", header, body))
		billing.holds("S", count)
		equal(t, "the whole", string(of(billing.legacy.GetLastMsg("S", "s"))(t).Data), `{"id":7,"card":"4111"}`)
		equal(t, "the view", string(of(web.legacy.GetLastMsg("S", "s"))(t).Data), `{"id":7}`)
	}
	equal(t, "samples", count, 2)
}
