package sidecar_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
)

const ward = `
tags: [phi, eu]
services:
  kiosk:  {clearance: low}
  nurse:  {clearance: high}
  doctor: {clearance: high+phi, show_labels: true}
  europe: {clearance: high+eu}
  lab:    {clearance: high+phi+eu, labelling: declared}
  vault:  {clearance: high, holds: high}
subjects:
  notes:      {max: high+phi+eu}
  results.>:  {level: high}
  results.phi: {level: low+phi}
  kiosk.show: {to: kiosk, max: high}
  nurse.page: {to: nurse, max: high+phi}
  lab.detect: {to: lab, returns: high}
  lab.hours:  {to: lab}
`

func TestRuleInterface(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward)
	lab, in := b.connect("lab"), b.connect("doctor").listen(">")
	lab.refused("news", "too high", "Sluice-Level", "high")
	lab.refused("results.1", "a tag too many", "Sluice-Level", "high+phi")
	lab.send("results.phi", "overlapping patterns join", "Sluice-Level", "high+phi")
	lab.send("news", "low")
	equal(t, "label", in.expect("overlapping patterns join").Header.Get("Sluice-Level"), "high+phi")
	in.expect("low")
	record := b.record("lab", policy.RuleInterface)
	equal(t, "record", record.Subject+" "+record.Label, "news high")
	contains(t, b.logged(), "msg=blocked", "rule=interface", "give it max: high in sluice.yaml")
}

func TestRuleInterfaceHoldsAtTheReceiverToo(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward)
	in, outsider := b.connect("doctor").listen("news"), b.connect("")
	outsider.send("news", "high on a low subject", "Sluice-Stamp", "1;high;lab")
	outsider.send("news", "a high field", "Sluice-Stamp", "1;low;lab;p=name=high")
	outsider.send("news", "low", "Sluice-Stamp", "1;low;lab")
	in.expect("low")
	equal(t, "blocks", b.metric("doctor", "sluice_flows_total", "rule=interface", "peer=lab"), 2)
}

func TestRuleDestination(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward)
	lab, onBus := b.connect("lab"), b.connect("").listen("*.*")
	lab.refused("kiosk.show", "high", "Sluice-Level", "high")
	lab.refused("nurse.page", "tagged", "Sluice-Level", "low+phi")
	lab.ask("kiosk.show", "request", "Sluice-Level", "high").denied(policy.RuleDestination)
	lab.send("nurse.page", "high", "Sluice-Level", "high")
	lab.send("kiosk.show", "low")
	onBus.expect("high", "low")
	equal(t, "receiver", b.record("lab", policy.RuleDestination).Receiver, "kiosk")
}

func TestRuleDestinationForReplies(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward)
	lab := b.connect("lab")
	lab.answer("lab.detect", "positive")
	lab.answer("lab.hours", "9 to 5")
	for _, caller := range []string{"kiosk", ""} {
		c := b.connect(caller)
		c.ask("lab.detect", "").denied(policy.RuleDestination)
		if _, err := c.Request("lab.detect", nil, testbus.Patience); !errors.Is(err, nats.ErrNoResponders) {
			t.Fatalf("a stock request of %q got %v", caller, err)
		}
		c.ask("lab.hours", "").expect("9 to 5")
	}
	b.connect("nurse").ask("lab.detect", "").expect("positive")
	equal(t, "subject", b.record("lab", policy.RuleDestination).Subject, "lab.detect")
	equal(t, "kiosk's mark", b.sidecar("kiosk").State().Mark, "low")
	equal(t, "nurse's mark", b.sidecar("nurse").State().Mark, "high")
}

func TestRuleClearance(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward)
	heard := map[string][]string{
		"kiosk":  {"low"},
		"nurse":  {"high", "low"},
		"doctor": {"high+phi", "low+phi", "high", "low"},
		"europe": {"high+eu", "high", "low"},
	}
	inboxes := map[string]inbox{}
	for service := range heard {
		inboxes[service] = b.connect(service).listen("notes")
	}
	lab := b.connect("lab")
	for _, label := range []string{"high+phi+eu", "high+phi", "high+eu", "low+phi", "high", "low"} {
		lab.send("notes", label, "Sluice-Level", label)
	}
	for service, labels := range heard {
		inboxes[service].expect(labels...)
		equal(t, service+"'s blocks", b.metric(service, "sluice_flows_total", "verdict=blocked", "rule=clearance", "subject=notes"), 6-len(labels))
	}
}

func TestAWithheldRequestIsAnsweredOnlyByItsDestination(t *testing.T) {
	t.Parallel()
	b := newBed(t, strings.Replace(ward, "labelling: declared", "labelling: declared, mode: audit", 1))
	b.connect("kiosk").answer(">", "kiosk")
	lab := b.connect("lab")
	lab.ask("kiosk.show", "", "Sluice-Level", "high").denied(policy.RuleClearance)

	multicast := lab.ask("notes", "", "Sluice-Level", "high")
	must(t, lab.PublishRequest("notes", multicast.subject, nil))
	multicast.expect("kiosk")
}

