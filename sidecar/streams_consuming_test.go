package sidecar_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

// never outlasts a test, so that a pull or an ack that had to time out fails it.
const never = 10 * testbus.Patience

// recovering is for a Consume of nats.go that has to pull again. That client skips its next pull if the last
// one is answered before the goroutine that sent it has run again, with or without a sidecar, and only a missed
// heartbeat restarts it. A heartbeat would hide a sidecar's wrong count too, so consumeByBytes does without.
var recovering = jetstream.PullHeartbeat(time.Second)

// consumeByBytes pulls count messages from the consumer "d", and returns their bodies. It counts as nats.go does:
// whenever half of its bytes or messages are used or reported unused, it pulls for the bytes that it lacks.
func (c storageCase) consumeByBytes(limit, count int) <-chan string {
	c.t.Helper()
	const batch = 1_000_000
	in, bodies := c.reader.listen(nats.NewInbox()), make(chan string, count)
	for bytes, messages := 0, 0; len(bodies) < count; {
		if bytes < limit/2 || messages < batch/2 {
			equal(c.t, "the pull has a limit in bytes", bytes < limit, true)
			pull := fmt.Sprintf(`{"batch":%d,"max_bytes":%d,"expires":%d}`, batch, limit-bytes, never)
			must(c.t, c.reader.PublishRequest(c.way.prefix+".CONSUMER.MSG.NEXT."+c.name+".d", in.subject, []byte(pull)))
			bytes, messages = limit, batch
		}
		must(c.t, c.reader.ctx.Err())
		if m := in.next(); m.Header.Get("Status") == "" {
			must(c.t, m.Respond(nil))
			bodies <- string(m.Data)
			bytes, messages = bytes-m.Size(), messages-1
		} else {
			equal(c.t, "the status "+m.Header.Get("Description"), m.Header.Get("Status"), "409")
			bytes = max(bytes-of(strconv.Atoi(m.Header.Get("Nats-Pending-Bytes")))(c.t), 0)
			messages -= of(strconv.Atoi(m.Header.Get("Nats-Pending-Messages")))(c.t)
		}
	}
	return bodies
}

// fillToTheBrim stores three messages that a pull of limit bytes has room for only without their stamps. It
// returns their consumer and the size of their bodies.
func (c storageCase) fillToTheBrim(limit int) (consumer jetstream.Consumer, size int) {
	c.t.Helper()
	consumer = c.durable(c.stream())
	c.fill(1, 0)
	first := of(consumer.Next())(c.t)
	must(c.t, first.DoubleAck(c.reader.ctx))
	size = limit - 4 - len(first.Subject()) - len(first.Reply())
	c.fill(3, size)
	return consumer, size
}

func (c storageCase) durable(stream jetstream.Stream) jetstream.Consumer {
	c.t.Helper()
	return of(stream.CreateConsumer(c.reader.ctx, jetstream.ConsumerConfig{Durable: "d", AckWait: never}))(c.t)
}

// acking returns a handler that acks each message and passes its body on.
func acking(bodies chan<- string) jetstream.MessageHandler {
	return func(m jetstream.Msg) {
		_ = m.Ack() // a lost ack keeps the consumer from settling
		bodies <- string(m.Data())
	}
}

// drain passes a batch to handle, and returns its size.
func drain(t *testing.T, batch jetstream.MessageBatch, handle jetstream.MessageHandler) (count int) {
	t.Helper()
	for m := receive(t, batch.Messages()); m != nil; m = receive(t, batch.Messages()) {
		handle(m)
		count++
	}
	must(t, batch.Error())
	return count
}

