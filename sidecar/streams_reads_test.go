package sidecar_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

const storingYAML = `
services:
  kiosk:  {clearance: low}
  lab:    {clearance: high, holds: high}
  doctor: {clearance: high}
  narrow: {clearance: low, publishes: [news.a], subscribes: [news.a, own]}
  tester: {clearance: low, mode: audit}
subjects:
  ward.>:              {level: high}
  vault.>:             {level: high}
  notes.>:             {max: high}
  admit.>:             {params: {diagnosis: high}}
  $KV.records.>:       {level: high}
  $KV.mixed.private.>: {level: high}
  $O.scans.>:          {level: high}
`

// storing is a bus with a mixed stream S: "SECRET" on ward.alice, then "public" on news.a.
// The operator has no sidecar, and stands for what a low client could do without one.
type storing struct {
	*bed
	operator, kiosk, lab *jsClient
}

func newStoring(t *testing.T, rego ...string) storing {
	t.Helper()
	t.Parallel()
	return storingOn(newBed(t, storingYAML, rego...))
}

func storingOn(b *bed) storing {
	b.t.Helper()
	s := storing{b, b.jetStream(""), b.jetStream("kiosk"), b.jetStream("lab")}
	s.operator.addStream("S", `"subjects":["ward.>","news.>"],"allow_rollup_hdrs":true`)
	s.lab.store("ward.alice", "SECRET")
	s.kiosk.store("news.a", "public")
	return s
}

// pull asks a consumer for one message.
func (c *jsClient) pull(stream, consumer string) inbox {
	c.t.Helper()
	return c.ask(c.prefix+".CONSUMER.MSG.NEXT."+stream+"."+consumer, "1")
}

func (c *jsClient) deliveries(stream, consumer string) uint64 {
	c.t.Helper()
	return of(c.legacy.ConsumerInfo(stream, consumer))(c.t).Delivered.Consumer
}

func TestStreamsJudgeAConsumerByItsFilter(t *testing.T) {
	s := newStoring(t)
	for i, members := range []string{
		`"max_deliver":1`, `"filter_subject":"ward.alice"`, `"filter_subject":"*.alice"`, `"filter_subject":">"`,
		`"filter_subjects":["news.a","ward.>"]`, `"FILTER_SUBJECT":"ward.>"`, `"filter_ſubject":"ward.>"`,
		`"filter_subject":"news.a","filter_subject":"ward.>"`, `"filter_subject":"news.a","Filter_Subject":""`,
		`"filter_subject":"ward.>","headers_only":false`,
	} {
		name := fmt.Sprint("c", i)
		verb, body := consumerRequest("S", name, members)
		s.kiosk.blocked("clearance", verb, body)
		isError(t, errorOf(s.operator.legacy.ConsumerInfo("S", name)), nats.ErrConsumerNotFound)
		// 2.9 takes only filters that lie within one of the stream's subjects.
		if !strings.Contains(s.operator.api(verb, body), "not a valid subset") {
			s.operator.pull("S", name).expect("SECRET")
		}
	}
	equal(t, "audited as", s.record("kiosk", "clearance").Action, "stream")

	s.kiosk.addConsumer("S", "low", `"filter_subject":"ward.>","Filter_Subject":"news.>"`)
	s.kiosk.pull("S", "low").expect("public")
	equal(t, "kiosk's mark", s.sidecar("kiosk").State().Mark, "low")
}

func TestStreamsForwardWhatWasDecoded(t *testing.T) {
	s := newStoring(t)
	sent := s.operator.listen("$JS.API.STREAM.MSG.GET.S")
	contains(t, s.kiosk.api("STREAM.MSG.GET.S", ` {"last_by_subj":"ward.alice", "LAST_BY_SUBJ":"news.\u0061"} `), base64Of("public"))
	sent.expect(`{"last_by_subj":"news.a"}`)
	for _, body := range []string{`{"last_by_subj":"news.a"}{"last_by_subj":"ward.alice"}`, `{"last_by_subj":"news.a","next_year":1}`} {
		contains(t, s.kiosk.api("STREAM.MSG.GET.S", body), "invalid JSON")
	}
	s.kiosk.blocked("reserved", "STREAM.EXPORT.S", "")
	s.kiosk.blocked("reserved", "ACCOUNT.PURGE.G", "")
	s.kiosk.refused("news.a", "", "Nats-Forward-To", "elsewhere")
}

