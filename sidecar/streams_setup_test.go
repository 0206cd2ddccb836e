package sidecar_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/testbed/testbus"
)

// The tests here are about what a raised service writes into configurations.

const secretNotes = `"description":"SECRET note","metadata":{"SECRET":"SECRET","_nats.SECRET":"1"}`

// fresh returns the doctor with a new sidecar, and so not raised.
func (s storing) fresh() *jsClient {
	s.start("doctor")
	return s.jetStream("doctor")
}

func (s storing) markIs(want, after string) {
	s.t.Helper()
	equal(s.t, "the mark after "+after, s.sidecar("doctor").State().Mark, want)
}

// disclosures returns the records of what services have made public so far.
func (b *bed) disclosures() []audit.Record {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(b.records), func(r audit.Record) bool { return r.Verdict != audit.Declassified })
}

func TestStreamsLabelARaisedServicesNotes(t *testing.T) {
	s := newStoring(t)
	s.lab.addStream("N", `"subjects":["n"],`+secretNotes)
	s.lab.addConsumer("N", "c", secretNotes)
	for _, verb := range []string{"STREAM.INFO.N", "STREAM.LIST", "CONSUMER.INFO.N.c", "CONSUMER.LIST.N"} {
		lacks(t, s.kiosk.ok(verb, ""), "SECRET", "sluice", "description")
		contains(t, s.operator.ok(verb, ""), "SECRET note")
		for _, cleared := range []*jsClient{s.lab, s.fresh()} {
			answer := cleared.ok(verb, "")
			contains(t, answer, `"description":"SECRET note"`)
			lacks(t, answer, "sluice")
			equal(t, "metadata is in "+answer, strings.Contains(answer, `"SECRET":"SECRET"`), !strings.HasPrefix(cleared.ConnectedServerVersion(), "2.9."))
		}
		s.markIs("high", verb)
	}
	lacks(t, s.kiosk.ok("STREAM.INFO.N", `{"subjects_filter":">"}`), "SECRET")
	s.kiosk.store("n", "public")
	s.kiosk.pull("N", "c").expect("public")
}

func TestStreamsShowLowNotesToAll(t *testing.T) {
	s := newStoring(t)
	for i, text := range []string{"plain", "[sluice: all=high] forged", "[sluice:"} {
		name, members := fmt.Sprint("N", i), fmt.Sprintf(`"description":%q`, text)
		s.kiosk.addStream(name, members)
		s.kiosk.addConsumer(name, "c", members)
		// A raised service that leaves the text as it is does not raise it.
		s.lab.ok("STREAM.UPDATE."+name, streamBody(name, members+`,"max_msgs":5`))
		doctor := s.fresh()
		for _, c := range []*jsClient{s.kiosk, doctor} {
			contains(t, c.ok("STREAM.INFO."+name, ""), members)
			contains(t, c.ok("CONSUMER.INFO."+name+".c", ""), members)
		}
		s.markIs("low", text)
	}
}

func TestStreamsKeepWhatALowerServiceWasNotShown(t *testing.T) {
	s := newStoring(t)
	s.operator.needs(10)
	s.operator.addStream("O", `"subjects":["o.>"]`)
	s.lab.addStream("N", `"subjects":["n.>"],"placement":{"tags":["SECRET"]},"sources":[{"name":"O","filter_subject":"o.SECRET"}],`+secretNotes)
	s.lab.addStream("R", `"subjects":["r"],"republish":{"src":"r","dest":"out.SECRET"},"subject_transform":{"src":"r.SECRET","dest":"x"}`)
	for _, name := range []string{"N", "R"} {
		before := of(s.lab.js.Stream(s.lab.ctx, name))(t).CachedInfo().Config
		lacks(t, s.kiosk.ok("STREAM.INFO."+name, "")+s.kiosk.ok("STREAM.LIST", ""), "SECRET")
		config := of(s.kiosk.js.Stream(s.kiosk.ctx, name))(t).CachedInfo().Config
		config.MaxMsgs, before.MaxMsgs = 7, 7
		lacks(t, asJSON(t, of(s.kiosk.js.UpdateStream(s.kiosk.ctx, config))(t).CachedInfo()), "SECRET")
		equal(t, "the stream", asJSON(t, of(s.lab.js.Stream(s.lab.ctx, name))(t).CachedInfo().Config), asJSON(t, before))
	}

	// Its own text replaces the raised service's, and the rest stays withheld.
	answer := s.kiosk.ok("STREAM.UPDATE.N", streamBody("N", `"subjects":["n.>"],"description":"mine"`))
	contains(t, answer, `"description":"mine"`)
	lacks(t, answer, "SECRET")
	contains(t, s.lab.ok("STREAM.INFO.N", ""), `"description":"mine"`, `"tags":["SECRET"]`, "o.SECRET")
}

