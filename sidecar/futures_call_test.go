package sidecar_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/sidecar"
	"github.com/sluice/sluice/sidecar/internal/report"
)

func TestAFutureIsHandedOnAndReadOnlyByTheCleared(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	desk, lab, nurse := b.connect("desk"), b.connect("lab"), b.connect("nurse")
	requests, handed := lab.listen("lab.detect"), nurse.listen("handover")

	desk.send("handover", desk.call("lab.detect", "sample", "Trace", "7"))
	id := string(handed.next().Data)
	early, refused := nurse.get(id), desk.get(id)
	request := requests.expect("sample")
	equal(t, "what the callee sees", fmt.Sprint(request.Subject, request.Header), "lab.detectmap[Trace:[7]]")
	lab.send(request.Reply, "positive", "Unit", "mg", "unit", "g", "Unit", "kg", "Sluice-From", "porter")

	equal(t, "the callee's headers", fmt.Sprint(early.expect("positive").Header), "map[Unit:[mg kg] unit:[g]]")
	refused.forbidden("future")
	equal(t, "the audited future", b.record("desk", "future").Future, id)
	shown := b.connect("doctor").get(id).expect("positive").Header
	equal(t, "the shown label", shown.Get("Sluice-Level")+" from "+shown.Get("Sluice-From"), "high from lab")
	equal(t, "created", b.metric("desk", "sluice_futures_total", "outcome=created"), 1)
}

func TestFuturesWorkForAClientWithoutHeaders(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	b.connect("porter").answer("porter.ask", "here", "Unit", "mg")
	desk := dial(t, b.urlOf("desk"))
	desk.write("CONNECT {\"verbose\":false}\r\nSUB me 1\r\nPUB $SLUICE.CALL.porter.ask me 0\r\n\r\n")
	equal(t, "the answer to a CALL", desk.line(), "MSG me 1 26\r\n")
	desk.write("PUB $SLUICE.GET." + strings.TrimSpace(desk.line()) + " me 0\r\n\r\n")
	equal(t, "the answer to a GET", desk.line()+desk.line(), "MSG me 1 4\r\nhere\r\n")
	// An empty message would pass for a value.
	desk.write("PUB $SLUICE.GET.nothing me 0\r\n\r\n")
	contains(t, desk.line(), "-ERR 'Permissions Violation for Publish to \"$SLUICE.GET.nothing\"")
}

func TestTheErrorsOfAFuture(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	desk, porter := b.connect("desk"), b.connect("porter")
	requests := porter.listen("porter.ask")

	for _, unknown := range []string{strings.Repeat("a", 26), "short", "a.b", "*"} {
		desk.get(unknown).fails("404")
	}
	desk.get(desk.call("nobody.home", "")).fails("503", "no responder")
	for _, bad := range []string{"soon", "0s", "-1s"} {
		desk.get("any", "Sluice-Timeout", bad).fails("400", "such as 5s")
	}

	slow := desk.call("porter.ask", "slow")
	desk.get(slow, "Sluice-Timeout", "20ms").fails("408", "within the wait")
	porter.send(requests.expect("slow").Reply, "in the end")
	desk.get(slow).expect("in the end")

	late := desk.call("porter.ask", "late", "Sluice-Timeout", "20ms")
	desk.get(late).fails("408", "not answered in time")
	porter.send(requests.expect("late").Reply, "too late")
	porter.get(late).fails("408")

	desk.refused("$SLUICE.CALL.porter.ask", "no reply subject")
	desk.refused("$SLUICE.GET."+slow, "")
}

