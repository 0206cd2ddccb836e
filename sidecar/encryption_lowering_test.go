package sidecar_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
)

// A ciphertext can be sent again under any subject's terms. None of those may make part of it lower.

const lowering = `
encrypt: true
tags: [phi, eu]
services:
  kiosk:  {clearance: low}
  doctor: {clearance: high+phi, labelling: declared}
  nurse:  {clearance: high+phi, show_labels: true}
  trial:  {clearance: high, labelling: declared, mode: audit}
subjects:
  ward:  {level: high+phi}
  admit: {params: {note: high}, view: low}
  chart: {returns: {ssn: high, note: high}}
  other: {returns: {note: high+eu}}
`

const chartBody = `{"bed":3,"note":"n","ssn":"` + marker + `"}`

// replay sends m's headers again on a subject, with a body and further headers.
func (c *client) replay(m *nats.Msg, subject, body string, headers ...string) {
	c.t.Helper()
	for name, values := range m.Header {
		headers = append(headers, name, values[0])
	}
	c.send(subject, body, headers...)
}

func TestAReplayedCiphertextIsNotLoweredByTheTermsThatItArrivesUnder(t *testing.T) {
	t.Parallel()
	b := newBed(t, lowering).withFutures()
	outsider, doctor, nurse := b.connect(""), b.connect("doctor"), b.connect("nurse")
	onBus, in := outsider.listen("ward"), nurse.listen("admit")
	doctor.send("ward", marker, "Note", marker)
	outsider.replay(onBus.next(), "admit", "", "Nats-Msg-Size", "20", "Nats-Stream", "S")
	b.record("nurse", policy.RuleInterface)
	b.connect("kiosk").send("admit", `{"bed":1}`)
	in.expect(`{"bed":1}`)

	doctor.answer("chart", chartBody)
	value := b.recordOf(b.connect("kiosk").call("chart", ""))
	value.Label, value.Subject = "high+phi+eu", "other"
	equal(t, "the mark", b.sidecar("nurse").State().Mark, "low")
	// Those terms may take more out, but what is left stays as high as its stamp.
	replayed := nurse.get(of(b.futures.Keep(t.Context(), value))(t)).expect(`{"bed":3,"ssn":"` + marker + `"}`)
	equal(t, "the label", replayed.Header.Get("Sluice-Level"), "high")
	equal(t, "the mark", b.sidecar("nurse").State().Mark, "high")
}

func TestOnlyAStreamDeliversACiphertextWithoutItsBody(t *testing.T) {
	t.Parallel()
	b := newBed(t, lowering)
	outsider := b.connect("")
	onBus := outsider.listen("ward")
	b.connect("doctor").send("ward", marker)
	sent, in := onBus.next(), b.connect("nurse").listen("ward")
	outsider.replay(sent, "ward", "", "Nats-Msg-Size", "20")
	b.record("nurse", "encryption")
	outsider.replay(sent, "ward", string(sent.Data), "Reply-To", "me")
	b.record("nurse", "encryption")
	outsider.replay(sent, "ward", string(sent.Data), "Sluice-Stamp", sent.Header.Get("Sluice-Stamp"))
	outsider.replay(sent, "ward", string(sent.Data), "Nats-Msg-Id", "last")
	equal(t, "the first to arrive", in.expect(marker).Header.Get("Nats-Msg-Id"), "last")
}

func TestThePolicyJudgesAViewThatIsMadeForEncryption(t *testing.T) {
	t.Parallel()
	b := newBed(t, lowering, `package sluice
classify contains "high" if input.payload.card`).withFutures()
	kiosk, doctor := b.connect("kiosk"), b.connect("doctor")
	requests := doctor.listen("chart")
	resolved := func(body string) string {
		id := kiosk.call("chart", "")
		doctor.send(requests.next().Reply, body)
		return id
	}
	kiosk.get(resolved(chartBody)).expect(`{"bed":3}`)
	equal(t, "what is left out", b.record("doctor", "").LeftOut, "note, ssn")
	id := resolved(`{"card":"` + marker + `","note":"n"}`)
	kiosk.get(id).forbidden(policy.RuleFuture)
	equal(t, "the record holds the card in clear", testbus.Holds(b.recordOf(id).Own, marker), false)
}

func TestAReplyIsNotTrimmedByTheFieldsOfItsReplySubject(t *testing.T) {
	t.Parallel()
	b := newBed(t, lowering)
	b.connect("trial").answer("chart", chartBody)
	outsider := b.connect("")
	onBus, request := outsider.listen("admit"), message("chart", "", "Sluice-Stamp", "1;low;doctor")
	request.Reply = "admit"
	must(t, outsider.PublishMsg(request))
	reply := onBus.next()
	contains(t, reply.Header.Get("Sluice-Stamp"), "3;high;trial")
	equal(t, "the bus sees the field", testbus.Holds([]byte(render(reply)), marker), false)
}

func TestFewViewsOfOneMessageAreOpened(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop+"encrypt: true")
	outsider := b.connect("")
	onBus := outsider.listen("user.new")
	var last *nats.Msg
	var views string
	for range 12 {
		b.start("users") // with data keys of its own
		b.connect("users").send("user.new", wholeUser)
		last = onBus.next()
		views += "Sluice-View: " + last.Header.Get("Sluice-View") + "\r\n"
	}
	// Each view is opened, and then found to be too high for this subject.
	b.connect("support").listen("news")
	block := fmt.Sprintf("NATS/1.0\r\nSluice-Stamp: %s\r\nSluice-Key: %s\r\n%s\r\n", last.Header.Get("Sluice-Stamp"), last.Header.Get("Sluice-Key"), views)
	equal(t, "views for mid", strings.Count(block, "3;mid;users"), 12)
	dial(t, b.url).exchange(plainConnect + hpub("news", block, string(last.Data)))
	b.record("support", policy.RuleInterface)
	equal(t, "public-key operations", b.metric("support", "sluice_public_key_operations_total"), 8)
}
