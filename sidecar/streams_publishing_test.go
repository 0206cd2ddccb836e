package sidecar_test

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

func allowDirect(c *jetstream.StreamConfig) { c.AllowDirect = true }

func isError(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

// publishingBehaviours cover writing to streams, managing them, and gets.
var publishingBehaviours = map[string]func(*testing.T, storageCase){
	"sync publish": func(t *testing.T, c storageCase) {
		c.stream()
		w, on := c.writer, c.subject("x")
		equal(t, "sequence", of(w.js.Publish(w.ctx, on, []byte("1"), jetstream.WithMsgID("one")))(t).Sequence, 1)
		equal(t, "duplicate", of(w.js.Publish(w.ctx, on, []byte("1"), jetstream.WithMsgID("one")))(t).Duplicate, true)
		equal(t, "duplicate", of(w.legacy.Publish(on, []byte("1"), nats.MsgId("one")))(t).Duplicate, true)
		equal(t, "sequence", of(w.legacy.Publish(on, nil, nats.ExpectStream(c.name), nats.ExpectLastSequence(1)))(t).Sequence, 2)
		contains(t, fmt.Sprint(errorOf(w.js.Publish(w.ctx, on, nil, jetstream.WithExpectLastSequence(1)))), "wrong last sequence: 2")
		if c.way.prefix != "far" { // where the import itself is a responder
			isError(t, errorOf(w.js.Publish(w.ctx, "s.nowhere", nil, jetstream.WithRetryAttempts(0))), jetstream.ErrNoStreamResponse)
		}
	},
	"async publish": func(t *testing.T, c storageCase) {
		c.stream()
		c.fill(500, 0)
		var last nats.PubAckFuture
		for i := range 500 {
			last = of(c.writer.legacy.PublishAsync(c.subject("x"), nil, nats.MsgId(strconv.Itoa(i))))(t)
		}
		equal(t, "sequence", receive(t, last.Ok()).Sequence, 1000)
	},
	"atomic batch": func(t *testing.T, c storageCase) {
		c.writer.needs(12)
		stream := c.stream(func(c *jetstream.StreamConfig) { c.AllowAtomicPublish = true })
		c.writer.ask(c.subject("x"), "1", "Nats-Batch-Id", "b", "Nats-Batch-Sequence", "1").expect("")
		c.writer.send(c.subject("y"), "2", "Nats-Batch-Id", "b", "Nats-Batch-Sequence", "2")
		contains(t, c.writer.call(c.subject("x"), "3", "Nats-Batch-Id", "b", "Nats-Batch-Sequence", "3", "Nats-Batch-Commit", "1"), `"seq":3`, `"count":3`)
		equal(t, "body", string(of(stream.GetMsg(c.reader.ctx, 2))(t).Data), "2")
	},
	"fast batch": func(t *testing.T, c storageCase) {
		c.writer.needs(14)
		stream := c.stream(func(c *jetstream.StreamConfig) { c.AllowBatchPublish = true })
		inbox := nats.NewInbox() + ".batch"
		acks := c.writer.listen(inbox + ".>")
		for i, operation := range []int{0, 1, 1, 2} { // start, append, append, commit
			must(t, c.writer.PublishRequest(c.subject("x"), fmt.Sprintf("%s.100.fail.%d.%d.$FI", inbox, i+1, operation), []byte(strconv.Itoa(i))))
		}
		for answer := ""; !strings.Contains(answer, `"count":4`); {
			answer = succeeded(t, string(acks.next().Data))
		}
		equal(t, "body", string(of(stream.GetMsg(c.reader.ctx, 4))(t).Data), "3")
	},
	"schedule": func(t *testing.T, c storageCase) {
		c.writer.needs(12)
		stream := c.stream(func(c *jetstream.StreamConfig) { c.AllowMsgSchedules = true })
		c.writer.store(c.subject("plan"), "due", "Nats-Schedule", "@at 2020-01-01T00:00:00Z", "Nats-Schedule-Target", c.subject("run"))
		consumer := of(stream.CreateConsumer(c.reader.ctx, jetstream.ConsumerConfig{FilterSubject: c.subject("run")}))(t)
		equal(t, "body", string(of(consumer.Next())(t).Data()), "due")
	},
	"management": func(t *testing.T, c storageCase) {
		stream, r := c.stream(), c.reader
		c.stream() // again, as a service does at each start
		c.fill(9, 0)
		equal(t, "subjects", len(of(stream.Info(r.ctx, jetstream.WithSubjectFilter(c.subject(">"))))(t).State.Subjects), 3)
		must(t, stream.DeleteMsg(r.ctx, 2))
		must(t, stream.Purge(r.ctx, jetstream.WithPurgeSubject(c.subject("0"))))
		config := stream.CachedInfo().Config
		config.MaxMsgs = 4
		equal(t, "limit", of(r.js.UpdateStream(r.ctx, config))(t).CachedInfo().Config.MaxMsgs, 4)
		r.holds(c.name, 4)
		equal(t, "name", of(r.js.StreamNameBySubject(r.ctx, c.subject("1")))(t), c.name)
		equal(t, "listed", receive(t, r.js.ListStreams(r.ctx, jetstream.WithStreamListSubject(c.subject("1"))).Info()).Config.Name, c.name)
		of(r.js.AccountInfo(r.ctx))(t)

		of(stream.CreateConsumer(r.ctx, jetstream.ConsumerConfig{Durable: "d", FilterSubject: c.subject("1")}))(t)
		of(stream.UpdateConsumer(r.ctx, jetstream.ConsumerConfig{Durable: "d", FilterSubject: c.subject("1"), MaxAckPending: 7}))(t)
		listed := receive(t, stream.ListConsumers(r.ctx).Info()).Config
		equal(t, "consumer", fmt.Sprint(listed.FilterSubject, listed.MaxAckPending), c.subject("1")+"7")
		equal(t, "name", receive(t, stream.ConsumerNames(r.ctx).Name()), "d")
		must(t, stream.DeleteConsumer(r.ctx, "d"))
		isError(t, stream.DeleteConsumer(r.ctx, "d"), jetstream.ErrConsumerNotFound)
		must(t, r.js.DeleteStream(r.ctx, c.name))
		isError(t, r.js.DeleteStream(r.ctx, c.name), jetstream.ErrStreamNotFound)
		isError(t, errorOf(r.js.CreateConsumer(r.ctx, c.name, jetstream.ConsumerConfig{})), jetstream.ErrStreamNotFound)
	},
	"sparse requests": func(t *testing.T, c storageCase) {
		// Other clients leave out what nats.go always sends.
		contains(t, c.writer.ok("STREAM.CREATE."+c.name, fmt.Sprintf(`{"name":%q,"subjects":[%q]}`, c.name, c.subject(">"))), `"storage":"file"`)
		c.placed(c.name)
		c.fill(1, 0)
		c.reader.ok("CONSUMER.DURABLE.CREATE."+c.name+".d", fmt.Sprintf(`{"stream_name":%q,"config":{"durable_name":"d","ack_policy":"all"}}`, c.name))
		c.reader.ask(c.way.prefix+".CONSUMER.MSG.NEXT."+c.name+".d", "").expect("0")
		c.reader.ok("STREAM.PURGE."+c.name, "")
		contains(t, c.writer.api("STREAM.CREATE."+c.name, `{"name":"other"}`), `"err_code":10056`)
		contains(t, c.writer.api("STREAM.CREATE."+c.name, `{"name":`), `"err_code":10025`)
	},
	"mirror and source": func(t *testing.T, c storageCase) {
		c.stream()
		c.fill(3, 0)
		r := c.reader
		mirror := of(r.js.CreateStream(r.ctx, jetstream.StreamConfig{Name: c.name + "_m", Storage: jetstream.MemoryStorage, Mirror: &jetstream.StreamSource{Name: c.name}}))(t)
		equal(t, "mirrored", string(of(of(mirror.CreateConsumer(r.ctx, jetstream.ConsumerConfig{}))(t).Next())(t).Data()), "0")
		sources := []*jetstream.StreamSource{{Name: c.name, FilterSubject: c.subject("2")}}
		copied := of(r.js.CreateStream(r.ctx, jetstream.StreamConfig{Name: c.name + "_s", Storage: jetstream.MemoryStorage, Sources: sources}))(t)
		equal(t, "sourced", string(of(of(copied.CreateConsumer(r.ctx, jetstream.ConsumerConfig{}))(t).Next())(t).Data()), "2")
	},
	"message get": func(t *testing.T, c storageCase) { checkGets(t, c, c.stream()) },
	"direct get": func(t *testing.T, c storageCase) {
		c.way.replicas = 1 // a follower may answer before it has the message
		checkGets(t, c, c.stream(allowDirect), nats.DirectGet())
	},
	"direct get of a batch": func(t *testing.T, c storageCase) {
		c.reader.needs(11)
		c.way.replicas = 1
		c.stream(allowDirect)
		c.fill(6, 0)
		get := c.way.prefix + ".DIRECT.GET." + c.name
		end := c.reader.ask(get, fmt.Sprintf(`{"seq":2,"batch":2,"next_by_subj":%q}`, c.subject(">"))).expect("1", "2", "")
		equal(t, "end", end.Header.Get("Status")+" "+end.Header.Get("Nats-Num-Pending"), "204 3")
		c.reader.ask(get, fmt.Sprintf(`{"multi_last":[%q,%q]}`, c.subject("0"), c.subject("2"))).expect("3", "5", "")
		equal(t, "headers", len(c.reader.ask(get, `{"seq":1,"no_hdr":true}`).expect("0").Header), 0)
	},
}

func checkGets(t *testing.T, c storageCase, stream jetstream.Stream, options ...nats.JSOpt) {
	c.writer.store(c.subject("x"), "plain")
	c.writer.store(c.subject("y"), "headed", "Colour", "red")
	r := c.reader
	plain, headed := of(stream.GetMsg(r.ctx, 1))(t), of(stream.GetLastMsgForSubject(r.ctx, c.subject("y")))(t)
	equal(t, "got", fmt.Sprint(plain.Subject, string(plain.Data), headed.Sequence, headed.Header.Get("Colour")), c.subject("x")+"plain2red")
	lacks(t, fmt.Sprint(plain.Header, headed.Header), "Sluice-Stamp")
	equal(t, "next", of(stream.GetMsg(r.ctx, 1, jetstream.WithGetMsgSubject(c.subject("y"))))(t).Sequence, 2)
	isError(t, errorOf(stream.GetMsg(r.ctx, 9)), jetstream.ErrMsgNotFound)
	equal(t, "got", string(of(r.legacy.GetMsg(c.name, 2, options...))(t).Data), "headed")
	equal(t, "got", string(of(r.legacy.GetLastMsg(c.name, c.subject("x"), options...))(t).Data), "plain")
	isError(t, errorOf(r.legacy.GetLastMsg(c.name, c.subject("z"), options...)), nats.ErrMsgNotFound)
}
