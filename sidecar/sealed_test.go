package sidecar_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/seal"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
)

const sealedShop = `
levels: [low, mid, high]
secrets:
  address: {label: high}
  email:   {label: mid, stable: true, form: email}
services:
  users:
    clearance: high
    holds: high
    releases: [{subject: [order.placed, $KV.carts.>], replies: users.get, fields: [sku]}]
  intake:   {clearance: high, labelling: declared}
  orders:   {clearance: low, show_labels: true}
  mailer:   {clearance: mid, show_labels: true}
  shipping: {clearance: high, show_labels: true}
  trial:    {clearance: high, mode: audit}
subjects:
  order.placed: {view: low, sealed: {street: address, email: email, "header:Notify": email}}
  ship:         {sealed: {to.street: address, notify: email, "header:Notify": email}}
  users.get:    {returns_sealed: {street: address, email: email}}
  $KV.carts.>:  {view: low, sealed: {street: address, email: email}, returns_sealed: {stream: address}}
`

const (
	street      = "9 Elm Row"
	email       = "ada@example.org"
	placedOrder = `{"sku":"hat","street":"` + street + `","email":"` + email + `","score":3}`
)

// withAndWithoutEncryption runs a test of sealedShop both ways.
func withAndWithoutEncryption(t *testing.T, test func(t *testing.T, b *bed), rego ...string) {
	t.Parallel()
	for _, encrypt := range []bool{false, true} {
		t.Run(fmt.Sprint("encrypt=", encrypt), func(t *testing.T) {
			t.Parallel()
			b := newBed(t, fmt.Sprintf("%sencrypt: %t\n", sealedShop, encrypt), rego...)
			test(t, b)
			b.mu.Lock()
			defer b.mu.Unlock()
			lacks(t, b.log.String()+fmt.Sprint(b.records), street, email, seal.Prefix)
		})
	}
}

type order struct{ SKU, Street, Email string }

// sealedOrder checks that a body is placedOrder as a low service gets it.
func sealedOrder(t *testing.T, body []byte) (got order) {
	t.Helper()
	must(t, json.Unmarshal(body, &got))
	lacks(t, string(body), street, email, "score")
	if got.SKU != "hat" || !seal.IsText([]byte(got.Street)) || !seal.IsText([]byte(got.Email)) {
		t.Fatalf("got %s", body)
	}
	return got
}

// carried returns what orders gets of placedOrder.
func (b *bed) carried() order {
	b.t.Helper()
	placed := b.connect("orders").listen("order.placed")
	b.connect("users").send("order.placed", placedOrder)
	return sealedOrder(b.t, placed.next().Data)
}

func shipment(street, notify string) string {
	return fmt.Sprintf(`{"to": {"street": %q},  "notify": %q, "n": 1.0}`, street, notify)
}

// recordWith waits for an audit record of a service that matches.
func (b *bed) recordWith(service string, matches func(audit.Record) bool) (found audit.Record) {
	b.t.Helper()
	testbus.Eventually(b.t, service+" makes the record", func() bool {
		b.mu.Lock()
		defer b.mu.Unlock()
		for _, found = range b.records {
			if found.Service == service && matches(found) {
				return true
			}
		}
		return false
	})
	return found
}

