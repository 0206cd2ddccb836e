package sidecar_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/micro"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

// The tests here take each way in which the server moves data without its label.
// Each shows it open on a direct connection, and closed through a sidecar.

func TestStreamsGuardGets(t *testing.T) {
	s := newStoring(t)
	for _, c := range []struct {
		since      int
		verb, body string
	}{
		{9, "STREAM.MSG.GET.S", `{"last_by_subj":"%s"}`},
		{9, "DIRECT.GET.S", `{"last_by_subj":"%s"}`},
		{9, "DIRECT.GET.S", `{"seq":1,"next_by_subj":"%s"}`},
		{9, "DIRECT.GET.S.%s", ""},
		{11, "DIRECT.GET.S", `{"seq":1,"batch":5,"next_by_subj":"%s"}`},
		{11, "DIRECT.GET.S", `{"multi_last":["news.z","%s"]}`},
		{12, "STREAM.MSG.GET.S", `{"last_by_subj":"%s","no_hdr":true}`},
		{12, "DIRECT.GET.S", `{"last_by_subj":"%s","NO_HDR":true}`},
		{12, "DIRECT.GET.S.%s", `{"no_hdr":true}`},
	} {
		t.Run(c.verb+c.body, func(t *testing.T) {
			operator, kiosk := connectJS(t, s.url, "$JS.API"), connectJS(t, s.urlOf("kiosk"), "$JS.API")
			operator.needs(c.since)
			get := func(from *jsClient, subject string) string {
				answer := from.api(strings.ReplaceAll(c.verb, "%s", subject), strings.ReplaceAll(c.body, "%s", subject))
				return strings.NewReplacer(base64Of("SECRET"), "SECRET", base64Of("public"), "public").Replace(answer)
			}
			contains(t, get(operator, "ward.alice"), "SECRET")
			contains(t, get(kiosk, "ward.alice"), "rule clearance")
			contains(t, get(kiosk, "news.a"), "public")
			lacks(t, get(kiosk, "news.a"), "hdrs", "Sluice-")
		})
	}
}

func TestStreamsReadTheStampDespiteNoHdr(t *testing.T) {
	s := newStoring(t)
	s.operator.needs(12)
	s.operator.store("news.b", "SECRET", "Sluice-Stamp", "1;high;lab")
	equal(t, "headers", len(s.operator.ask("$JS.API.DIRECT.GET.S.news.b", `{"no_hdr":true}`).expect("SECRET").Header), 0)
	s.kiosk.blocked("clearance", "DIRECT.GET.S.news.b", `{"no_hdr":true}`)
	s.kiosk.blocked("clearance", "STREAM.MSG.GET.S", `{"last_by_subj":"news.b","No_Hdr":true}`)
	s.lab.ask("$JS.API.DIRECT.GET.S.news.b", `{"no_hdr":true}`).expect("SECRET")
}

func TestStreamsAnswerOnlyTheAsker(t *testing.T) {
	s := newStoring(t)
	s.operator.addStream("DROP", `"subjects":["drop"]`)
	s.operator.addConsumer("S", "c", `"filter_subject":"ward.>"`)
	dropped := s.kiosk.listen("drop")
	for verb, body := range map[string]string{"STREAM.MSG.GET.S": `{"seq":1}`, "DIRECT.GET.S": `{"seq":1}`, "CONSUMER.MSG.NEXT.S.c": "1"} {
		must(t, s.lab.PublishRequest("$JS.API."+verb, "drop", []byte(body)))
		s.lab.violation(fmt.Sprintf("Publish to %q", "$JS.API."+verb))
	}
	// Listening there itself moves the answer to the service's private inbox.
	own := s.lab.listen("drop")
	must(t, s.lab.PublishRequest("$JS.API.STREAM.MSG.GET.S", "drop", []byte(`{"seq":1}`)))
	contains(t, render(own.next()), base64Of("SECRET"))
	s.operator.store("drop", "public")
	dropped.expect("public")
	s.operator.holds("DROP", 1)

	// An operator can aim an answer there, but no service is given it.
	direct := s.operator.listen("drop")
	must(t, s.operator.PublishRequest("$JS.API.STREAM.MSG.GET.S", "drop", []byte(`{"seq":1}`)))
	contains(t, render(direct.next()), base64Of("SECRET"))
	s.operator.send("drop", "end")
	dropped.expect("end")
	equal(t, "the subject withheld", s.record("kiosk", "reserved").Subject, "drop")
}

