package sidecar_test

import (
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
)

const viewedSystem = `
levels: [low, mid, high]
services:
  users:   {clearance: high, holds: high, releases: [{subject: user.new, fields: [id]}]}
  intake:  {clearance: high, labelling: declared}
  sorter:  {clearance: high, labelling: declared, releases: [{subject: [admit, mid.admit], fields: [id]}]}
  trial:   {clearance: high, labelling: declared, mode: audit}
  ward:    {clearance: high, labelling: tracked}
  support: {clearance: mid, show_labels: true}
  gateway: {clearance: low, show_labels: true}
subjects:
  user.new:  {max: high, view: low}
  ward:      {level: high}
  admit:     {params: {card: high, email: mid}, view: low}
  mid.admit: {params: {card: high, email: mid}, view: mid}
  max.admit: {params: {card: high}, max: mid, view: mid}
  ward.scan: {level: high, returns: {card: high}}
  records:   {max: mid, returns: {card: high}}
`

const (
	wholeRecord = `{"id":7,"name":"Ann","email":"a@b","card":"SECRET"}`
	midRecord   = `{"id":7,"name":"Ann","email":"a@b"}`
	lowRecord   = `{"id":7,"name":"Ann"}`
	onlyTheID   = `{"id":7}`
)

func TestAViewAddsUpAReleaseAndWhatLiesOutsideTheDeclaredFields(t *testing.T) {
	t.Parallel()
	b := newBed(t, viewedSystem)
	for _, subject := range []string{"mid.admit", "admit"} {
		support, gateway := b.connect("support").listen(subject), b.connect("gateway").listen(subject)
		b.connect("sorter").send(subject, wholeRecord)
		support.expectFace([2]string{midRecord, "mid"})
		gateway.expectFace([2]string{lowRecord, "low"})
	}
}

func TestAMessageThatCannotBeTrimmedHasNoView(t *testing.T) {
	t.Parallel()
	b := newBed(t, viewedSystem)
	gateway, outsider := b.connect("gateway"), b.connect("")
	admitted := gateway.listen("admit")
	b.neverLeaves("intake", "interface", message("admit", "SECRET"), "admit")
	outsider.send("admit", wholeRecord)
	admitted.expect(lowRecord) // and not the operator's, which is no JSON either

	b.connect("intake").answer("records", "SECRET")
	gateway.ask("records", "").denied("destination")
	b.connect("users").answer("ward.scan", wholeRecord) // what it knows could be in any field
	gateway.ask("ward.scan", "").denied("destination")

	users := dial(t, b.urlOf("users"))
	users.write(plainConnect)
	contains(t, users.exchange(hpub("user.new", "NATS/1.0 200 SECRET\r\n\r\n", wholeRecord)), "Permissions Violation")
	equal(t, "without a status line", users.exchange(hpub("user.new", "NATS/1.0\r\n\r\n", wholeRecord)), "")
}

func TestDeclaredFieldsGiveAViewOnlyIfTheyAccountForTheStamp(t *testing.T) {
	t.Parallel()
	b := newBed(t, viewedSystem)
	operator := b.jetStream("")
	operator.addStream("ADMIT", `"subjects":["admit"]`)
	gateway := b.jetStream("gateway")
	live := gateway.listen("admit")
	for _, each := range []struct {
		stamp, body string
		hasView     bool
	}{
		{"1;high;intake", wholeRecord, true},
		{"1;high;trial", wholeRecord, false},
		{"1;high;intake;r=high", wholeRecord, false},
		{"1;high;intake;r=low", midRecord, false},
		{"1;high;gateway", wholeRecord, true},
	} {
		body := strings.Replace(each.body, "Ann", each.stamp, 1)
		operator.store("admit", body, "Sluice-Stamp", each.stamp)
		got := gateway.api("DIRECT.GET.ADMIT.admit", "")
		if lacks(t, got, "SECRET", "a@b"); each.hasView {
			live.expect(strings.Replace(lowRecord, "Ann", each.stamp, 1))
		}
		equal(t, "the stored "+each.stamp+" has a view", strings.Contains(got, each.stamp), each.hasView)
	}
}

func TestAViewOfDeclaredFieldsIsAsHighAsAllOutsideThem(t *testing.T) {
	t.Parallel()
	b := newBed(t, viewedSystem)
	support, gateway := b.connect("support").listen("max.admit"), b.connect("gateway").listen("max.admit")
	intake := b.connect("intake")
	intake.send("max.admit", wholeRecord, "Sluice-Level", "mid")
	support.expectFace([2]string{midRecord, "mid"})
	b.connect("ward").send("max.admit", wholeRecord, "Sluice-Level", "high", "Sluice-Context", "low", "Sluice-Params", "card=high; name=mid")
	support.expectFace([2]string{midRecord, "mid"})
	intake.send("max.admit", `{"id":1,"card":1}`)
	gateway.expect(`{"id":1}`)
}

