package sidecar_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
)

const routed = `
services:
  doctor: {clearance: high, holds: high}
  router: {clearance: high, labelling: declared}
  worker: {clearance: high, labelling: declared}
  clerk:  {clearance: low}
  desk:   {clearance: low}
  trial:  {clearance: high, holds: high, mode: audit}
  watch:  {clearance: low, mode: audit}
subjects:
  ward.>:      {level: high}
  ward.scan.*: {returns: high}
  notes.*:     {max: high}
`

// handOnToClerk has the router pass the reply subject of its next request to a low subject.
func handOnToClerk(router *client, requests inbox) {
	router.t.Helper()
	must(router.t, router.PublishRequest("tickets", requests.next().Reply, nil))
}

func TestAReplySubjectThatIsHandedOnShowsNothingHigh(t *testing.T) {
	t.Parallel()
	b := newBed(t, routed).withFutures()
	doctor, router, clerk := b.connect("doctor"), b.connect("router"), b.connect("clerk")
	wards, notes, tickets := router.listen("ward.ask.*"), router.listen("notes.*"), clerk.listen("tickets")
	lengths := map[int]bool{}
	answer := func(requests inbox) {
		t.Helper()
		handOnToClerk(router, requests)
		shown := tickets.next().Reply
		lacks(t, shown, "SECRET", "ward", "doctor", "high")
		lengths[len(shown)] = true
		clerk.send(shown, "42")
	}
	for subject, requests := range map[string]inbox{"ward.ask.SECRET": wards, "notes.SECRET" + strings.Repeat("x", 40): notes} {
		replies := doctor.listen("_INBOX.SECRET")
		must(t, doctor.PublishRequest(subject, "_INBOX.SECRET", nil))
		answer(requests)
		replies.expect("42")

		id := doctor.call(subject, "")
		answer(requests)
		doctor.get(id).expect("42")

		ordinary := b.connect("worker").listen("ward.done.*")
		must(t, doctor.PublishRequest(subject, "ward.done.SECRET", nil))
		answer(requests)
		ordinary.expect("42")
	}
	equal(t, "different lengths", len(lengths), 1)
	equal(t, "the clerk's mark", b.sidecar("clerk").State().Mark, "low")
}

func TestAReplySubjectInAPayloadNamesNoHighSubjectAndKeepsItsReturns(t *testing.T) {
	t.Parallel()
	b := newBed(t, routed)
	desk, worker, requests := b.connect("desk"), b.connect("worker"), b.connect("router").listen("ward.>")

	replies := desk.ask("ward.ask.SECRET", "")
	shown := requests.next().Reply
	lacks(t, shown, "SECRET")
	worker.send(shown, "low")
	replies.expect("low")

	desk.ask("ward.scan.SECRET", "")
	worker.refused(requests.next().Reply, "high")
	equal(t, "the subject that another sidecar sees", b.record("worker", policy.RuleDestination).Subject, "_SLUICE.hidden")
}

func TestAConcealedReplySubjectWorksOnlyWhereItWasDelivered(t *testing.T) {
	t.Parallel()
	b := newBed(t, routed)
	router, clerk := b.connect("router"), b.connect("clerk")
	requests, tickets := router.listen("ward.>"), clerk.listen("tickets")
	replies := b.connect("doctor").ask("ward.ask.x", "")
	handOnToClerk(router, requests)
	shown := tickets.next().Reply
	b.connect("desk").refused(shown, "elsewhere")
	contains(t, b.record("desk", "reserved").Reason, "not in a payload")

	// In the reply field it travels on.
	desk := b.connect("desk")
	further := desk.listen("further")
	must(t, clerk.PublishRequest("further", shown, nil))
	desk.send(further.next().Reply, "42")
	replies.expect("42")
}

func TestTheBusDoesNotQuoteAConcealedReplySubject(t *testing.T) {
	t.Parallel()
	url := withOptions(t, func(o *server.Options) {
		permissions := &server.Permissions{Publish: &server.SubjectPermission{Deny: []string{"_SLUICE.R.doctor.>", "ward.done.*", "own"}}}
		o.Users, o.NoAuthUser = []*server.User{{Username: "all", Password: "all", Permissions: permissions}}, "all"
	})
	b := newBedOn(t, url, routed)
	doctor, router, clerk := b.connect("doctor"), b.connect("router"), b.connect("clerk")
	requests, tickets := router.listen("ward.ask.*"), clerk.listen("tickets")
	must(t, doctor.PublishRequest("ward.ask.SECRET", "ward.done.SECRET", nil))
	handOnToClerk(router, requests)
	clerk.send(tickets.next().Reply, "")
	clerk.refused("own", "")

	doctor.ask("ward.ask.SECRET", "")
	router.send(requests.next().Reply, "")
	router.violation(`Publish to "_SLUICE.>"`)
}

