package sidecar_test

import (
	"fmt"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
)

const listed = `
services:
  shop: {clearance: high}
  app:  {clearance: low, publishes: [news.>, ask], subscribes: [news.>, "$KV.open.>"]}
subjects:
  orders.>: {max: high}
`

// likeANUID has the 22 letters of the random part of an inbox.
const likeANUID = "OrderShipmentConfirmed"

func TestARefusedSubscriptionIsRecordedWhateverItLooksLike(t *testing.T) {
	t.Parallel()
	b := newBed(t, listed)
	app := b.connect("app")
	for _, name := range []string{"orders.other", "orders." + likeANUID, "undeclared.other"} {
		app.listen(name)
		app.violation(fmt.Sprintf("Subscription to %q", name))
		equal(t, "recorded", b.record("app", policy.RuleInterface).Subject, name)
	}
	// This may be an inbox that its client has yet to use, and would end on an error.
	unsure, news := app.listen("undeclared."+likeANUID), app.listen("news.a")
	equal(t, "recorded", b.record("app", policy.RuleInterface).Subject, unsure.subject)
	shop := b.connect("shop")
	shop.send(unsure.subject, "public")
	shop.answer("ask", "reply")
	must(t, app.PublishRequest("ask", unsure.subject, nil))
	unsure.expect("reply")
	shop.send("news.a", "listed")
	news.expect("listed")
	equal(t, "further errors", len(app.errors), 0)
}

func TestARefusalNeedsNoFlushToBeTold(t *testing.T) {
	t.Parallel()
	app := dial(t, newBed(t, listed).urlOf("app"))
	app.write(plainConnect + "SUB other 1\r\n")
	equal(t, "answer", app.line(), "-ERR 'Permissions Violation for Subscription to \"other\"'\r\n")
}

func TestAnInboxWithAnyPrefixNeedsNoEntry(t *testing.T) {
	t.Parallel()
	b := newBed(t, listed)
	operator := b.jetStream("")
	operator.addStream("N", `"subjects":["news.>"]`)
	b.connect("shop").answer("ask", "reply")
	for _, prefix := range []string{"_INBOX_app", "replies.app"} {
		app := b.connect("app", nats.CustomInboxPrefix(prefix))
		equal(t, "reply", string(of(app.Request("ask", nil, testbus.Patience))(t).Data), "reply")
		receive(t, of(of(jetstream.New(app.Conn))(t).PublishAsync("news.a", nil))(t).Ok())
		app.flush()
		equal(t, "errors", len(app.errors), 0)
	}
	equal(t, "blocks", b.metric("app", "sluice_decisions_total", "verdict=blocked"), 0)
}

func TestAMadeUpReplySubjectNeedsAnEntryWhateverItLooksLike(t *testing.T) {
	t.Parallel()
	b := newBed(t, listed)
	app, heard := b.connect("app"), b.connect("shop").listen(">")
	for _, token := range []string{"alice", likeANUID} {
		app.refused("_SLUICE.O.app.rAAAAAAAAAAAAAAAA~~x.keys."+token, "overwritten")
		must(t, app.PublishRequest("ask", "keys."+token, nil))
		app.violation(`Publish to "ask"`)
	}
	app.send("_SLUICE.O.app.rAAAAAAAAAAAAAAAA~~x.news."+likeANUID, "listed")
	heard.expect("listed")
}

func TestADrainEndsASubscriptionWhateverItLooksLike(t *testing.T) {
	t.Parallel()
	b := newBed(t, listed)
	shop, outsider := b.connect("shop", nats.NoReconnect()), b.connect("")
	shop.answer("orders."+likeANUID, "taken")
	outsider.ask("orders."+likeANUID, "").expect("taken")
	stopped := make(chan bool)
	go func() {
		b.sidecar("shop").Shutdown(t.Context())
		close(stopped)
	}()
	// Were it still heard, these requests would keep the drain from ending.
	testbus.Eventually(t, "nobody answers", func() bool { return outsider.ask("orders."+likeANUID, "").next().Header.Get("Status") == "503" })
	receive(t, stopped)
}
