package mixed

import (
	"strings"
	"testing"
)

const isLow, isHigh = "Sluice-Level: low", "Sluice-Level: high"

func (p pair) publishes(t *testing.T) {
	lab, kiosk := p.connect(t, "lab", p.from), p.connect(t, "kiosk", p.from)
	high, low := p.connect(t, "doctor", p.to).listen("notes", "doctors"), p.connect(t, "kiosk", p.to).listen("notes")
	lab.send("notes", "", "SECRET", "Note: one")
	kiosk.send("notes", "", "public", "Note: two")
	high.next("SECRET", "Note: one", isHigh, "Sluice-From: lab")
	high.next("public", "Note: two", isLow, "Sluice-From: kiosk")
	low.next("public", "Note: two", isLow)

	news := p.connect(t, "kiosk", p.to).listen("news")
	lab.send("news", "", "SECRET")
	failsWith(t, receive(t, lab.errors), `Permissions Violation for Publish to "news"`)
	kiosk.send("news", "", "public")
	news.next("public")
}

func (p pair) fieldLabels(t *testing.T) {
	const body = `{"name":"a","diagnosis":"SECRET"}`
	high, low := p.connect(t, "ward", p.to).listen("admit"), p.connect(t, "kiosk", p.to).listen("admit")
	ward, doctor := p.connect(t, "ward", p.from), p.connect(t, "doctor", p.from)
	parts := []string{isHigh, "Sluice-Context: low", "Sluice-Params: diagnosis=high; name=low"}
	ward.send("admit", "", body, parts...)
	high.next(body, parts...)
	ward.send("admit", "", `{"diagnosis":"SECRET"}`, isHigh)
	high.next(`{"diagnosis":"SECRET"}`, isHigh)
	doctor.send("admit", "", body)
	high.next(body, isHigh)
	doctor.send("admit", "", `{"name":"a"}`)
	low.next(`{"name":"a"}`, isLow)
}

// marks is the one test that uses the relay, whose mark stays raised.
func (p pair) marks(t *testing.T) {
	relay, heard := p.connect(t, "relay", p.to), p.connect(t, "doctor", p.from).listen("notes")
	results := relay.listen("ward.results")
	relay.send("notes", "", "before")
	heard.next("before", isLow)
	p.connect(t, "lab", p.from).send("ward.results", "", "SECRET")
	results.next("SECRET")
	relay.send("notes", "", "after")
	heard.next("after", isHigh)
}

func (p pair) requests(t *testing.T) {
	callee := p.connect(t, "doctor", p.to)
	for _, each := range []struct{ caller, subject, asked, answered string }{
		{"kiosk", "hours", isLow, isLow},
		{"doctor", "detect", isLow, isHigh},
		{"lab", "ward.alice", isHigh, isLow},
	} {
		requests := callee.listen(each.subject)
		answers := p.connect(t, each.caller, p.from).ask(each.subject, "question")
		callee.send(requests.next("question", each.asked).Reply, "", "answer", "Note: one")
		answers.next("answer", each.answered, "Note: one", "Sluice-From: doctor")
	}
	p.connect(t, "kiosk", p.from).ask("nobody", "").next("", "Status: 503")
}

func (p pair) blockedReplies(t *testing.T) {
	lab := p.connect(t, "lab", p.to)
	requests := lab.listen("detect")
	// A denial names the kept reply only if the store was quick, which it may not be at first.
	var kept string
	for tries := 0; kept == "" && tries < 10; tries++ {
		answers := p.connect(t, "kiosk", p.from).ask("detect", "sample")
		lab.send(requests.next("sample").Reply, "", "SECRET")
		kept = answers.next("", "Status: 503", "Sluice-Denied: destination").Header.Get("Sluice-Future")
	}
	p.connect(t, "doctor", p.from).ask("$SLUICE.GET."+kept, "").next("SECRET", isHigh)
	p.connect(t, "kiosk", p.from).ask("$SLUICE.GET."+kept, "").next("", "Sluice-Denied: future")
}

func (p pair) ordinaryReplySubjects(t *testing.T) {
	callee := p.connect(t, "doctor", p.to)
	requests, done := callee.listen("notes"), p.connect(t, "ward", p.from).listen("*.done")
	p.connect(t, "kiosk", p.from).send("notes", "jobs.done", "public")
	callee.send(requests.next("public").Reply, "", "finished")
	done.next("finished", isLow)
	p.connect(t, "lab", p.from).send("notes", "ward.done", "SECRET")
	callee.send(requests.next("SECRET").Reply, "", "finished")
	done.next("finished", isHigh)
}

func (p pair) futures(t *testing.T) {
	lab, kiosk := p.connect(t, "lab", p.to), p.connect(t, "kiosk", p.from)
	requests := lab.listen("detect")
	get := "$SLUICE.GET." + string(receive(t, kiosk.ask("$SLUICE.CALL.detect", "sample").messages).Data)
	blocked := "$SLUICE.GET." + string(receive(t, p.connect(t, "lab", p.from).ask("$SLUICE.CALL.news", "SECRET").messages).Data)
	waiting := p.connect(t, "doctor", p.from).ask(get, "")
	lab.send(requests.next("sample", "Sluice-From: kiosk").Reply, "", "SECRET", "Note: one")
	waiting.next("SECRET", isHigh, "Note: one")
	for _, v := range versions {
		doctor := p.connect(t, "doctor", v)
		doctor.ask(get, "").next("SECRET", isHigh, "Note: one")
		doctor.ask(blocked, "").next("", "Nats-Service-Error-Code: 403", "Sluice-Denied: interface")
		p.connect(t, "kiosk", v).ask(get, "").next("", "Nats-Service-Error-Code: 403", "Sluice-Denied: future")
	}
}

// handOn has a trusted router pass a reply subject to a low worker, which answers the caller.
func (f fleet) handOn(t *testing.T, caller, router, worker version) {
	doctor, kiosk := f.connect(t, "doctor", router), f.connect(t, "kiosk", worker)
	tickets := kiosk.listen("tickets")
	for _, each := range []struct{ caller, prefix, subject, answered string }{
		{"kiosk", "", "hours", isLow},
		{"lab", "", "ward.SECRET", isLow},
		{"doctor", "", "detect", isHigh},
		{"kiosk", "$SLUICE.CALL.", "opening", isLow},
		{"lab", "$SLUICE.CALL.", "ward.call.SECRET", isHigh},
	} {
		requests, asker := doctor.listen(each.subject), f.connect(t, each.caller, caller)
		answers := asker.ask(each.prefix+each.subject, "question")
		doctor.send("tickets", requests.next("question").Reply, "next")
		reply := tickets.next("next", isLow).Reply
		if worker == current && strings.Contains(reply, "SECRET") {
			t.Errorf("the low worker was shown %s", reply)
		}
		kiosk.send(reply, "", "42")
		if each.prefix != "" {
			answers = asker.ask("$SLUICE.GET."+string(receive(t, answers.messages).Data), "")
		}
		answers.next("42", each.answered, "Sluice-From: kiosk")
	}
}