func TestAWithheldMessageDoesNotCountTowardsALimit(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward, `package sluice
deny contains "odd" if { input.action == "deliver"; input.headers.odd }`)
	lab := b.connect("lab")
	for _, group := range []string{"", "workers "} {
		kiosk := dial(t, b.urlOf("kiosk"))
		equal(t, "handshake", kiosk.exchange(plainConnect+"SUB news "+group+"1\r\nUNSUB 1 2\r\n"), "")
		got := ""
		for _, odd := range []bool{true, false, true, true, false, false} {
			if odd {
				lab.send("news", "-", "Odd", "yes")
			} else {
				lab.send("news", "+")
			}
			got += kiosk.exchange("") + kiosk.exchange("")
		}
		equal(t, "deliveries", got, strings.Repeat("MSG news 1 1\r\n+\r\n", 2))
	}
}

func TestRuleQueue(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward)
	kiosk, lab := b.connect("kiosk"), b.connect("lab")
	for _, pattern := range []string{"results.1", "*.1", "notes"} {
		kiosk.listen(pattern, "workers")
		kiosk.violation(`Subscription to "` + pattern + `" using queue "workers"`)
	}
	own, low, cleared := kiosk.listen("kiosk.show", "workers"), kiosk.listen("news", "workers"), b.connect("nurse").listen("results.1", "workers")
	for range 20 {
		lab.send("results.1", "never lost")
		cleared.expect("never lost")
	}
	lab.send("kiosk.show", "its own subject")
	lab.send("news", "low")
	own.expect("its own subject")
	low.expect("low")
	equal(t, "queue", b.record("kiosk", policy.RuleQueue).Queue, "workers")
}

func TestRulePolicy(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward, `package sluice
deny contains "the nurse takes nothing from the kiosk" if { input.action == "deliver"; input.service.name == "nurse"; input.from == "kiosk" }
deny contains "no spying" if { input.action == "subscribe"; input.subject == "secret.>" }
deny contains sprintf("the code %v", [input.payload.code]) if { input.action == "publish"; input.subject == "codes" }
deny contains "no late answers" if { input.action == "reply"; input.subject == "lab.hours"; input.headers.late }`)
	kiosk, nurse, lab := b.connect("kiosk"), b.connect("nurse"), b.connect("lab")
	in := nurse.listen("news")
	kiosk.send("news", "from the kiosk")
	lab.send("news", "from the lab")
	in.expect("from the lab")
	equal(t, "reason", b.record("nurse", policy.RulePolicy).Reason, "the nurse takes nothing from the kiosk")

	kiosk.listen("secret.>")
	kiosk.violation(`Subscription to "secret.>"`)

	lab.answer("lab.hours", "closed", "Late", "yes")
	kiosk.ask("lab.hours", "").denied(policy.RulePolicy)

	nurse.refused("codes", `{"code": "swordfish"}`)
	contains(t, b.record("nurse", policy.RulePolicy).Reason, "swordfish")
	if strings.Contains(b.logged(), "swordfish") {
		t.Fatal("a reason reached the log")
	}
}

func TestAPolicyErrorDeniesAndTheConnectionLives(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward, `package sluice
classify contains "no-such-level" if input.subject == "broken"`)
	in, kiosk := b.connect("nurse").listen("*"), b.connect("kiosk", nats.NoReconnect())
	kiosk.ask("broken", "1").denied(policy.RulePolicyError)
	kiosk.send("fine", "2")
	in.expect("2")
}

func TestClassifyAndDeclassify(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward, `package sluice
classify contains "high+phi" if { input.subject == "notes"; input.payload.ssn }
declassify := {"to": "low", "reason": "a count only"} if {
	input.service.name == "vault"
	input.subject == "stats"
	object.keys(input.payload) == {"count"}
}`)
	low, cleared := b.connect("kiosk").listen("*"), b.connect("doctor").listen("notes")
	b.connect("nurse").send("notes", `{"ssn": 1}`)
	equal(t, "label", cleared.expect(`{"ssn": 1}`).Header.Get("Sluice-Level"), "high+phi")

	vault := b.connect("vault")
	vault.refused("stats", `{"count": 3, "names": []}`)
	vault.send("stats", `{"count": 3}`)
	low.expect(`{"count": 3}`)
	record := b.record("vault", "")
	equal(t, "record", string(record.Verdict)+": "+record.Reason, "declassified: a count only")
	equal(t, "count", b.metric("vault", "sluice_flows_total", "verdict=declassified"), 1)
}

func TestTheRegoIsWhatDecides(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward)
	in, lab := b.connect("kiosk").listen("notes"), b.connect("lab")
	lab.send("notes", "by the built-in rules", "Sluice-Level", "high")
	b.record("kiosk", policy.RuleClearance)

	b.reload(ward, "package sluice.levels\nallow := true")
	lab.send("notes", "by the user's rules", "Sluice-Level", "high")
	in.expect("by the user's rules")
}