func TestStreamsNameTheRuleInEachClientCall(t *testing.T) {
	s := newStoring(t)
	ctx, k := s.kiosk.ctx, s.kiosk
	records := of(s.lab.js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: "records", Storage: jetstream.MemoryStorage}))(t)
	of(records.PutString(ctx, "alice", "SECRET"))(t)
	of(of(s.lab.js.CreateObjectStore(ctx, jetstream.ObjectStoreConfig{Bucket: "scans", Storage: jetstream.MemoryStorage}))(t).PutString(ctx, "x", "SECRET"))(t)
	s.operator.addConsumer("S", "theirs", `"filter_subject":"ward.>"`)

	stream, bucket, objects := of(k.js.Stream(ctx, "S"))(t), of(k.js.KeyValue(ctx, "records"))(t), of(k.js.ObjectStore(ctx, "scans"))(t)
	legacyPull := of(k.legacy.PullSubscribe("ward.>", "theirs", nats.Bind("S", "theirs")))(t)
	for call, err := range map[string]error{
		"get":            errorOf(stream.GetMsg(ctx, 1)),
		"get last":       errorOf(stream.GetLastMsgForSubject(ctx, "ward.alice")),
		"ordered":        errorOf(stream.OrderedConsumer(ctx, jetstream.OrderedConsumerConfig{})),
		"next":           errorOf(of(stream.Consumer(ctx, "theirs"))(t).Next()),
		"purge":          stream.Purge(ctx),
		"kv get":         errorOf(bucket.Get(ctx, "alice")),
		"kv absent":      errorOf(bucket.Get(ctx, "bob")),
		"kv watch":       errorOf(bucket.WatchAll(ctx)),
		"kv keys":        errorOf(bucket.Keys(ctx)),
		"kv history":     errorOf(bucket.History(ctx, "alice")),
		"object get":     errorOf(objects.GetBytes(ctx, "x")),
		"object list":    errorOf(objects.List(ctx)),
		"legacy get":     errorOf(k.legacy.GetMsg("S", 1)),
		"legacy direct":  errorOf(k.legacy.GetMsg("S", 1, nats.DirectGet())),
		"legacy consume": errorOf(k.legacy.SubscribeSync("ward.>")),
		"legacy fetch":   errorOf(legacyPull.Fetch(1)),
	} {
		t.Run(call, func(t *testing.T) { blockedBy(t, "clearance", err) })
	}

	of(bucket.PutString(ctx, "bob", "written up"))(t)
	equal(t, "value", string(of(records.Get(ctx, "bob"))(t).Value()), "written up")
	mixed := of(s.lab.js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: "mixed", Storage: jetstream.MemoryStorage}))(t)
	blockedBy(t, "interface", errorOf(mixed.PutString(ctx, "public", "SECRET")))
	blockedBy(t, "interface", errorOf(s.lab.js.Publish(ctx, "news.a", nil, jetstream.WithExpectStream("S"))))
	of(mixed.PutString(ctx, "private.a", "SECRET"))(t)
	lowHalf := of(k.js.KeyValue(ctx, "mixed"))(t)
	of(lowHalf.PutString(ctx, "public", "public"))(t)
	equal(t, "value", string(of(lowHalf.Get(ctx, "public"))(t).Value()), "public")
	blockedBy(t, "clearance", errorOf(lowHalf.Get(ctx, "private.a")))
}

func TestStreamsJudgeSomebodyElsesConsumer(t *testing.T) {
	s := newStoring(t)
	s.operator.addConsumer("S", "high", `"filter_subject":"ward.alice"`)
	s.operator.addConsumer("S", "low", `"filter_subject":"news.>"`)
	s.kiosk.blocked("clearance", "CONSUMER.MSG.NEXT.S.high", "1")
	s.kiosk.blocked("clearance", "CONSUMER.DELETE.S.high", "")
	verb, body := consumerRequest("S", "high", `"filter_subject":"news.>"`)
	s.kiosk.blocked("clearance", verb, body)
	equal(t, "deliveries", s.operator.deliveries("S", "high"), 0)
	s.kiosk.pull("S", "low").expect("public")

	ack := s.lab.pull("S", "high").expect("SECRET").Reply
	s.kiosk.refused(ack, "+ACK")
	contains(t, s.kiosk.call(ack, "+TERM"), "rule clearance")
	equal(t, "unacknowledged", of(s.operator.legacy.ConsumerInfo("S", "high"))(t).NumAckPending, 1)
	s.jetStream("doctor").ask(ack, "+ACK").expect("")

	for _, verb := range []string{"CONSUMER.INFO.S.high", "CONSUMER.LIST.S"} {
		contains(t, s.lab.ok(verb, ""), "ward.alice")
		lacks(t, s.kiosk.ok(verb, ""), "alice")
	}
	equal(t, "filter", of(s.kiosk.legacy.ConsumerInfo("S", "high"))(t).Config.FilterSubject, "ward.>")
	equal(t, "filter", of(s.kiosk.legacy.ConsumerInfo("S", "low"))(t).Config.FilterSubject, "news.>")
}

