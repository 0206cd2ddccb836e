package sidecar_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
)

const shop = `
levels: [low, mid, high]
never_release: [card]
services:
  users:
    clearance: high
    holds: high
    releases:
      - {replies: users.profile, fields: [id, name]}
      - {replies: users.profile, to: mid, fields: [id, name, email]}
      - {replies: users.health, fields: {status: [up, down]}}
      - {subject: [user.*, news, "$KV.people.>"], fields: [id, name], headers: [Trace]}
      - {subject: user.*, to: mid, fields: [id, name, email]}
      - {subject: ask, fields: [id]}
      - {subject: beat, body: [alive]}
  intake:  {clearance: high, labelling: declared}
  billing: {clearance: high, show_labels: true}
  support: {clearance: mid, show_labels: true}
  gateway: {clearance: low, show_labels: true}
  trial:   {clearance: low, mode: audit}
subjects:
  user.*:        {max: high, view: low}
  $KV.people.>:  {max: high, view: low}
  beat:          {max: high}
  admit:         {params: {card: high, email: mid}, view: low}
  records.*:     {returns: {card: high, email: mid}}
`

const (
	wholeUser = `{"id": 7, "name": "Ann", "email": "ann@example.org", "card": "SECRET"}`
	midUser   = `{"id":7,"name":"Ann","email":"ann@example.org"}`
	lowUser   = `{"id":7,"name":"Ann"}`
)

// faceFor gives what each reader of shop gets of wholeUser, and its label.
var faceFor = map[string][2]string{"billing": {wholeUser, "high"}, "support": {midUser, "mid"}, "gateway": {lowUser, "low"}}

func (in inbox) expectFace(face [2]string) {
	in.t.Helper()
	equal(in.t, "the label of "+face[0], in.expect(face[0]).Header.Get("Sluice-Level"), face[1])
}

func TestEachReceiverGetsTheHighestFaceThatItIsClearedFor(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	readers := map[string]inbox{}
	for name := range faceFor {
		readers[name] = b.connect(name).listen("user.new", name)
	}
	trial := b.connect("trial").listen("user.new")
	b.connect("users").send("user.new", wholeUser)
	for name, face := range faceFor {
		readers[name].expectFace(face)
		equal(t, "the mark of "+name, b.sidecar(name).State().Mark, face[1])
	}
	trial.expect(wholeUser)
	for _, name := range []string{"users", "gateway", "trial"} {
		testbus.Eventually(t, name+" counts a view", func() bool { return b.metric(name, "sluice_decisions_total", "verdict=redacted") == 1 })
	}
}

func TestAViewHasOnlyTheHeadersThatAreListedOrActedOn(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	in := b.connect("gateway").listen("user.new")
	b.connect("users").send("user.new", wholeUser, "Trace", "1", "User", "SECRET", "Nats-Subject", "SECRET", "Nats-Msg-Id", "m",
		"Nats-Service-Error", "SECRET", "Nats-Service-Error-Code", "500")
	const want = "map[Nats-Msg-Id:[m] Nats-Service-Error:[[withheld]] Nats-Service-Error-Code:[500] Sluice-From:[users] Sluice-Level:[low] Trace:[1]]"
	equal(t, "headers", fmt.Sprint(in.expect(lowUser).Header), want)
}

func TestOnlyTheViewLeavesWhereTheWholeMayNotGo(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	onBus, cleared, users := b.connect("").listen(">"), b.connect("billing").listen("news"), b.connect("users")
	users.send("news", wholeUser)
	lacks(t, render(onBus.expect(lowUser)), "Sluice-View")
	cleared.expectFace(faceFor["gateway"])

	users.refused("news", "not JSON")
	contains(t, b.record("users", policy.RuleInterface).Reason, "release")
	users.send("news", `{"name": "4111 1111 1111 1111"}`)
	cleared.expect(`{"name":"[withheld]"}`)
}

func TestAReplyHasTheFaceOfItsCaller(t *testing.T) {
	t.Parallel()
	for callee, subject := range map[string]string{"users": "users.profile", "intake": "records.get", "": "records.old"} {
		b := newBed(t, shop).withFutures()
		b.connect(callee).answer(subject, wholeUser)
		id := b.connect("gateway").call(subject, "")
		for name, face := range faceFor {
			caller := b.connect(name)
			caller.ask(subject, "").expectFace(face)
			caller.get(id).expectFace(face)
		}
		if callee != "" {
			b.connect("").ask(subject, "").expect(lowUser)
		}
	}
}

