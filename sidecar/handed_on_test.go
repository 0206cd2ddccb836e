package sidecar_test

import (
	"testing"

	"github.com/nats-io/nats.go"
)

// The server's answers have no stamp, yet repeat what they answer: its reply subject,
// or a header. These tests follow a raised service's text along those ways.

const unstampedAnswers = `
services:
  relay: {clearance: high}
  lab:   {clearance: high, holds: high}
  kiosk: {clearance: low}
  desk:  {clearance: low}
subjects:
  ward.>: {level: high}
  rumour: {level: high}
`

// raiseRelay has the relay hear something high.
func raiseRelay(b *bed, relay *client) {
	b.t.Helper()
	rumours := relay.listen("rumour")
	b.connect("lab").send("rumour", "SECRET")
	rumours.expect("SECRET")
}

// handOn publishes m with the reply subject of another's request.
func handOn(c *client, m *nats.Msg, reply string) {
	c.t.Helper()
	m.Reply = reply
	must(c.t, c.PublishMsg(m))
	c.flush()
}

func TestARaisedServiceCannotAimAnAckAtALowSubjectThatItWasHanded(t *testing.T) {
	t.Parallel()
	b := newBed(t, unstampedAnswers)
	b.jetStream("").addStream("WARD", `"subjects":["ward.>"]`)
	relay, kiosk := b.connect("relay"), b.connect("kiosk")
	jobs, news := relay.listen("jobs"), b.connect("desk").listen("news.>")
	handOn(kiosk, message("jobs", ""), "news.done")
	reply := jobs.next().Reply

	handOn(relay, message("ward.notes", ""), reply)
	contains(t, string(news.next().Data), `"seq":1`)

	raiseRelay(b, relay)
	handOn(relay, message("ward.notes", ""), reply+".SECRET")
	// The stream acks in order, so this one comes behind any that the relay caused.
	handOn(kiosk, message("ward.notes", ""), "news.last")
	equal(t, "the subject of the next ack", news.next().Subject, "news.last")
	relay.violation(`Publish to "ward.notes"`)
}

func TestAnAckThatResolvesAFutureTakesTheContextOfWhoeverHandedItOn(t *testing.T) {
	t.Parallel()
	b := newBed(t, unstampedAnswers).withFutures()
	operator := b.jetStream("")
	operator.needs(12)
	operator.addStream("WARD", `"subjects":["ward.>","news.>"],"allow_atomic":true`)
	relay, kiosk := b.connect("relay"), b.connect("kiosk")
	jobs := relay.listen("jobs")
	// The ack of a batch repeats the batch's id.
	resolveWithBatch := func(subject, id string) (get string) {
		get = "$SLUICE.GET." + string(kiosk.ask("$SLUICE.CALL.jobs", "").next().Data)
		handOn(relay, message(subject, "", "Nats-Batch-Id", id, "Nats-Batch-Sequence", "1", "Nats-Batch-Commit", "1"), jobs.next().Reply)
		return get
	}
	contains(t, render(kiosk.ask(resolveWithBatch("news.today", "public"), "").next()), `"batch":"public"`)
	// The id is part of a high message, even where the decision to send it was low.
	kiosk.ask(resolveWithBatch("ward.notes", "SECRET"), "").forbidden("future")

	raiseRelay(b, relay)
	get := resolveWithBatch("ward.notes", "SECRET")
	refusal := kiosk.ask(get, "").next()
	lacks(t, render(refusal), "SECRET")
	equal(t, "the rule", refusal.Header.Get("Sluice-Denied"), "future")
	contains(t, render(b.connect("lab").ask(get, "").next()), `"batch":"SECRET"`)
}

// Replicas have marks of their own, and an inbox's name is as high as the one that chose it.
func TestAReplicaDoesNotHearTheServersAnswersToARaisedReplica(t *testing.T) {
	t.Parallel()
	b := newBed(t, unstampedAnswers)
	raised := b.connect("relay")
	raiseRelay(b, raised)
	b.start("relay")
	twin := b.connect("relay")
	askInfo := func(c *client, answers inbox, reply string) {
		t.Helper()
		handOn(c, message("$JS.API.INFO", ""), reply)
		answer := answers.next()
		equal(t, "the subject of the next answer", answer.Subject, reply)
		contains(t, string(answer.Data), "account_info_response")
	}
	overheard := twin.listen("_INBOX.>")
	askInfo(twin, overheard, "_INBOX.first")
	askInfo(raised, raised.listen("_INBOX.SECRET"), "_INBOX.SECRET")
	askInfo(twin, overheard, "_INBOX.last")
}
