package sidecar_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/testbed/testbus"
)

func TestACiphertextOpensWhereverAStreamMovesIt(t *testing.T) {
	t.Parallel()
	b := newBed(t, encryptedClinic)
	operator, lab, nurse := b.jetStream(""), b.jetStream("lab"), b.jetStream("nurse")
	operator.needs(10)
	operator.addStream("S", `"subjects":["ward.in.*"],"subject_transform":{"src":"ward.in.*","dest":"ward.kept.{{wildcard(1)}}"},"republish":{"src":"ward.>","dest":"copy.whole.>"}`)
	operator.addStream("MIRROR", `"mirror":{"name":"S"}`)
	operator.addStream("SOURCED", `"sources":[{"name":"S","subject_transforms":[{"src":"ward.>","dest":"copy.sourced.>"}]}],"republish":{"src":"copy.sourced.>","dest":"copy.headers.>","headers_only":true}`)
	whole, headers := nurse.listen("copy.whole.>"), nurse.listen("copy.headers.>")
	lab.store("ward.in.1", marker, "Note", "hidden", "Nats-Msg-Id", "1", "Nats-Expected-Stream", "S")
	contains(t, lab.call("ward.in.1", marker, "Nats-Msg-Id", "1"), `"duplicate"`)

	size := fmt.Sprintf("Nats-Msg-Size:[%d]", len(marker))
	contains(t, render(whole.expect(marker)), "Note:[hidden]", "Nats-Subject:[ward.kept.1]")
	contains(t, render(headers.expect("")), "Note:[hidden]", size)
	for _, stream := range []string{"S", "MIRROR", "SOURCED"} {
		operator.holds(stream, 1)
		nurse.addConsumer(stream, "whole", `"max_deliver":1`)
		nurse.addConsumer(stream, "headers", `"headers_only":true`)
		contains(t, render(nurse.pull(stream, "whole").next()), marker, "Note:[hidden]", "Nats-Msg-Id:[1]")
		contains(t, render(nurse.pull(stream, "headers").next()), size, "Note:[hidden]")
		contains(t, nurse.ok("STREAM.MSG.GET."+stream, `{"seq":1}`), base64Of(marker))
		lacks(t, operator.ok("STREAM.MSG.GET."+stream, `{"seq":1}`), base64Of(marker))
	}
	contains(t, nurse.ok("DIRECT.GET.SOURCED", `{"seq":1}`), marker, "Note:[hidden]")
}

func TestAHeadersOnlyConsumerGetsTheSizeOfItsOwnFace(t *testing.T) {
	t.Parallel()
	b := newBed(t, shop+"encrypt: true")
	b.jetStream("").addStream("U", `"subjects":["user.*"]`)
	names := []string{"Ann", strings.Repeat("n", 9000)}
	for _, name := range names {
		b.jetStream("users").send("user.new", strings.Replace(wholeUser, "Ann", name, 1), "Trace", "t", "Note", "hidden", "Nats-Subject", "hidden")
	}
	b.jetStream("").holds("U", 2)
	for service, face := range faceFor {
		reader := b.jetStream(service)
		reader.addConsumer("U", service, `"headers_only":true`)
		for _, name := range names {
			m := reader.pull("U", service).next()
			equal(t, "the size for "+service, m.Header.Get("Nats-Msg-Size"), fmt.Sprint(len(face[0])-len("Ann")+len(name)))
			equal(t, service+" sees the whole's headers", strings.Contains(render(m), "hidden"), service == "billing")
		}
	}
}

func TestAStoredMessageThatDoesNotOpenIsWithheldAndNotAcked(t *testing.T) {
	t.Parallel()
	b := newBed(t, encryptedClinic)
	operator := b.jetStream("")
	operator.addStream("S", `"subjects":["ward.>"],"retention":"workqueue"`)
	b.jetStream("lab").store("ward.1", marker)
	right := b.keys
	b.keys = keyring.InMemory()
	nurse := b.jetStream("nurse")
	nurse.addConsumer("S", "c", `"ack_wait":100000000`)
	contains(t, render(nurse.pull("S", "c").next()), "Status:[409]", "rule encryption")
	contains(t, b.record("nurse", "encryption").Reason, "does not know key", "another root keyring")
	nurse.blocked("encryption", "DIRECT.GET.S", `{"seq":1}`)
	nurse.blocked("encryption", "STREAM.MSG.GET.S", `{"seq":1}`)
	equal(t, "the mark", b.sidecar("nurse").State().Mark, "low")

	b.keys = right
	b.start("nurse")
	equal(t, "with the right keyring", string(b.jetStream("nurse").pull("S", "c").next().Data), marker)
}