var consumingBehaviours = map[string]func(*testing.T, storageCase){
	"fetch": func(t *testing.T, c storageCase) {
		consumer, bodies := c.durable(c.stream()), make(chan string, 25)
		c.fill(25, 0)
		equal(t, "batch", drain(t, of(consumer.Fetch(20, jetstream.FetchMaxWait(never)))(t), acking(bodies)), 20)
		equal(t, "batch", drain(t, of(consumer.Fetch(5, jetstream.FetchMaxWait(never)))(t), acking(bodies)), 5)
		equal(t, "batch", drain(t, of(consumer.FetchNoWait(5))(t), acking(bodies)), 0)
		inOrder(t, bodies, 25, 0)
		c.settled("d", 25)
		contains(t, c.reader.api("CONSUMER.MSG.NEXT."+c.name+".d", `{"batch":4,"expires":1000000}`), "Status:[408]", "Nats-Pending-Messages:[4]")
	},
	"consume": func(t *testing.T, c storageCase) {
		consumer, bodies := c.durable(c.stream()), make(chan string, 300)
		defer of(consumer.Consume(acking(bodies), jetstream.PullMaxMessages(16), jetstream.PullExpiry(never), recovering))(t).Stop()
		c.fill(300, 0)
		inOrder(t, bodies, 300, 0)
		c.settled("d", 300)
	},
	"consume by bytes": func(t *testing.T, c storageCase) {
		consumer, bodies := c.durable(c.stream()), make(chan string, 400)
		c.fill(400, 0)
		defer of(consumer.Consume(acking(bodies), jetstream.PullMaxBytes(2000), jetstream.PullExpiry(never), recovering))(t).Stop()
		inOrder(t, bodies, 400, 0)
		c.settled("d", 400)
	},
	"fetch by bytes": func(t *testing.T, c storageCase) {
		c.way.replicas = 1 // the server's closing status overtakes replicated deliveries
		consumer, bodies := c.durable(c.stream()), make(chan string, 400)
		c.fill(200, 0)
		fetch := func(limit int) int {
			return drain(t, of(consumer.FetchBytes(limit, jetstream.FetchMaxWait(never)))(t), acking(bodies))
		}
		// The first limit that a message fits is met exactly, and then the server sends no status.
		for limit := 80; fetch(limit) == 0; limit++ {
			equal(t, "a message fits", limit < 200, true)
		}
		equal(t, "the limit is used", fetch(10_000) > 60, true)
		count := len(bodies)
		inOrder(t, bodies, count, 0)
		equal(t, "next", string(of(consumer.Next())(t).Data()), numbered(count, 0))
	},
	"fetch a large message by bytes": func(t *testing.T, c storageCase) {
		c.way.replicas = 1
		consumer := c.durable(c.stream())
		c.fill(2, 9700)
		equal(t, "batch", drain(t, of(consumer.FetchBytes(10_000, jetstream.FetchMaxWait(never)))(t), func(jetstream.Msg) {}), 1)
		equal(t, "deliveries", c.reader.deliveries(c.name, "d"), 1)
	},
	"consume by bytes what fits only without its stamp": func(t *testing.T, c storageCase) {
		consumer, size := c.fillToTheBrim(1024)
		bodies := make(chan string, 8)
		defer of(consumer.Consume(acking(bodies), jetstream.PullMaxBytes(1024), jetstream.PullExpiry(never), recovering))(t).Stop()
		inOrder(t, bodies, 3, size)
	},
	"count by bytes": func(t *testing.T, c storageCase) {
		c.durable(c.stream())
		c.fill(400, 0)
		inOrder(t, c.consumeByBytes(2000, 400), 400, 0)
		c.settled("d", 400)
	},
	"count by bytes what fits only without its stamp": func(t *testing.T, c storageCase) {
		_, size := c.fillToTheBrim(1024)
		inOrder(t, c.consumeByBytes(1024, 3), 3, size)
	},
	"fetch as many as fit": func(t *testing.T, c storageCase) {
		c.way.replicas = 1
		consumer := c.durable(c.stream())
		c.fill(9, 300)
		first := of(consumer.Next())(t)
		each := len(first.Subject()) + len(first.Reply()) + 300
		if len(first.Headers()) > 0 {
			t.Skip("labels that are shown take room")
		}
		for limit, want := range map[int]int{4*each + 10: 4, 3*each - 10: 2, each / 2: 0} {
			equal(t, "batch", drain(t, of(consumer.FetchBytes(limit, jetstream.FetchMaxWait(never)))(t), func(jetstream.Msg) {}), want)
		}
		equal(t, "deliveries", c.reader.deliveries(c.name, "d"), 7)
	},
	"source through a named consumer": func(_ *testing.T, c storageCase) {
		c.writer.needs(14)
		c.stream()
		c.fill(3, 0)
		to := "s.through." + c.name
		c.writer.ok("CONSUMER.CREATE."+c.name+".feed", fmt.Sprintf(
			`{"stream_name":%q,"config":{"durable_name":"feed","ack_policy":"flow_control","deliver_subject":%q}}`, c.name, to))
		c.writer.addStream("fed", fmt.Sprintf(`"sources":[{"name":%q,"consumer":{"name":"feed","deliver_subject":%q}}]`, c.name, to))
		c.placed("fed")
		c.writer.holds("fed", 3)
	},
	"legacy pull": func(t *testing.T, c storageCase) {
		c.stream()
		c.fill(40, 0)
		sub := of(c.reader.legacy.PullSubscribe(c.subject(">"), "d"))(t)
		for i := 0; i < 40; {
			for _, m := range of(sub.Fetch(min(7, 40-i)))(t) {
				equal(t, "body", string(m.Data), numbered(i, 0))
				must(t, m.Ack())
				i++
			}
		}
		c.settled("d", 40)
	},
	"ack kinds": func(t *testing.T, c storageCase) {
		consumer := c.durable(c.stream())
		c.fill(4, 0)
		next := func(want string) jetstream.Msg {
			t.Helper()
			m := of(consumer.Next())(t)
			equal(t, "body and deliveries", fmt.Sprint(string(m.Data()), "#", of(m.Metadata())(t).NumDelivered), want)
			return m
		}
		// Each waits for the server, so that the next pull cannot overtake it.
		ack := func(m jetstream.Msg, body string) { c.reader.ask(m.Reply(), body).expect("") }
		ack(next("0#1"), "-NAK")
		m := next("0#2")
		must(t, m.InProgress())
		must(t, m.DoubleAck(c.reader.ctx))
		ack(next("1#1"), "+TERM")
		must(t, next("2#1").Term())
		must(t, next("3#1").NakWithDelay(20*time.Millisecond))
		m = next("3#2")
		c.writer.store(c.subject("x"), "last")
		must(t, c.reader.ask(m.Reply(), "+NXT 1").expect("last").Ack())
		c.settled("d", 7)
	},
	"term with a reason": func(t *testing.T, c storageCase) {
		c.reader.needs(10)
		consumer := c.durable(c.stream())
		c.fill(1, 0)
		must(t, of(consumer.Next())(t).TermWithReason("unreadable"))
		c.settled("d", 1)
	},
	"pause and pin": func(t *testing.T, c storageCase) {
		c.reader.needs(11)
		stream, r := c.stream(), c.reader
		consumer := of(stream.CreateConsumer(r.ctx, jetstream.ConsumerConfig{Durable: "d", PriorityPolicy: jetstream.PriorityPolicyPinned, PriorityGroups: []string{"g"}}))(t)
		equal(t, "paused", of(stream.PauseConsumer(r.ctx, "d", time.Now().Add(never)))(t).Paused, true)
		equal(t, "paused", of(stream.ResumeConsumer(r.ctx, "d"))(t).Paused, false)
		c.fill(1, 0)
		equal(t, "pinned", of(consumer.Next(jetstream.FetchPriorityGroup("g")))(t).Headers().Get("Nats-Pin-Id") != "", true)
		must(t, stream.UnpinConsumer(r.ctx, "d", "g"))
	},
	"work queue": func(t *testing.T, c storageCase) {
		stream, bodies := c.stream(func(c *jetstream.StreamConfig) { c.Retention = jetstream.WorkQueuePolicy }), make(chan string, 200)
		c.durable(stream)
		for _, worker := range []*jsClient{c.reader, c.writer} {
			defer of(of(worker.js.Consumer(worker.ctx, c.name, "d"))(t).Consume(acking(bodies), jetstream.PullMaxMessages(5), recovering))(t).Stop()
		}
		c.fill(100, 0)
		eachOnce(t, bodies, 100)
		c.reader.holds(c.name, 0)
	},
	"ordered": func(t *testing.T, c storageCase) {
		stream, bodies := c.stream(), make(chan string, 200)
		c.fill(100, 0)
		consumer := of(stream.OrderedConsumer(c.reader.ctx, jetstream.OrderedConsumerConfig{}))(t)
		running := of(consumer.Consume(func(m jetstream.Msg) { bodies <- string(m.Data()) }))(t)
		defer running.Stop()
		inOrder(t, bodies, 100, 0)
		equal(t, "never made again", strings.HasSuffix(of(consumer.Info(c.reader.ctx))(t).Name, "_1"), true)
	},
	"push": func(t *testing.T, c storageCase) {
		stream, bodies := c.stream(), make(chan string, 100)
		config := jetstream.ConsumerConfig{Durable: "d", DeliverSubject: "deliver." + c.name, AckWait: never}
		of(stream.CreatePushConsumer(c.reader.ctx, config))(t)
		of(stream.CreateOrUpdatePushConsumer(c.reader.ctx, config))(t)
		consumer := of(stream.PushConsumer(c.reader.ctx, "d"))(t)
		equal(t, "subject", consumer.CachedInfo().Config.DeliverSubject, config.DeliverSubject)
		defer of(consumer.Consume(acking(bodies)))(t).Stop()
		c.fill(100, 0)
		inOrder(t, bodies, 100, 0)
		c.settled("d", 100)
	},
	"queue push": func(t *testing.T, c storageCase) {
		c.stream()
		bodies := make(chan string, 200)
		for range 2 {
			of(c.reader.legacy.QueueSubscribe(c.subject(">"), "d", func(m *nats.Msg) { bodies <- string(m.Data) }))(t)
		}
		c.fill(100, 0)
		eachOnce(t, bodies, 100)
		c.settled("d", 100)
	},
	"flow control": func(t *testing.T, c storageCase) {
		// Delivery stops at 2 MiB unless the client answers.
		const count, size = 40, 64 << 10
		c.way.replicas = 1
		c.stream()
		c.fill(count, size)
		bodies := make(chan string, count)
		sub := of(c.reader.legacy.Subscribe(c.subject(">"), func(m *nats.Msg) { bodies <- string(m.Data) }, nats.OrderedConsumer()))(t)
		first := of(sub.ConsumerInfo())(t).Name
		inOrder(t, bodies, count, size)
		equal(t, "consumer", of(sub.ConsumerInfo())(t).Name, first)
	},
	"heartbeats": func(t *testing.T, c storageCase) {
		c.durable(c.stream())
		pushed := c.reader.listen(nats.NewInbox())
		c.reader.addConsumer(c.name, "p", fmt.Sprintf(`"deliver_subject":%q,"idle_heartbeat":100000000`, pushed.subject))
		pulled := c.reader.ask(c.way.prefix+".CONSUMER.MSG.NEXT."+c.name+".d", `{"expires":60000000000,"idle_heartbeat":100000000}`)
		for _, in := range []inbox{pushed, pulled} {
			contains(t, render(in.next()), in.subject+" ", "Status:[100]", "Idle Heartbeat", "Nats-Last-Consumer:[0]")
		}
	},
	"headers only": func(t *testing.T, c storageCase) {
		consumer := of(c.stream().CreateConsumer(c.reader.ctx, jetstream.ConsumerConfig{HeadersOnly: true}))(t)
		c.writer.store(c.subject("x"), "12345", "Colour", "red")
		m := of(consumer.Next())(t)
		contains(t, fmt.Sprint(m.Headers()), "Colour:[red]", "Nats-Msg-Size:[5]")
		lacks(t, fmt.Sprint(m.Headers(), string(m.Data())), "Sluice-Stamp", "12345")
	},
}

func eachOnce(t *testing.T, bodies <-chan string, count int) {
	t.Helper()
	seen := map[string]bool{}
	for range count {
		seen[receive(t, bodies)] = true
	}
	equal(t, "distinct messages", len(seen), count)
}
