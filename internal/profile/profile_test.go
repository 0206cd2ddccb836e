package profile_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/labels"
)

const none = "no view"

func load(t *testing.T, profile, releases string) *config.System {
	t.Helper()
	system, err := config.Parse("sluice.yaml", []byte("never_release: [email, card, iban, jwt]\n"+
		"services: {a: {clearance: high, profiles: ["+profile+"], releases: ["+releases+"]}}"))
	if err != nil {
		t.Fatal(err)
	}
	return system
}

// viewOf returns the headers and the body that a low service gets. The subject of a reply starts with "reply ".
func viewOf(system *config.System, subject, header, data string) string {
	subject, isReply := strings.CutPrefix(subject, "reply ")
	var body format.Body
	body.Reset(nil, []byte(header), []byte(data))
	high := system.Lattice.Top()
	message := view.Message{Subject: []byte(subject), IsReply: isReply, Terms: []*config.Terms{system.Terms([]byte(subject))}, Body: &body, Label: high, Rest: high}
	views := new(view.Maker).Make(view.Compile(system, system.Services[0]), &message, []labels.Label{{}}).Views
	if len(views) == 0 {
		return none
	}
	return string(views[0].Header) + string(views[0].Body)
}

// The shops in test/shops try the profiles on the frameworks themselves. These are the cases that no shop has.
func TestWhatAProfileReleases(t *testing.T) {
	const (
		response = `"id":"a1","ver":"5","sender":"node.example.com-7"`
		event    = `"specversion":"1.0","id":"e-1","source":"/users","type":"com.example.joined","time":"2026-12-18T23:14:58Z"`
	)
	const knownError = `{replies: x}, {replies: x, when: {Header.Micro-Error: ['{"code":404}']}}`
	for _, test := range []struct{ name, profile, own, subject, header, body, want string }{
		{"a heartbeat", "moleculer", "", "MOL-a.HEARTBEAT", "", `{"cpu":null,"ver":"4","sender":"n"}`, `{"cpu":null,"ver":"4","sender":"n"}`},
		{"text in a heartbeat", "moleculer", "", "MOL.HEARTBEAT", "", `{"cpu":"secret","ver":"4","sender":"n"}`, none},
		{"another protocol's subject", "moleculer", "", "app.INFO", "", `{"sender":"n"}`, none},
		{"no release of its own", "moleculer", "", "MOL.RES.n", "", `{` + response + `,"success":true,"data":1}`, none},
		{"a surprise", "moleculer", "{subject: MOL.RES.>, fields: {data: number}}", "MOL.RES.n", "", `{` + response + `,"success":true,"data":"s"}`, none},
		{
			"a wide release", "moleculer", "{subject: MOL.>, fields: {data: number}}", "MOL.RES.n", "",
			`{` + response + `,"success":true,"data":1,"meta":{"a":1},"headers":{"a":1}}`, `{` + response + `,"success":true,"data":1,"meta":{},"headers":{}}`,
		},
		{
			"an odd error", "moleculer", "", "MOL.RES.n", "", `{` + response + `,"success":false,"error":{"name":"a secret","message":"s","stack":"s","data":{"nodeID":"n"}}}`,
			`{` + response + `,"success":false,"error":{"message":"[withheld]","data":{}}}`,
		},
		{
			"an odd type costs no retry", "moleculer", "{subject: MOL.RES.>, when: {success: true}, strict: true}", "MOL.RES.n", "",
			`{` + response + `,"success":false,"error":{"name":"MoleculerError","code":503,"type":"a secret","retryable":true,"stack":"s"}}`,
			`{` + response + `,"success":false,"error":{"name":"MoleculerError","code":503,"retryable":true}}`,
		},
		{
			"an upload that broke off, in 0.15", "moleculer", "{subject: MOL.REQ.>}", "MOL.REQ.n", "",
			`{` + response + `,"seq":2,"headers":{"$streamObjectMode":true,"$streamError":{"message":"s","stack":"s"}}}`,
			`{` + response + `,"seq":2,"headers":{"$streamObjectMode":true,"$streamError":{"message":"[withheld]"}}}`,
		},
		{
			"a call in 0.13", "moleculer", "{subject: MOL.REQ.>}", "MOL.REQ.n", "",
			`{"ver":"3","sender":"n","action":"a.b","metrics":true,"params":{"s":1}}`, `{"ver":"3","sender":"n","action":"a.b","metrics":true}`,
		},
		{
			"a balanced call", "moleculer", "{subject: MOL.REQB.a.b, fields: [params.n]}", "MOL.REQB.a.b", "",
			`{` + response + `,"action":"a.b","params":{"n":1,"s":2},"meta":{"a":1},"caller":null}`, `{` + response + `,"action":"a.b","params":{"n":1},"meta":{},"caller":null}`,
		},
		{"an error that is text", "nestjs", "{replies: x}", "reply x", "", `{"err":"s","isDisposed":true,"id":"a1"}`, `{"err":"[withheld]","isDisposed":true,"id":"a1"}`},
		{"an error of one's own", "nestjs", "{replies: x}", "reply x", "", `{"err":{"why":"s"},"id":"a1"}`, `{"err":{},"id":"a1"}`},
		{"error text that is listed", "nestjs", "{replies: x, fields: [err.message]}", "reply x", "", `{"err":{"message":"s"}}`, `{"err":{"message":"s"}}`},
		{"a stream of secrets", "nestjs", "{replies: x}", "reply x", "", `{"response":"s","id":"a1"}`, `{"response":"","id":"a1"}`},
		{"a response beside a wildcard", "nestjs", "{replies: x, fields: ['>']}", "reply x", "", `{"response":"a","err":"s"}`, `{"response":"a","err":"[withheld]"}`},
		{"another subject", "nestjs", "{replies: x}", "reply y", "", `{"isDisposed":true,"id":"a1"}`, none},
		{
			"structured", "cloudevents", "{subject: x, fields: [data.n]}", "x", "Content-Type: application/cloudevents+json\r\n",
			`{` + event + `,"subject":"ada","ext":"s","data":{"n":1,"s":2}}`, "Content-Type: application/cloudevents+json\r\n{" + event + `,"data":{"n":1}}`,
		},
		{
			"binary, with data named like attributes", "cloudevents", "{subject: x, fields: [n]}", "x", "ce-specversion: 1.0\r\nce-id: e-1\r\nce-subject: ada\r\n",
			`{"n":1,"id":"s","type":"s"}`, "ce-specversion: 1.0\r\nce-id: e-1\r\n" + `{"n":1}`,
		},
		{
			"a body without fields", "watermill", "{subject: x, body: [up]}", "x", "_watermill_message_uuid: a1\r\nreason_poisoned: s\r\nactor: s\r\n",
			"up", "_watermill_message_uuid: a1\r\nreason_poisoned: [withheld]\r\nup",
		},
		{
			"metadata", "nats-micro", "", "reply $SRV.INFO", "", `{"name":"a","description":"s","metadata":{"k":"s"},"endpoints":[{"metadata":{"k":"s"}}]}`,
			`{"name":"a","description":"","metadata":{},"endpoints":[{"metadata":{}}]}`,
		},
		{"a reply without a release", "go-micro", "", "reply x", "", `{"Header":{"Micro-ID":"1"},"Body":"e30K"}`, none},
		{"an error that is listed", "go-micro", "{replies: x, fields: [Header.Micro-Error]}", "reply x", "", `{"Header":{"Micro-Error":"gone"}}`, `{"Header":{"Micro-Error":"gone"}}`},
		{"an error that is spelled out", "go-micro", knownError, "reply x", "", `{"Header":{"Micro-Error":"{\"code\":404}"}}`, `{"Header":{"Micro-Error":"{\"code\":404}"}}`},
		{"any other error", "go-micro", knownError, "reply x", "", `{"Header":{"Micro-Error":"{\"code\":500}"}}`, `{"Header":{"Micro-Error":"[withheld]"}}`},
		{"the caller's reply subject", "go-micro", "{subject: x}", "x", "", `{"Header":{"Remote":"s","Micro-Id":"1"}}`, `{"Header":{"Remote":"[withheld]","Micro-Id":"1"}}`},
		{"no error yet", "nats-micro", "", "reply $SRV.STATS", "", `{"endpoints":[{"last_error":"","data":1}]}`, `{"endpoints":[{"last_error":""}]}`},
		{"an error", "nats-micro", "", "reply $SRV.STATS", "", `{"endpoints":[{"last_error":"s"}]}`, `{"endpoints":[{"last_error":"[withheld]"}]}`},
		{"text for a count", "nats-micro", "", "reply $SRV.STATS", "", `{"endpoints":[{"num_errors":"s"}]}`, none},
	} {
		got := viewOf(load(t, test.profile, test.own), test.subject, test.header, test.body)
		if got != test.want {
			t.Errorf("%s, %s:\n got %s\nwant %s", test.profile, test.name, got, test.want)
		}
	}
}