func TestStreamsCannotBeOverheard(t *testing.T) {
	s := newStoring(t)
	direct, inboxes := s.operator.listen(">"), s.operator.listen("_INBOX.>")
	wide := []inbox{s.kiosk.listen(">"), s.kiosk.listen("*.>"), s.kiosk.listen("_INBOX.>"), inboxes}
	sameSubject := s.kiosk.listen("pushed")

	s.lab.ok("STREAM.MSG.GET.S", `{"seq":1}`)
	s.lab.ok("DIRECT.GET.S.ward.alice", "")
	s.lab.addConsumer("S", "pull", `"max_deliver":1`)
	must(t, s.lab.pull("S", "pull").expect("SECRET").AckSync())
	pushed := s.lab.listen("pushed")
	s.lab.addConsumer("S", "push", `"deliver_subject":"pushed"`)
	pushed.expect("SECRET", "public")
	s.lab.addStream("M", `"mirror":{"name":"S"}`)
	s.lab.holds("M", 2)

	s.operator.send("_INBOX.end", "end")
	for _, in := range wide {
		in.expect("end")
	}
	s.operator.send("pushed", "end")
	sameSubject.expect("end")
	heard := 0
	for m := direct.next(); m.Subject != "_INBOX.end"; m = direct.next() {
		heard += strings.Count(render(m), "SECRET") + strings.Count(render(m), base64Of("SECRET"))
	}
	equal(t, "a client that may subscribe to everything hears each read", heard >= 4, true)

	for _, pattern := range []string{">", "_SLUICE.>", "*.R.>", "$JS.S.>", "$JS.API.>", "_INBOX.>"} {
		s.lab.blocked("reserved", "STREAM.CREATE.TAP", streamBody("TAP", fmt.Sprintf(`"subjects":[%q],"no_ack":true`, pattern)))
	}
}

func TestStreamsKeepAnOperatorsReadsFromServices(t *testing.T) {
	s := newStoring(t)
	s.operator.addConsumer("S", "c", `"filter_subject":"ward.>"`)
	direct, low := s.jetStream("").listen("_INBOX.>"), s.kiosk.listen("_INBOX.>")
	s.operator.ok("STREAM.MSG.GET.S", `{"seq":1}`)
	contains(t, render(direct.next()), base64Of("SECRET"))
	s.operator.ok("STREAM.INFO.S", `{"subjects_filter":">"}`)
	s.operator.ok("DIRECT.GET.S.ward.alice", "")
	s.operator.pull("S", "c").expect("SECRET")
	// This answer has nothing to know it by, so it needs a private inbox.
	if !testbus.IsExternal() {
		careful := s.connect("", nats.CustomInboxPrefix("_SLUICE.operator"))
		equal(t, "body", string(of(careful.Request("$JS.API.DIRECT.GET.S", []byte(`{"seq":1,"no_hdr":true}`), testbus.Patience))(t).Data), "SECRET")
	}
	s.operator.send("_INBOX.end", "end")
	low.expect("end")
}

func TestStreamsKeepAnOperatorsTapOfPrivateTrafficClosed(t *testing.T) {
	s := newStoring(t)
	s.operator.addStream("TAP", `"subjects":["_SLUICE.R.>","open.>"],"no_ack":true`)
	s.lab.ok("STREAM.MSG.GET.S", `{"seq":1}`)
	s.kiosk.send("open.R.a", "public")
	testbus.Eventually(t, "the tap has the answer", func() bool {
		return strings.Contains(s.operator.api("DIRECT.GET.TAP", `{"seq":1,"next_by_subj":"_SLUICE.R.lab.>"}`), base64Of("SECRET"))
	})
	s.kiosk.blocked("reserved", "DIRECT.GET.TAP", `{"seq":1}`)
	s.lab.blocked("reserved", "DIRECT.GET.TAP", `{"seq":1,"next_by_subj":"_SLUICE.>"}`)
	testbus.Eventually(t, "the rest can be read", func() bool { return strings.Contains(s.kiosk.api("DIRECT.GET.TAP.open.R.a", ""), "public") })
}

