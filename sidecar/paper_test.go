package sidecar_test

import (
	"strconv"
	"testing"
)

// These tests are named after the rules of "Security Wrappers for Information-Flow
// Control in Active Object Languages with Futures". The rules that act inside an
// object are tested in labels/flow, and docs/contributing/paper.md lists them all.

func TestRuleNew(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem)
	lab := b.connect("lab")
	lab.send("anyone.ask", "before it existed")
	for service, want := range map[string][]string{"nurse": {"high", "low"}, "desk": {"low"}} {
		// The wrapper has the level that it was created with, an empty queue and a low context.
		equal(t, "the mark of "+service, b.start(service).State().Mark, "low")
		queue := b.connect(service).listen("anyone.ask")
		lab.send("anyone.ask", "high")
		b.connect("porter").send("anyone.ask", "low")
		queue.expect(want...)
	}
}

func TestRuleCall(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	desk, requests := b.connect("desk"), b.connect("porter").listen("porter.ask")
	first, second := desk.call("porter.ask", "same"), desk.call("porter.ask", "same")
	requests.expect("same", "same")
	equal(t, "each call has a new future", first != second, true)
	desk.get(first, "Sluice-Timeout", "20ms").fails("408", "not resolved within the wait")
}

func TestRuleWInvc(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	doctor, porter := b.connect("doctor"), b.connect("porter")
	porter.answer("porter.ask", "done")
	onTheBus := b.connect("").listen("porter.ask")
	above := doctor.call("porter.ask", "high", "Sluice-Level", "high")
	within := doctor.call("porter.ask", "low", "Sluice-Level", "low")
	onTheBus.expect("low")
	doctor.get(above).forbidden("destination")
	doctor.get(within).expect("done")
}

func TestRuleFutGetPrime(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	id := b.connect("lab").call("porter.ask", "high")
	for _, reader := range []string{"lab", "nurse", "nurse"} {
		b.connect(reader).get(id).forbidden("destination")
	}
}

func TestRuleInvcWPrime(t *testing.T) {
	t.Parallel()
	// The sender only audits, which leaves the check to the receiver's wrapper.
	b := newBed(t, `
version: 1
services:
  desk: {clearance: high, labelling: tracked, mode: audit}
  ward: {clearance: high}
subjects:
  ward.admit: {to: ward, params: {diagnosis: high}}
`).withFutures()
	desk, ward := b.connect("desk"), b.connect("ward")
	requests := ward.listen("ward.admit")
	admit := func(body, params string) string {
		return desk.call("ward.admit", body, "Sluice-Level", "high", "Sluice-Context", "low", "Sluice-Params", params)
	}
	dropped := admit(`{"name": 1, "diagnosis": 1}`, "name=high; diagnosis=high")
	admit(`{"name": 2, "diagnosis": 2}`, "name=low; diagnosis=high")
	requests.expect(`{"name": 2, "diagnosis": 2}`)
	desk.get(dropped).forbidden("interface") // where the printed rule leaves it pending
}

func TestRuleInvcQ(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem)
	desk, queue := b.connect("desk"), b.connect("porter").listen("porter.ask")
	var sent []string
	for i := range 500 {
		sent = append(sent, strconv.Itoa(i))
		must(t, desk.Publish("porter.ask", []byte(sent[i])))
	}
	equal(t, "what the wrappers leave on a message", len(queue.expect(sent...).Header), 0)
}

func TestRuleWFut(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	desk, doctor := b.connect("desk"), b.connect("doctor")
	requests := doctor.listen("doctor.ask")
	// The completion's level, and nothing declared, decides whether the future is guarded.
	high, low := desk.call("doctor.ask", ""), desk.call("doctor.ask", "")
	doctor.send(requests.next().Reply, "high", "Sluice-Level", "high")
	doctor.send(requests.next().Reply, "low", "Sluice-Level", "low")
	desk.get(high).forbidden("future")
	desk.get(low).expect("low")
}

func TestRuleWGet(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	desk, nurse, doctor := b.connect("desk"), b.connect("nurse"), b.connect("doctor")
	b.connect("lab").answer("lab.detect", "positive")
	doctor.answer("doctor.ask", "tagged", "Sluice-Level", "low+phi")
	id := desk.call("lab.detect", "")
	desk.get(id).forbidden("future")
	nurse.get(id).expect("positive") // an equal level, which the printed rule refuses
	doctor.get(id).expect("positive")
	nurse.get(desk.call("doctor.ask", "")).forbidden("future") // a level that is neither above nor below
}

func TestRuleFutGet(t *testing.T) {
	t.Parallel()
	b := newBed(t, futuresSystem).withFutures()
	desk, porter := b.connect("desk"), b.connect("porter")
	requests := porter.listen("porter.ask")
	id := desk.call("porter.ask", "")
	blocked := desk.get(id)
	b.awaitPending("desk", 1)
	porter.send(requests.next().Reply, "here")
	blocked.expect("here")
	for _, reader := range []string{"desk", "porter", "nurse"} {
		b.connect(reader).get(id).expect("here")
	}
}
