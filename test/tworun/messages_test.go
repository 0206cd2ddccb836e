package tworun

import (
	"slices"
	"strings"
	"sync"

	"github.com/sluice/sluice/internal/audit"
)

// compose returns a random live message of a service, and what it may put in its reply subject.
func (w *world) compose(s *service) (m message, token string) {
	to := place{live, pick(w.dice, append([]class{void}, heardClasses...)...)}
	if w.oneIn(4) {
		to.class = pick(w.dice, ward, admit, order, order)
	}
	if s.name == users && w.oneIn(2) {
		to.class = card
	}
	said := w.speak(s, to.class)
	return said.to(to.subject(said.outside.token())), said.outside.with("reply").token()
}

func (w *world) publish(s *service) {
	m, _ := w.compose(s)
	w.note("%s publishes %q", s.name, m)
	s.publish(m)
}

// ask makes a request, which is handed on or answered.
func (w *world) ask(s *service) {
	m, token := w.compose(s)
	reply, sid := w.listen(s, token)
	m.reply = reply
	w.note("%s requests %q", s.name, m)
	s.publish(m)
	if !w.serve(m.subject, true) {
		return
	}
	switch answer := s.await("an answer", func(f frame) bool { return f.sid == sid && f.subject == reply }); {
	case answer.get("Sluice-Future") != "":
		w.futures = append(w.futures, answer.get("Sluice-Future"))
	case slices.Contains([]string{"destination", "clearance"}, answer.get("Sluice-Denied")):
		w.slowStore = true
	}
}

// askForAnother makes a request whose reply subject is an ordinary one, where others listen.
func (w *world) askForAnother(s *service) {
	m, token := w.compose(s)
	named := place{live, pick(w.dice, news, ward, ward, mixed)}
	if slices.Contains(s.listens, named.class) {
		return // it would be the service's own inbox
	}
	if named.class != ward {
		token = w.unlabelledToken(s)
	}
	m.reply = named.subject(token)
	w.note("%s requests %q", s.name, m)
	if s.publish(m) {
		return
	}
	callee, request := w.chooseCallee(m.subject)
	switch {
	case callee == nil:
	case w.oneIn(2):
		w.handOn(callee, request)
	case w.reply(callee, request, ""):
		w.witness.await("the denial", func(f frame) bool { return f.subject == m.reply })
		flush(callee.socket) // the others have it too once the bus has gone on
	}
}

// call makes a future, and has somebody read it once it is resolved.
func (w *world) call(s *service) {
	m, token := w.compose(s)
	called := m.subject
	reply, sid := w.listen(s, token)
	m.subject, m.reply = "$SLUICE.CALL."+called, reply
	w.note("%s calls %q", s.name, m)
	s.publish(m)
	id := s.answerOn(sid).body
	flush(s.socket) // the invocation left before the id came
	if !w.blocked.has(id) && !w.serve(called, true) {
		return
	}
	w.futures = append(w.futures, id)
	w.read(pick(w.dice, w.services...), id)
}

func (w *world) getFuture(s *service) {
	if len(w.futures) > 0 {
		w.read(s, pick(w.dice, w.futures...))
	}
}

func (w *world) read(s *service, future string) {
	w.note("%s gets a future", s.name)
	w.request(s, message{subject: "$SLUICE.GET." + future})
}

// serve has a service that heard a request deal with it, and reports whether the caller is due an answer.
func (w *world) serve(subject string, mayHandOn bool) (answered bool) {
	callee, request := w.chooseCallee(subject)
	switch {
	case callee == nil:
		return false
	case mayHandOn && callee.name != trial && w.oneIn(6):
		m := w.composeStored(callee)
		m.reply = request.reply
		w.note("%s hands the reply subject to a stream with %q", callee.name, m)
		return !callee.publish(m)
	case mayHandOn && (callee.knowsSecrets || w.oneIn(3)) && !w.oneIn(4):
		return w.serve(w.handOn(callee, request), w.oneIn(3))
	case w.oneIn(8):
		tail := w.unlabelledToken(callee)
		if callee.name == users {
			tail = callee.all.token() // no release covers a reply subject that it made up
		}
		w.reply(callee, request, "."+tail)
	}
	w.reply(callee, request, "")
	return true
}

// chooseCallee picks one of the services that heard a request.
func (w *world) chooseCallee(subject string) (*service, frame) {
	w.settle()
	isRequest := func(f frame) bool { return f.subject == subject && f.reply != "" }
	heard := slices.DeleteFunc(slices.Clone(w.services), func(s *service) bool { return !slices.ContainsFunc(s.heard, isRequest) })
	if len(heard) == 0 {
		return nil, frame{}
	}
	callee := pick(w.dice, heard...)
	return callee, callee.await("the request", isRequest)
}

// handOn passes the reply subject, and nothing else of a request, to a worker.
func (w *world) handOn(router *service, request frame) (subject string) {
	m, _ := w.compose(router)
	if router.name == releaser && request.subject != "live.desk.next" {
		m = message{subject: "live.desk.next", body: "{}"}
	}
	m.reply = request.reply
	w.note("%s hands the reply subject on with %q", router.name, m)
	router.publish(m)
	return m.subject
}

// reply answers a request, on its reply subject with the given tail.
func (w *world) reply(callee *service, request frame, tail string) (refused bool) {
	as := news
	if like, ok := map[class]class{ask: ward, query: admit}[classOf(request.subject)]; ok && callee.labelling == declared {
		as = like // returns is to its reply what level or params are there
	}
	if classOf(request.subject) == order {
		as = order
	}
	m := w.speak(callee, as).to(request.reply + tail)
	w.note("%s replies %q", callee.name, strings.TrimPrefix(m.subject, request.reply)+" "+m.body)
	return callee.publish(m)
}

// blockedCalls has the futures whose calls never left. Their callers are not told.
type blockedCalls struct{ ids sync.Map }

func (b *blockedCalls) note(r audit.Record) {
	if r.Future != "" && r.Verdict == audit.Blocked {
		b.ids.Store(r.Future, true)
	}
}

func (b *blockedCalls) has(id string) bool {
	_, found := b.ids.Load(id)
	return found
}