func TestStreamsRefuseSnapshots(t *testing.T) {
	s := newStoring(t)
	s.operator.ok("STREAM.CREATE.F", `{"name":"F","subjects":["vault.>"]}`)
	s.lab.store("vault.a", "SECRET")
	chunks := s.kiosk.listen("chunks")
	for _, c := range []*jsClient{s.kiosk, s.lab} {
		c.blocked("reserved", "STREAM.SNAPSHOT.F", `{"deliver_subject":"chunks"}`)
		c.blocked("reserved", "STREAM.RESTORE.G", `{"config":{"name":"G"}}`)
		c.refused("$JS.SNAPSHOT.RESTORE.G.x", "chunk")
	}
	s.operator.send("chunks", "public")
	chunks.expect("public")
	s.operator.ok("STREAM.SNAPSHOT.F", `{"deliver_subject":"chunks"}`)
	equal(t, "an operator's snapshot arrives", len(chunks.next().Data) > 0, true)
}

func TestStreamsRefuseTraces(t *testing.T) {
	s := newStoring(t)
	s.operator.needs(11)
	traces := s.kiosk.listen("traces")
	s.lab.refused("ward.bob", "", "Nats-Trace-Dest", "traces", "Diagnosis", "SECRET")
	s.kiosk.refused("ward.bob", "", "Nats-Trace-Dest", "traces")
	s.kiosk.refused("news.a", "", "Nats-Trace-Dest", "_SLUICE.D.lab.x")
	// The trace of a low message tells what its high receivers call themselves.
	s.lab.listen("news.a", "SECRET-queue")
	s.kiosk.refused("news.a", "", "Nats-Trace-Dest", "traces")
	s.operator.send("news.a", "", "Nats-Trace-Dest", "traces")
	contains(t, render(traces.next()), "SECRET-queue")
	s.operator.send("ward.bob", "", "Nats-Trace-Dest", "traces", "Diagnosis", "SECRET")
	contains(t, render(traces.next()), "SECRET")
	// As a stream stores a traced message, which a service may pass on.
	s.lab.store("ward.bob", "", "Nats-Trace-Dest", "trace disabled")
}

func TestStreamsKeepTheLastMessageIDFromOtherWriters(t *testing.T) {
	s := newStoring(t)
	const expects = "Nats-Expected-Last-Msg-Id"
	s.lab.store("ward.bob", "", "Nats-Msg-Id", "SECRET")
	contains(t, s.operator.call("news.a", "", expects, "guess"), "SECRET")
	answer := s.kiosk.call("news.a", "", expects, "guess")
	contains(t, answer, `"err_code":10070`, `"description":"wrong last msg ID"`)
	equal(t, "the id is in "+answer, strings.Contains(answer, "SECRET"), false)

	// No sidecar would see the answer on its way to an ordinary subject or into a future.
	elsewhere := message("news.a", "", expects, "guess")
	elsewhere.Reply = "news.answers"
	must(t, s.kiosk.PublishMsg(elsewhere))
	s.kiosk.violation(`Publish to "news.a"`)

	desk := newBed(t, "services: {desk: {clearance: low}}").withFutures().connect("desk")
	desk.get(desk.call("news.a", "", expects, "guess")).forbidden("reserved")

	s.kiosk.store("news.a", "", "Nats-Msg-Id", "mine")
	s.kiosk.store("news.a", "", expects, "mine")
}

