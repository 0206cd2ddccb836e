package sidecar_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

// streamRoute is the reply subject of a JetStream request, which only the server may answer.
const streamRoute = "_SLUICE.R.kiosk.mAAAAAAAAAAAAAAAA~~jobs._INBOX.x"

func TestWhatAServiceMayNameAsAReplySubject(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem)
	b.connect("kiosk").listen(">") // to listen there makes no reserved subject an inbox
	for _, each := range []struct{ service, reply, rule string }{
		{"kiosk", "$SLUICE.x", "reserved"},
		{"desk", "imported.STREAM.DELETE.X", "reserved"},
		{"desk", streamRoute, "reserved"},
		{"listed", "done.other", "interface"},
		{"listed", madeUpRoute + "done.other", "interface"},
		{"listed", "done.listed", ""},
		{"listed", "_INBOX.other", ""},
		{"listed", b.replySubjectAt("listed", b.connect("desk"), "asked", "done.other"), ""},
	} {
		if m := withReply(message("jobs", "x"), each.reply); each.rule == "" {
			b.leaves(each.service, m, "jobs")
		} else {
			b.neverLeaves(each.service, each.rule, m, "jobs")
		}
	}
	named := b.leaves("lab", withReply(message("phi.ward", "{}"), "ward.done"), "phi.ward")
	contains(t, named.Header.Get("Sluice-Stamp"), "1;high+phi;lab") // the message's own label, not the name's
}

func TestWhereAReplyToAnOrdinarySubjectMayGo(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem, `package sluice
deny contains "closed" if { input.action == "publish"; input.subject in {"done.closed", "_INBOX.closed"} }
deny contains "mute" if { input.action == "reply"; input.payload == "mute" }`)
	for _, each := range []struct{ service, to, rule string }{
		{"kiosk", "$SLUICE.x", "reserved"},
		{"kiosk", "_R_.x", "reserved"},
		{"kiosk", "imported.STREAM.DELETE.X", "reserved"},
		{"kiosk", "_INBOX.closed", "policy"},
		{"listed", "done.other", "interface"},
	} {
		b.neverLeaves(each.service, each.rule, message(madeUpRoute+each.to, "x"), each.to)
	}
	b.neverLeaves("lab", "reserved", message(madeUpRoute+"_SLUICE.I.router.news", "SECRET"), "news") // as if from another account
	b.leaves("listed", message(madeUpRoute+"done.listed", "x"), "done.listed")
	b.neverLeaves("kiosk", "reserved", message(streamRoute, "x"), streamRoute)

	given := func(service, to string) string { return b.replySubjectAt(service, b.connect("desk"), "jobs", to) }
	b.leaves("listed", message(given("listed", "done.other"), "x"), "done.other")
	b.leaves("kiosk", message(given("kiosk", "_INBOX.closed"), "x"), "_INBOX.closed")
	equal(t, "stamp", b.leaves("kiosk", message(given("kiosk", "ward.done"), "x"), "ward.done").Header.Get("Sluice-Stamp"), "1;high;kiosk;r=high")
	b.leaves("lab", message(given("lab", "notes"), "x"), "notes")
	for _, each := range []struct{ service, to, body, rule string }{
		{"kiosk", "done.closed", "x", "policy"},
		{"kiosk", "done.mute", `"mute"`, "policy"},
		{"kiosk", "ward.mute", `"mute"`, "policy"},
		{"lab", "_INBOX.other", "SECRET", "interface"},
		{"lab", "only.desk", "SECRET", "destination"},
	} {
		onBus := b.connect("").listen(each.to)
		b.connect(each.service).send(given(each.service, each.to), each.body)
		onBus.denied(each.rule)
	}
}

func TestNoDenialIsPublishedOnAReservedReplySubject(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem)
	for _, reply := range []string{"$SLUICE.x", "imported.STREAM.DELETE.X"} {
		b.neverLeaves("kiosk", "reserved", message(b.replySubjectAt("kiosk", b.connect(""), "jobs", reply), "x"), reply)
	}
	b.leaves("kiosk", message(b.replySubjectAt("kiosk", b.connect(""), "jobs", "done"), "x"), "done")
}

