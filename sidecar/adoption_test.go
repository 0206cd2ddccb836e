package sidecar_test

import (
	"encoding/json"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/audit"
)

func TestOnlyAuditModeRecordsShapes(t *testing.T) {
	b := newBed(t, `
services:
  trial: {clearance: high, holds: high, mode: audit}
  live:  {clearance: high, holds: high}
  kiosk: {clearance: low}`)
	defer b.feed.Listen(audit.Auditing, func(audit.Record) {})() // as an audit log does
	const body, shape = `{"id":7,"to":"ada@example.com"}`, `{"format":"json","fields":{"id":"number","to":"text"},"headers":["Trace"],"matched":{"to":["email"]}}`
	shapeOf := func(record audit.Record) string { return string(of(json.Marshal(record.Shape))(t)) }

	trial := b.connect("trial")
	trial.send("news", body, "Trace", "abc")
	equal(t, "the shape of a message", shapeOf(b.record("trial", "interface")), shape)
	trial.answer("users.get", body, "Trace", "abc")
	b.connect("kiosk").ask("users.get", "")
	equal(t, "the shape of a reply", shapeOf(b.record("trial", "destination")), shape)

	b.connect("live").refused("news", body)
	equal(t, "the shape under enforcement", shapeOf(b.record("live", "interface")), "null")
}

func TestRedeliveriesAreCounted(t *testing.T) {
	b := newBed(t, "services: {billing: {clearance: low}}")
	billing := b.jetStream("billing")
	stream := of(billing.js.CreateStream(billing.ctx, jetstream.StreamConfig{Name: "DUE", Subjects: []string{"due"}}))(t)
	billing.store("due", "1")
	consumer := of(stream.CreateConsumer(billing.ctx, jetstream.ConsumerConfig{Durable: "d", AckWait: never}))(t)
	for want := range 3 {
		must(t, of(consumer.Next())(t).Nak())
		equal(t, "redeliveries", b.metric("billing", "sluice_redeliveries_total"), want)
	}
}

func TestAShapeNamesTheSourceOfACopy(t *testing.T) {
	b := newBed(t, "services: {users: {clearance: low}, orders: {clearance: low, mode: audit}}")
	copies := make(chan string, 1)
	defer b.feed.Listen(audit.Auditing, func(record audit.Record) {
		if record.Shape != nil {
			copies <- string(of(json.Marshal(record.Shape.Copies))(t))
		}
	})()
	placed := b.connect("orders").listen("placed")
	b.connect("users").send("placed", `{"street":"9 Elm Row"}`)
	placed.next()
	b.connect("orders").send("ship", `{"to":"9 Elm Row","from":"1 Oak Lane"}`) // on another connection
	equal(t, "the copies", receive(t, copies), `{"to":[{"sender":"users","subject":"placed","path":"street"}]}`)
}