func TestStreamsCheckSchedules(t *testing.T) {
	s := newStoring(t)
	s.operator.needs(14)
	s.operator.addStream("P", `"subjects":["vault.>","notes.>","plan.>"],"allow_msg_schedules":true`)
	s.lab.store("vault.a", "SECRET")
	s.kiosk.store("plan.text", "public")
	schedule := func(c *jsClient, on, target string, more ...string) string {
		return c.call(on, "own body", append(more, "Nats-Schedule", "@at 2020-01-01T00:00:00Z", "Nats-Schedule-Target", target)...)
	}
	stored := func(subject string) (answer string) {
		testbus.Eventually(t, "the schedule runs", func() bool {
			answer = s.operator.api("DIRECT.GET.P."+subject, "")
			return !strings.Contains(answer, "Status:[404]")
		})
		return answer
	}
	contains(t, schedule(s.lab, "vault.plan", "plan.out"), "Sluice-Denied:[interface]")
	contains(t, schedule(s.lab, "vault.plan", "vault.out", "Nats-Schedule-Source", "plan.text"), "Sluice-Denied:[reserved]")
	contains(t, schedule(s.kiosk, "plan.1", "plan.out", "Nats-Schedule-Source", "vault.a"), "Sluice-Denied:[clearance]")
	doctor := s.jetStream("doctor")
	contains(t, schedule(doctor, "plan.1", "plan.out", "Nats-Schedule-Source", "vault.a"), "Sluice-Denied:[interface]")
	contains(t, schedule(doctor, "plan.1", "notes.out", "Nats-Schedule-Source", "vault.a"), "Sluice-Denied:[interface]")
	contains(t, s.lab.call("vault.b", "", "Nats-Scheduler", "plan.1", "Nats-Schedule-Next", "purge"), "Sluice-Denied:[interface]")

	succeeded(t, schedule(s.kiosk, "plan.2", "plan.out", "Nats-Schedule-Source", "plan.text"))
	contains(t, stored("plan.out"), "public")
	succeeded(t, schedule(s.operator, "plan.3", "plan.leak", "Nats-Schedule-Source", "vault.a"))
	contains(t, stored("plan.leak"), "SECRET")
	s.kiosk.blocked("clearance", "DIRECT.GET.P.plan.leak", "")
}

func TestStreamsKeepCountersAtTheLowestLevel(t *testing.T) {
	s := newStoring(t)
	s.operator.needs(12)
	const counters = `"subjects":["vault.>","count.>"],"allow_msg_counter":true`
	s.kiosk.blocked("reserved", "STREAM.CREATE.C", streamBody("C", counters))
	s.operator.addStream("C", counters)
	s.operator.store("vault.cases", "", "Nats-Incr", "+4711")
	contains(t, s.operator.call("vault.cases", "", "Nats-Incr", "+0"), "4711")
	for _, c := range []*jsClient{s.kiosk, s.lab} {
		contains(t, c.call("vault.cases", "", "Nats-Incr", "+0"), "Sluice-Denied:[reserved]")
	}
	contains(t, s.kiosk.call("count.visits", "", "Nats-Incr", "+2"), `"val":"2"`)
	s.kiosk.addStream("L", `"subjects":["tally"],"allow_msg_counter":true`)
}

func TestStreamsTreatAdvisoriesAsTop(t *testing.T) {
	s := newStoring(t)
	s.operator.addStream("EVENTS", `"subjects":["$JS.EVENT.ADVISORY.STREAM.>"]`)
	doctor := s.jetStream("doctor")
	direct, cleared := s.operator.listen("$JS.EVENT.ADVISORY.API"), doctor.listen("$JS.EVENT.ADVISORY.API")
	low := []inbox{s.kiosk.listen("*.EVENT.>"), s.kiosk.listen(">")}
	advisories := s.kiosk.listen("$JS.EVENT.>")
	s.lab.api("STREAM.MSG.GET.S", `{"last_by_subj":"ward.SECRET"}`)
	for _, in := range []inbox{direct, cleared} {
		for !strings.Contains(render(in.next()), "ward.SECRET") {
			continue
		}
	}
	equal(t, "doctor's mark", s.sidecar("doctor").State().Mark, "high")
	s.operator.send("open.EVENT.end", "end")
	for _, in := range low {
		in.expect("end")
	}
	equal(t, "advisories", len(advisories.messages), 0)

	s.operator.holds("EVENTS", 1)
	s.kiosk.blocked("clearance", "DIRECT.GET.EVENTS", `{"seq":1}`)
	doctor.ok("DIRECT.GET.EVENTS", `{"seq":1}`)
	s.lab.blocked("reserved", "STREAM.CREATE.E", streamBody("E", `"subjects":["$JS.EVENT.METRIC.>"]`))
	s.lab.blocked("interface", "STREAM.CREATE.E", streamBody("E",
		`"sources":[{"name":"EVENTS"}],"republish":{"src":"$JS.EVENT.>","dest":"open.>"}`))
}

