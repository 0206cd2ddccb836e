package sidecar_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar"
)

// joinWorkers binds to the queue consumer "workers" as nats.go does, which creates it if it is missing.
func (c *jsClient) joinWorkers(filter string, bodies chan<- string) error {
	_, err := c.legacy.QueueSubscribe(filter, "workers", func(m *nats.Msg) { bodies <- string(m.Data) })
	c.flush()
	return err
}

func TestStreamsLetClearedServicesShareAPushConsumer(t *testing.T) {
	s := newStoring(t)
	toLab, toDoctor, toKiosk := make(chan string, 100), make(chan string, 100), make(chan string, 100)
	must(t, s.lab.joinWorkers("ward.>", toLab))
	equal(t, "first", receive(t, toLab), "SECRET")
	must(t, s.jetStream("doctor").joinWorkers("ward.>", toDoctor))
	must(t, s.kiosk.joinWorkers("ward.>", toKiosk))
	s.kiosk.violation(`Subscription to "_SLUICE.D.lab.`)
	contains(t, s.record("kiosk", "reserved").Reason, "private to a push consumer")
	contains(t, s.logged(), "a push consumer that it may not share", "created by lab")

	const count = 40
	for range count {
		s.lab.store("ward.bob", "SECRET")
	}
	testbus.Eventually(t, "each message reaches one member", func() bool { return len(toLab)+len(toDoctor) == count })
	equal(t, "both work", len(toLab) > 0 && len(toDoctor) > 0, true)
	equal(t, "the kiosk's share", len(toKiosk), 0)
	equal(t, "the doctor's mark", s.sidecar("doctor").State().Mark, "high")
}

const jobsConsumer = `"deliver_subject":"jobs","deliver_group":"g","deliver_policy":"new","filter_subject":%q`

func TestStreamsLetAServiceInAuditModeShareAnyPushConsumer(t *testing.T) {
	s := newStoring(t)
	config := &nats.ConsumerConfig{Durable: "d", DeliverSubject: "jobs", DeliverGroup: "g", FilterSubject: "ward.>", AckPolicy: nats.AckExplicitPolicy}
	of(s.lab.legacy.AddConsumer("S", config))(t)
	tester := s.jetStream("tester")
	pushed := tester.listen("jobs", "g")
	of(tester.legacy.AddConsumer("S", config))(t)
	must(t, pushed.expect("SECRET").AckSync())
	s.record("tester", "clearance")
}

func TestStreamsGiveASharerNoOtherConsumerOnTheSubject(t *testing.T) {
	s := newStoring(t)
	s.lab.addConsumer("S", "d", `"deliver_subject":"jobs","deliver_policy":"new","filter_subject":"news.>"`)
	own := s.lab.listen("jobs")
	s.kiosk.addConsumer("S", "d", `"deliver_subject":"jobs","deliver_policy":"new","filter_subject":"news.>"`)
	shared := s.kiosk.listen("jobs")

	// The lab is raised, so this consumer's name is high, although what it delivers is not.
	s.lab.ok("CONSUMER.CREATE.S.SECRET", `{"stream_name":"S","config":{"name":"SECRET","ack_policy":"none","filter_subject":"news.a","deliver_subject":"jobs"}}`)
	own.expect("public")
	stalled := func(consumer string) string {
		return hpub("_SLUICE.D.lab.jobs", "NATS/1.0 100 Idle Heartbeat\r\nNats-Consumer-Stalled: $JS.FC.S."+consumer+".x\r\n\r\n", "")
	}
	dial(t, s.url).exchange(plainConnect + stalled("SECRET") + stalled("d"))
	s.kiosk.store("news.b", "next")
	equal(t, "the first heartbeat", shared.next().Header.Get("Nats-Consumer-Stalled"), "$JS.FC.S.d.x")
	shared.expect("next")
}