func TestWhatAClassifyRuleFoundCouldBeInAnyField(t *testing.T) {
	t.Parallel()
	b := newBed(t, viewedSystem, `package sluice
classify contains "high" if { input.payload.name == "SECRET"; not input.view }`)
	b.neverLeaves("intake", "interface", message("admit", `{"name":"SECRET","email":1}`), "admit")
	b.leaves("intake", message("admit", `{"name":"Ann","email":1}`), "admit")
}

func TestAViewThatTheReceiverMakesIsJudgedAndAudited(t *testing.T) {
	t.Parallel()
	b := newBed(t, viewedSystem, `package sluice
deny contains "no" if { input.view; input.payload.id == 0 }`)
	gateway, outsider := b.connect("gateway"), b.connect("")
	in := gateway.listen("admit")
	outsider.send("admit", `{"id":0,"card":1}`)
	outsider.send("admit", wholeRecord, "Sluice-Stamp", "1;high;intake;r=mid")
	outsider.send("admit", wholeRecord, "Sluice-Stamp", "1;unheard-of;intake;r=low")
	outsider.send("admit", wholeRecord, "Sluice-Stamp", "1;high;ward;c=low;p=card=high;r=low")
	lacks(t, render(in.expect(lowRecord)), "Sluice-Params")
	record := b.record("gateway", "")
	equal(t, "the record", string(record.Verdict)+": "+record.LeftOut, "redacted: card, email")

	answers := gateway.listen("_INBOX.gateway")
	inbox := b.replySubjectAt("", gateway, "records", "_INBOX.gateway")
	outsider.send(inbox, wholeRecord, "Sluice-Stamp", "1;high;intake")
	answers.denied("clearance")
	outsider.send(inbox, wholeRecord, "Sluice-Stamp", "1;high;intake;r=low")
	answers.expect(midRecord)
}

func TestAReplySubjectInAPayloadKeepsTheFieldsThatItsSubjectReturns(t *testing.T) {
	t.Parallel()
	b := newBed(t, viewedSystem)
	gateway := b.connect("gateway")
	answers := gateway.listen("_INBOX.gateway")
	shown := b.replySubjectAt("intake", gateway, "ward.scan", "_INBOX.gateway")
	b.connect("sorter").refused(shown, wholeRecord)
	b.connect("intake").send(shown, wholeRecord)
	answers.expect(midRecord)
}

func TestAHeadersOnlyConsumerIsNotToldTheSizeOfDeclaredFields(t *testing.T) {
	t.Parallel()
	b := newBed(t, viewedSystem)
	b.jetStream("").addStream("ADMIT", `"subjects":["admit"]`)
	b.jetStream("").store("admit", wholeRecord, "Sluice-Stamp", "1;high;intake") // as an earlier sidecar wrote it
	for service, size := range map[string]string{"intake": "51", "gateway": ""} {
		reader := b.jetStream(service)
		consumer := of(reader.js.CreateConsumer(reader.ctx, "ADMIT", jetstream.ConsumerConfig{Durable: service, HeadersOnly: true}))(t)
		equal(t, "the size for "+service, of(consumer.Next(jetstream.FetchMaxWait(testbus.Patience)))(t).Headers().Get("Nats-Msg-Size"), size)
	}
}

func TestAFutureIsTrimmedOnlyIfAllElseOfItIsLow(t *testing.T) {
	t.Parallel()
	b := newBed(t, viewedSystem).withFutures()
	gateway, support := b.connect("gateway"), b.connect("support")
	answeredBy := func(callee string, callHeaders ...string) (id string) {
		conn := b.connect(callee)
		defer conn.Close()
		requests := conn.listen("records")
		id = b.connect("intake").call("records", "", callHeaders...)
		conn.send(requests.next().Reply, wholeRecord)
		return id
	}
	gateway.get(answeredBy("intake")).expect(midRecord)
	gateway.get(answeredBy("users")).forbidden("future") // what it knows could be in any field
	inMidContext := answeredBy("", "Sluice-Level", "mid")
	gateway.get(inMidContext).forbidden("future")
	support.get(inMidContext).expectFace([2]string{midRecord, "mid"})
}