// backUp takes a snapshot as "nats stream backup" does, and returns the request that restores it, and its data.
func backUp(operator *jsClient, stream string) (request string, data []byte) {
	chunks := operator.listen(nats.NewInbox())
	request = string(operator.ask("$JS.API.STREAM.SNAPSHOT."+stream, fmt.Sprintf(`{"deliver_subject":%q}`, chunks.subject)).next().Data)
	var answer struct {
		Config json.RawMessage `json:"config"`
		State  json.RawMessage `json:"state"`
	}
	must(operator.t, json.Unmarshal([]byte(request), &answer))
	for m := chunks.next(); len(m.Data) > 0; m = chunks.next() {
		if data = append(data, m.Data...); m.Reply != "" {
			must(operator.t, m.Respond(nil))
		}
	}
	return string(of(json.Marshal(answer))(operator.t)), data
}

func TestABackupAndTheRootKeyringRestoreAStreamOnAnotherBus(t *testing.T) {
	t.Parallel()
	first, keys := newKeyedBed(t, encryptedClinic)
	first.jetStream("").ok("STREAM.CREATE.S", `{"name":"S","subjects":["ward.>"]}`)
	first.jetStream("lab").store("ward.1", marker+" before", "Note", "hidden")
	first.keygen(keys, keyring.Change{Rotate: true})
	must(t, first.sidecar("lab").ReloadKeyring())
	first.jetStream("lab").store("ward.1", marker+" after")
	request, data := backUp(first.jetStream(""), "S")

	second, restored := newBed(t, encryptedClinic), t.TempDir()
	must(t, os.WriteFile(keyring.FileOf(restored, "root"), of(os.ReadFile(keyring.FileOf(keys, "root")))(t), 0o600))
	second.keygen(restored, keyring.Change{})
	operator := second.jetStream("")
	var upload struct {
		Subject string `json:"deliver_subject"`
	}
	must(t, json.Unmarshal(operator.ask("$JS.API.STREAM.RESTORE.S", request).next().Data, &upload))
	operator.call(upload.Subject, string(data))
	succeeded(t, operator.call(upload.Subject, ""))

	nurse := second.jetStream("nurse")
	nurse.addConsumer("S", "c", `"max_deliver":1`)
	contains(t, render(nurse.pull("S", "c").next()), marker+" before", "Note:[hidden]")
	contains(t, render(nurse.pull("S", "c").next()), marker+" after")
	lacks(t, operator.ok("STREAM.MSG.GET.S", `{"seq":1}`), base64Of(marker+" before"))
}

// storedSample is a message as a stream holds it, or a future's value, and what two clearances get of it.
type storedSample struct {
	Name, Header   string
	Payload        []byte
	Future         *store.Value `json:",omitempty"`
	Whole, MidFace string
}

const sampleSystem = `
encrypt: true
levels: [low, mid, high]
tags: [eu, phi]
services:
  lab:  {clearance: high+phi}
  desk: {clearance: mid}
subjects:
  ward: {max: high+phi}
`

// Streams and the futures store keep these for years, so every release must open them.
func TestStoredCiphertextsStillOpen(t *testing.T) {
	t.Parallel()
	var samples []storedSample
	must(t, json.Unmarshal(of(os.ReadFile("testdata/stored-ciphertexts.json"))(t), &samples))
	b := newBed(t, sampleSystem).withFutures()
	b.keys = keyring.FromRoot("../internal/keyring/testdata/v1.keys")
	lab, desk, raw := b.connect("lab"), b.connect("desk"), dial(t, b.url)
	whole, mid := lab.listen("ward"), desk.listen("ward")
	raw.write(plainConnect)
	for _, sample := range samples {
		whole, mid := whole, mid
		if sample.Future != nil {
			id := of(b.futures.Keep(t.Context(), *sample.Future))(t)
			whole, mid = lab.get(id), desk.get(id)
		} else {
			equal(t, "the answer", raw.exchange(hpub("ward", sample.Header, string(sample.Payload))), "")
			equal(t, sample.Name+" is in clear", testbus.Holds(bytes.Join([][]byte{[]byte(sample.Header), sample.Payload}, nil), sample.Whole), false)
		}
		if equal(t, "a header of "+sample.Name, whole.expect(sample.Whole).Header.Get("Note"), "hidden"); sample.MidFace != "" {
			mid.expect(sample.MidFace)
		}
	}
	equal(t, "samples", len(samples), 5)
}