func TestStreamsKeepASharedPushConsumerAcrossASidecarRestart(t *testing.T) {
	s := newStoring(t)
	address, state := "", t.TempDir()
	s.adjust = func(o *sidecar.Options) { o.Listen, o.StateDir = address, state }
	doctor := s.jetStream("doctor")
	s.lab.addConsumer("S", "d", fmt.Sprintf(jobsConsumer, "ward.>"))
	doctor.addConsumer("S", "d", fmt.Sprintf(jobsConsumer, "ward.>"))
	pushed, back := doctor.listen("jobs", "g"), doctor.StatusChanged(nats.CONNECTED)

	address = strings.TrimPrefix(s.urlOf("doctor"), "nats://")
	s.sidecar("doctor").Close()
	testbus.Eventually(t, "the sidecar has its port again", func() bool {
		restarted, err := sidecar.Start(t.Context(), s.options("doctor"))
		if err == nil {
			t.Cleanup(restarted.Close)
		}
		return err == nil
	})
	receive(t, back)
	s.lab.store("ward.bob", "after")
	pushed.expect("after")
}

func TestStreamsFollowAPushConsumerThatAnotherServiceCreatedAtTheSameMoment(t *testing.T) {
	s := newStoring(t)
	s.kiosk.addConsumer("S", "d", fmt.Sprintf(jobsConsumer, "news.>"))
	// This is what the lab's sidecar sends if it looked just before the consumer existed.
	s.operator.addConsumer("S", "d", strings.Replace(fmt.Sprintf(jobsConsumer, "news.>"), "jobs", "_SLUICE.D.lab.jobs", 1))
	pushed := s.kiosk.listen("jobs", "g")
	s.kiosk.store("news.b", "next")
	pushed.expect("next")
}

func TestStreamsSayWhyAnImportedPushConsumerDeliversNothing(t *testing.T) {
	t.Parallel()
	url := configuredBus(t, `
no_auth_user: guest
accounts {
  HOME {jetstream: enabled, exports: [{service: "$JS.API.>", response: stream}, {stream: "_SLUICE.D.a.>"}]}
  GUEST {
    users: [{user: guest}]
    imports: [{service: {account: HOME, subject: "$JS.API.>"}, to: "far.>"}, {stream: {account: HOME, subject: "_SLUICE.D.a.>"}}]
  }
}`).ClientURL()
	b := newBedOn(t, url, lowPair+"\napi_prefixes: [far]")
	connectJS(t, url, "far").addStream("S", `"subjects":["s"]`)
	for _, name := range []string{"a", "b"} {
		c := connectJS(t, b.urlOf(name), "far")
		c.listen("to." + name)
		c.addConsumer("S", name, fmt.Sprintf(`"deliver_subject":"to.%s"`, name))
	}
	testbus.Eventually(t, "the sidecar warns", func() bool { return strings.Contains(b.logged(), "a push consumer delivers nothing") })
	contains(t, b.logged(), "far.CONSUMER.INFO.S.b", "export _SLUICE.D.> there as a stream")
	lacks(t, b.logged(), "far.CONSUMER.INFO.S.a")
}

func TestAuditModeRecordsAPushConsumerThatEnforcementWouldCutOff(t *testing.T) {
	t.Parallel()
	b := newBed(t, "services: {trial: {clearance: low, mode: audit}, kiosk: {clearance: low}}\nsubjects: {notes: {max: high}}")
	operator := b.jetStream("")
	operator.addStream("N", `"subjects":["notes"]`)
	operator.addConsumer("N", "pushed", `"deliver_subject":"pushed"`)
	trial, kiosk := b.connect("trial").listen("pushed"), b.connect("kiosk")
	kiosk.listen("pushed")
	b.jetStream("kiosk").store("notes", "harmless")
	trial.expect("harmless")
	equal(t, "when enforced", b.record("kiosk", policy.RuleClearance).Verdict, audit.Blocked)
	equal(t, "in audit mode", b.record("trial", policy.RuleClearance).Verdict, audit.Audited)
}
