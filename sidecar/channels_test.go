package sidecar_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar"
)

func TestAHighReplySubjectThatLooksLikeAnInboxKeepsItsLevel(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward)
	lab := b.connect("lab")
	lab.answer("notes", "noted")
	low, cleared := b.connect("kiosk").listen(">"), b.connect("doctor").listen("results.>")
	must(t, b.connect("vault").PublishRequest("notes", "results.the-secret.AAAAAAAAAAAAAAAAAAAAAA", nil))
	equal(t, "label", cleared.expect("noted").Header.Get("Sluice-Level"), "high")
	lab.send("news", "low")
	low.expect("low")
}

func TestAnOddStatusLineDoesNotTakeTheStampOffAFuture(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	desk, nurse := b.connect("desk"), b.connect("nurse")
	// Without a key, the lab's sidecar leaves the future to the caller's.
	b.adjust = func(o *sidecar.Options) { o.Futures = nil }
	requests, lab := b.connect("lab").listen("anyone.ask"), dial(t, b.urlOf("lab"))
	lab.write(plainConnect)
	answered := func(status string) (id string) {
		id = desk.call("anyone.ask", "")
		equal(t, "answer", lab.exchange(hpub(requests.next().Reply, "NATS/1.0"+status+"\r\n\r\n", "the secret")), "")
		return id
	}
	for _, status := range []string{" x", "200", " "} {
		desk.get(answered(status)).forbidden("limit")
	}
	id := answered(" 200 OK")
	desk.get(id).forbidden(policy.RuleFuture)
	nurse.get(id).expect("the secret")
}

func TestAnUnstampedAnswerToAForwardedRequestHasTheForwardersContext(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward)
	// It stands for a stream, whose ack repeats the Nats-Batch-Id that it was sent.
	echo := b.connect("")
	_, err := echo.Subscribe("results.1", func(m *nats.Msg) { _ = m.Respond([]byte(m.Header.Get("Id"))) })
	must(t, err)
	echo.flush()
	vault, kiosk, doctor := b.connect("vault"), b.connect("kiosk"), b.connect("doctor")
	requests := vault.listen("results.*")
	forward := func() {
		request := requests.next()
		for len(request.Header) > 0 {
			request = requests.next() // its own
		}
		m := message("results.1", "", "Id", "the secret")
		m.Reply = request.Reply
		must(t, vault.PublishMsg(m))
	}

	replies := kiosk.ask("results.2", "")
	forward()
	replies.denied(policy.RuleClearance)
	replies = kiosk.ask("results.1", "")
	replies.expect("")
	forward()
	replies.denied(policy.RuleClearance)
	replies = doctor.ask("results.2", "")
	forward()
	equal(t, "label", replies.expect("the secret").Header.Get("Sluice-Level"), "high")
	// A caller's own context does not raise the answer.
	equal(t, "label", doctor.ask("results.1", "", "Id", "own").expect("own").Header.Get("Sluice-Level"), "low")
}

func TestADrainingSidecarKeepsItsPortWhileItsMarkCanRise(t *testing.T) {
	t.Parallel()
	// On a busy machine the drain can end before the reply comes, and that round shows nothing.
	for range 10 {
		if mark, delivered := replyDuringADrain(t); delivered {
			equal(t, "the successor's mark", mark, "high")
			return
		}
	}
	t.Fatal("a draining sidecar never delivered the reply")
}

// replyDuringADrain sends a high reply to a sidecar that drains while its successor tries to
// start. It returns the successor's mark, and whether the service got the reply.
func replyDuringADrain(t *testing.T) (mark string, delivered bool) {
	b, dir := newBed(t, ward), t.TempDir()
	b.adjust = func(o *sidecar.Options) { o.StateDir = dir }
	vault, nurse, old := b.connect("vault"), dial(t, b.urlOf("nurse")), b.sidecar("nurse")
	requests := vault.listen("ask")
	equal(t, "answer", nurse.exchange(plainConnect+"SUB _INBOX.1 1\r\nPUB ask _INBOX.1 0\r\n\r\n"), "")
	reply := requests.next().Reply
	options := b.options("nurse")
	options.Listen = strings.TrimPrefix(old.URL(), "nats://")

	stopped := make(chan bool)
	go func() {
		old.Shutdown(t.Context())
		close(stopped)
	}()
	testbus.Eventually(t, "it drains", func() bool { return nurse.exchange("") != "" || old.Ready() != nil })
	// The successor tries as early as it can.
	next, err := sidecar.Start(t.Context(), options)
	vault.send(reply, "the secret")
	heard := ""
	testbus.Eventually(t, "the reply arrives or the drain ends", func() bool {
		heard = nurse.exchange("")
		return heard != ""
	})
	receive(t, stopped)
	if err != nil {
		next, err = sidecar.Start(t.Context(), options)
	}
	must(t, err)
	defer next.Close()
	return next.State().Mark, strings.Contains(heard, "the secret")
}