func TestRuleReserved(t *testing.T) {
	t.Parallel()
	b := newBed(t, "services: {kiosk: {clearance: low, mode: audit}}")
	kiosk, onBus := b.connect("kiosk"), b.connect("").listen(">")
	for _, subject := range []string{"$SYS.REQ.ACCOUNT.PING.CONNZ", "_SLUICE.x", "_SLUICE.D.lab.x", "$SLUICE.PUT.x", "$KV.SLUICE_FUTURES.id", "$JS.S.x", "$JS.EVENT.x", "_R_.x"} {
		kiosk.refused(subject, "")
		kiosk.ask(subject, "").denied("reserved")
		must(t, kiosk.PublishRequest("fine", subject, nil))
		kiosk.violation(`Publish to "fine"`)
	}
	for _, pattern := range []string{"$SYS.>", "_SLUICE.>", "_SLUICE.R.kiosk.>", "$SLUICE.GET.*", "$KV.SLUICE_FUTURES.>", "$JS.API.>"} {
		kiosk.listen(pattern)
		kiosk.violation(`Subscription to "` + pattern + `"`)
	}
	kiosk.send("$KV.SLUICE_FUTURES_2.id", "a neighbour")
	onBus.expect("a neighbour")
}

func TestDeclaredInterfaces(t *testing.T) {
	t.Parallel()
	b := newBed(t, `services:
  shop:  {clearance: low, publishes: [orders.*], subscribes: [prices.*]}
  other: {clearance: low}`)
	other := b.connect("other")
	orders := other.listen("*.new")
	other.answer("orders.count", "3")
	for _, option := range []nats.Option{nats.Name("plain"), nats.CustomInboxPrefix("mine"), nats.UseOldRequestStyle()} {
		reply, err := b.connect("shop", option).Request("orders.count", nil, testbus.Patience)
		must(t, err)
		equal(t, "reply", string(reply.Data), "3")
	}
	shop := b.connect("shop")
	shop.refused("stock.new", "unlisted")
	shop.send("orders.new", "listed")
	orders.expect("listed")
	shop.listen("prices.>")
	shop.violation(`Subscription to "prices.>"`)

	// Replies need no entry, whatever the caller's inbox looks like.
	shop.answer("prices.tea", "2")
	for _, caller := range []*client{other, b.connect("")} {
		replies := caller.listen("my.answers")
		must(t, caller.PublishRequest("prices.tea", "my.answers", nil))
		replies.expect("2")
	}
	// What only looks like an inbox is not heard, and a made-up reply route leads nowhere.
	disguised := shop.listen("_INBOX.>")
	other.send("_INBOX.public", "not for the shop")
	shop.refused("_SLUICE.O.other.rAAAAAAAAAAAAAAAA~~prices/tea.stock.new", "")
	shop.ask("orders.count", "")
	disguised.expect("3")
}

func TestAuditModeRecordsAndLetsPass(t *testing.T) {
	t.Parallel()
	b := newBed(t, `services:
  vault:  {clearance: high, holds: high, mode: audit}
  kiosk:  {clearance: low, mode: audit}
  strict: {clearance: low}`)
	audited, enforced := b.connect("kiosk").listen("news"), b.connect("strict").listen("news")
	b.connect("vault").send("news", "a leak")
	b.connect("").send("news", "low")
	audited.expect("a leak", "low")
	enforced.expect("low")
	equal(t, "verdict", b.record("vault", policy.RuleInterface).Verdict, audit.Audited)
	equal(t, "count", b.metric("kiosk", "sluice_flows_total", "verdict=audited"), 1)
	equal(t, "mark", b.sidecar("kiosk").State().Mark, "high")
	contains(t, b.logged(), `msg="would block"`)
}

func TestReloadAppliesToExistingSubscriptions(t *testing.T) {
	t.Parallel()
	const before = "services: {a: {clearance: high}, lab: {clearance: high, labelling: declared}}\nsubjects: {x: {max: high}}"
	b := newBed(t, before)
	a, lab := b.connect("a"), b.connect("lab")
	in := a.listen("x")
	a.listen("x", "workers")
	lab.send("x", "before", "Sluice-Level", "high")
	in.expect("before")

	b.reload("levels: [low, middle, high]\n" + strings.Replace(before, "a: {clearance: high}", "a: {clearance: middle}", 1))
	a.violation(`Subscription to "x" using queue "workers"`)
	lab.send("x", "after", "Sluice-Level", "high")
	lab.send("x", "middle", "Sluice-Level", "middle")
	in.expect("middle")
	equal(t, "mark", b.sidecar("a").State().Mark, "high")

	for yaml, cause := range map[string]string{
		"levels: [low, top]\nservices: {a: {clearance: top}}": "the service has seen high",
		"services: {b: {clearance: low}}":                     `unknown service "a"`,
	} {
		err := b.sidecar("a").Reload(loadEngine(t, yaml))
		if err == nil {
			t.Fatalf("took %q", yaml)
		}
		contains(t, err.Error(), cause)
	}
	lab.send("x", "still")
	in.expect("still")
}