func TestStreamsGuardSubjectListings(t *testing.T) {
	s := newStoring(t)
	contains(t, s.operator.ok("STREAM.INFO.S", `{"subjects_filter":">"}`), "ward.alice")
	s.kiosk.blocked("clearance", "STREAM.INFO.S", `{"Subjects_Filter":">"}`)
	contains(t, s.kiosk.ok("STREAM.INFO.S", `{"subjects_filter":"news.>"}`), `"news.a":1`)
	lacks(t, s.kiosk.ok("STREAM.INFO.S", "")+s.kiosk.ok("STREAM.LIST", ""), "alice")
}

// These are the residual channels that docs/streams.md lists.
func TestStreamsShowSequencesToAnyWriter(t *testing.T) {
	s := newStoring(t)
	contains(t, s.kiosk.call("ward.alice", "", "Nats-Expected-Last-Subject-Sequence", "9"), "wrong last sequence: 1")
	s.lab.store("ward.bob", "SECRET", "Nats-Msg-Id", "bob")
	contains(t, s.kiosk.call("news.a", "", "Nats-Msg-Id", "bob"), `"seq":3,"duplicate"`)
	contains(t, s.kiosk.ok("STREAM.INFO.S", ""), `"messages":3`)
}

func TestStreamsKeepLowFromErasingHigh(t *testing.T) {
	s := newStoring(t)
	contains(t, s.kiosk.call("news.a", "", "Nats-Rollup", "all"), "Sluice-Denied:[clearance]")
	s.kiosk.blocked("clearance", "STREAM.PURGE.S", "")
	s.kiosk.blocked("clearance", "STREAM.MSG.DELETE.S", `{"seq":1}`)
	s.kiosk.blocked("clearance", "STREAM.DELETE.S", "")
	// A republish passes the header on to another stream.
	s.kiosk.addStream("R", `"subjects":["relay"],"allow_rollup_hdrs":true,"republish":{"src":"relay","dest":"news.b"}`)
	contains(t, s.kiosk.call("relay", "", "Nats-Rollup", "all"), "Sluice-Denied:[clearance]")
	s.kiosk.store("news.a", "replaced", "Nats-Rollup", "sub")
	s.kiosk.store("news.a", "", "X-Nats-Rollup", "all", "Note", "Nats-Rollup: all")
	s.operator.holds("S", 3)
	s.kiosk.addStream("L", `"subjects":["own"],"allow_rollup_hdrs":true`)
	s.kiosk.store("own", "", "Nats-Rollup", "all")

	s.operator.store("news.a", "", "Nats-Rollup", "all")
	s.operator.holds("S", 1)
}

func TestStreamsLabelExpiryMarkersBySubject(t *testing.T) {
	s := newStoring(t)
	s.operator.needs(11)
	s.operator.addStream("X", `"subjects":["vault.>","open.>"],"max_msgs_per_subject":1,"subject_delete_marker_ttl":60000000000`)
	s.lab.store("vault.alice", "SECRET", "Nats-TTL", "1s")
	s.kiosk.store("open.a", "public", "Nats-TTL", "1s")
	for subject, from := range map[string]*jsClient{"vault.alice": s.operator, "open.a": s.kiosk} {
		testbus.Eventually(t, subject+" expires", func() bool { return strings.Contains(from.api("DIRECT.GET.X."+subject, ""), "Nats-Marker-Reason") })
	}
	s.kiosk.blocked("clearance", "DIRECT.GET.X.vault.alice", "")
	contains(t, s.jetStream("doctor").ok("DIRECT.GET.X", `{"seq":1,"next_by_subj":"*.alice"}`), "Nats-Marker-Reason")
	equal(t, "doctor's mark", s.sidecar("doctor").State().Mark, "high")
}

func TestStreamsLabelExpiryMarkersAsHighAsWhatExpired(t *testing.T) {
	s := newStoring(t)
	s.operator.needs(11)
	s.kiosk.addStream("N", `"subjects":["notes.in.>"],"max_msgs_per_subject":1,"subject_delete_marker_ttl":60000000000,"republish":{"src":"notes.in.>","dest":"notes.out.>"}`)
	s.kiosk.addStream("O", `"subjects":["open.in.>"],"max_msgs_per_subject":1,"subject_delete_marker_ttl":60000000000,"republish":{"src":"open.in.>","dest":"open.out.>"}`)
	direct, heard := s.operator.listen("notes.out.>"), s.kiosk.listen("*.out.>")
	s.lab.store("notes.in.SECRET", "body", "Nats-TTL", "1s")
	contains(t, render(direct.expect("body", "")), "notes.out.SECRET", "Nats-Marker-Reason")

	s.kiosk.store("open.in.a", "public", "Nats-TTL", "1s")
	contains(t, render(heard.expect("public", "")), "open.out.a", "Nats-Marker-Reason")

	contains(t, s.jetStream("doctor").ok("DIRECT.GET.N", `{"last_by_subj":"notes.in.>"}`), "notes.in.SECRET", "Nats-Marker-Reason")
	equal(t, "doctor's mark", s.sidecar("doctor").State().Mark, "high")
}

