package sidecar_test

import (
	"fmt"
	"reflect"
	"runtime"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar"
)

const (
	// marker is in all high data of these tests, and lowMarker in the low data beside it.
	marker, lowMarker = "HIGH-MARKER-4711", "LOW-MARKER-0815"

	encryptedClinic = `
encrypt: true
levels: [low, mid, high]
tags: [eu, phi]
services:
  kiosk:  {clearance: low}
  desk:   {clearance: mid}
  lab:    {clearance: high, holds: high}
  nurse:  {clearance: high, show_labels: true}
  doctor: {clearance: high+phi, labelling: declared}
  dpo:    {clearance: mid+eu}
  chief:  {clearance: high+eu+phi, labelling: tracked}
  trial:  {clearance: high, holds: high, mode: audit}
  watch:  {clearance: low, mode: audit}
subjects:
  ward.>:       {level: high, returns: high}
  copy.>:       {level: high}
  any.>:        {max: high+eu+phi}
  admit:        {params: {diagnosis: high}}
  scan:         {returns: high}
  chart:        {returns: {diagnosis: high}}
  $KV.records.>: {level: high}
  $O.scans.>:   {level: high}
`
)

// encryptedSuite starts the name of a test whose systems all have encrypt set.
const encryptedSuite = "TestWithEncryption"

// These tests look at nothing but what services see, which encryption must not change.
func TestWithEncryptionServicesSeeTheSame(t *testing.T) {
	t.Parallel()
	for _, test := range []func(*testing.T){
		TestAViewHasOnlyTheHeadersThatAreListedOrActedOn,
		TestAReplyHasTheFaceOfItsCaller,
		TestAViewOfAFutureKeepsTheContextOfItsCall,
		TestARaisedServiceCanMakeARequestWithAView,
		TestAViewThatLeavesNothingOutRaisesNobody,
		TestDeclaredFieldsGiveAView,
		TestAPromisedViewKeepsTheDeclaredFieldsWithinIt,
		TestThePolicyJudgesAView,
		TestAFutureIsHandedOnAndReadOnlyByTheCleared,
		TestFuturesWorkForAClientWithoutHeaders,
		TestTheCallersSidecarResolvesForACalleeThatCannot,
		TestAFutureCarriesTheContextOfItsCall,
		TestABlockedReplyIsKeptAsAFuture,
		TestAHighReplyCrossesAnImportToAClearedCallerInItsNamedAccount,
	} {
		name := runtime.FuncForPC(reflect.ValueOf(test).Pointer()).Name()
		t.Run(name[strings.LastIndex(name, ".Test")+len(".Test"):], test)
	}
}

// tappedBed is a bed whose bus and disks can be searched.
type tappedBed struct {
	*bed
	tap    *testbus.Wiretap
	folder string
}

func newTappedBed(t *testing.T, yaml string, rego ...string) tappedBed {
	folder := t.TempDir()
	tap := testbus.Tap(t, withOptions(t, func(o *server.Options) { o.StoreDir = folder }))
	return tappedBed{newBedOn(t, tap.URL, yaml, rego...), tap, folder}
}

// ringOf returns the keyring of a service's sidecar.
func (b *bed) ringOf(service string) *keyring.Ring {
	system := b.engine.System()
	return of(b.options(service).Keyring(system, system.Service(service)))(b.t)
}

