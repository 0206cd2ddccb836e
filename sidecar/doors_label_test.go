package sidecar_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/futures/store"
)

func TestABareLabelPassesOnlyIfEveryFieldMayCarryIt(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem, `package sluice
classify contains "high" if { some value in input.payload; value == "found" }`)
	b.neverLeaves("ward", "interface", message("admit", `{"p":1,"q":"SECRET"}`, "Sluice-Level", "high"), "admit")
	b.neverLeaves("ward", "interface", message("admit", `{"p":1}`, "Sluice-Level", "high", "Nats-Service-Error", "SECRET"), "admit")
	b.leaves("ward", message("admit", `{"p":"SECRET"}`, "Sluice-Level", "high"), "admit")
	b.neverLeaves("kiosk", "interface", message("admit", `{"q":"found"}`), "admit")
	b.leaves("kiosk", message("admit", `{"p":"found"}`), "admit")

	// The receiver's sidecar checks it too, for senders whose own does not.
	in, outsider := b.connect("router").listen("admit"), b.connect("")
	outsider.send("admit", `{"q":"SECRET"}`, "Sluice-Stamp", "1;high;ward")
	outsider.send("admit", `{"p":"SECRET"}`, "Sluice-Stamp", "1;high;ward")
	in.expect(`{"p":"SECRET"}`)
}

func TestASubjectsLevelIsTheFloorOfEachPartOfATrackedMessage(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem)
	in := b.connect("router").listen("phi.admit")
	b.connect("ward").send("phi.admit", `{"p":1,"q":2}`, "Sluice-Level", "high", "Sluice-Context", "low", "Sluice-Params", "p=high; q=low")
	contains(t, render(in.next()), "Sluice-Level:[high+phi]", "Sluice-Context:[low+phi]", "Sluice-Params:[p=high+phi; q=low+phi]")
}

func TestNoPartIsShownAsLowerThanAClassifyRuleFound(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem, `package sluice
classify contains "high" if input.payload.q == "found"`)
	in, ward := b.connect("router").listen("admit"), b.connect("ward")
	parts := []string{"Sluice-Level", "high", "Sluice-Context", "low", "Sluice-Params", "p=high; q=low"}
	ward.send("admit", `{"p":1,"q":2}`, parts...)
	contains(t, render(in.next()), "Sluice-Level:[high]", "Sluice-Context:[low]", "Sluice-Params:[p=high; q=low]")
	ward.send("admit", `{"p":1,"q":"found"}`, parts...)
	got := render(in.next())
	contains(t, got, "Sluice-Level:[high]")
	lacks(t, got, "Sluice-Context", "Sluice-Params")
}

func TestWhatAStreamRepublishesTakesTheLabelOfBothSubjects(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem)
	// In audit mode the service is shown every label, above a ceiling or not.
	in, outsider := b.connect("trial").listen("phi.*"), b.connect("")
	const marker = "Nats-Marker-Reason MaxAge "
	for _, each := range []struct{ subject, headers, body, label string }{
		{"phi.notes", "Nats-Subject news", "{}", "low"},
		{"phi.notes", "Nats-Subject ward.alice Sluice-Stamp 1;low;kiosk", "{}", "high"},
		{"phi.admit", "Nats-Subject admit", `{"q":1}`, "low+phi"},
		{"phi.notes", "Nats-Subject admit", `{"p":1}`, "high"},
		{"phi.admit", "Nats-Subject ward.alice Sluice-Stamp 1;low;lab;v=part", "{}", "high+phi"},
		{"phi.notes", marker + "Nats-Subject notes", "", "high+phi"},
		{"phi.notes", marker + "Nats-Subject admit", `{"p":1}`, "high+phi"},
		{"phi.notes", marker + "Nats-Subject notes Sluice-Stamp 1;low;kiosk", "", "low"},
	} {
		outsider.send(each.subject, each.body, strings.Fields(each.headers)...)
		equal(t, "the label with "+each.headers, in.next().Header.Get("Sluice-Level"), each.label)
	}
}