func TestStreamsJudgeAnAckThatPulls(t *testing.T) {
	s := newStoring(t)
	s.operator.addConsumer("S", "high", `"filter_subject":"ward.>"`)
	s.kiosk.addConsumer("S", "low", `"filter_subject":"news.>"`)
	contains(t, s.kiosk.call("$JS.ACK.S.high.1.0.0.0.0", "+NXT"), "rule clearance")
	s.kiosk.ask("$JS.ACK.S.low.1.0.0.0.0", "+NXT").expect("public")
	equal(t, "deliveries", s.operator.deliveries("S", "high"), 0)
	s.operator.ask("$JS.ACK.S.high.1.0.0.0.0", "+NXT").expect("SECRET")
}

func TestStreamsKeepInboxNamesFromServices(t *testing.T) {
	s := newStoring(t)
	s.lab.listen("ward.SECRET")
	const connections = "$SYS.REQ.ACCOUNT.PING.CONNZ"
	contains(t, s.operator.call(connections, `{"subscriptions":true}`), "ward.SECRET")
	for _, subject := range []string{connections, "$SYS.REQ.SERVER.PING.CONNZ"} {
		s.kiosk.ask(subject, `{"subscriptions":true}`).denied("reserved")
	}
	s.kiosk.ok("INFO", "")
}

func TestStreamsTreatServiceStatisticsAsAnyReply(t *testing.T) {
	s := newStoring(t)
	stats := map[string]string{}
	for name, c := range map[string]*jsClient{"direct": s.operator, "raised": s.lab, "low": s.jetStream("doctor")} {
		endpoint := &micro.EndpointConfig{Subject: name, Handler: micro.HandlerFunc(func(micro.Request) {})}
		service := of(micro.AddService(c.Conn, micro.Config{Name: name, Version: "1.0.0", Endpoint: endpoint, StatsHandler: func(*micro.Endpoint) any { return "custom " + name }}))(t)
		stats[name] = "$SRV.STATS." + name + "." + service.Info().ID
		c.flush()
	}
	contains(t, s.kiosk.call(stats["direct"], ""), "custom direct")
	contains(t, s.kiosk.call(stats["low"], ""), "custom low")
	s.kiosk.ask(stats["raised"], "").denied("destination")
}