func TestAStampThatClaimsAViewLowersNothingElse(t *testing.T) {
	t.Parallel()
	b := newBed(t, viewedSystem)
	gateway, outsider := b.connect("gateway"), b.connect("")
	in := gateway.listen(">")
	inbox := b.replySubjectAt("", gateway, "asked", "_INBOX.gateway")
	in.expect("")
	outsider.send("ward", "SECRET", "Sluice-Stamp", "1;low;users;v=part")
	outsider.send("ward", "SECRET", "Sluice-Stamp", "1;low;users;d=high;v=part", "Nats-Subject", "ward")
	outsider.send("user.new", "SECRET", "Sluice-Stamp", "1;low;users;d=high;v=part", "Nats-Subject", "ward")
	outsider.send(inbox+".SECRET", "{}", "Sluice-Stamp", "1;low;stranger;v=part")
	outsider.send(inbox, "the view", "Sluice-Stamp", "1;low;stranger;v=part")
	in.expect("the view")
}

func TestTheAuditLogSaysWhyAReleaseGaveNoView(t *testing.T) {
	t.Parallel()
	b := newBed(t, viewedSystem, `package sluice
deny contains "no" if { input.view; input.payload.id == 0 }
classify contains input.payload.id if { input.view; input.payload.id == "unheard-of" }`)
	for _, body := range []string{`{"id":0,"card":1}`, `{"id":"unheard-of","card":1}`} {
		contains(t, b.neverLeaves("users", "interface", message("user.new", body), "user.new").Reason, "the policy stops its view")
	}
	b.leaves("users", message("user.new", wholeRecord), "user.new")
}

func TestAViewDoesNotGetRoundADenialOfTheWhole(t *testing.T) {
	t.Parallel()
	b := newBed(t, viewedSystem, `package sluice
deny contains "no" if input.payload.card == 0`)
	b.neverLeaves("users", "policy", message("user.new", `{"id":1,"card":0}`), "user.new")
	b.leaves("users", message("user.new", `{"id":1,"card":1}`), "user.new")
}

func TestAMessageMustFitTheBusTogetherWithItsViews(t *testing.T) {
	t.Parallel()
	b := newBedOn(t, withOptions(t, func(o *server.Options) { o.MaxPayload = 8 << 10 }), viewedSystem)
	withID := func(size int) string { return strings.Replace(wholeRecord, "7", strings.Repeat("7", size), 1) }
	contains(t, b.neverLeaves("users", "limit", message("user.new", withID(5000)), "user.new").Reason, "together with its views")
	b.leaves("users", message("user.new", withID(2000)), "user.new")
}

func TestTheSenderSaysThatAStatusLineIsWhyThereIsNoView(t *testing.T) {
	t.Parallel()
	b := newBed(t, strings.ReplaceAll(historySystem, ", view: low, history: users", ""))
	gateway := b.connect("gateway").listen("user.new")
	dial(t, b.urlOf("users")).exchange(plainConnect + hpub("user.new", "NATS/1.0 402\r\n\r\n", `{"id":1}`) + hpub("user.new", "NATS/1.0\r\n\r\n", wholeUser))
	gateway.expect(lowUser)
	contains(t, b.recordWith("users", func(r audit.Record) bool { return r.NoView != "" }).NoView, "status line")
}

func TestAViewThatTheReadersPolicyStopsIsRecordedAndNoSmallerOneIsGiven(t *testing.T) {
	t.Parallel()
	b := newBed(t, `
levels: [low, mid, high]
services:
  users: {clearance: high, holds: high, releases: [{subject: user.new, fields: [id]}, {subject: user.new, to: mid, fields: [region]}]}
  desk:  {clearance: mid}
  kiosk: {clearance: low}
subjects:
  user.new: {max: high}`, `package sluice
deny contains "not from there" if { input.action == "deliver"; input.payload.region == "eu" }`)
	desk, kiosk, users := b.connect("desk").listen("user.new"), b.connect("kiosk").listen("user.new"), b.connect("users")
	users.send("user.new", `{"id":1,"region":"eu","card":1}`)
	users.send("user.new", `{"id":2,"region":"us","card":1}`)
	desk.expect(`{"id":2,"region":"us"}`)
	kiosk.expect(`{"id":1}`, `{"id":2}`)
	contains(t, b.record("desk", policy.RulePolicy).Reason, "not from there")
}

func TestABareLevelCoversTheHeadersThatAViewWouldKeep(t *testing.T) {
	t.Parallel()
	b := newBed(t, `
services:
  ward: {clearance: high, labelling: tracked}
  desk: {clearance: low}
subjects:
  admit: {params: {diagnosis: high}, view: low}`)
	desk, ward := b.connect("desk").listen("admit"), b.connect("ward")
	ward.send("admit", `{"diagnosis":"flu"}`, "Sluice-Level", "high", "Note", "SECRET")
	ward.send("admit", `{"diagnosis":"flu"}`, "Sluice-Level", "high", "Sluice-Context", "low", "Note", "harmless")
	equal(t, "the first header to arrive", desk.expect("{}").Header.Get("Note"), "harmless")
	b.record("ward", policy.RuleInterface)
}
