package sidecar_test

import (
	"crypto/rand"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// The tests here are about the part of a configuration that has to be public.

func TestStreamsAuditWhatARaisedServiceMakesPublic(t *testing.T) {
	s := newStoring(t)
	s.operator.needs(11)
	consumerVerb, consumer := consumerRequest("N", "c", `"filter_subject":"n.a","priority_groups":["g"],"priority_policy":"overflow"`)
	for _, c := range []struct{ verb, body, members string }{
		{"STREAM.CREATE.N", streamBody("N", `"subjects":["n.>"],"republish":{"dest":"out.>"}`), "allow_direct, name, republish, storage, subjects"},
		{"STREAM.UPDATE.N", streamBody("N", `"subjects":["n.>"],"republish":{"dest":"out.>"},"max_msgs":4711`), "max_msgs"},
		{consumerVerb, consumer, "ack_policy, filter_subjects, name, priority_groups, priority_policy"},
		{"CONSUMER.PAUSE.N.c", `{"pause_until":"2100-01-01T00:00:00.4711Z"}`, "pause_until"},
	} {
		before := len(s.disclosures())
		s.lab.ok(c.verb, c.body)
		if !strings.Contains(c.verb, "PAUSE") {
			s.lab.ok(c.verb, c.body) // nothing is new
		}
		records := s.disclosures()[before:]
		equal(t, "records of "+c.verb, len(records), 1)
		record := records[0]
		equal(t, "the record", fmt.Sprint(record.Service, " ", record.Action, " ", record.Subject, " ", record.Label), "lab stream $JS.API."+c.verb+" high")
		equal(t, "the end of "+record.Reason, strings.HasSuffix(record.Reason, "public, in "+c.members), true)
	}
	before := len(s.disclosures())
	s.kiosk.addStream("L", `"subjects":["l"]`)
	s.lab.ok("STREAM.UPDATE.L", streamBody("L", `"subjects":["l"],"placement":{"tags":["SECRET"]},`+secretNotes))
	equal(t, "records of a low service and of labelled parts", len(s.disclosures()), before)
}

func TestStreamsBoundWhatARaisedServiceMakesPublic(t *testing.T) {
	s := newStoring(t)
	text := func() string { return strings.Repeat(rand.Text(), 40) }
	start, passed := time.Now(), 0
	s.lab.addStream("N", `"subjects":["n"]`)
	for {
		subject := text()
		answer := s.lab.api("STREAM.UPDATE.N", streamBody("N", fmt.Sprintf(`"subjects":[%q]`, subject)))
		if !strings.Contains(s.kiosk.ok("STREAM.INFO.N", ""), subject) {
			contains(t, answer, "rule limit", "try again in")
			break
		}
		passed += len(subject)
		if most := 32<<10 + 100*time.Since(start).Seconds(); float64(passed) > most {
			t.Fatalf("%d bytes have passed, and at most %.0f may", passed, most)
		}
	}
	equal(t, fmt.Sprint("the burst covers ", passed), passed > 30<<10, true)
	contains(t, s.record("lab", "limit").Reason, "public")
	long := strings.Repeat(text(), 3)
	s.lab.blocked("limit", "STREAM.CREATE.R", streamBody("R", fmt.Sprintf(`"subjects":["r"],"republish":{"src":"r","dest":%q}`, long)))
	verb, body := consumerRequest("S", "c", fmt.Sprintf(`"filter_subject":"news.%s"`, long))
	s.lab.blocked("limit", verb, body)

	// None of these is new and public, however much of it there is.
	s.kiosk.addStream("L", fmt.Sprintf(`"subjects":[%q]`, long))
	s.lab.addStream("L", fmt.Sprintf(`"subjects":[%q]`, long))
	of(s.kiosk.js.CreateKeyValue(s.kiosk.ctx, jetstream.KeyValueConfig{Bucket: "open", Storage: jetstream.MemoryStorage}))(t)
	bucket, before := of(s.lab.js.KeyValue(s.lab.ctx, "open"))(t), len(s.disclosures())
	for range 20 {
		watcher := of(bucket.Watch(s.lab.ctx, text()))(t)
		receive(t, watcher.Updates())
		must(t, watcher.Stop())
		ordered := of(s.lab.js.OrderedConsumer(s.lab.ctx, "S", jetstream.OrderedConsumerConfig{FilterSubjects: []string{"news.a"}}))(t)
		equal(t, "ordered", string(of(ordered.Next())(t).Data()), "public")
	}
	equal(t, "disclosures", len(s.disclosures()), before)
}

func TestStreamsLetARaisedServiceStartUp(t *testing.T) {
	s := newStoring(t)
	for i := range 200 {
		bucket := fmt.Sprint("tenant-", i)
		of(s.lab.js.CreateKeyValue(s.lab.ctx, jetstream.KeyValueConfig{Bucket: bucket, History: 5, TTL: time.Hour, Storage: jetstream.MemoryStorage}))(t)
		of(s.lab.js.CreateConsumer(s.lab.ctx, "KV_"+bucket, jetstream.ConsumerConfig{Durable: "archiver", MaxDeliver: 5, AckWait: time.Minute}))(t)
	}
	equal(t, "disclosures", len(s.disclosures()), 400)
}

func TestStreamsKeepAServiceToItsListOfNames(t *testing.T) {
	t.Parallel()
	s := storingOn(newBed(t, strings.NewReplacer(
		"holds: high}", "holds: high, streams: [N, N.shared]}", "mode: audit}", "mode: audit, streams: []}").Replace(storingYAML)))
	s.lab.addStream("N", `"subjects":["n"]`)
	for verb, body := range map[string]string{
		"STREAM.CREATE.SECRET": streamBody("SECRET", `"max_msgs":1`), "STREAM.UPDATE.S": streamBody("S", `"max_msgs":1`), "STREAM.DELETE.S": "",
	} {
		contains(t, s.lab.api(verb, body), "rule interface: add the name to streams of lab")
	}
	s.jetStream("tester").addStream("T", `"max_msgs":1`)
	equal(t, "verdict", string(s.record("tester", "interface").Verdict), "audited")

	// A durable consumer that is not listed works, and is private.
	s.lab.addConsumer("N", "shared", `"max_deliver":1`)
	s.lab.addConsumer("N", "SECRET", `"max_deliver":1`)
	s.kiosk.addConsumer("N", "theirs", `"max_deliver":1`)
	s.kiosk.store("n", "public")
	s.lab.pull("N", "SECRET").expect("public")
	s.kiosk.pull("N", "shared").expect("public")
	contains(t, s.kiosk.ok("CONSUMER.NAMES.N", ""), `["shared","theirs"]`)
	verb, body := consumerRequest("N", "theirs", `"max_deliver":4711`)
	s.lab.blocked("interface", verb, body)
	s.lab.pull("N", "theirs").expect("public")

	// What it may say under the listed names does not grow with time.
	update := func() string {
		return s.lab.api("STREAM.UPDATE.N", streamBody("N", fmt.Sprintf(`"subjects":[%q]`, strings.Repeat(rand.Text(), 100))))
	}
	succeeded(t, update())
	contains(t, update(), "rule limit", "until its sidecar restarts")
}