func TestNothingHighCrossesTheBusOrLiesOnItsDisksInClear(t *testing.T) {
	t.Parallel()
	b := newTappedBed(t, encryptedClinic, "package sluice\ndeny contains x if {\ninput.subject == \"any.broken\"\nx := 1 / 0\n}")
	b.withFutures()
	lab, nurse, kiosk := b.jetStream("lab"), b.jetStream("nurse"), b.jetStream("kiosk")
	all := b.connect("chief").listen(">")
	high := []string{"Note-" + marker, marker, "Nats-Service-Error", marker}
	arrives := func(body string) { contains(t, render(all.expect(body)), marker) }

	lab.send("ward.1", marker, high...)
	equal(t, "a header", all.expect(marker).Header.Get("Note-"+marker), marker)
	kiosk.send("ward.1", marker, high...) // writing up
	arrives(marker)
	admission := `{"diagnosis":"` + marker + `"}`
	kiosk.send("admit", admission) // high only through its params
	arrives(admission)
	b.connect("trial").send("any.broken", marker, high...) // audit mode lets a failed policy pass
	b.connect("trial").send("any.1", marker, high...)
	for m := all.next(); m.Subject != "any.1"; m = all.next() {
		continue
	}
	b.connect("trial").send("news", marker, high...) // and a subject that is too low
	b.connect("trial").refused("news", marker, "Sluice-Level", "unheard-of")
	contains(t, b.record("trial", "encryption").Reason, "cannot be encrypted")
	raw := dial(t, b.urlOf("lab"))
	equal(t, "the answer", raw.exchange(plainConnect+hpub("ward.1", "NATS/1.0 200 "+marker+"\r\n\r\n", "")), "")
	equal(t, "the status", all.expect("").Header.Get("Description"), marker)

	lab.answer("scan", marker, high...)
	nurse.ask("scan", "").expect(marker)
	nurse.get(kiosk.client.call("scan", "")).expect(marker)
	nurse.get(kiosk.ask("scan", "").denied(policy.RuleDestination).Header.Get("Sluice-Future")).expect(marker)

	of(kiosk.js.CreateStream(kiosk.ctx, jetstream.StreamConfig{Name: "S", Subjects: []string{"ward.stored", "news.stored"}}))(t)
	lab.store("ward.stored", marker, high...)
	kiosk.store("news.stored", lowMarker)
	contains(t, string(of(of(nurse.js.Stream(nurse.ctx, "S"))(t).GetMsg(nurse.ctx, 1))(t).Data), marker)
	of(of(lab.js.CreateKeyValue(lab.ctx, jetstream.KeyValueConfig{Bucket: "records"}))(t).PutString(lab.ctx, "p7", marker))(t)
	equal(t, "the value", string(of(of(nurse.js.KeyValue(nurse.ctx, "records"))(t).Get(nurse.ctx, "p7"))(t).Value()), marker)
	object := strings.Repeat(marker, 20_000)
	scans := of(lab.js.CreateObjectStore(lab.ctx, jetstream.ObjectStoreConfig{Bucket: "scans"}))(t)
	of(scans.Put(lab.ctx, jetstream.ObjectMeta{Name: "x", Description: marker}, strings.NewReader(object)))(t)
	equal(t, "the object", of(of(nurse.js.ObjectStore(nurse.ctx, "scans"))(t).GetString(nurse.ctx, "x"))(t) == object, true)

	testbus.Eventually(t, "the low message is on disk", func() bool { return testbus.OnDisk(t, b.folder, lowMarker) })
	equal(t, "the tap saw the low message", b.tap.Saw(lowMarker), true)
	equal(t, "the tap saw high data", b.tap.Saw(marker), false)
	equal(t, "the disks hold high data", testbus.OnDisk(t, b.folder, marker), false)
}

func TestEachKeyringOpensExactlyItsClearanceWithFullBusCredentials(t *testing.T) {
	t.Parallel()
	b := newBed(t, encryptedClinic)
	system, onBus, chief := b.engine.System(), b.connect("").listen("any.>"), b.connect("chief")
	for _, level := range system.Lattice.Levels() {
		for _, label := range []string{level, level + "+eu", level + "+phi", level + "+eu+phi"} {
			chief.send("any.1", marker, "Sluice-Level", label, "Note", marker)
			m := onBus.next()
			equal(t, label+" is in clear", testbus.Holds([]byte(render(m)), marker), label == "low")
			for _, service := range system.Services {
				reading, err := sidecar.NewReader(system.Lattice, b.ringOf(service.Name)).Read(t.Context(), m)
				opened := err == nil && string(reading.Payload) == marker && fmt.Sprint(reading.Headers) == "[Note: "+marker+"]"
				equal(t, fmt.Sprintf("%s opens %s (%v)", service.Name, label, err), opened, of(system.Lattice.Parse(label))(t).FlowsTo(service.Clearance))
			}
		}
	}
}

