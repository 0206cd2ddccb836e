package sidecar_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/policy"
)

// These tests are of the places where views meet policies, reloads, buckets and the records.

func TestADenyOnTheWholeStopsEveryView(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop, `package sluice
deny contains "opted out" if { input.action in {"publish", "reply"}; input.payload.opt_out }`)
	const optedOut = `{"id":8,"name":"Bo","opt_out":true}`
	users, gateway := b.connect("users"), b.connect("gateway")
	news, requests := gateway.listen("news"), users.listen("users.profile")
	users.refused("news", optedOut) // where the level rules refuse the whole too
	equal(t, "the reason", b.record("users", policy.RulePolicy).Reason, "opted out")
	users.send("news", wholeUser)
	news.expect(lowUser)

	replies := gateway.ask("users.profile", "")
	users.send(requests.next().Reply, optedOut)
	replies.denied(policy.RulePolicy)
	replies = gateway.ask("users.profile", "")
	users.send(requests.next().Reply, wholeUser)
	replies.expect(lowUser)
}

func TestWhatARuleClassifiesHasNoViewOfDeclaredFields(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop, `package sluice
classify contains "high" if input.payload.card == "stolen"`)
	intake, admitted := b.connect("intake"), b.connect("gateway").listen("admit")
	intake.refused("admit", `{"name":"SECRET","card":"stolen"}`)
	intake.send("admit", wholeUser)
	admitted.expect(lowUser)
}

func TestWhatATrackedSenderLabelsAboveItsDeclarationHasNoView(t *testing.T) {
	t.Parallel()
	b := newBed(t, viewedSystem)
	ward, admitted := b.connect("ward"), b.connect("support").listen("admit")
	for _, params := range []string{"card=high; name=high", "card=high; email=high"} {
		ward.refused("admit", wholeRecord, "Sluice-Level", "high", "Sluice-Context", "low", "Sluice-Params", params)
	}
	ward.send("admit", wholeRecord, "Sluice-Level", "high", "Sluice-Context", "low", "Sluice-Params", "card=high; email=mid")
	admitted.expect(midRecord)
}

func TestAStoredMessageKeepsItsProtectionsAndGainsLaterOnes(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	b.jetStream("").addStream("A", `"subjects":["admit"]`)
	b.jetStream("intake").store("admit", `{"id":7,"name":"Ann","email":"e","card":"SECRET","cvv":1}`)
	support := b.jetStream("support")
	b.reload(strings.Replace(shop, "params: {card: high,", "params: {pan: high, cvv: high,", 1))
	equal(t, "the view", string(of(support.legacy.GetMsg("A", 1))(t).Data), `{"id":7,"name":"Ann","email":"e"}`)
}

func TestABucketHoldsAValueWholeOrRefusesIt(t *testing.T) {
	t.Parallel()
	b := newBed(t, `
services:
  records: {clearance: high, holds: high, releases: [{subject: $KV.>, fields: [id, name]}]}
subjects:
  $KV.mixed.>: {params: {card: high}, view: low}
  $KV.whole.>: {max: high, view: low}
`)
	records := b.jetStream("records")
	b.jetStream("").addStream("KV", `"subjects":["$KV.mixed.>","$KV.whole.>","$KV.public.>"]`)
	contains(t, records.call("$KV.mixed.7", wholeUser), "must read back whole")
	records.store("$KV.whole.7", wholeUser)
	equal(t, "read back", string(of(records.legacy.GetMsg("KV", 1))(t).Data), wholeUser)
	equal(t, "views alone", b.metric("records", "sluice_view_only_total"), 0)

	records.store("$KV.public.7", wholeUser)
	equal(t, "a bucket that holds nothing above the view", string(of(records.legacy.GetMsg("KV", 2))(t).Data), lowUser)
	contains(t, b.recordWith("records", func(r audit.Record) bool { return r.ViewOnly }).Reason, "only a view was sent")
	equal(t, "views alone", b.metric("records", "sluice_view_only_total"), 1)
}

func TestTheSenderNamesAValueThatDoesNotFit(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	const trace = "0af7651916cd43dd8448eb211c80319c"
	users, beats := b.connect("users"), b.connect("gateway").listen(">")
	users.send("beat", "dying")
	users.send("user.new", wholeUser, "traceparent", "00-"+trace+"-b7ad6b7169203331-01")
	contains(t, beats.expect(lowUser).Header.Get("traceparent"), trace)
	contains(t, b.recordWith("users", func(r audit.Record) bool { return r.NoView != "" }).NoView, "the body does not fit the shape [alive]")
	equal(t, "the trace of a view", b.recordWith("users", func(r audit.Record) bool { return r.LeftOut != "" }).TraceID, trace)
	reason := b.record("gateway", policy.RuleClearance).Reason
	contains(t, reason, "releases of users", "its sidecar's log")
	lacks(t, reason, "raise")
	contains(t, b.logged(), "does not fit")
	equal(t, "counted", b.metric("users", "sluice_no_view_total"), 1)
}

func TestEqualViewsTravelOnce(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	onBus, users := b.connect("").listen("user.new"), b.connect("users")
	for body, views := range map[string]int{wholeUser: 2, `{"id":7,"card":1}`: 1} {
		users.send("user.new", body)
		equal(t, "views of "+body, len(onBus.next().Header.Values("Sluice-View")), views)
	}
}

func TestAViewThatCannotBeDecodedLeavesATrace(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop)
	outsider, users := b.connect(""), b.connect("gateway").listen("user.new")
	outsider.send("user.new", wholeUser, "Sluice-Stamp", "1;high;users;r=high", "Sluice-View", "1;low;users;v=part||!!|")
	contains(t, b.record("gateway", policy.RuleClearance).Reason, "cannot be decoded")
	equal(t, "counted", b.metric("gateway", "sluice_discarded_total", "reason=unusable_view"), 1)
	outsider.send("user.new", wholeUser, "Sluice-Stamp", "1;high;users;r=high", "Sluice-View", "1;low;users;v=part||e30|")
	users.expect("{}")
}

// Searching the names that the sender wrote for each of its lines would hold up every reader.
func TestAViewTakesNoneOfManyHeadersThatLookLikeTheServers(t *testing.T) {
	t.Parallel()
	b := newBed(t, `{subjects: {s: {max: high}}, services: {users: {clearance: high, holds: high, releases: {subject: s, fields: [id]}}, web: {clearance: low}}}`)
	views, sent := b.connect("web").listen("s"), message("s", `{"id":1,"card":2}`)
	for range 30_000 {
		sent.Header.Add("Nats-Stream", "x")
	}
	must(t, b.connect("users").PublishMsg(sent))
	equal(t, "the headers", len(views.expect(`{"id":1}`).Header), 0)
}