func TestMoleculersDefinitionsArriveWholeOrNotAtAll(t *testing.T) {
	const (
		definitions = `"actions":{"v2.u.get":{"auth":"required","rest":[{"basePath":"/a"},"GET /:id(\\d+)"],"cache":{"keys":["#token"]},` +
			`"params":{"password":[],"from":{"default":"shop@example.org"},"help@example.org":null}}},"events":{"u.*":{"group":"g","throttle":5}}`
		routes = `"rest":["/u","/v"],"graphql":{"type":"type U {id: ID}"}`
		info   = `{"ver":"4","ipList":["10.0.0.1"],"services":[{"settings":{` + routes + `,"key":"s"},"metadata":{"a":"s"},` + definitions + `}]}`
		view   = `{"ver":"4","services":[{"settings":{` + routes + `},` + definitions + `}]}`
	)
	for releases, want := range map[string]string{
		"": view,
		"{subject: MOL.RES.>, fields: [data.>], except: [auth]}": view,
		"{subject: MOL.>, fields: [data.>], except: [card]}":     view,
		"{subject: MOL.>, fields: [data.>], except: [auth]}":     "{}", // only the team's own entry applies
	} {
		if got := viewOf(load(t, "moleculer", releases), "MOL.INFO", "", info); got != want {
			t.Errorf("with the releases [%s]:\n got %s\nwant %s", releases, got, want)
		}
	}
}

