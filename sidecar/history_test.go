package sidecar_test

import (
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/report"
)

const historySystem = `
services:
  users:   {clearance: high, holds: high, releases: [{subject: [user.new, $KV.people.>], fields: {id: number, name: text}}]}
  other:   {clearance: high, holds: high, mode: audit}
  billing: {clearance: high, show_labels: true}
  gateway: {clearance: low, show_labels: true}
subjects:
  user.new:     {max: high, view: low, history: users}
  $KV.people.>: {max: high, view: low, history: users}
`

func TestALowConsumerReplaysWhatWasStoredBeforeSluiceAndDuringTheAudit(t *testing.T) {
	t.Parallel()
	b := newBed(t, "services: {users: {clearance: high, mode: audit}}")
	operator, users := b.jetStream(""), b.jetStream("users")
	operator.addStream("U", `"subjects":["user.new"]`)
	operator.store("user.new", wholeUser, "X-Card", "SECRET")
	users.store("user.new", wholeUser)
	b.reload("services: {users: {clearance: high, holds: high, mode: audit}}")
	users.store("user.new", wholeUser)
	b.reload(historySystem)
	users.store("user.new", wholeUser)

	for service, face := range map[string][2]string{"gateway": {lowUser, "low"}, "billing": {wholeUser, "high"}} {
		reader := b.jetStream(service)
		replay := of(reader.legacy.SubscribeSync("user.new", nats.OrderedConsumer()))(t)
		for range 4 {
			m := of(replay.NextMsg(testbus.Patience))(t)
			equal(t, "the face", [2]string{string(m.Data), m.Header.Get("Sluice-Level")}, face)
			equal(t, "the sender", m.Header.Get("Sluice-From"), "users")
		}
		direct := of(reader.legacy.GetMsg("U", 1, nats.DirectGet()))(t)
		equal(t, "a direct get", string(direct.Data), face[0])
		equal(t, "its header", direct.Header.Get("X-Card") != "", service == "billing")
	}
	equal(t, "left out", b.recordWith("gateway", func(r audit.Record) bool { return r.LeftOut != "" }).LeftOut, "card, email, header:X-Card")
}

func TestAStoredMessageWithoutALabelIsRecordedUnlessItsSubjectHasAHistory(t *testing.T) {
	t.Parallel()
	b := newBed(t, historySystem+"  user.old: {max: high, view: low}\n")
	operator := b.jetStream("")
	operator.addStream("U", `"subjects":["user.*","news"]`)
	b.jetStream("gateway").store("user.old", wholeUser)
	for subject, body := range map[string]string{"user.new": wholeUser, "news": wholeUser, "user.old": ""} {
		operator.store(subject, body)
	}
	operator.store("user.old", wholeUser)
	for _, service := range []string{"billing", "gateway"} {
		reader := b.jetStream(service)
		for sequence := range uint64(4) {
			of(reader.legacy.GetMsg("U", sequence+1))(t)
		}
		lacks(t, b.logged(), "without a label")
		equal(t, "the body", string(of(reader.legacy.GetMsg("U", 5))(t).Data), wholeUser)
	}
	equal(t, "the subject", b.recordWith("gateway", func(r audit.Record) bool { return strings.Contains(r.Reason, "history") }).Subject, "user.old")
	contains(t, b.logged(), "without a label")
}

func TestABucketFromBeforeSluiceListsItsKeysAndGivesViews(t *testing.T) {
	t.Parallel()
	b := newBed(t, historySystem)
	operator, gateway := b.jetStream(""), b.jetStream("gateway")
	bucket := of(operator.js.CreateKeyValue(operator.ctx, jetstream.KeyValueConfig{Bucket: "people"}))(t)
	of(bucket.PutString(operator.ctx, "7", wholeUser))(t)
	of(bucket.PutString(operator.ctx, "8", wholeUser))(t)
	must(t, bucket.Delete(operator.ctx, "8"))
	bucket = of(gateway.js.KeyValue(gateway.ctx, "people"))(t)
	equal(t, "keys", strings.Join(of(bucket.Keys(gateway.ctx))(t), " "), "7")
	equal(t, "the value", string(of(bucket.Get(gateway.ctx, "7"))(t).Value()), lowUser)
}

func TestHistoryKeepsToTheSendersRules(t *testing.T) {
	t.Parallel()
	b := newBed(t, historySystem, `package sluice
deny contains "opted out" if { input.action == "publish"; input.service.name == "users"; input.payload.opt_out }
classify contains "high" if input.payload.name == "VIP"`)
	operator, gateway := b.jetStream(""), b.jetStream("gateway")
	operator.addStream("U", `"subjects":["user.new"]`)
	operator.store("user.new", `{"id":1,"opt_out":true}`)
	operator.store("user.new", `{"id":2,"name":"VIP","card":1}`)
	operator.store("user.new", `{"id":"SECRET"}`)
	b.jetStream("other").store("user.new", wholeUser)
	operator.store("user.new", wholeUser)
	for i, why := range []string{"stops every view", "stops its view", "id does not fit", "releases of other"} {
		gateway.blocked(policy.RuleClearance, "STREAM.MSG.GET.U", `{"seq":`+string(rune('1'+i))+"}")
		contains(t, b.record("gateway", policy.RuleClearance).Reason, why)
	}
	equal(t, "the neighbour", string(of(gateway.legacy.GetMsg("U", 5))(t).Data), lowUser)
}