func TestStreamsHideEachHighFilterOfAList(t *testing.T) {
	s := newStoring(t)
	s.operator.needs(10)
	s.lab.addConsumer("S", "c", `"filter_subjects":["news.a","ward.alice"]`)
	equal(t, "filters", fmt.Sprint(of(s.kiosk.legacy.ConsumerInfo("S", "c"))(t).Config.FilterSubjects), "[news.a ward.>]")
	equal(t, "filters", fmt.Sprint(of(s.lab.legacy.ConsumerInfo("S", "c"))(t).Config.FilterSubjects), "[news.a ward.alice]")
}

func TestStreamsRaiseAReaderOfAHighFilter(t *testing.T) {
	s := newStoring(t)
	s.lab.addConsumer("S", "wide", `"filter_subject":"ward.>"`)
	s.lab.addConsumer("S", "narrow", `"filter_subject":"ward.SECRET"`)
	doctor := s.jetStream("doctor")
	contains(t, doctor.ok("CONSUMER.INFO.S.wide", ""), "filter_subject")
	equal(t, "the mark", s.sidecar("doctor").State().Mark, "low")
	contains(t, doctor.ok("CONSUMER.INFO.S.narrow", ""), "ward.SECRET")
	equal(t, "the mark", s.sidecar("doctor").State().Mark, "high")
}

func TestStreamsFollowSourcesRoundACycle(t *testing.T) {
	s := newStoring(t)
	s.operator.needs(10)
	s.operator.addStream("A", `"subjects":["open.>"],"sources":[{"name":"B","filter_subject":"vault.>"}]`)
	s.operator.addStream("B", `"subjects":["vault.>"],"sources":[{"name":"A","filter_subject":"open.>"}]`)
	for _, stream := range []string{"A", "B"} {
		verb, body := consumerRequest(stream, "c", `"max_deliver":1`)
		s.kiosk.blocked("clearance", verb, body)
		s.kiosk.addConsumer(stream, "c", `"filter_subject":"open.>"`)
	}
	s.kiosk.store("open.a", "public")
	s.kiosk.pull("A", "c").expect("public")
}

func TestStreamsFollowAnOperatorsChanges(t *testing.T) {
	s := newStoring(t)
	s.operator.addStream("N", `"subjects":["sport.>"]`)
	s.kiosk.addConsumer("N", "all", `"max_deliver":5`)
	s.kiosk.store("sport.a", "public")
	s.kiosk.pull("N", "all").expect("public")

	s.operator.ok("STREAM.UPDATE.N", streamBody("N", `"subjects":["sport.>","vault.>"]`))
	verb, body := consumerRequest("N", "second", `"max_deliver":5`)
	s.kiosk.blocked("clearance", verb, body)
	s.lab.store("vault.a", "SECRET")
	s.kiosk.blocked("clearance", "CONSUMER.MSG.NEXT.N.all", "1") // up front or, within a second, on delivery
	testbus.Eventually(t, "pulls are refused up front", func() bool {
		return strings.Contains(s.kiosk.api("CONSUMER.MSG.NEXT.N.all", `{"batch":1,"no_wait":true}`), "filter on lower subjects")
	})

	// A refusal does not outlive its cause.
	s.operator.ok("CONSUMER.DELETE.N.all", "")
	s.operator.addConsumer("N", "all", `"filter_subject":"sport.>"`)
	s.kiosk.pull("N", "all").expect("public")
}