func TestAViewOfAFutureKeepsTheContextOfItsCall(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop+"  users.profile: {max: high}\n").withFutures()
	b.connect("users").answer("users.profile", wholeUser)
	id := b.connect("intake").call("users.profile", "", "Sluice-Level", "mid")
	b.connect("gateway").get(id).forbidden(policy.RuleFuture)
	b.connect("support").get(id).expectFace(faceFor["support"])
}

func TestARaisedServiceCanMakeARequestWithAView(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop).withFutures()
	gateway, users := b.connect("gateway"), b.connect("users")
	requests := gateway.listen("ask")
	replies := users.ask("ask", wholeUser)
	gateway.send(requests.expect(`{"id":7}`).Reply, "yes")
	replies.expect("yes")
	id := users.call("ask", wholeUser)
	gateway.send(requests.expect(`{"id":7}`).Reply, "later")
	gateway.get(id).expect("later")
}

func TestAViewThatLeavesNothingOutRaisesNobody(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	billing, users := b.connect("billing"), b.connect("users")
	beats := billing.listen("beat")
	users.answer("users.health", `{ "status" : "up" }`)
	users.send("beat", "alive")
	beats.expectFace([2]string{"alive", "low"})
	billing.ask("users.health", "").expectFace([2]string{`{ "status" : "up" }`, "low"})
	equal(t, "mark", b.sidecar("billing").State().Mark, "low")
	users.send("beat", "SECRET")
	beats.expectFace([2]string{"SECRET", "high"})
	testbus.Eventually(t, "both are counted", func() bool { return b.metric("users", "sluice_decisions_total", "verdict=declassified") == 2 })
}

func TestASubjectsPromiseOfAViewIsKeptAtTheSender(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	in, users, intake := b.connect("gateway").listen("user.new", "workers"), b.connect("users"), b.connect("intake")
	users.refused("user.new", "not JSON")
	intake.refused("user.new", wholeUser, "Sluice-Level", "high")
	contains(t, b.logged(), "the subject promises a view at low")
	intake.send("user.new", "low")
	in.expect("low")
}

func TestDeclaredFieldsGiveAView(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	in, cleared := b.connect("gateway").listen("admit", "workers"), b.connect("billing").listen("admit")
	for _, sender := range []string{"intake", ""} {
		b.connect(sender).send("admit", wholeUser)
		in.expectFace(faceFor["gateway"])
		cleared.expectFace(faceFor["billing"])
	}
	// What a raised sender knows could be in any field.
	b.connect("").send("admit", `{"name": "SECRET", "card": 1}`, "Sluice-Stamp", "1;high;users")
	b.connect("").send("admit", `{"name": "SECRET", "card": 1}`, "Sluice-Stamp", "1;high;intake;r=high")
	b.connect("").send("admit", "{}")
	in.expect("{}")
}

func TestThePolicyJudgesAView(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop, `package sluice
classify contains "high" if { input.view; input.payload.name == "VIP" }
deny contains "no" if { input.view; input.action == "deliver"; input.payload.id == 0 }`)
	in, users := b.connect("gateway").listen("user.new"), b.connect("users")
	users.refused("user.new", `{"name": "VIP", "card": 1}`)
	users.send("user.new", `{"id": 0, "card": 1}`)
	users.send("user.new", wholeUser)
	in.expect(lowUser)
}

func TestNoReceiverMakesAViewThatThePolicyWouldStop(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop, `package sluice
classify contains "high" if input.payload.email == "VIP"
deny contains "no" if { input.view; input.action == "reply"; input.payload.id == 0 }`).withFutures()
	intake, gateway, support := b.connect("intake"), b.connect("gateway"), b.connect("support")
	calls := intake.listen("records.get")
	resolved := func(body string) string {
		id := gateway.call("records.get", "")
		intake.send(calls.next().Reply, body)
		return id
	}
	gateway.get(resolved(`{"id": 0, "card": 1}`)).forbidden(policy.RuleFuture)
	support.get(resolved(`{"id": 1, "email": "VIP", "card": 1}`)).forbidden(policy.RuleFuture)
	support.get(resolved(wholeUser)).expectFace(faceFor["support"])
}

func TestAViewOfARepublishedMessageKeepsItsOriginsLevel(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop+"  ward.>: {level: high}\n")
	in, stream := b.connect("gateway").listen("admit"), b.connect("")
	stream.send("admit", `{"name": "SECRET", "card": 1}`, "Nats-Subject", "ward.alice")
	stream.send("admit", wholeUser, "Nats-Subject", "intake")
	in.expect(lowUser)
}

