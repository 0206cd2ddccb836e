package sidecar_test

import (
	"strings"
	"testing"
)

func TestEachPartOfAHandedOnReplySubjectIsConcealedIfItIsHigh(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem)
	for _, each := range []struct{ caller, subject, reply string }{
		{"lab", "ward.SECRET", "_INBOX.1"},
		{"lab", "notes", "_INBOX.SECRET.2"},
		{"router", "notes.SECRET", "_INBOX.3"},
		{"router", "ward.alice", "_INBOX.SECRET.4"},
		{"router", "jobs", "ward.SECRET"},
	} {
		caller := b.connect(each.caller)
		listener := caller
		if !strings.HasPrefix(each.reply, "_INBOX") {
			listener = b.connect("lab")
		}
		answers := listener.listen(each.reply)
		shown := b.replySubjectAt("kiosk", b.connect("router"), "tickets", b.replySubjectAt("router", caller, each.subject, each.reply))
		lacks(t, shown, "SECRET")
		b.connect("kiosk").send(shown, "42")
		answers.expect("42")
	}
}

func TestAReplySubjectThatAnotherSidecarConcealedCannotBeHandedOn(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem)
	shown := b.replySubjectAt("kiosk", b.connect("router"), "tickets", b.replySubjectAt("router", b.connect("lab"), "notes", "ward.done"))
	contains(t, b.neverLeaves("desk", "reserved", withReply(message("jobs", "42"), shown), "jobs").Reason, "only the sidecar that delivered")
	b.leaves("kiosk", withReply(message("jobs", "42"), shown), "jobs")
}

func TestARequestIsWithheldIfItsReplySubjectIsTooLongToConceal(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorSystem)
	tickets, router := b.connect("kiosk").listen("tickets"), b.connect("router")
	for _, length := range []int{3000, 1000} {
		shown := b.replySubjectAt("router", b.connect("lab"), "notes", "ward."+strings.Repeat("x", length))
		handOn(router, message("tickets", strings.Repeat("!", length)), shown)
	}
	tickets.expect(strings.Repeat("!", 1000))
	b.record("kiosk", "limit")
}

func TestEitherPartOfAReplySubjectKeepsItFromAServiceWithoutASidecar(t *testing.T) {
	t.Parallel()
	b := newBed(t, doorServices+"  board: {clearance: low, wrapped: false, publishes: [], subscribes: [tickets]}\n"+doorSubjects)
	kiosk := b.connect("kiosk")
	kiosk.listen("_INBOX.own")
	handed := func(subject, reply string) string { return b.replySubjectAt("router", kiosk, subject, reply) }
	highSubject, highTarget := handed("notes.x", "_INBOX.own"), handed("jobs", "ward.done")
	for _, reply := range []string{highSubject, highTarget} {
		contains(t, b.neverLeaves("router", "reserved", withReply(message("tickets", "x"), reply), "tickets").Reason, "without a sidecar")
		b.leaves("router", withReply(message("others", "x"), reply), "others")
	}
	b.leaves("router", withReply(message("tickets", "x"), handed("jobs", "_INBOX.own")), "tickets")
	b.leaves("trial", withReply(message("tickets", "x"), b.replySubjectAt("trial", kiosk, "notes.x", "_INBOX.own")), "tickets")

	// A reply's own reply subject names what is being answered, and any client may listen on an inbox.
	b.connect("router").listen("_INBOX.router")
	b.neverLeaves("router", "reserved", withReply(message(handed("notes.x", "_INBOX.other"), "x"), "_INBOX.router"), "_INBOX.other")
	b.leaves("router", withReply(message(handed("jobs", "_INBOX.other"), "x"), "_INBOX.router"), "_INBOX.other")
}
