package sidecar_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
)

func TestNobodyOverhearsAPrivateReply(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward)
	spies := []inbox{
		b.connect("kiosk").listen(">"), b.connect("kiosk").listen("_INBOX.>"), b.connect("kiosk").listen("*.>"),
		b.connect("europe").listen("_INBOX.>"), b.connect("").listen("_INBOX.>"),
	}
	b.connect("lab").answer("results.ask", "positive", "Sluice-Level", "high")
	for _, option := range []nats.Option{nats.Name("new"), nats.UseOldRequestStyle()} {
		reply, err := b.connect("nurse", option).Request("results.ask", []byte("a high question"), testbus.Patience)
		must(t, err)
		equal(t, "reply", string(reply.Data), "positive")
	}
	b.connect("kiosk").send("_INBOX.end", "low")
	for _, spy := range spies {
		spy.expect("low")
	}
}

func TestNoRespondersReachesACallerThatAlsoHearsEverything(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward)
	kiosk := b.connect("kiosk")
	kiosk.listen("*.*.>")
	for range 20 {
		if _, err := kiosk.Request("lab.detect", nil, testbus.Patience); !errors.Is(err, nats.ErrNoResponders) {
			t.Fatalf("got %v", err)
		}
	}
}

func TestAReplyWithoutAStampTakesItsDeclaredLabel(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward)
	b.connect("").answer("lab.*", "answer")
	kiosk := b.connect("kiosk")
	kiosk.ask("lab.detect", "").denied(policy.RuleClearance)
	kiosk.ask("lab.hours", "").expect("answer")
	equal(t, "label", b.connect("doctor").ask("lab.detect", "").expect("answer").Header.Get("Sluice-Level"), "high")
}

func TestAReplySubjectThatTheCallerDoesNotListenOnIsOrdinary(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward)
	lab, kiosk, vault := b.connect("lab"), b.connect("kiosk"), b.connect("vault")
	lab.answer("lab.detect", "positive")
	lab.answer("lab.hours", "9 to 5")
	lab.answer("notes", "noted")
	public, cleared := b.connect("").listen("public.*"), b.connect("doctor").listen("results.*")

	must(t, kiosk.PublishRequest("lab.detect", "public.1", nil))
	public.denied(policy.RuleInterface)
	must(t, kiosk.PublishRequest("lab.hours", "public.1", nil))
	public.expect("9 to 5")
	for subject, body := range map[string]string{"lab.detect": "positive", "lab.hours": "9 to 5"} {
		must(t, kiosk.PublishRequest(subject, "results.1", nil))
		equal(t, "label", cleared.expect(body).Header.Get("Sluice-Level"), "high")
	}

	// The name of a reply subject is data, which the lab's low answer would publish.
	must(t, vault.PublishRequest("notes", "public.the-secret", nil))
	vault.violation(`Publish to "notes"`)
	must(t, vault.PublishRequest("notes", "results.the-secret", nil))
	cleared.expect("noted")
}

func TestACallerCannotLowerAReplyByRewritingItsRoute(t *testing.T) {
	t.Parallel()
	for _, callee := range []string{"lab", ""} {
		b := newBed(t, ward)
		b.connect(callee).answer("lab.*", "answer")
		kiosk := b.connect("kiosk")
		// The kiosk asks itself, to learn a route that says "a reply to a low subject".
		own := kiosk.listen("self")
		replies := kiosk.ask("self", "")
		route := own.next().Reply
		must(t, kiosk.PublishRequest("lab.detect", route, nil))
		equal(t, "status", replies.expect("").Header.Get("Status"), "503")
		must(t, kiosk.PublishRequest("lab.hours", route, nil))
		replies.expect("answer")
	}
}

func TestAHighServiceCannotWriteToALowOneInARoute(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward)
	kiosk, vault, lab := b.connect("kiosk"), b.connect("vault"), b.connect("lab")
	requests, inboxes, public := vault.listen("ask"), kiosk.listen("_INBOX.box.*"), b.connect("").listen("public.*")
	notes := lab.listen("notes")
	must(t, kiosk.PublishRequest("ask", "_INBOX.box.1", nil))
	genuine := requests.next().Reply
	forged := strings.TrimSuffix(genuine, "1") + "the-secret"

	// By way of the denial of its own reply.
	vault.refused(forged, "")
	vault.refused("_SLUICE.O._.rAAAAAAAAAAAAAAAA~~ask.public.the-secret", "")
	// By way of the low reply of a service that is trusted to give one.
	must(t, vault.PublishRequest("notes", forged, nil))
	lab.send(notes.next().Reply, "low")

	vault.refused(genuine, "")
	equal(t, "the one message that arrives", inboxes.denied(policy.RuleDestination).Subject, "_INBOX.box.1")
	kiosk.send("public.end", "low")
	public.expect("low")
}

func TestAReplyRouteNamesTheRequestedSubjectToThePolicy(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward, `package sluice
declassify := {"to": "low", "reason": "a count"} if { input.action == "reply"; input.subject == "vault.a/b~c%0" }`)
	b.connect("vault").answer("vault.>", "3")
	for _, caller := range []string{"kiosk", ""} {
		b.connect(caller).ask("vault.a/b~c%0", "").expect("3")
		b.connect(caller).ask("vault.a.b~c%0", "").denied(policy.RuleDestination)
	}
}