func TestALowServiceCarriesASecretThatItCannotRead(t *testing.T) {
	withAndWithoutEncryption(t, func(t *testing.T, b *bed) {
		orders := b.connect("orders")
		placed, whole := orders.listen("order.placed", "workers"), b.connect("trial").listen("order.placed")
		b.connect("users").send("order.placed", placedOrder, "Notify", email)
		whole.expect(placedOrder)
		m := placed.next()
		got := sealedOrder(t, m.Data)
		equal(t, "a stable secret in a header", m.Header.Get("Notify"), got.Email)

		shipping, mailer, trial := b.connect("shipping").listen("ship"), b.connect("mailer").listen("ship"), b.connect("trial").listen("ship")
		orders.send("ship", shipment(got.Street, got.Email))
		m = shipping.expect(shipment(street, email))
		equal(t, "the labels", m.Header.Get("Sluice-Level")+" "+m.Header.Get("Sluice-Context")+" "+m.Header.Get("Sluice-Params"), "high low notify=mid; to.street=high")
		equal(t, "the label", mailer.expect(shipment(got.Street, email)).Header.Get("Sluice-Level"), "mid")
		trial.expect(shipment(street, email))
		orders.send("ship", "{}", "Notify", got.Email)
		equal(t, "the header", shipping.expect("{}").Header.Get("Notify"), email)

		for service, mark := range map[string]string{"orders": "low", "mailer": "mid", "shipping": "high"} {
			equal(t, "the mark of "+service, b.sidecar(service).State().Mark, mark)
		}
		sent := b.recordWith("users", func(r audit.Record) bool { return r.Sealed != "" })
		equal(t, "the record", sent.Sealed+" less "+sent.LeftOut, "email, header:Notify, street less score")
		equal(t, "the record", b.recordWith("shipping", func(r audit.Record) bool { return r.Opened != "" }).Opened, "notify, to.street")
		equal(t, "sealed", b.metric("users", "sluice_sealed_values_total", "outcome=sealed", "secret=email"), 2)
		equal(t, "opened", b.metric("shipping", "sluice_sealed_values_total", "outcome=opened", "secret=address"), 1)
	})
}

func TestRepliesAndFuturesAreSealedAndOpened(t *testing.T) {
	withAndWithoutEncryption(t, func(t *testing.T, b *bed) {
		b.withFutures().connect("users").answer("users.get", placedOrder)
		orders, mailer := b.connect("orders"), b.connect("mailer")
		id := orders.call("users.get", "")
		sealedOrder(t, orders.ask("users.get", "").next().Data)
		sealedOrder(t, orders.get(id).next().Data)
		for _, m := range []*nats.Msg{mailer.ask("users.get", "").next(), mailer.get(id).next()} {
			contains(t, string(m.Data), email, seal.Prefix)
			lacks(t, string(m.Data), street)
			equal(t, "the label", m.Header.Get("Sluice-Level"), "mid")
		}
		b.connect("shipping").get(id).expect(placedOrder)
	})
}

func TestALowServiceUpdatesAValueWithoutLosingItsSecrets(t *testing.T) {
	withAndWithoutEncryption(t, func(t *testing.T, b *bed) {
		orders, intake, shipping := b.jetStream("orders"), b.jetStream("intake"), b.jetStream("shipping")
		low := of(orders.js.CreateKeyValue(orders.ctx, jetstream.KeyValueConfig{Bucket: "carts"}))(t)
		const cart = `{"sku":"hat","street":"` + street + `","email":"` + email + `"}`
		of(of(intake.js.KeyValue(intake.ctx, "carts"))(t).PutString(intake.ctx, "7", cart))(t)
		seen := of(low.Get(orders.ctx, "7"))(t)
		sealedOrder(t, seen.Value())
		of(low.Update(orders.ctx, "7", []byte(strings.Replace(string(seen.Value()), "hat", "cap", 1)), seen.Revision()))(t)
		equal(t, "the mark after an ack", b.sidecar("orders").State().Mark, "low")
		equal(t, "lost writes", b.metric("orders", "sluice_view_overwrites_total"), 0)

		high := of(shipping.js.KeyValue(shipping.ctx, "carts"))(t)
		equal(t, "a get", string(of(high.Get(shipping.ctx, "7"))(t).Value()), strings.Replace(cart, "hat", "cap", 1))
		equal(t, "a watch", string(receive(t, of(high.WatchAll(shipping.ctx))(t).Updates()).Value()), strings.Replace(cart, "hat", "cap", 1))

		// This view also lacks a field, which the write destroys.
		b.jetStream("users").store("$KV.carts.8", placedOrder)
		of(low.Put(orders.ctx, "8", of(low.Get(orders.ctx, "8"))(t).Value()))(t)
		equal(t, "the key", b.recordWith("orders", func(r audit.Record) bool { return strings.Contains(r.Reason, "saw only a view") }).Subject, "$KV.carts.8")
		equal(t, "lost writes", b.metric("orders", "sluice_view_overwrites_total"), 1)
	})
}