func TestNoRespondersDoesNotQuoteAConcealedReplySubject(t *testing.T) {
	t.Parallel()
	b := newBed(t, routed)
	router, clerk := b.connect("router"), b.connect("clerk")
	requests, tickets := router.listen("ward.ask.*"), clerk.listen("tickets")
	must(t, b.connect("doctor").PublishRequest("ward.ask.SECRET", "ward.done.SECRET", nil))
	handOnToClerk(router, requests)
	answer := render(clerk.ask(tickets.next().Reply, "").next())
	contains(t, answer, "503")
	lacks(t, answer, "SECRET")
	equal(t, "its own", clerk.ask("nobody", "").next().Header.Get("Nats-Subject"), b.connect("").ask("nobody", "").next().Header.Get("Nats-Subject"))
}

func TestAHighReplySubjectIsNotHandedToAServiceWithoutASidecar(t *testing.T) {
	t.Parallel()
	b := newBed(t, strings.Replace(routed, "subjects:", "  bare: {clearance: low, wrapped: false, publishes: [], subscribes: [tickets]}\nsubjects:", 1))
	router, bare := b.connect("router"), b.connect("")
	wards, open, tickets := router.listen("ward.>"), router.listen("open"), bare.listen("tickets")
	b.connect("doctor").ask("ward.SECRET", "")
	handOnToClerk(router, wards)
	router.violation(`Publish to "tickets"`)
	replies := b.connect("desk").ask("open", "")
	handOnToClerk(router, open)
	bare.send(tickets.next().Reply, "42")
	replies.expect("42")
}

func TestAuditModeStampsTheAnswersOnAReplySubjectThatIsTooLow(t *testing.T) {
	t.Parallel()
	b := newBed(t, routed)
	b.jetStream("").addStream("W", `"subjects":["ward.stored"]`)
	b.connect("worker").answer("ward.ask", "low")
	trial, enforcing, auditing := b.connect("trial"), b.connect("clerk").listen("news.*"), b.connect("watch").listen("news.*")
	for subject, answer := range map[string]string{"ward.stored": `"seq":1`, "ward.ask": "low"} {
		must(t, trial.PublishRequest(subject, "news.SECRET", nil))
		contains(t, render(auditing.next()), "news.SECRET", answer)
	}
	b.connect("desk").send("news.end", "end")
	enforcing.expect("end")
}

func TestNoServiceCanMakeUpARelay(t *testing.T) {
	t.Parallel()
	b := newBed(t, routed).withFutures()
	heard := b.connect("").listen("news.*")
	for _, name := range []string{"doctor", "trial"} {
		raised := b.connect(name)
		calls := raised.listen("notes." + name)
		raised.call(calls.subject, "")
		tokens := strings.Split(calls.next().Reply, ".") // they end in the instance, the connection and the ticket
		forged := fmt.Sprintf("_SLUICE.R.%s.rAAAAAAAAAAAAAAAA~~x._SLUICE.%s.news.SECRET", name, tokens[len(tokens)-3])
		raised.send(forged, "SECRET")
		raised.refused(forged, "", "Nats-Unknown", "so that the sidecar sends a denial")
		testbus.Eventually(t, "both are discarded", func() bool { return b.metric(name, "sluice_discarded_total", "reason=unrecognised") == 2 })
	}
	b.connect("desk").send("news.end", "end")
	heard.expect("end")
}

func TestAPublishDoesNotOvertakeAnEarlierCall(t *testing.T) {
	t.Parallel()
	b := newBed(t, routed).withFutures()
	desk, heard := b.connect("desk"), b.connect("clerk").listen("account.*")
	ids := desk.listen(nats.NewInbox())
	const rounds = 100
	for i := range rounds {
		must(t, desk.PublishRequest("$SLUICE.CALL.account.open", ids.subject, fmt.Append(nil, "open ", i)))
		must(t, desk.Publish("account.use", fmt.Append(nil, "use ", i)))
	}
	for i := range rounds {
		heard.expect(fmt.Sprint("open ", i), fmt.Sprint("use ", i))
	}
}

func TestACallWithoutAResponderFailsAtOnceForAnyClient(t *testing.T) {
	t.Parallel()
	b := newBed(t, routed).withFutures()
	plain := dial(t, b.urlOf("desk"))
	equal(t, "a request that nobody hears", plain.exchange(`CONNECT {"verbose":false,"headers":true}`+"\r\nSUB _INBOX.a 1\r\nPUB nobody _INBOX.a 0\r\n\r\n"), "")
	plain.write("PUB $SLUICE.CALL.nobody _INBOX.a 0\r\n\r\n")
	plain.line()
	b.connect("desk").get(strings.TrimSpace(plain.line())).fails("503", "no responder")
}

func TestReplicasShareAReplySubject(t *testing.T) {
	t.Parallel()
	for _, queue := range []string{"desks", ""} {
		b := newBed(t, routed)
		survivor := b.connect("desk").listen("jobs.done", queue)
		b.start("desk")
		requester, clerk := b.connect("desk"), b.connect("clerk")
		requester.listen("jobs.done", queue)
		jobs := clerk.listen("jobs.do")
		must(t, requester.PublishRequest("jobs.do", "jobs.done", nil))
		reply := jobs.next().Reply
		b.sidecar("desk").Shutdown(t.Context())
		for range 10 {
			clerk.send(reply, "done")
			survivor.expect("done")
		}
	}
}