func TestAStatusLineIsNotDeclassified(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward, `package sluice
declassify := {"to": "low", "reason": "a count"} if { input.subject == "count"; is_number(input.payload); count(input.headers) == 0 }`)
	const header = "NATS/1.0 200 the secret\r\n\r\n"
	kiosk, vault, requests := b.connect("kiosk"), dial(t, b.urlOf("vault")), b.connect("vault").listen("count")
	replies := kiosk.ask("count", "")
	low, cleared := kiosk.listen("count"), b.connect("nurse").listen("notes")
	equal(t, "answer", vault.exchange(plainConnect+hpub(requests.next().Reply, header, "1")+hpub("count", header, "2")+hpub("notes", header, "3")), "")
	equal(t, "the headers of a reply", len(replies.expect("1").Header), 0)
	equal(t, "the headers of a message", len(low.expect("2").Header), 0)
	equal(t, "the status of a high message", cleared.expect("3").Header.Get("Description"), "the secret")
}

func TestTheBusDoesNotQuoteAWithheldRequestToTheService(t *testing.T) {
	t.Parallel()
	url := withOptions(t, func(o *server.Options) {
		permissions := &server.Permissions{Publish: &server.SubjectPermission{Deny: []string{"results.>"}}}
		o.Users, o.NoAuthUser = []*server.User{{Username: "all", Password: "all", Permissions: permissions}}, "all"
	})
	b := newBedOn(t, url, ward)
	kiosk, legacy := b.connect("kiosk"), b.connect("")
	in := kiosk.listen("kiosk.show")
	for _, reply := range []string{"results.the-secret", strings.Repeat("x", 4078)} {
		request := message("kiosk.show", "", "Sluice-Stamp", "1;high;vault")
		request.Reply = reply
		must(t, legacy.PublishMsg(request))
	}
	legacy.ask("kiosk.show", "", "Sluice-Stamp", "1;high;vault").denied(policy.RuleClearance)
	// The first error that the service hears is about its own message.
	kiosk.refused("results.own", "")
	legacy.send("kiosk.show", "low")
	in.expect("low")
	equal(t, "reconnects", kiosk.Stats().Reconnects, 0)
}

func TestAWildcardInAQueueGroupLosesNoReplies(t *testing.T) {
	t.Parallel()
	b := newBed(t, "services: {a: {clearance: low}}")
	b.connect("a").answer("ask", "answer")
	caller := b.connect("a")
	replies := caller.listen("*.>", "workers")
	for range 40 {
		must(t, caller.PublishRequest("ask", "back.1", nil))
		replies.expect("answer")
	}
}

func TestWithheldMessagesDoNotPileUpSubscriptions(t *testing.T) {
	t.Parallel()
	const limit = 2000
	bus := testbus.Start(t)
	b := newBedOn(t, bus.ClientURL(), ward)
	kiosk, legacy := dial(t, b.urlOf("kiosk")), dial(t, b.url)
	equal(t, "answer", kiosk.exchange(fmt.Sprintf("%sSUB kiosk.show workers 1\r\nUNSUB 1 %d\r\n", plainConnect, limit)), "")
	before := int(bus.NumSubscriptions())
	legacy.exchange(plainConnect + strings.Repeat(hpub("kiosk.show", "NATS/1.0\r\nSluice-Stamp: 1;high;vault\r\n\r\n", ""), limit))
	// The first flush ends behind the messages, and the second behind what the sidecar did about them.
	equal(t, "withheld", kiosk.exchange("")+kiosk.exchange(""), "")
	if grown := int(bus.NumSubscriptions()) - before; grown > 64 {
		t.Fatalf("the bus has %d more subscriptions", grown)
	}
	// The member still gets more turns than it has subscriptions on the bus.
	for range 200 {
		legacy.exchange("PUB kiosk.show 3\r\nlow\r\n")
		equal(t, "delivery", kiosk.exchange(""), "MSG kiosk.show 1 3\r\nlow\r\n")
	}
}