func TestTextThatDoesNotOpenIsRefusedLiveAndDeliveredFromAStream(t *testing.T) {
	withAndWithoutEncryption(t, func(t *testing.T, b *bed) {
		got, orders := b.carried(), b.jetStream("orders")
		b.jetStream("").addStream("S", `"subjects":["ship"]`)
		live, trial := b.connect("shipping").listen("ship"), b.connect("trial").listen("ship")
		flip := map[bool]string{true: "b", false: "a"}[got.Street[30] == 'a']
		damaged := []struct{ reason, text string }{
			{"other_secret", got.Email}, {"altered", got.Street[:30] + flip + got.Street[31:]}, {"malformed", got.Street[:40]},
			{"unknown_key", seal.Prefix + "aaaaaaaa" + got.Street[15:]},
		}
		for _, each := range damaged {
			orders.send("ship", shipment(each.text, ""))
			record := b.record("shipping", "sealed")
			equal(t, each.reason, record.NotOpened+" "+string(record.Verdict), "to.street blocked")
			equal(t, each.reason, b.metric("shipping", "sluice_not_opened_total", "reason="+each.reason), 1)
			trial.expect(shipment(each.text, ""))
			equal(t, "in audit mode", b.record("trial", "sealed").Verdict, audit.Audited)
		}
		orders.send("ship", shipment(got.Street, ""))
		live.expect(shipment(street, ""))

		stored := of(b.jetStream("shipping").legacy.SubscribeSync("ship", nats.OrderedConsumer()))(t)
		for _, each := range damaged {
			equal(t, "stored", string(of(stored.NextMsg(testbus.Patience))(t).Data), shipment(each.text, ""))
		}
		equal(t, "stored", string(of(stored.NextMsg(testbus.Patience))(t).Data), shipment(street, ""))
		b.recordWith("shipping", func(r audit.Record) bool { return r.Rule == "" && r.NotOpened == "to.street" })
	})
}

func TestTextAtAnotherPathStaysSealedAndIsRecorded(t *testing.T) {
	t.Parallel()
	b := newBed(t, sealedShop)
	got, orders, shipping := b.carried(), b.connect("orders"), b.connect("shipping").listen(">")
	for _, moved := range []struct{ subject, body, path string }{
		{"ship", `{"name":"%s"}`, "name"}, {"ship", `{"To":{"Street":"%s"}}`, "To.Street"}, {"ship", `{"items":[{"to":{"street":"%s"}}]}`, "items.to.street"},
		{"other", `{"to":{"street":"%s"}}`, "to.street"}, {"other", `{"note":"send to %s"}`, "note"}, {"other", `{"%s":1}`, "*"}, {"other", `%s`, "(body)"},
	} {
		body := fmt.Sprintf(moved.body, got.Street)
		orders.send(moved.subject, body)
		equal(t, "the label", shipping.expect(body).Header.Get("Sluice-Level"), "low")
		b.recordWith("shipping", func(r audit.Record) bool { return r.Subject == moved.subject && r.NotOpened == moved.path })
	}
	equal(t, "counted", b.metric("shipping", "sluice_not_opened_total", "reason=undeclared"), 7)
	orders.send("ship", shipment(got.Street, ""))
	shipping.expect(shipment(street, ""))
}