const twoHistories = `
services:
  users:
    clearance: high
    holds: high
    mode: audit
    releases: [{subject: [open.>, copy.>, loose.a], fields: [">"]}, {subject: closed.>, fields: [id]}]
  gateway: {clearance: low}
  admin:   {clearance: high}
subjects:
  open.>:   {max: high, view: low, history: users}
  copy.>:   {max: high, view: low, history: users}
  closed.>: {max: high, view: low, history: users}
  viewed.>: {max: high, view: low}
  loose.>:  {max: high}
  loose.a:  {history: users}
  whole.>:  {max: high}
`

func TestStoredDataCannotBeMovedUnderAnotherSubjectsRelease(t *testing.T) {
	t.Parallel()
	admin := newBed(t, twoHistories).jetStream("admin")
	admin.needs(10)
	for move, allowed := range map[string]bool{"closed open": false, "viewed open": false, "whole loose": false, "open copy": true, "news open": true} {
		from, to, _ := strings.Cut(move, " ")
		answer := admin.api("STREAM.CREATE.M", streamBody("M", `"subjects":["`+from+`.>"],"republish":{"src":"`+from+`.>","dest":"`+to+`.>"}`))
		if strings.Contains(answer, "blocked by Sluice rule interface") == allowed {
			t.Errorf("from %s to %s: %s", from, to, answer)
		}
		if !strings.Contains(answer, `"error"`) {
			admin.ok("STREAM.DELETE.M", "")
		}
	}
}

func TestAReplyCannotBeStoredUnderAnotherSubjectsRelease(t *testing.T) {
	t.Parallel()
	b := newBed(t, twoHistories)
	gateway, users := b.jetStream("gateway"), b.connect("users")
	gateway.addStream("S", `"subjects":["open.>"]`)
	requests := users.listen("users.get")
	handOn(b.connect("gateway"), message("users.get", ""), "open.a")
	must(t, users.Publish(requests.next().Reply, []byte(`{"card":"SECRET"}`)))
	users.send("open.a", `{"id":1}`)
	gateway.holds("S", 1)
	equal(t, "the first that was stored", string(of(gateway.legacy.GetMsg("S", 1))(t).Data), `{"id":1}`)
	contains(t, b.record("users", "reserved").Reason, "has a history")
}

func TestHistoryReleasesNoStatusLine(t *testing.T) {
	t.Parallel()
	b := newBed(t, historySystem, `package sluice
declassify := {"to": "low", "reason": "public"} if { input.service.name == "users"; input.payload.public }`)
	gateway, operator := b.connect("gateway").listen("user.new"), dial(t, b.url)
	const status = "NATS/1.0 402 SECRET\r\n\r\n"
	operator.exchange(plainConnect + hpub("user.new", status, wholeUser) + hpub("user.new", status, `{"public":true}`) + hpub("user.new", "NATS/1.0\r\n\r\n", wholeUser))
	lacks(t, render(gateway.expect(`{"public":true}`)), "SECRET")
	lacks(t, render(gateway.expect(lowUser)), "SECRET")
	contains(t, b.record("gateway", policy.RuleClearance).Reason, "status line")
}

func TestHistoryKeepsWhatADeclaredServiceCalledHighDuringTheAudit(t *testing.T) {
	t.Parallel()
	const services = "services: {desk: {clearance: low}, ward: {clearance: high, labelling: declared"
	b := newBed(t, services+", mode: audit}}")
	ward := b.jetStream("ward")
	b.jetStream("").addStream("A", `"subjects":["admit"]`)
	ward.store("admit", `{"name":"SECRET","diagnosis":"flu"}`, "Sluice-Level", "high")
	b.reload(services + ", mode: audit}}\nsubjects: {admit: {params: {diagnosis: high}}}")
	ward.store("admit", `{"name":"SECRET","diagnosis":"flu"}`, "Sluice-Level", "high")
	ward.store("admit", `{"name":"Ada","diagnosis":"flu"}`)
	b.reload(services + "}}\nsubjects: {admit: {params: {diagnosis: high}, view: low, history: ward}}")
	desk := b.jetStream("desk")
	desk.blocked(policy.RuleClearance, "STREAM.MSG.GET.A", `{"seq":1}`)
	desk.blocked(policy.RuleClearance, "STREAM.MSG.GET.A", `{"seq":2}`)
	equal(t, "the neighbour", string(of(desk.legacy.GetMsg("A", 3))(t).Data), `{"name":"Ada"}`)
}

func TestARelayedReplyCannotBeStoredUnderAnotherSubjectsRelease(t *testing.T) {
	t.Parallel()
	b := newBed(t, `
services:
  users:   {clearance: high, holds: high, releases: [{subject: open.>, fields: [">"]}]}
  trial:   {clearance: high, holds: high, mode: audit}
  gateway: {clearance: low}
subjects:
  users.get: {max: high}
  open.>:    {max: high, view: low, history: users}`)
	gateway, users, trial := b.jetStream("gateway"), b.connect("users"), b.connect("trial")
	gateway.addStream("S", `"subjects":["open.>"]`)
	users.answer("users.get", `{"card":"SECRET"}`)
	elsewhere := b.connect("").listen("elsewhere")
	handOn(trial, message("users.get", ""), "open.a")
	handOn(trial, message("users.get", ""), "elsewhere")
	elsewhere.expect(`{"card":"SECRET"}`)
	b.jetStream("users").store("open.a", `{"id":1}`)
	equal(t, "the first that was stored", string(of(gateway.legacy.GetMsg("S", 1))(t).Data), `{"id":1}`)
	contains(t, b.record("trial", report.RuleReserved).Reason, "has a history")
}