func TestStreamsEndASubscriptionAtARefusedMessage(t *testing.T) {
	s := newStoring(t)
	// S keeps its high message, though its subjects no longer say so.
	s.operator.ok("STREAM.UPDATE.S", streamBody("S", `"subjects":["news.>"]`))
	s.kiosk.addConsumer("S", "pull", `"max_deliver":5`)
	pulled := s.kiosk.ask("$JS.API.CONSUMER.MSG.NEXT.S.pull", "2")
	refusal := render(pulled.next())
	contains(t, refusal, "rule clearance")
	lacks(t, refusal, "SECRET", "high")
	s.kiosk.violation(fmt.Sprintf("Subscription to %q", pulled.subject))

	pushed := s.kiosk.listen("pushed")
	s.kiosk.addConsumer("S", "push", `"deliver_subject":"pushed"`)
	s.kiosk.violation(`Subscription to "pushed"`)

	legacy := of(s.kiosk.legacy.PullSubscribe("", "legacy", nats.BindStream("S")))(t)
	blockedBy(t, "clearance", errorOf(legacy.Fetch(1)))
	for _, get := range []string{"STREAM.MSG.GET.S", "DIRECT.GET.S"} {
		s.kiosk.blocked("clearance", get, `{"seq":1}`)
		s.kiosk.ok(get, `{"seq":2}`)
	}
	s.kiosk.blocked("clearance", "STREAM.INFO.S", `{"subjects_filter":">"}`)
	equal(t, "further messages", len(pulled.messages)+len(pushed.messages), 0)
	equal(t, "acknowledged", of(s.operator.legacy.ConsumerInfo("S", "pull"))(t).AckFloor.Consumer, 0)
	equal(t, "kiosk's mark", s.sidecar("kiosk").State().Mark, "low")
}

func TestStreamsJudgeAnOperatorsPushConsumer(t *testing.T) {
	s := newStoring(t)
	s.operator.addConsumer("S", "high", `"filter_subject":"ward.>","deliver_subject":"out.high"`)
	s.operator.addConsumer("S", "low", `"filter_subject":"news.>","deliver_subject":"out.low"`)
	overheard := s.kiosk.listen("out.*")
	s.lab.listen("out.high").expect("SECRET")
	must(t, s.kiosk.listen("out.low").expect("public").AckSync())
	overheard.expect("public")

	refused := s.kiosk.listen("out.high")
	s.lab.store("ward.bob", "SECRET")
	s.kiosk.violation(`Subscription to "out.high"`)
	equal(t, "messages", len(refused.messages), 0)

	// Its subject is public, so a service may tune the consumer but not aim high data at it.
	s.lab.addConsumer("S", "low", `"filter_subject":"news.>","deliver_subject":"out.low","max_ack_pending":7`)
	verb, body := consumerRequest("S", "low", `"filter_subject":"ward.>","deliver_subject":"out.low"`)
	s.lab.blocked("interface", verb, body)
}

func TestStreamsFollowMirrorsAndSources(t *testing.T) {
	s := newStoring(t)
	s.operator.addStream("M", `"mirror":{"name":"S"}`)
	s.operator.addStream("C", `"sources":[{"name":"M"}]`)
	s.operator.addStream("L", `"sources":[{"name":"S","filter_subject":"news.>"}]`)
	s.operator.holds("C", 2)
	s.operator.holds("L", 1)
	for _, stream := range []string{"M", "C"} {
		contains(t, s.operator.api("STREAM.MSG.GET."+stream, `{"seq":1}`), base64Of("SECRET"))
		s.kiosk.blocked("clearance", "STREAM.MSG.GET."+stream, `{"seq":1}`)
		s.kiosk.blocked("clearance", "STREAM.DELETE."+stream, "")
		contains(t, s.kiosk.api("STREAM.MSG.GET."+stream, `{"last_by_subj":"news.a"}`), base64Of("public"))
	}
	contains(t, s.kiosk.api("STREAM.MSG.GET.L", `{"seq":1}`), base64Of("public"))
	s.kiosk.blocked("clearance", "STREAM.CREATE.K", streamBody("K", `"mirror":{"name":"C"}`))
	s.kiosk.addStream("K", `"mirror":{"name":"L"}`)

	// With its origin gone, a copy may hold anything.
	s.operator.ok("STREAM.DELETE.S", "")
	verb, body := consumerRequest("C", "c", `"max_deliver":1`)
	s.kiosk.blocked("clearance", verb, body)
}