func TestABlockedCallStillGivesAnID(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	lab, desk := b.connect("lab"), b.connect("desk")
	everything := b.connect("").listen(">")
	for subject, rule := range map[string]string{
		"porter.ask": "destination", "undeclared": "interface",
		"$KV.SLUICE_FUTURES.x": "reserved", "$JS.API.STREAM.DELETE.KV_SLUICE_FUTURES": "reserved", "_SLUICE.x": "reserved",
		"$SLUICE.CALL.x": "reserved", "anyone." + strings.Repeat("x", 2000): "limit",
	} {
		id := lab.call(subject, "secret")
		lab.get(id).forbidden(rule)
		equal(t, "the audited future", b.record("lab", rule).Future, id)
		desk.get(id).forbidden("future") // what lab tried is as high as lab
	}
	lab.get(lab.call("anyone.ask", "secret", "Sluice-Level", "unheard-of")).forbidden("interface")
	lab.call("anyone.ask", "allowed")
	for m := everything.next(); string(m.Data) != "allowed"; m = everything.next() {
		if strings.Contains(string(m.Data), "secret") {
			t.Fatalf("a blocked call went out on %s", m.Subject)
		}
	}
}

func TestARefusedCompletionIsAsSecretAsTheReply(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem, `package sluice
deny contains "no" if { input.action == "reply"; input.payload.positive }`).withFutures()
	desk, lab, nurse := b.connect("desk"), b.connect("lab"), b.connect("nurse")
	requests := lab.listen("lab.detect")
	for rule, reply := range map[string]*nats.Msg{
		"policy":    message("", `{"positive": true}`),
		"interface": message("", `{}`, "Sluice-Level", "unheard-of"),
	} {
		id := desk.call("lab.detect", "")
		must(t, requests.next().RespondMsg(reply))
		nurse.get(id).forbidden(rule)
		desk.get(id).forbidden("future")
	}
}

func TestTheCalleesSidecarResolvesWhenTheCallerIsGone(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	lab, desk := b.connect("lab"), b.connect("desk")
	requests := lab.listen("lab.detect")
	id := desk.call("lab.detect", "sample")
	request := requests.next()
	desk.Close()
	b.sidecar("desk").Close()

	lab.send(request.Reply, "first")
	lab.send(request.Reply, "second")
	b.connect("nurse").get(id).expect("first")
}

func TestTheCallersSidecarResolvesForACalleeThatCannot(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	desk, nurse, legacy := b.connect("desk"), b.connect("nurse"), b.connect("")
	b.adjust = func(o *sidecar.Options) { o.Futures = nil }
	b.connect("lab").answer("anyone.ask", "without a key", "Unit", "mg")
	legacy.answer("legacy.scan", "declared high", "Unit", "mg")
	legacy.answer("legacy.time", "")

	for subject, want := range map[string]string{"anyone.ask": "without a key", "legacy.scan": "declared high"} {
		id := desk.call(subject, "")
		equal(t, "the callee's headers", fmt.Sprint(nurse.get(id).expect(want).Header), "map[Unit:[mg]]")
		desk.get(id).forbidden("future")
	}
	equal(t, "the headers of an empty value", len(desk.get(desk.call("legacy.time", "")).expect("").Header), 0)
}

func TestReadingAFutureRaisesAFloatingReader(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	desk, nurse := b.connect("desk"), b.connect("nurse")
	b.connect("lab").answer("lab.detect", "positive")
	news := desk.listen("news")
	id := nurse.call("lab.detect", "")
	desk.get(id).forbidden("future")
	nurse.send("news", "an id is public")

	nurse.get(id).expect("positive")
	nurse.refused("news", "positive")
	desk.send("news", "a refusal raises nobody")
	news.expect("an id is public", "a refusal raises nobody")
}

func TestAFutureCarriesTheContextOfItsCall(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	desk, doctor, legacy := b.connect("desk"), b.connect("doctor"), b.connect("")
	requests := legacy.listen("anyone.ask")
	for context, readable := range map[string]bool{"low": true, "high": false} {
		id := doctor.call("anyone.ask", "", "Sluice-Level", context, "Sluice-Context", context)
		// The callee takes the context out of the reply subject, which does not help it.
		legacy.send(strings.Replace(requests.next().Reply, "~high~", "~~", 1), "pong")
		equal(t, "the label", doctor.get(id).expect("pong").Header.Get("Sluice-Level"), context)
		equal(t, "desk reads it", len(desk.get(id).next().Data) > 0, readable)
	}
}