func TestEachViewIsEncryptedUnderItsOwnLabel(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop+"encrypt: true")
	onBus, users, intake := b.connect("").listen("*.*"), b.connect("users"), b.connect("intake")
	admitted, trial := b.connect("").listen("admit"), b.connect("trial").listen("user.new")
	users.send("user.new", wholeUser)
	intake.send("admit", wholeUser)
	long := strings.Repeat("n", 9000)
	users.send("user.long", strings.Replace(wholeUser, "Ann", long, 1))
	trial.expect(lowUser) // audit mode has no key for more
	for name, m := range map[string]*nats.Msg{"Ann": onBus.next(), "Ann ": admitted.next(), long: onBus.next()} {
		equal(t, "the bus sees the low view", testbus.Holds([]byte(render(m)), `"id":7,"name":"`+name[:3]), true)
		equal(t, "the bus sees more", testbus.Holds([]byte(render(m)), "ann@example.org"), false)
		for service, face := range faceFor {
			reading := of(sidecar.NewReader(b.engine.System().Lattice, b.ringOf(service)).Read(t.Context(), m))(t)
			equal(t, "what "+service+" reads", [2]string{strings.Replace(string(reading.Payload), long, "Ann", 1), reading.Label}, face)
		}
	}
}

func TestTheFuturesKeyAloneOpensNoHighValue(t *testing.T) {
	t.Parallel()
	b := newBed(t, encryptedClinic).withFutures()
	kiosk, lab, nurse, desk := b.connect("kiosk"), b.connect("lab"), b.connect("nurse"), b.connect("desk")
	chart := `{"bed":3,"diagnosis":"` + marker + `"}`
	b.connect("").answer("scan", marker, "Note", marker)
	b.connect("").answer("chart", chart)
	b.connect("chief").answer("any.low", marker, "Sluice-Level", "low")
	b.connect("chief").answer("any.mid", marker, "Sluice-Level", "mid")
	lab.answer("ward.1", marker, "Note", marker)
	futures := map[string]string{
		"a reply":                           kiosk.call("ward.1", ""),
		"a reply that was kept":             kiosk.ask("ward.1", "").denied(policy.RuleDestination).Header.Get("Sluice-Future"),
		"a reply without a stamp":           kiosk.call("scan", ""),
		"a reply without a stamp, and kept": kiosk.ask("scan", "").denied(policy.RuleClearance).Header.Get("Sluice-Future"),
		"a low reply to a high call":        lab.call("any.low", ""),
		"a mid reply to a high call":        lab.call("any.mid", ""),
		"a reply with a declared field":     kiosk.call("chart", ""),
	}
	for what, id := range futures {
		contains(t, string(nurse.get(id).next().Data), marker)
		value := b.recordOf(id)
		record := &nats.Msg{Data: value.Payload, Header: nats.Header{}}
		for line := range strings.Lines(string(value.Own) + string(value.Header)) {
			name, text, _ := strings.Cut(strings.TrimSpace(line), ": ")
			record.Header.Add(name, text)
		}
		equal(t, what+" is in clear", testbus.Holds([]byte(render(record)), marker), false)
		reading, _ := sidecar.NewReader(b.engine.System().Lattice, b.ringOf("desk")).Read(t.Context(), record)
		lacks(t, string(reading.Payload), marker)

		// A low sidecar can write records too, and calls this one low.
		value.Label = "low"
		forged := of(b.futures.Keep(t.Context(), value))(t)
		equal(t, "the label of "+what, nurse.get(forged).next().Header.Get("Sluice-Level"), "high")
		lacks(t, render(desk.get(forged).next()), marker)
	}
	kiosk.get(futures["a reply with a declared field"]).expect(`{"bed":3}`)
}

func TestACiphertextOpensOnlyUnderItsOwnStamp(t *testing.T) {
	t.Parallel()
	b := newBed(t, encryptedClinic)
	outsider := b.connect("")
	onBus := outsider.listen("any.1")
	b.connect("lab").send("any.1", marker)
	sent, nurse := onBus.next(), b.connect("nurse").listen("any.2")
	resend := func(stamp string) {
		outsider.send("any.2", string(sent.Data), "Sluice-Key", sent.Header.Get("Sluice-Key"), "Sluice-Stamp", stamp)
	}
	for _, stamp := range []string{"3;high;lab", "3;high;lab;r=low", "3;low;lab", "3;mid;lab", "3;high;chief", "3;high;lab;c=low", "3;high;lab;v=part"} {
		resend(stamp)
		contains(t, b.record("nurse", "encryption").Reason, "does not belong to its stamp")
	}
	equal(t, "the mark", b.sidecar("nurse").State().Mark, "low")
	resend("3;high;lab;r=high")
	equal(t, "the label", nurse.expect(marker).Header.Get("Sluice-Level"), "high")
}

