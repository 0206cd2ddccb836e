package sidecar_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
)

// storeUsers fills a stream with a small user, a large one, and one that has no secret.
// It returns the faces that each reader of shop gets of them.
func storeUsers(b *bed) map[string][]string {
	b.t.Helper()
	b.jetStream("").addStream("U", `"subjects":["user.*"]`)
	users, long := b.jetStream("users"), strings.Repeat("n", 100_000)
	for _, body := range []string{wholeUser, strings.Replace(wholeUser, "Ann", long, 1), lowUser} {
		users.store("user.ann", body, "Nats-Subject", "user.SECRET", "Nats-Sequence", "0")
	}
	faces := map[string][]string{}
	for name, face := range faceFor {
		faces[name] = []string{face[0], strings.Replace(face[0], "Ann", long, 1), lowUser}
	}
	return faces
}

func TestStreamsGiveEveryKindOfConsumerEveryMessageInItsFace(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	for name, faces := range storeUsers(b) {
		c := b.jetStream(name)
		pull := of(c.js.CreateConsumer(c.ctx, "U", jetstream.ConsumerConfig{Durable: name}))(t)
		ordered := of(c.js.OrderedConsumer(c.ctx, "U", jetstream.OrderedConsumerConfig{}))(t)
		push := of(c.legacy.QueueSubscribeSync("user.ann", name+"s"))(t)
		sizes := of(c.legacy.SubscribeSync("user.*", nats.HeadersOnly(), nats.OrderedConsumer()))(t)
		for _, face := range faces {
			for _, consumer := range []jetstream.Consumer{pull, ordered} {
				m := of(consumer.Next())(t)
				equal(t, name+" pulls", string(m.Data()), face)
				if consumer == pull {
					must(t, m.DoubleAck(c.ctx))
				}
			}
			pushed, sized := of(push.NextMsg(testbus.Patience))(t), of(sizes.NextMsg(testbus.Patience))(t)
			equal(t, name+" is pushed", string(pushed.Data), face)
			equal(t, name+" is told the size", fmt.Sprint(sized.Header.Values(nats.MsgSize), len(sized.Data)), fmt.Sprintf("[%d] 0", len(face)))
			if name != "billing" {
				lacks(t, render(pushed)+render(sized), "SECRET")
			}
		}
		equal(t, name+" has acked", of(pull.Info(c.ctx))(t).AckFloor.Stream, 3)
		equal(t, "the mark of "+name, b.sidecar(name).State().Mark, faceFor[name][1])
	}
}

func TestStreamsGiveAGetItsFace(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	for name, faces := range storeUsers(b) {
		c := b.jetStream(name)
		for i, face := range faces {
			for _, options := range [][]nats.JSOpt{nil, {nats.DirectGet()}} {
				got := of(c.legacy.GetMsg("U", uint64(i+1), options...))(t)
				equal(t, name+" gets", string(got.Data), face)
				if name != "billing" {
					equal(t, name+" is told where from", fmt.Sprint(got.Subject, got.Sequence), fmt.Sprint("user.ann", i+1))
					lacks(t, fmt.Sprint(got.Header), "SECRET")
				}
			}
		}
	}
	gateway := b.jetStream("gateway")
	gateway.blocked(policy.RuleClearance, "STREAM.PURGE.U", "")
	gateway.blocked(policy.RuleClearance, "STREAM.CREATE.M", streamBody("M", `"mirror":{"name":"U"}`))
}

func TestStreamsLetALowConsumerPullViewsByBytes(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	b.jetStream("").addStream("U", `"subjects":["user.*"]`)
	users, gateway := b.jetStream("users"), b.jetStream("gateway")
	const count = 20
	for range count {
		users.store("user.ann", wholeUser)
	}
	consumer := of(gateway.js.CreateConsumer(gateway.ctx, "U", jetstream.ConsumerConfig{Durable: "c"}))(t)
	bodies := make(chan string, count)
	defer of(consumer.Consume(func(m jetstream.Msg) { bodies <- string(m.Data()) }, jetstream.PullMaxBytes(1024), recovering))(t).Stop()
	for range count {
		equal(t, "body", receive(t, bodies), lowUser)
	}
}