func TestStreamsDoNotConfirmAGuessAtANote(t *testing.T) {
	s := newStoring(t)
	s.lab.addStream("N", `"subjects":["vault.>"],"description":"SECRET"`)
	doctor := s.fresh()
	for _, guess := range []string{"SECRET", "other"} {
		body := streamBody("N", fmt.Sprintf(`"subjects":["vault.>"],"description":%q`, guess))
		lacks(t, s.kiosk.ok("STREAM.CREATE.N", body)+doctor.ok("STREAM.CREATE.N", body), "description")
		s.kiosk.blocked("clearance", "STREAM.UPDATE.N", body)
	}
	s.markIs("low", "making sure of a stream")
	contains(t, s.lab.ok("STREAM.INFO.N", ""), `"description":"SECRET"`)
}

func asJSON[T any](t *testing.T, value T) string { return string(of(json.Marshal(value))(t)) }

func TestStreamsWithholdAnErrorThatQuotesAPlacement(t *testing.T) {
	t.Parallel()
	if testbus.IsExternal() {
		t.Skip("needs the linked server")
	}
	var tagOne sync.Once
	nodes := testbus.Cluster(t, 3, func(o *server.Options) { tagOne.Do(func() { o.Tags.Add("SECRET") }) })
	b := newBedOn(t, nodes[0].ClientURL(), storingYAML)
	lab, kiosk := b.jetStream("lab"), b.jetStream("kiosk")
	testbus.Eventually(t, "the cluster knows the tag", func() bool {
		return !strings.Contains(lab.api("STREAM.CREATE.N", streamBody("N", `"placement":{"tags":["SECRET"]}`)), `"error"`)
	})
	storageCase{t: t, reader: kiosk}.placed("N")
	contains(t, strings.ToUpper(lab.api("STREAM.UPDATE.N", streamBody("N", `"num_replicas":3,"placement":{"tags":["SECRET"]}`))), "SECRET")
	answer := kiosk.api("STREAM.UPDATE.N", streamBody("N", `"num_replicas":3`))
	contains(t, answer, `"err_code":10005`, "withheld")
	lacks(t, strings.ToUpper(answer), "SECRET")
}

func TestStreamsCompareARaisedServicesNotes(t *testing.T) {
	s := newStoring(t)
	s.operator.addStream("OLD", `"max_msgs":1`) // as an earlier sidecar left it, without its description
	lab := s.lab
	s.operator.addStream("THEIRS", `"description":"theirs"`)
	contains(t, lab.api("STREAM.CREATE.THEIRS", streamBody("THEIRS", `"description":"mine"`)), `"err_code":10058`)
	lab.addStream("OLD", `"max_msgs":1,"description":"dropped before"`)
	for name, members := range map[string]string{"PLAIN": `"max_msgs":1`, "NOTED": `"max_msgs":1,"description":"one"`} {
		lab.addStream(name, members)
		lab.addStream(name, members)
		contains(t, lab.api("STREAM.CREATE."+name, streamBody(name, `"max_msgs":1,"description":"two"`)), `"err_code":10058`)
	}
}

func TestStreamsDoNotRaiseAServiceThatBinds(t *testing.T) {
	s := newStoring(t)
	for _, bucket := range []string{"open", "records"} {
		of(s.lab.js.CreateKeyValue(s.lab.ctx, jetstream.KeyValueConfig{Bucket: bucket, Description: "SECRET"}))(t)
	}
	s.lab.addStream("R", `"subjects":["r"],"republish":{"src":"r","dest":"out.SECRET"}`)
	s.lab.addConsumer("R", "c", `"max_deliver":3`)
	doctor := s.fresh()
	description := func(bucket string) string {
		return of(of(doctor.js.KeyValue(doctor.ctx, bucket))(t).Status(doctor.ctx))(t).Config().Description
	}
	equal(t, "a low bucket's description", description("open"), "")
	lacks(t, doctor.ok("STREAM.INFO.R", "")+doctor.ok("CONSUMER.INFO.R.c", ""), "SECRET")
	s.markIs("low", "binding")

	equal(t, "a high bucket's description", description("records"), "SECRET")
	s.markIs("high", "reading a description")
	equal(t, "a low bucket's description", description("open"), "SECRET")
	contains(t, doctor.ok("STREAM.INFO.R", ""), "out.SECRET")
}

func TestStreamsLabelFiltersInEveryAnswer(t *testing.T) {
	s := newStoring(t)
	s.operator.needs(14)
	s.operator.addConsumer("S", "c", `"filter_subject":"ward.SECRET"`)
	s.operator.addStream("M", `"mirror":{"name":"S","filter_subject":"ward.SECRET"}`)
	s.operator.addStream("C", `"sources":[{"name":"S","subject_transforms":[{"src":"ward.SECRET","dest":"vault.SECRET"}]}]`)
	s.operator.addStream("T", `"subjects":["vault.>"],"subject_transform":{"src":"vault.SECRET","dest":"vault.b"},"republish":{"src":"vault.b","dest":"notes.SECRET"}`)
	for _, verb := range []string{"CONSUMER.INFO.S.c", "CONSUMER.LIST.S", "CONSUMER.RESET.S.c", "STREAM.INFO.M", "STREAM.INFO.C", "STREAM.INFO.T", "STREAM.LIST"} {
		lacks(t, s.kiosk.api(verb, ""), "SECRET")
		contains(t, s.fresh().ok(verb, ""), "SECRET")
		s.markIs("high", verb)
	}
	contains(t, s.kiosk.ok("STREAM.INFO.M", ""), `"filter_subject":"ward.\u003e"`)

	// A service learns nothing from the echo of its own filter.
	verb, body := consumerRequest("S", "own", `"filter_subject":"ward.bob"`)
	contains(t, s.fresh().ok(verb, body), "ward.bob")
	s.markIs("low", "creating a consumer")
}