func TestStreamsFollowAnOperatorsTransform(t *testing.T) {
	s := newStoring(t)
	s.operator.needs(10)
	s.operator.addStream("T", `"subjects":["vault.>","open.>"],"subject_transform":{"src":"vault.>","dest":"moved.>"}`)
	s.operator.store("vault.a", "SECRET") // without a stamp, and now on a low subject
	s.kiosk.store("open.a", "public")
	contains(t, s.operator.api("DIRECT.GET.T.moved.a", ""), "SECRET")
	s.kiosk.blocked("clearance", "DIRECT.GET.T.moved.a", "")
	contains(t, s.kiosk.api("DIRECT.GET.T.open.a", ""), "public")

	s.operator.addConsumer("T", "c", `"filter_subject":"moved.>"`)
	for name, read := range map[string]func(*jsClient){
		"direct get":  func(c *jsClient) { c.ok("DIRECT.GET.T.moved.a", "") },
		"message get": func(c *jsClient) { c.ok("STREAM.MSG.GET.T", `{"seq":1}`) },
		"pull":        func(c *jsClient) { c.pull("T", "c").expect("SECRET") },
	} {
		reader := s.start("doctor")
		read(s.jetStream("doctor"))
		equal(t, "the mark after a "+name, reader.State().Mark, "high")
	}
}

func TestStreamsRaiseAReaderByWhatItLearns(t *testing.T) {
	s := newStoring(t)
	for _, c := range []struct{ verb, body, mark string }{
		{"STREAM.INFO.S", "", "low"},
		{"STREAM.MSG.GET.S", `{"seq":2}`, "low"},
		{"DIRECT.GET.S", `{"seq":2}`, "low"},
		{"DIRECT.GET.S.news.absent", "", "low"},
		{"STREAM.MSG.GET.S", `{"seq":1}`, "high"},
		{"DIRECT.GET.S", `{"seq":1}`, "high"},
		{"DIRECT.GET.S.ward.absent", "", "high"},
		{"STREAM.MSG.GET.S", `{"last_by_subj":"ward.absent"}`, "high"},
		{"STREAM.INFO.S", `{"subjects_filter":"ward.absent"}`, "high"},
	} {
		reader := s.start("doctor")
		s.jetStream("doctor").api(c.verb, c.body)
		equal(t, "the mark after "+c.verb+c.body, reader.State().Mark, c.mark)
	}
}

func TestStreamsKeepToInterfacesAndPolicies(t *testing.T) {
	s := newStoring(t, `package sluice
deny contains "not for the kiosk" if {
	input.service.name == "kiosk"
	startswith(input.subject, "staff.")
}`)
	narrow := s.jetStream("narrow")
	contains(t, narrow.api("DIRECT.GET.S.news.a", ""), "public")
	narrow.blocked("interface", "DIRECT.GET.S.news.b", "")
	narrow.blocked("interface", "STREAM.CREATE.R", streamBody("R", `"subjects":["own"],"republish":{"src":"own","dest":"news.b"}`))
	narrow.blocked("interface", "STREAM.CREATE.R", streamBody("R", `"subjects":["other"],"republish":{"src":"other","dest":"news.a"}`))
	narrow.addStream("OWN", `"subjects":["own"],"republish":{"src":"own","dest":"news.a"}`)

	s.kiosk.blocked("policy", "STREAM.CREATE.R", streamBody("R", `"subjects":["staff.>"]`))
	s.kiosk.blocked("policy", "STREAM.CREATE.R", streamBody("R", `"subjects":["r"],"republish":{"src":"r","dest":"staff.r"}`))
	s.operator.addStream("R", `"subjects":["staff.>"]`)
	s.kiosk.blocked("policy", "DIRECT.GET.R.staff.a", "")

	contains(t, s.jetStream("tester").api("DIRECT.GET.S.ward.alice", ""), "SECRET")
	equal(t, "verdict", string(s.record("tester", "clearance").Verdict), "audited")
}

func TestStreamsNeedClearanceToChange(t *testing.T) {
	s := newStoring(t)
	same := `"subjects":["ward.>","news.>"],"allow_rollup_hdrs":true`
	s.kiosk.addStream("S", same)
	s.kiosk.ok("STREAM.UPDATE.S", streamBody("S", same))
	s.kiosk.addStream("V", `"subjects":["vault.>"]`)
	s.kiosk.blocked("clearance", "STREAM.UPDATE.S", streamBody("S", same+`,"max_msgs":1`))
	s.kiosk.blocked("clearance", "STREAM.UPDATE.S", streamBody("S", `"subjects":["news.>"]`))
	s.operator.holds("S", 2)
	s.lab.ok("STREAM.UPDATE.S", streamBody("S", same+`,"max_msgs":1`))
	s.operator.holds("S", 1)
}