func TestStreamsCheckWhereDataIsMoved(t *testing.T) {
	s := newStoring(t)
	s.operator.needs(10)
	s.operator.addStream("V", `"subjects":["vault.>"]`)
	for rule, all := range map[string][]string{
		"interface": {
			`"subjects":["notes.a"],"republish":{"src":"notes.a","dest":"open"}`,
			`"subjects":["admit.a"],"republish":{"src":">","dest":"open.>","headers_only":true}`,
			`"subjects":["notes.*"],"subject_transform":{"src":"notes.*","dest":"{{wildcard(1)}}.x"}`,
			`"mirror":{"name":"V","subject_transforms":[{"src":"vault.>","dest":"open.>"}]}`,
			`"sources":[{"name":"V"}],"subject_transform":{"src":"vault.>","dest":"open.>"}`,
			`"sources":[{"name":"LATER"}],"republish":{"src":">","dest":"open.>"}`,
			`"sources":[{"name":"V","external":{"api":"$JS.hub.API","deliver":"open"}}]`,
			`"sources":[{"name":"V","consumer":{"name":"c","deliver_subject":"open"}}]`,
			// The ceiling would do, but a message without a stamp would turn low.
			`"sources":[{"name":"V","subject_transforms":[{"src":"vault.>","dest":"notes.>"}]}]`,
			`"subjects":["admit.a"],"subject_transform":{"src":"admit.a","dest":"notes.a"}`,
		},
		"reserved": {
			`"subjects":["x"],"republish":{"src":"x","dest":"_SLUICE.D.lab.x"}`,
			`"subjects":["x"],"republish":{"src":"x","dest":"alias.STREAM.DELETE.S"}`,
			`"subjects":["x.*"],"republish":{"src":"x.*","dest":"$1.API.INFO"}`,
			`"sources":[{"name":"V","external":{"api":"alias"}}]`,
		},
	} {
		for _, members := range all {
			s.lab.blocked(rule, "STREAM.CREATE.N", streamBody("N", members))
		}
	}
	for _, members := range []string{
		`"subjects":["notes.a.>"],"republish":{"src":"notes.a.>","dest":"notes.b.>"}`,
		`"subjects":["admit.a"],"subject_transform":{"src":"admit.a","dest":"admit.b"}`,
		`"subjects":["open.*"],"republish":{"src":"open.*","dest":"copy.{{partition(3,1)}}.$1"}`,
	} {
		s.lab.addStream("N", members)
		s.lab.ok("STREAM.DELETE.N", "")
	}
	// Not deleted: the server would leave a goroutine behind.
	s.lab.addStream("OLD", `"sources":[{"name":"V","subject_transforms":[{"src":"vault.>","dest":"ward.old.>"}]}]`)

	// An operator can, and then the stamp or the stored subject still tells.
	s.operator.addStream("N", `"subjects":["admit.>"],"republish":{"src":"admit.>","dest":"open.>"}`)
	direct, low := s.operator.listen("open.>"), s.kiosk.listen("open.>")
	s.kiosk.store("admit.a", `{"diagnosis":"SECRET"}`)
	s.operator.store("admit.a", `{"diagnosis":"SECRET"}`)
	s.kiosk.store("admit.a", `{}`)
	direct.expect(`{"diagnosis":"SECRET"}`, `{"diagnosis":"SECRET"}`)
	low.expect(`{}`)
}

func TestStreamsJudgeEveryNameOfTheAPI(t *testing.T) {
	t.Parallel()
	if testbus.IsExternal() {
		t.Skip("needs the linked server")
	}
	url := configuredBus(t, `
jetstream {domain: hub}
mappings {"listed.>": "$JS.API.>", "unlisted.>": "$JS.API.>"}`).ClientURL()
	s := storingOn(newBedOn(t, url, storingYAML+"api_prefixes: [listed]"))
	for _, prefix := range []string{"$JS.hub.API", "listed", "unlisted"} {
		get := prefix + ".STREAM.MSG.GET.S"
		contains(t, s.operator.call(get, `{"seq":1}`), base64Of("SECRET"))
		if prefix == "unlisted" {
			s.kiosk.ask(get, `{"seq":1}`).denied("reserved")
			continue
		}
		contains(t, s.kiosk.call(get, `{"seq":1}`), "rule clearance")
		contains(t, s.kiosk.call(get, `{"last_by_subj":"news.a"}`), base64Of("public"))
	}
	of(s.operator.legacy.CreateKeyValue(&nats.KeyValueConfig{Bucket: "mixed", Storage: nats.MemoryStorage}))(t)
	contains(t, s.lab.call("$JS.hub.API.$KV.mixed.public", "SECRET"), "rule interface")
	s.lab.store("$JS.hub.API.$KV.mixed.private.a", "SECRET")
	s.kiosk.blocked("clearance", "DIRECT.GET.KV_mixed.$KV.mixed.private.a", "")
	s.operator.holds("KV_mixed", 1)
}

// A server that has transforms republishes nothing here, and 2.9 all of it.
func TestStreamsJudgeWhatThisServerWillDo(t *testing.T) {
	s := newStoring(t)
	direct := s.operator.listen("open.>")
	answer := s.kiosk.api("STREAM.CREATE.V", streamBody("V",
		`"subjects":["vault.>"],"subject_transform":{"src":"vault.>","dest":"ward.old.>"},"republish":{"src":"vault.>","dest":"open.>"}`))
	equal(t, "refused, in "+answer, strings.Contains(answer, "rule interface"), strings.HasPrefix(s.operator.ConnectedServerVersion(), "2.9."))
	s.lab.call("vault.a", "SECRET")
	s.kiosk.send("open.a", "public")
	direct.expect("public")
}