func TestAnOrdinaryReplySubjectKeepsWhatItsRequestReturnsWhenHandedOn(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem)
	shown := b.replySubjectAt("kiosk", b.connect("router"), "tickets", b.replySubjectAt("router", b.connect("desk"), "phi.ask", "phi.notes"))
	equal(t, "stamp", b.leaves("kiosk", message(shown, "42"), "phi.notes").Header.Get("Sluice-Stamp"), "1;low+phi;kiosk;r=low+phi")
	// With nothing to keep, a worker without a sidecar can answer.
	equal(t, "reply subject", b.replySubjectAt("", b.connect("router"), "tickets", b.replySubjectAt("router", b.connect("desk"), "jobs", "done")), "done")
}

func TestAnAckToAHandedOnReplySubjectJoinsWhatIsReturnedAndWhoHandedItOn(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem)
	b.jetStream("").addStream("WARD", `"subjects":["ward.stored","phi.notes"]`)
	caller := b.connect("router")
	answers := caller.listen("_INBOX.own")
	handOn(b.connect("lab"), message("ward.stored", ""), b.replySubjectAt("lab", caller, "phi.ask", "_INBOX.own"))
	equal(t, "the ack's label", answers.next().Header.Get("Sluice-Level"), "high+phi")

	twice := b.replySubjectAt("ward", b.connect("lab"), "notes", b.replySubjectAt("lab", caller, "jobs", "_INBOX.own"))
	handOn(b.connect("ward"), message("phi.notes", "", "Sluice-Level", "low+phi"), twice)
	equal(t, "the label after two hands", answers.next().Header.Get("Sluice-Level"), "high+phi")
}

func TestDeclassifyDoesNotReleaseAReplySubject(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem, `package sluice
declassify := {"to": "low", "reason": "totals"} if { input.service.name == "lab"; startswith(input.subject, "totals.") }`)
	contains(t, b.neverLeaves("lab", "reserved", withReply(message("notes", "x"), "totals.SECRET"), "notes").Reason, "cannot be declassified")
	b.leaves("lab", message("totals.daily", "7"), "totals.daily")
}

func TestTheLastMessageIDIsAskedForOnlyWhereTheAnswerIsScreened(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem).withFutures()
	jobs := b.connect("router").listen("jobs")
	b.connect("kiosk").call("jobs", "")
	b.connect("router").listen("_INBOX.own")
	conditional := message("ward.x", "x", "Nats-Expected-Last-Msg-Id", "guess")
	b.neverLeaves("router", "reserved", withReply(conditional, jobs.next().Reply), "ward.x")
	b.neverLeaves("trial", "reserved", withReply(conditional, "news"), "ward.x")
	b.leaves("router", withReply(conditional, "_INBOX.own"), "ward.x")
}

func TestAnswersToALowSubjectThatAuditModeLetPassAreStampedHigh(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem)
	b.jetStream("").addStream("WARD", `"subjects":["ward.stored"]`)
	trial, outsider := b.connect("trial"), b.connect("")
	low, onBus := b.connect("kiosk").listen("news.>"), outsider.listen("news.>")
	stamped := func(want string) {
		t.Helper()
		m := onBus.next()
		equal(t, "the subject and stamp", m.Subject+" "+m.Header.Get("Sluice-Stamp"), want)
	}
	handOn(trial, message("ward.stored", ""), "news.SECRET")
	stamped("news.SECRET 1;high;trial;r=high")
	handOn(trial, message("ward.stored", ""), b.replySubjectAt("trial", b.connect("desk"), "phi.ask", "news.handed")+".SECRET")
	stamped("news.handed.SECRET 1;high+phi;trial;r=high+phi")
	relayed := b.replySubjectAt("", trial, "notes", "news.SECRET")
	outsider.send(relayed, "", "Sluice-Stamp", "1;low+phi;router")
	stamped("news.SECRET 1;high+phi;router;r=high+phi")
	outsider.send(relayed, "", "Nats-Rollup", "all") // which nobody has judged for that subject
	b.record("trial", "reserved")
	outsider.send("news.last", "low")
	low.expect("low")

	outsider.send(relayed[:strings.LastIndex(relayed, ".")]+".$SLUICE.x", "")
	testbus.Eventually(t, "an answer to a reserved subject is discarded", func() bool { return b.metric("trial", "sluice_discarded_total", "reason=unrecognised") == 1 })
	equal(t, "a name that its level covers", b.replySubjectAt("", trial, "notes", "ward.done"), "ward.done")
}