func TestShapesAdmitLegalValuesAndNoMore(t *testing.T) {
	const card, address = "4111111111111111", "ada@example.org"
	var (
		ids      = []string{"a1", card, "order:17/a b", "17@host", "dGVzdA==", "größe"}
		codes    = []string{"23505", "-2", "P2002", "42P01", "ER_DUP_ENTRY", "auth/id-token-expired", "ERR_HTTP2_STREAM_ERROR", "S3Error", ""}
		notCodes = []string{card, "E" + card, address, "Ada is unknown", "4111-1111-1111-1111"}
	)
	for _, test := range []struct {
		// template is a body, or else one header, with % for the value.
		profile, subject, template string
		legal, refused             []string
	}{
		{"moleculer", "MOL.HEARTBEAT", `{"ver":"4","sender":"%"}`, []string{"Ada’s-Mac.local-17", "api@10.0.0.1:80", card}, []string{"a b"}},
		{"moleculer", "MOL.REQ.n", `{"ver":"4","requestID":"%"}`, append(ids, "Root=1-67891233-abcdef"), []string{address}},
		{"moleculer", "MOL.EVENT.n", `{"ver":"4","event":"%"}`, []string{"$node.up", "order placed", "größe.*"}, []string{"user." + address}},
		{"moleculer", "MOL.RES.n", `{"ver":"4","meta":{"$responseType":"%"}}`, []string{"csv", "image/svg+xml", "text/csv; charset=utf-8"}, []string{"a b"}},
		{"nestjs", "reply x", `{"id":"%"}`, ids, []string{address}},
		{"nestjs", "reply x", `{"err":{"code":"%"}}`, codes, notCodes},
		{"watermill", "x", "_watermill_message_uuid: %\r\n", ids, []string{address}},
		{"watermill", "x", "name: %\r\n", []string{"main.Made[example.org/shop.User,map[string]interface {}]", "main.Größe"}, []string{address}},
		{"cloudevents", "x", `{"specversion":"1.0","id":"%"}`, ids, []string{address}},
		{"cloudevents", "x", `{"specversion":"0.3","source":"%"}`, []string{"https://shop.example/a?b=1&c=(2)", "urn:a:b", "//[::1]/a@b"}, []string{"/a?to=" + address}},
		{"cloudevents", "x", "ce-time: %\r\n", []string{"2026-12-18t23:14:58.123456789z", "2026-12-18T23:14:58+01:00"}, []string{"today"}},
		{"cloudevents", "x", "Content-Type: %\r\n", []string{`Application/vnd.Shop+JSON; charset="utf-8"; v=2`}, []string{"a secret"}},
		{"nats-micro", "reply $SRV.PING", `{"version":"%"}`, []string{"2026.20261218.0-rc.1+sha.5"}, []string{"a secret"}},
	} {
		system := load(t, test.profile, "{subject: '*.*.n'}, {subject: x, replies: x}")
		for _, value := range slices.Concat(test.legal, test.refused) {
			header, body := "", strings.Replace(test.template, "%", value, 1)
			if body[0] != '{' {
				header, body = body, ""
			}
			want := none
			if slices.Contains(test.legal, value) {
				want = header + body
			}
			if got := viewOf(system, test.subject, header, body); got != want {
				t.Errorf("%s:\n got %s\nwant %s", test.profile, got, want)
			}
		}
	}
}