func TestAReaderOfIncomparableViewsGetsTheOneThatLacksNothing(t *testing.T) {
	t.Parallel()
	b := newBed(t, `
tags: [a, b]
services:
  users:
    clearance: high+a+b
    holds: high+a+b
    releases: [{subject: user, to: low+a, fields: [id]}, {subject: user, to: low+b, fields: [id, name]}]
  one:  {clearance: low+a}
  both: {clearance: low+a+b}
subjects:
  user: {max: high+a+b}
`)
	one, both := b.connect("one").listen("user"), b.connect("both").listen("user")
	b.connect("users").send("user", lowUser)
	one.expect(`{"id":7}`)
	both.expect(lowUser)
}

func TestAReleaseCoversNoReplySubjectThatTheServiceMadeUp(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	gateway, users := b.connect("gateway"), b.connect("users")
	requests, inboxes := users.listen("users.health"), gateway.listen("_INBOX.box.*")
	must(t, gateway.PublishRequest("users.health", "_INBOX.box.1", nil))
	genuine := requests.next().Reply
	users.send(genuine+"SECRET", `{"status":"up"}`)
	users.refused("_SLUICE.O._.rAAAAAAAAAAAAAAAA~~users/health._INBOX.box.SECRET", `{"status":"up"}`)
	users.send(genuine, `{"status":"up"}`)
	equal(t, "the one reply that arrives", inboxes.next().Subject, "_INBOX.box.1")
}

func TestALargeViewFollowsTheBody(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	name := strings.Repeat("n", 100_000)
	long := func(body string) string { return strings.Replace(body, "Ann", name, 1) }
	readers, onBus := map[string]inbox{}, b.connect("").listen("user.new")
	for reader := range faceFor {
		readers[reader] = b.connect(reader).listen("user.new")
	}
	b.connect("users").send("user.new", long(wholeUser))
	for reader, face := range faceFor {
		readers[reader].expect(long(face[0]))
	}
	equal(t, "a stamp that earlier releases withhold", onBus.next().Header.Get("Sluice-Stamp"), "2;high;users;r=high")
}

func TestMalformedViewsFlowNowhere(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	in, outsider := b.connect("gateway").listen("user.new"), dial(t, b.url)
	outsider.write(plainConnect)
	for _, own := range []string{
		"1;high;users\r\nSluice-View: 1;low;users;v=part||e30",
		"1;high;users\r\nSluice-View: 1;low;users||e30|",
		"1;high;users\r\nSluice-View: 1;low;users;v=part||!|",
		"1;high;users\r\nSluice-View: 1;low;users;v=part|IA|e30|",
		"1;high;users\r\nSluice-View: 1;low;users;v=part||#6|",
		"2;high;users\r\nSluice-View: 1;low;users;v=part||#7|",
		"2;low;users",
		"1;high;users\r\nSluice-View: 1;low;users;v=part||e30|\r\nSluice-Stamp: 1;low;users",
		"1;high;users\r\nSluice-View: 1;low;users;v=part||b2s|",
	} {
		outsider.exchange(hpub("user.new", "NATS/1.0\r\nSluice-Stamp: "+own+"\r\n\r\n", "SECRET"))
	}
	in.expect("ok")
	outsider.exchange(hpub("user.new", "NATS/1.0\r\nSluice-View: 1;low;users;v=part||b2s|\r\nSluice-Stamp: 1;high;users\r\n\r\n", "in any order"))
	in.expect("ok")
}

func TestTheAuditLogNamesEachSetOfPathsOnce(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	users := b.connect("users")
	for _, body := range []string{wholeUser, `{"id": 1, "email": "", "card": ""}`, `{"id": 1, "card": "", "pin": "SECRET"}`, wholeUser} {
		users.send("news", body)
	}
	for _, paths := range []string{"card, email", "card, pin"} {
		record := b.record("users", "")
		equal(t, "record", [2]string{string(record.Verdict), record.LeftOut}, [2]string{string(audit.Redacted), paths})
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	equal(t, "further records", len(b.records), 0)
	equal(t, "new paths", b.metric("users", "sluice_view_new_paths_total"), 3)
}

func TestAPromisedViewKeepsTheDeclaredFieldsWithinIt(t *testing.T) {
	t.Parallel()
	b := newBed(t, strings.Replace(shop, "email: mid}, view: low", "email: mid}, view: mid", 1))
	in := b.connect("support").listen("admit")
	b.connect("intake").send("admit", wholeUser)
	in.expectFace(faceFor["support"])
}