func TestAPolicyReadsAnEncryptedPayloadAtTheReceiver(t *testing.T) {
	t.Parallel()
	b := newBed(t, encryptedClinic, `package sluice
deny contains "not this" if {
	input.action == "deliver"
	input.payload.vip
}`)
	in, lab := b.connect("nurse").listen("ward.1"), b.connect("lab")
	lab.send("ward.1", `{"vip":true}`)
	lab.send("ward.1", `{"vip":false}`)
	in.expect(`{"vip":false}`)
	b.record("nurse", policy.RulePolicy)
}

func TestAuditModeCannotDeliverWhatItsKeyringDoesNotOpen(t *testing.T) {
	t.Parallel()
	b := newBed(t, encryptedClinic)
	in := b.connect("watch").listen("any.1")
	b.connect("lab").send("any.1", marker)
	contains(t, b.record("watch", "encryption").Reason, "not even audit mode")
	b.connect("kiosk").send("any.1", lowMarker)
	in.expect(lowMarker)
}

func TestAnAnswerThatAuditModeRelaysIsEncrypted(t *testing.T) {
	t.Parallel()
	b := newTappedBed(t, encryptedClinic)
	b.connect("chief").answer("any.mid", marker, "Sluice-Level", "mid")
	b.connect("lab").answer("any.high", marker)
	b.connect("chief").answer("any.low", lowMarker, "Sluice-Level", "low")
	b.reload(strings.Replace(encryptedClinic, "nurse:  {", "nurse:  {mode: audit, ", 1))
	onBus, nurse := b.connect("").listen("news.*"), b.connect("nurse").listen("news.*")
	for subject, answer := range map[string]string{"any.low": lowMarker, "any.mid": marker, "any.high": marker} {
		must(t, b.connect("trial").PublishRequest(subject, "news.1", nil))
		equal(t, "the label", nurse.expect(answer).Header.Get("Sluice-Level"), "high")
		lacks(t, render(onBus.next()), answer)
	}
	equal(t, "the tap saw high data", b.tap.Saw(marker), false)
}

func TestAnEncryptedMessageOfTheAdvertisedSizeArrives(t *testing.T) {
	t.Parallel()
	b := newBedOn(t, withOptions(t, func(o *server.Options) { o.MaxPayload = 32 << 10 }), encryptedClinic).withFutures()
	chief, in := b.connect("chief"), b.connect("chief").listen("any.1")
	for _, headerSize := range []int{1, 20_000} {
		m := message("any.1", "", "Sluice-Level", "high+eu+phi", "Nats-Msg-Id", "1", "Note", strings.Repeat("h", headerSize))
		m.Data = make([]byte, int(chief.MaxPayload())-(m.Size()-len(m.Subject)))
		must(t, chief.PublishMsg(m))
		equal(t, "the header's size", len(in.expect(string(m.Data)).Header.Get("Note")), headerSize)

		// As the reply to a call in another context, it is encrypted twice.
		id := chief.call("any.1", "", "Sluice-Level", "high+eu")
		m.Subject = in.next().Reply
		m.Header.Set("Sluice-Level", "high+phi")
		must(t, chief.PublishMsg(m))
		equal(t, "the header's size", len(chief.get(id).expect(string(m.Data)).Header.Get("Note")), headerSize)
	}
}

// recordOf returns what any holder of the futures key can read of a future.
func (b *bed) recordOf(id string) store.Value {
	values := make(chan store.Value, 1)
	b.futures.Await(id, 0, func(value store.Value, err error) {
		if err != nil {
			b.t.Error(err)
		}
		values <- value
	})
	return receive(b.t, values)
}
