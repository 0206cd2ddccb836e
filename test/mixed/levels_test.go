package mixed

import (
	"fmt"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

// threeLevels gives the same three faces in two ways: by the releases of users, and by declared fields.
const threeLevels = `
levels: [low, mid, high]
policy: [rules.rego]
services:
  kiosk:  {clearance: low,  show_labels: true}
  nurse:  {clearance: mid,  show_labels: true, labelling: declared}
  doctor: {clearance: high, show_labels: true, labelling: declared}
  users:
    clearance: high
    holds: high
    releases:
      - {subject: &sent [user.>, $KV.*.user.>], replies: user.>, fields: [name]}
      - {subject: *sent, replies: user.>, to: mid, fields: [name, ward]}
subjects:
  user.>:        &released {max: high, view: low}
  $KV.*.user.>:  *released
  admit.>:       &declared {params: {ward: mid, card: high}, returns: {ward: mid, card: high}, view: low}
  $KV.*.admit.>: *declared
`

// rules keeps one patient's record from the lower services altogether.
const rules = `package sluice

classify contains "high" if input.payload.name == "Eve"
`

// faces has what each reader is due of the record, which is the doctor's.
var faces = []struct{ reader, body, label string }{
	{"kiosk", `{"name":"Ann"}`, isLow},
	{"nurse", `{"name":"Ann","ward":"W7"}`, "Sluice-Level: mid"},
	{"doctor", record, isHigh},
}

const record = `{"name": "Ann", "ward": "W7", "card": "SECRET"}`

// carriage is one way for a record to travel between the versions.
type carriage struct {
	pair
	// sender sends on the subjects that start with prefix. Name is used by no other carriage.
	sender, prefix, name string
	// resize gives a body its size. Long views travel behind the body, and short ones in a header.
	resize func(string) string
}

// testThreeLevels checks that each clearance gets its own face, whichever version sent it.
func testThreeLevels(t *testing.T, binary, yaml string) {
	f := startFleet(t, binary, map[version]string{released: yaml, current: yaml})
	for _, p := range []pair{{f, released, current}, {f, current, released}} {
		for sender, prefix := range map[string]string{"users": "user.", "doctor": "admit."} {
			for size, resize := range map[string]func(string) string{"short": func(body string) string { return body }, "long": long} {
				c := carriage{p, sender, prefix, fmt.Sprintf("%s-%s-%s", p.from, sender, size), resize}
				for medium, test := range map[string]func(*testing.T){
					"publishes": c.published, "replies": c.replied, "futures": c.resolved, "streams": c.streamed, "buckets": c.put,
				} {
					t.Run(fmt.Sprintf("%s to %s/%s/%s/%s", p.from, p.to, sender, size, medium), test)
				}
			}
		}
	}
}

func (c carriage) published(t *testing.T) {
	subject, sender := c.prefix+"live", c.connect(t, c.sender, c.from)
	var plain, queued []inbox
	for _, face := range faces {
		reader := c.connect(t, face.reader, c.to)
		plain, queued = append(plain, reader.listen(subject)), append(queued, reader.listen(subject, face.reader))
	}
	sender.send(subject, "", c.resize(record))
	for i, face := range faces {
		plain[i].next(c.resize(face.body), face.label, "Sluice-From: "+c.sender)
		queued[i].next(c.resize(face.body), face.label)
	}
}

func (c carriage) replied(t *testing.T) {
	subject, callee := c.prefix+"get", c.connect(t, c.sender, c.from)
	requests := callee.listen(subject)
	for _, face := range faces {
		answers := c.connect(t, face.reader, c.to).ask(subject, "{}")
		callee.send(requests.next("{}").Reply, "", c.resize(record))
		answers.next(c.resize(face.body), face.label)
	}
}

// resolved has each version make the future, and each read it.
func (c carriage) resolved(t *testing.T) {
	subject, callee := c.prefix+"call", c.connect(t, c.sender, c.from)
	requests := callee.listen(subject)
	for _, caller := range versions {
		get := "$SLUICE.GET." + string(receive(t, c.connect(t, "kiosk", caller).ask("$SLUICE.CALL."+subject, "{}").messages).Data)
		callee.send(requests.next("{}").Reply, "", c.resize(record))
		for _, face := range faces {
			c.connect(t, face.reader, c.to).ask(get, "").next(c.resize(face.body), face.label)
		}
	}
}

func (c carriage) streamed(t *testing.T) {
	ctx, subject := t.Context(), c.prefix+"stored."+c.name
	config := jetstream.StreamConfig{Name: c.name, Subjects: []string{subject}, Storage: jetstream.MemoryStorage, AllowDirect: c.sender == "users"}
	of(c.connect(t, "kiosk", c.from).js.CreateStream(ctx, config))(t)
	of(c.connect(t, c.sender, c.from).js.Publish(ctx, subject, []byte(c.resize(record))))(t)
	for _, face := range faces {
		stream := of(c.connect(t, face.reader, c.to).js.Stream(ctx, c.name))(t)
		got := of(stream.GetLastMsgForSubject(ctx, subject))(t)
		check(t, got.Data, got.Header, c.resize(face.body), face.label)
		consumer := of(stream.CreateConsumer(ctx, jetstream.ConsumerConfig{FilterSubject: subject}))(t)
		pulled := of(consumer.Next(jetstream.FetchMaxWait(testbus.Patience)))(t)
		check(t, pulled.Data(), pulled.Headers(), c.resize(face.body), face.label)
	}
}

func (c carriage) put(t *testing.T) {
	ctx, key := t.Context(), c.prefix+"ann"
	of(c.connect(t, "kiosk", c.from).js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: c.name, Storage: jetstream.MemoryStorage}))(t)
	of(of(c.connect(t, c.sender, c.from).js.KeyValue(ctx, c.name))(t).PutString(ctx, key, c.resize(record)))(t)
	for _, face := range faces {
		bucket := of(c.connect(t, face.reader, c.to).js.KeyValue(ctx, c.name))(t)
		check(t, of(bucket.Get(ctx, key))(t).Value(), nil, c.resize(face.body))
		watcher := of(bucket.Watch(ctx, key))(t)
		check(t, receive(t, watcher.Updates()).Value(), nil, c.resize(face.body))
		must(t, watcher.Stop())
	}
}