func TestAFutureTakesWhatItsSubjectReturnsNow(t *testing.T) {
	t.Parallel()
	const rule = `package sluice
declassify := {"to": "low", "reason": "a count"} if { input.service.name == "lab"; input.payload == 7 }`
	b := newBed(t, doorSystem, rule).withFutures()
	kiosk := b.connect("kiosk")
	b.connect("router").answer("later", "42")
	b.connect("ward").answer("phi.ask", "42", "Sluice-Level", "low")
	early, tracked := kiosk.call("later", ""), kiosk.call("phi.ask", "")
	kiosk.get(early).expect("42")
	b.reload(doorSystem+"  later: {returns: high}\n", rule)
	kiosk.get(early).forbidden("future")
	kiosk.get(tracked).expect("42")

	// An earlier sidecar's record has no stamp. Only a service that may go below returns is taken at its word.
	unstamped := func(from string) string {
		return of(b.futures.Keep(t.Context(), store.Value{Label: "low", From: from, Subject: "later", Payload: []byte("7")}))(t)
	}
	kiosk.get(unstamped("router")).forbidden("future")
	kiosk.get(unstamped("ward")).expect("7")
	kiosk.get(unstamped("lab")).expect("7")
}

func TestAStoredMessageIsHeldToTheSubjectThatItWasStoredUnder(t *testing.T) {
	t.Parallel()
	b := newBed(t, "services:\n  kiosk: {clearance: low, subscribes: [news.>]}\n")
	operator := b.jetStream("")
	operator.addStream("S", `"subjects":["$SLUICE.x","other.x","news.>"]`)
	for _, subject := range []string{"$SLUICE.x", "other.x", "news.x"} {
		operator.store(subject, "stored")
	}
	operator.ok("STREAM.UPDATE.S", streamBody("S", `"subjects":["news.>"]`))
	kiosk := b.jetStream("kiosk")
	kiosk.blocked("reserved", "STREAM.MSG.GET.S", `{"seq":1}`)
	kiosk.blocked("interface", "STREAM.MSG.GET.S", `{"seq":2}`)
	contains(t, kiosk.ok("STREAM.MSG.GET.S", `{"seq":3}`), base64Of("stored"))
}

func TestWhatAHeaderMakesTheServerDoIsJudged(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem)
	b.neverLeaves("kiosk", "reserved", message("notes", "", "Nats-Incr", "+1"), "notes")
	b.neverLeaves("trial", "reserved", message("news", "", "Nats-Incr", "+1"), "news")
	b.leaves("kiosk", message("news", "x", "Nats-Incr", "+1"), "news")
	b.neverLeaves("listed", "interface", message("jobs", "", "Nats-Schedule-Target", "done.other"), "jobs")
	b.leaves("listed", message("jobs", "x", "Nats-Schedule-Target", "done.listed"), "jobs")
	b.connect("kiosk").refused(b.replySubjectAt("kiosk", b.connect("desk"), "asked", "done"), "", "Nats-Trace-Dest", "news")
	b.record("kiosk", "reserved")
	equal(t, "the stamp beside a high target",
		b.leaves("kiosk", message("jobs", "x", "Nats-Schedule-Target", "ward.x"), "jobs").Header.Get("Sluice-Stamp"), "1;low;kiosk")
}

// Advisories repeat a JetStream request to whoever is cleared for them, without its sender's label.
func TestAJetStreamRequestKeepsOnlyNumbersInItsHeaders(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem)
	const name = "Nats-Required-Api-Level"
	onBus, lab := b.connect("").listen("$JS.API.INFO"), b.connect("lab")
	for value, kept := range map[string]string{"1": "1", "SECRET": "", strings.Repeat("7", 21): ""} {
		lab.ask("$JS.API.INFO", "", name, value)
		equal(t, "what is left of "+value, onBus.next().Header.Get(name), kept)
	}
}

func TestARequestThatTheBusCouldNotTakeIsRefused(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem).withFutures()
	kiosk, long := b.connect("kiosk"), "_INBOX."+strings.Repeat("x", 4040)
	kiosk.get(kiosk.call("jobs.>.x", "")).forbidden("limit")
	answers := kiosk.listen("_INBOX.*")
	handOn(kiosk, message("$JS.API.INFO", ""), long)
	contains(t, string(answers.next().Data), "blocked by Sluice rule limit")
	handOn(kiosk, message("$JS.API.INFO", ""), long[:3000])
	contains(t, string(answers.next().Data), "account_info_response")
}

// An earlier release's sidecar let a tracked service stamp a message below its subject's level.
func TestAReceiverRaisesAStampToItsSubjectsLevel(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem)
	low, cleared, outsider := b.connect("kiosk").listen("*.x"), b.connect("router").listen("*.x"), b.connect("")
	outsider.send("ward.x", "SECRET", "Sluice-Stamp", "1;low;ward")
	outsider.send("news.x", "public", "Sluice-Stamp", "1;low;ward")
	equal(t, "the label", cleared.expect("SECRET").Header.Get("Sluice-Level"), "high")
	low.expect("public")
}