func TestOnlyWhoWasHandedTheRequestResolvesItsFuture(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	desk, porter, nurse := b.connect("desk"), b.connect("porter"), b.connect("nurse")
	requests, jobs := porter.listen("porter.ask"), nurse.listen("jobs")
	id, other := desk.call("porter.ask", ""), desk.call("porter.ask", "")
	reply, otherReply := requests.next().Reply, requests.next().Reply
	porter.send(strings.Replace(otherReply, other, id, 1), "forged")
	desk.get(id, "Sluice-Timeout", "50ms").fails("408")

	must(t, porter.PublishRequest("jobs", reply, nil))
	nurse.send(jobs.next().Reply, "from a worker")
	desk.get(id).expect("from a worker")
}

func TestCallsKeepTheirOrder(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	desk, requests := b.connect("desk"), b.connect("porter").listen("porter.ask")
	ids := desk.listen("ids")
	const calls = 200
	for i := range calls {
		must(t, desk.PublishRequest("$SLUICE.CALL.porter.ask", "ids", []byte(strconv.Itoa(i))))
	}
	for i := range calls {
		request := requests.expect(strconv.Itoa(i))
		must(t, request.Respond(request.Data))
	}
	for i := range calls {
		desk.get(string(ids.next().Data)).expect(strconv.Itoa(i))
	}
}

func TestABlockedReplyIsKeptAsAFuture(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	desk, nurse := b.connect("desk"), b.connect("nurse")
	b.connect("lab").answer("lab.detect", "positive", "Unit", "mg")
	b.connect("").answer("legacy.scan", "positive", "Unit", "mg")
	for _, c := range []struct{ subject, decider, rule string }{
		{"lab.detect", "lab", "destination"},
		{"legacy.scan", "desk", "clearance"},
	} {
		// A denial does not wait for a slow store, but the reply is kept either way.
		testbus.Eventually(t, "a denial names its future", func() bool {
			named := desk.ask(c.subject, "").denied(c.rule).Header.Get("Sluice-Future")
			id := b.record(c.decider, c.rule).Future
			equal(t, "the callee's header", nurse.get(id).expect("positive").Header.Get("Unit"), "mg")
			desk.get(id).forbidden("future")
			return named == id
		})
	}
}

func TestThePolicyJudgesAGet(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem, `package sluice
deny contains "no" if {
	input.action == "get"
	[input.service.name, input.from, input.subject, input.payload.vip] == ["nurse", "lab", "lab.detect", true]
}`).withFutures()
	b.connect("lab").answer("lab.detect", `{"vip": true}`)
	id := b.connect("desk").call("lab.detect", "")
	b.connect("nurse").get(id).forbidden("policy")
	b.connect("doctor").get(id).expect(`{"vip": true}`)
}

func TestAReplyWithAStatusIsNoEmptyResultOfAFuture(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem).withFutures()
	kiosk, requests := b.connect("kiosk"), b.connect("desk").listen("jobs")
	answeredBy := func(callee, header, body string) inbox {
		id := kiosk.call("jobs", "")
		dial(t, b.urlOf(callee)).exchange(plainConnect + hpub(requests.next().Reply, header, body))
		return kiosk.get(id)
	}
	const notFound = "NATS/1.0 404 Not Found\r\n\r\n"
	answeredBy("desk", notFound, "").forbidden(report.RuleLimit)
	contains(t, b.record("desk", report.RuleLimit).Reason, "status line")
	answeredBy("desk", "NATS/1.0 200 OK\r\n\r\n", "done").expect("done")
	equal(t, "the status from a callee without a sidecar", answeredBy("", notFound, "").expect("").Header.Get("Status"), "404")
}