func TestWhoeverAnswersCannotChooseThePathsThatOpen(t *testing.T) {
	t.Parallel()
	b := newBed(t, sealedShop).withFutures()
	body := fmt.Sprintf(`{"street":%q}`, b.carried().Street)
	orders, outsider, shipping := b.connect("orders"), b.connect(""), b.connect("shipping")
	requests, onBus := orders.listen("users.get"), outsider.listen("names.get")
	forged := func() string { return strings.ReplaceAll(onBus.next().Reply, "names", "users") }

	replies := shipping.ask("names.get", "")
	outsider.send(forged(), body, "Sluice-Stamp", "1;low;orders")
	replies.expect(body)
	id := shipping.call("names.get", "")
	orders.send(forged(), body)
	shipping.get(id).forbidden("sealed")

	id = shipping.call("users.get", "")
	orders.send(requests.next().Reply, body)
	replies = shipping.ask("users.get", "")
	orders.send(requests.next().Reply, body)
	replies.expect(`{"street":"` + street + `"}`)
	shipping.get(id).expect(`{"street":"` + street + `"}`)
}

func TestAValueThatCannotBeSealedGivesNoView(t *testing.T) {
	t.Parallel()
	b := newBed(t, sealedShop)
	placed, users := b.connect("orders").listen("order.placed"), b.connect("users")
	users.refused("order.placed", `{"sku":"hat","street":{"line":"x"}}`)
	contains(t, b.record("users", policy.RuleInterface).Reason, "street cannot be sealed as address: it is an object")
	b.connect("mailer").refused("order.placed", placedOrder)
	contains(t, b.record("mailer", policy.RuleInterface).Reason, "street cannot be sealed as address: this service is not cleared")
	users.send("order.placed", placedOrder)
	sealedOrder(t, placed.next().Data)

	// Where no view is promised, the whole still travels, and the sender says why it goes alone.
	shipping := b.connect("shipping").listen("ship")
	b.connect("orders").send("ship", shipment(street, ""))
	shipping.expect(shipment(street, ""))
	contains(t, b.recordWith("orders", func(r audit.Record) bool { return r.NoView != "" }).NoView, "to.street cannot be sealed")
	b.connect("orders").send("ship", shipment("", "sealed1cut"))
	b.recordWith("orders", func(r audit.Record) bool {
		return strings.Contains(r.NoView, "notify cannot be sealed as email: it starts like sealed text")
	})
}

func TestAStoredClearValueIsLeftOutWhereItsReaderCannotSealIt(t *testing.T) {
	t.Parallel()
	b := newBed(t, sealedShop)
	operator := b.jetStream("")
	operator.addStream("S", `"subjects":["order.placed"]`)
	operator.store("order.placed", placedOrder)
	equal(t, "low", string(of(b.jetStream("orders").legacy.GetMsg("S", 1))(t).Data), `{"sku":"hat","score":3}`)
	contains(t, b.recordWith("orders", func(r audit.Record) bool { return r.NoView != "" }).NoView, "street cannot be sealed")
	equal(t, "mid", string(of(b.jetStream("mailer").legacy.GetMsg("S", 1))(t).Data), `{"sku":"hat","email":"`+email+`","score":3}`)
}

func TestThePolicyJudgesWhatWasOpened(t *testing.T) {
	withAndWithoutEncryption(t, func(t *testing.T, b *bed) {
		got, orders, shipping := b.carried(), b.connect("orders"), b.connect("shipping").listen("ship")
		orders.send("ship", shipment(got.Street, ""))
		b.record("shipping", policy.RulePolicy)
		equal(t, "the mark", b.sidecar("shipping").State().Mark, "low")
		orders.send("ship", shipment("", got.Email))
		shipping.expect(shipment("", email))
	}, `package sluice
deny contains "not there" if { input.action == "deliver"; endswith(input.payload.to.street, "Row"); input.label.level == "high" }`)
}

func TestThousandsOfSealedValuesPass(t *testing.T) {
	t.Parallel()
	b := newBed(t, sealedShop)
	orders, shipping := b.connect("orders"), b.connect("shipping").listen("ship")
	placed, streets := orders.listen("order.placed"), `["a"`+strings.Repeat(`,"b"`, 4000)+"]"
	b.connect("intake").send("order.placed", `{"street":`+streets+"}")
	orders.send("ship", `{"to":`+string(placed.next().Data)+"}")
	shipping.expect(`{"to":{"street":` + streets + "}}")
}
