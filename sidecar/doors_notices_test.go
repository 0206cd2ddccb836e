package sidecar_test

import (
	"testing"

	"github.com/nats-io/nats.go"
)

func TestARefusedRequestIsToldInTheWayThatItsClientCanHear(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem)
	const denial, violation = "Sluice-Denied: ", "Permissions Violation"
	for _, each := range []struct{ options, names, has, lacks string }{
		{`"headers":true,"no_responders":true`, "news in.1", denial, violation},
		{`"headers":true`, "news in.1", violation, "MSG news"},
		{`"headers":false`, "news in.1", violation, "MSG"},
		{`"headers":true,"no_responders":true`, "notes in.\x01", violation, "MSG"},
		{`"headers":true,"no_responders":true`, "notes.\x01 in.1", denial + "limit", violation},
	} {
		lab := dial(t, b.urlOf("lab"))
		answer := lab.exchange(`CONNECT {"verbose":false,` + each.options + "}\r\nSUB in.* 1\r\nPUB " + each.names + " 0\r\n\r\n")
		contains(t, answer, each.has)
		lacks(t, answer, each.lacks)
	}
}

func TestAWithheldRequestIsDeniedOnlyOnASubjectForReplies(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem)
	b.connect("desk").listen("only.desk")
	outsider := b.connect("", nats.NoEcho())
	denials := outsider.listen(">")
	for _, reply := range []string{"$SLUICE.x", "imported.STREAM.DELETE.X", streamRoute, madeUpRoute + "$SLUICE.x", madeUpRoute + "done"} {
		handOn(outsider, message("only.desk", "SECRET", "Sluice-Stamp", "1;high;lab"), reply)
	}
	equal(t, "the first denial", denials.denied("clearance").Subject, "done")
}

// A notice passes without a label, so nothing that could hold data may be taken for one.
func TestAHighReplyCannotPoseAsANotice(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem)
	kiosk, outsider := b.connect("kiosk"), dial(t, b.url)
	outsider.write(plainConnect)
	answers := kiosk.listen("_INBOX.kiosk")
	route := b.replySubjectAt("", kiosk, "phi.ask", "_INBOX.kiosk")
	const denial = "Sluice-Denied: policy\r\nSluice-Future: SECRET\r\n"
	for _, each := range []struct{ reply, header, body string }{
		{"", " 503\r\nNote: SECRET\r\n", ""},
		{"", " 503\r\n", "SECRET"},
		{" SECRET", " 503\r\n", ""},
		{"", " 404 SECRET\r\n", ""},
		{"", " 503\r\nSluice-Note: 1\r\n", ""},
		{"", " 503\r\nSluice-Stamp: 1;high;lab\r\n" + denial, ""},
		{"", " 503\r\n" + denial, "SECRET"},
		{"", " 404\r\n" + denial, ""},
	} {
		outsider.exchange(hpub(route+each.reply, "NATS/1.0"+each.header+"\r\n", each.body))
		lacks(t, render(answers.denied("clearance")), "SECRET")
	}
	outsider.exchange(hpub(route, "NATS/1.0 503\r\nSluice-Denied: policy\r\n\r\n", ""))
	answers.denied("policy")
}

func TestOnlyTheServersStatusesPassOnAPushConsumersSubject(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem)
	pushed, outsider := b.connect("kiosk").listen("in"), dial(t, b.url)
	outsider.write(plainConnect)
	for _, each := range []struct{ reply, header, body string }{
		{"", " 100 SECRET\r\n", "SECRET"},
		{"", " 100 SECRET\r\nSluice-Stamp: 1;high;lab\r\n", ""},
		{"", "\r\nDescription: SECRET\r\n", ""},
		{" news.SECRET", " 100 SECRET\r\n", ""},
		{"", " 100 Idle Heartbeat\r\n", ""},
	} {
		outsider.exchange(hpub("_SLUICE.D.kiosk.in"+each.reply, "NATS/1.0"+each.header+"\r\n", each.body))
	}
	equal(t, "the first status", pushed.next().Header.Get("Description"), "Idle Heartbeat")
}

func TestOnlyAReplyThatIsMerelyTooHighIsKeptAsAFuture(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem, `package sluice
deny contains "mute" if { input.action == "deliver"; input.payload == "mute" }`).withFutures()
	kiosk, outsider := b.connect("kiosk"), b.connect("")
	kiosk.listen("_INBOX.kiosk.>")
	isKept := func(service, rule string) bool { return b.record(service, rule).Future != "" }
	route := b.replySubjectAt("", kiosk, "jobs", "_INBOX.kiosk.1")
	outsider.send(route, "SECRET", "Sluice-Stamp", "1;high;lab")
	equal(t, "a high reply is kept", isKept("kiosk", "clearance"), true)
	outsider.send(route+".madeup", "SECRET", "Sluice-Stamp", "1;high;lab")
	equal(t, "one on a made-up inbox is kept", isKept("kiosk", "clearance"), false)
	outsider.send(route, `"mute"`)
	equal(t, "one that the policy denies is kept", isKept("kiosk", "policy"), false)
	outsider.send(b.replySubjectAt("", kiosk, "$SRV.PING", "_INBOX.kiosk.2"), "SECRET", "Sluice-Stamp", "1;high;lab")
	equal(t, "one of many to a discovery is kept", isKept("kiosk", "clearance"), false)

	b.connect("lab").send(b.replySubjectAt("lab", kiosk, "jobs", "news"), "SECRET")
	equal(t, "one above its subject is kept", isKept("lab", "interface"), true)
	b.connect("lab").send(b.replySubjectAt("lab", kiosk, "jobs", "_INBOX.kiosk.3"), "SECRET", "Sluice-Level", "unheard-of")
	equal(t, "one with an unknown label is kept", isKept("lab", "interface"), false)
}

func TestNoRespondersDoesNotQuoteAnotherServicesInbox(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem)
	lab, kiosk := b.connect("lab"), b.connect("kiosk")
	inbox := of(lab.SubscribeSync("_INBOX.SECRET"))(t)
	shown := b.replySubjectAt("kiosk", b.connect("router"), "tickets", b.replySubjectAt("router", lab, "notes", inbox.Subject))
	must(t, inbox.Unsubscribe())
	lab.flush()
	notice := kiosk.ask(shown, "42").next()
	equal(t, "the status", notice.Header.Get("Status"), "503")
	lacks(t, render(notice), "SECRET")
}

func TestTheRefusalOfAPushConsumerIsAudited(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem)
	operator := b.jetStream("")
	operator.addStream("S", `"subjects":["later.x"]`)
	operator.store("later.x", "SECRET")
	kiosk := b.jetStream("kiosk")
	kiosk.addConsumer("S", "c", `"deliver_subject":"in"`)
	b.reload(doorSystem + "  later.x: {level: high}\n")
	kiosk.listen("in")
	kiosk.violation(`Subscription to "in"`)
	equal(t, "the action", b.record("kiosk", "clearance").Action, "stream")
}
