package mixed

import (
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

const notCleared = "blocked by Sluice rule clearance"

// fill has the raised lab create a stream, and stores a high and then a low message.
func (p pair) fill(t *testing.T, name string) (config jetstream.StreamConfig, high, low string) {
	name += "-" + string(p.from)
	config = jetstream.StreamConfig{Name: name, Description: "notes", Subjects: []string{"rec." + name + ".*"}, AllowDirect: true}
	high, low = "rec."+name+".ward", "rec."+name+".news"
	lab := p.connect(t, "lab", p.from)
	of(lab.js.CreateStream(t.Context(), config))(t)
	of(lab.js.PublishMsg(t.Context(), message(high, "", "SECRET", "Note: one")))(t)
	of(p.connect(t, "kiosk", p.from).js.Publish(t.Context(), low, []byte("public")))(t)
	return config, high, low
}

func (p pair) streams(t *testing.T) {
	config, high, low := p.fill(t, "pulled")
	ctx, name := t.Context(), config.Name
	// A service repeats its set-up when its pod is replaced.
	of(p.connect(t, "lab", p.to).js.CreateStream(ctx, config))(t)
	of(p.connect(t, "lab", p.to).js.CreateOrUpdateStream(ctx, config))(t)
	all := jetstream.ConsumerConfig{Durable: "all", Description: "notes"}
	of(p.connect(t, "lab", p.from).js.CreateConsumer(ctx, name, all))(t)
	consumer := of(p.connect(t, "lab", p.to).js.CreateOrUpdateConsumer(ctx, name, all))(t)
	pull := func(from jetstream.Consumer, body string, headers ...string) {
		t.Helper()
		m := of(from.Next(jetstream.FetchMaxWait(testbus.Patience)))(t)
		check(t, m.Data(), m.Headers(), body, headers...)
		must(t, m.DoubleAck(ctx))
	}
	pull(consumer, "SECRET", isHigh, "Note: one")
	pull(consumer, "public", isLow)
	got := of(of(p.connect(t, "doctor", p.to).js.Stream(ctx, name))(t).GetLastMsgForSubject(ctx, high))(t)
	check(t, got.Data, got.Header, "SECRET", isHigh, "Note: one")

	kiosk := p.connect(t, "kiosk", p.to)
	pull(of(kiosk.js.CreateConsumer(ctx, name, jetstream.ConsumerConfig{FilterSubject: low}))(t), "public", isLow)
	_, err := kiosk.js.CreateConsumer(ctx, name, jetstream.ConsumerConfig{FilterSubject: high})
	failsWith(t, err, notCleared)
	_, err = of(kiosk.js.Consumer(ctx, name, "all"))(t).Next(jetstream.FetchMaxWait(testbus.Patience))
	failsWith(t, err, notCleared)
}

// pushConsumers has one replica take over the push consumer that another made.
func (p pair) pushConsumers(t *testing.T) {
	config, _, low := p.fill(t, "pushed")
	for service, want := range map[string]struct{ filter, body, label string }{"lab": {"", "SECRET", isHigh}, "kiosk": {low, "public", isLow}} {
		push := jetstream.ConsumerConfig{Durable: service, FilterSubject: want.filter, DeliverSubject: "in." + config.Name + "." + service}
		of(p.connect(t, service, p.from).js.CreatePushConsumer(t.Context(), config.Name, push))(t)
		heir := p.connect(t, service, p.to)
		info := of(heir.js.PushConsumer(t.Context(), config.Name, service))(t).CachedInfo()
		heir.listen(info.Config.DeliverSubject).next(want.body, want.label)
	}
}

func (p pair) buckets(t *testing.T) {
	ctx, name := t.Context(), string(p.from)
	open := func(service string, v version) jetstream.KeyValue {
		return of(p.connect(t, service, v).js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: name}))(t)
	}
	writer, reader, low := open("lab", p.from), open("lab", p.to), open("kiosk", p.to)
	watcher := of(reader.Watch(ctx, "private.>", jetstream.UpdatesOnly()))(t)
	revision := of(writer.Create(ctx, "private.alice", []byte("SECRET")))(t)
	check(t, receive(t, watcher.Updates()).Value(), nil, "SECRET")
	must(t, watcher.Stop())
	of(reader.Update(ctx, "private.alice", []byte("SECRET too"), revision))(t)
	check(t, of(writer.Get(ctx, "private.alice"))(t).Value(), nil, "SECRET too")

	of(open("kiosk", p.from).PutString(ctx, "hours", "public"))(t)
	check(t, of(low.Get(ctx, "hours"))(t).Value(), nil, "public")
	_, err := low.Get(ctx, "private.alice")
	failsWith(t, err, notCleared)
	_, err = writer.PutString(ctx, "hours", "SECRET")
	failsWith(t, err, "blocked by Sluice rule interface")
}