func TestStreamsGiveABucketsReaderTheView(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	users, gateway := b.jetStream("users"), b.jetStream("gateway")
	whole := of(users.js.CreateKeyValue(users.ctx, jetstream.KeyValueConfig{Bucket: "people", History: 5}))(t)
	revision := of(whole.Create(users.ctx, "ann", []byte(wholeUser)))(t)
	viewed := of(gateway.js.KeyValue(gateway.ctx, "people"))(t)
	equal(t, "get", string(of(viewed.Get(gateway.ctx, "ann"))(t).Value()), lowUser)
	equal(t, "keys", fmt.Sprint(of(viewed.Keys(gateway.ctx))(t)), "[ann]")
	watcher := of(viewed.Watch(gateway.ctx, "ann", jetstream.UpdatesOnly()))(t)

	// Each is awaited, since the purge would remove what the watcher has not been sent.
	of(whole.Update(users.ctx, "ann", []byte(`{"id": 8, "card": 1}`), revision))(t)
	watched := func(want string) {
		entry := receive(t, watcher.Updates())
		equal(t, "watched", fmt.Sprintf("%s %s", entry.Operation(), entry.Value()), want)
	}
	watched(`KeyValuePutOp {"id":8}`)
	must(t, whole.Delete(users.ctx, "ann"))
	watched("KeyValueDeleteOp ")
	must(t, whole.Purge(users.ctx, "ann"))
	watched("KeyValuePurgeOp ")
	equal(t, "not found", errors.Is(errorOf(viewed.Get(gateway.ctx, "ann")), jetstream.ErrKeyNotFound), true)
	equal(t, "the gateway's mark", b.sidecar("gateway").State().Mark, "low")
}

func TestStreamsKeepTheirConditionsWhenOnlyTheViewIsSent(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	b.jetStream("").addStream("N", `"subjects":["news"]`)
	users := b.jetStream("users")
	users.store("news", wholeUser, "Nats-Msg-Id", "1")
	contains(t, users.call("news", wholeUser, "Nats-Msg-Id", "1"), `"duplicate"`)
	contains(t, users.call("news", wholeUser, "Nats-Expected-Last-Sequence", "7"), "wrong last sequence")
	users.store("news", wholeUser, "Nats-Expected-Last-Sequence", "1")
	b.jetStream("").ask("$JS.API.DIRECT.GET.N.news", "").expect(lowUser)
}

func TestStreamsGiveAViewOfWhatWasStoredBeforeItWasDeclared(t *testing.T) {
	t.Parallel()
	const declared = "  admit:         {params: {card: high, email: mid}, view: low}\n"
	b := newBed(t, strings.Replace(shop, declared, "", 1))
	operator, intake, gateway := b.jetStream(""), b.jetStream("intake"), b.jetStream("gateway")
	operator.addStream("A", `"subjects":["admit"]`)
	operator.store("admit", wholeUser)
	intake.store("admit", wholeUser)
	b.reload(strings.Replace(shop, ", email: mid}, view: low}", ", email: mid}}", 1))
	intake.store("admit", wholeUser)
	operator.store("admit", wholeUser, "Sluice-Stamp", "1;high;intake") // as an earlier release writes it
	gateway.blocked(policy.RuleClearance, "STREAM.MSG.GET.A", `{"seq":1}`)

	// The third was stamped high, and only its sender's history takes a reader below that.
	b.reload(shop)
	for _, sequence := range []uint64{1, 2, 4} {
		equal(t, "body", string(of(gateway.legacy.GetMsg("A", sequence))(t).Data), lowUser)
	}
	gateway.blocked(policy.RuleClearance, "STREAM.MSG.GET.A", `{"seq":3}`)
	b.reload(strings.Replace(shop, ", email: mid}, view: low}", ", email: mid}, view: low, history: intake}", 1))
	for sequence := range uint64(4) {
		equal(t, "body", string(of(gateway.legacy.GetMsg("A", sequence+1))(t).Data), lowUser)
	}
	sizes := of(gateway.legacy.SubscribeSync("admit", nats.HeadersOnly(), nats.OrderedConsumer()))(t)
	for range 4 {
		if size := of(sizes.NextMsg(testbus.Patience))(t).Header.Get(nats.MsgSize); size != "" {
			t.Errorf("a reader of the view is told the size %s", size)
		}
	}
}

func TestStreamsHoldAStoredViewToItsSubjectsNewLevel(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	storeUsers(b)
	b.jetStream("users").store("user.ann", lowUser)
	b.reload(strings.NewReplacer("user.*:        {max: high, view: low}", "user.*: {level: mid, max: high}", "[user.*, news,", "[news,").Replace(shop))
	equal(t, "label", b.jetStream("billing").ask("$JS.API.DIRECT.GET.U.user.ann", "").expect(lowUser).Header.Get("Sluice-Level"), "mid")
}

func TestStreamsCarryViewsThroughATransform(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	storeUsers(b)
	operator, gateway := b.jetStream(""), b.jetStream("gateway")
	operator.needs(10)
	operator.addStream("COPY", `"sources":[{"name":"U","subject_transforms":[{"src":"user.ann","dest":"user.copy"}]}]`)
	operator.holds("COPY", 3)
	gateway.addConsumer("COPY", "c", `"max_deliver":1`)
	gateway.pull("COPY", "c").expect(lowUser)
}
