package sidecar_test

import (
	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/audit"
)

// The doors_*_test.go files give a test to each guard that ordinary traffic never
// meets. "go run ./test/guards" finds those that lack one.

const doorServices = `
tags: [phi]
services:
  kiosk:  {clearance: low}
  desk:   {clearance: low}
  listed: {clearance: low, publishes: [jobs, done.listed]}
  lab:    {clearance: high, holds: high}
  trial:  {clearance: high, holds: high, mode: audit, show_labels: true}
  router: {clearance: high+phi, labelling: declared, show_labels: true}
  ward:   {clearance: high+phi, labelling: tracked}
`

const doorSubjects = `
subjects:
  ward.>:    {level: high}
  notes:     {max: high}
  notes.*:   {max: high}
  only.desk: {max: high, to: desk}
  phi.ask:   {returns: low+phi}
  phi.ward:  {level: high+phi}
  phi.notes: {max: low+phi}
  admit:     {params: {p: high}}
  phi.admit: {level: low+phi, params: {p: high}}
`

const doorSystem = doorServices + doorSubjects

// madeUpRoute starts a private reply subject to an ordinary one, which no sidecar signed.
const madeUpRoute = "_SLUICE.O._.rAAAAAAAAAAAAAAAA~~jobs."

func withReply(m *nats.Msg, reply string) *nats.Msg {
	m.Reply = reply
	return m
}

// leaves has a service publish m, and returns what the bus then carries on a subject.
func (b *bed) leaves(service string, m *nats.Msg, on string) *nats.Msg {
	b.t.Helper()
	onBus := b.connect("").listen(on)
	handOn(b.connect(service), m, m.Reply)
	return onBus.expect(string(m.Data))
}

// neverLeaves has a service publish m, which rule must keep off a subject.
func (b *bed) neverLeaves(service, rule string, m *nats.Msg, on string) audit.Record {
	b.t.Helper()
	operator := b.connect("")
	onBus := operator.listen(on)
	handOn(b.connect(service), m, m.Reply)
	operator.send(on, "the operator's")
	onBus.expect("the operator's")
	return b.record(service, rule)
}

// replySubjectAt has a caller send a request, and returns the reply subject that a service is shown.
func (b *bed) replySubjectAt(service string, caller *client, subject, reply string) string {
	b.t.Helper()
	callee := b.connect(service)
	defer callee.Close()
	requests := callee.listen(subject)
	handOn(caller, message(subject, ""), reply)
	return requests.next().Reply
}