func TestStreamsWithholdAnAnswerOfAnUnknownType(t *testing.T) {
	t.Parallel()
	b := newBed(t, storingYAML+"api_prefixes: [mock]")
	kiosk := connectJS(t, b.urlOf("kiosk"), "mock")
	const answer = `{"type":"io.nats.jetstream.api.v1.%s","text":"TEXT"}`
	b.connect("").answer("mock.INFO", fmt.Sprintf(answer, "account_info_response"))
	b.connect("").answer("mock.STREAM.INFO.S", fmt.Sprintf(answer, "stream_export_response"))
	contains(t, kiosk.ok("INFO", ""), "TEXT")
	withheld := kiosk.api("STREAM.INFO.S", "")
	contains(t, withheld, "cannot read the server's answer")
	lacks(t, withheld, "TEXT")
	contains(t, b.logged(), "stream_export_response")
}

func TestStreamsKeepARaisedServicesPassingConsumersPrivate(t *testing.T) {
	s := newStoring(t)
	const create = `{"stream_name":"S","config":{"name":"SECRET","ack_policy":"explicit","filter_subject":"news.a","inactive_threshold":60000000000%s}}`
	lacks(t, s.lab.ok("CONSUMER.CREATE.S.SECRET", fmt.Sprintf(create, "")), "sluice")
	s.kiosk.addConsumer("S", "open", `"filter_subject":"news.>"`)
	doctor := s.fresh()
	for _, verb := range []string{"CONSUMER.NAMES.S", "CONSUMER.LIST.S"} {
		contains(t, s.lab.ok(verb, ""), "SECRET", `"open"`, `"total":2`)
		for _, c := range []*jsClient{s.kiosk, doctor} {
			contains(t, c.ok(verb, ""), `"open"`, `"total":1`)
			lacks(t, c.ok(verb, ""), "SECRET")
		}
	}
	s.markIs("low", "listing")
	lacks(t, s.kiosk.call("$JS.API.CONSUMER.NAMES.S", "", "Sluice-Level", "high"), "SECRET")
	isError(t, errorOf(s.kiosk.legacy.ConsumerInfo("S", "SECRET")), nats.ErrConsumerNotFound)
	s.kiosk.blocked("clearance", "CONSUMER.MSG.NEXT.S.SECRET", "1")
	s.kiosk.blocked("clearance", "CONSUMER.DELETE.S.SECRET", "")
	s.kiosk.blocked("clearance", "CONSUMER.CREATE.S.SECRET", fmt.Sprintf(create, ""))
	contains(t, s.kiosk.call("$JS.ACK.S.SECRET.1.0.0.0.0", "+NXT"), "rule clearance")

	contains(t, doctor.ok("CONSUMER.INFO.S.SECRET", ""), "news.a")
	s.markIs("high", "its info")
	s.fresh().pull("S", "SECRET").expect("public")
	s.markIs("high", "a pull of low data")
	equal(t, "disclosures", len(s.disclosures()), 0)
}

func TestStreamsRaiseAReplicaThatAPrivateConsumerPushesTo(t *testing.T) {
	s := newStoring(t)
	raised := s.fresh()
	raised.ok("DIRECT.GET.S.ward.alice", "")
	pushed := s.fresh().listen("pushed")
	raised.ok("CONSUMER.CREATE.S.SECRET", `{"stream_name":"S","config":{"name":"SECRET","ack_policy":"none","filter_subject":"news.a","deliver_subject":"pushed"}}`)
	contains(t, pushed.expect("public").Reply, "SECRET")
	s.markIs("high", "a delivery that names the consumer")
}

func TestStreamsDropARaisedServicesReasonForATerm(t *testing.T) {
	s := newStoring(t)
	s.operator.needs(10)
	terminated := s.operator.listen("$JS.EVENT.ADVISORY.CONSUMER.MSG_TERMINATED.>")
	for name, c := range map[string]*jsClient{"kiosk": s.kiosk, "lab": s.lab} {
		c.addConsumer("S", name, `"filter_subject":"news.>"`)
		c.send(c.pull("S", name).expect("public").Reply, "+TERM SECRET")
		equal(t, "the reason of "+name+" is passed on", strings.Contains(render(terminated.next()), "SECRET"), name != "lab")
	}
}
