package profile_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/labels"
)

const none = "no view"

// The shops in test/shops try the profiles on the frameworks themselves. These are the cases that no shop has.
func TestWhatAProfileReleases(t *testing.T) {
	const (
		response = `"id":"a1","ver":"5","sender":"node.example.com-7"`
		event    = `"specversion":"1.0","id":"e-1","source":"/users","type":"com.example.joined","time":"2026-12-18T23:14:58Z"`
	)
	for _, test := range []struct{ name, profile, own, subject, header, body, want string }{
		{"a heartbeat", "moleculer", "", "MOL-a.HEARTBEAT", "", `{"cpu":null,"ver":"4","sender":"n"}`, `{"cpu":null,"ver":"4","sender":"n"}`},
		{"text in a heartbeat", "moleculer", "", "MOL.HEARTBEAT", "", `{"cpu":"secret","ver":"4","sender":"n"}`, none},
		{"another protocol's subject", "moleculer", "", "app.INFO", "", `{"sender":"n"}`, none},
		{
			"routes", "moleculer", "", "MOL.INFO", "",
			`{"ver":"4","hostname":"h","services":[{"version":2,"settings":{"rest":"/u","db":"s"},"actions":{"v2.u.get":{"name":"v2.u.get","rest":"GET /:id","params":{"a":"s"}}}}]}`,
			`{"ver":"4","services":[{"version":2,"settings":{"rest":"/u"},"actions":{"v2.u.get":{"name":"v2.u.get","rest":"GET /:id"}}}]}`,
		},
		{"no release of its own", "moleculer", "", "MOL.RES.n", "", `{` + response + `,"success":true,"data":1}`, none},
		{"a surprise", "moleculer", "{subject: MOL.RES.>, fields: {data: number}}", "MOL.RES.n", "", `{` + response + `,"success":true,"data":"s"}`, none},
		{
			"a wide release", "moleculer", "{subject: MOL.>, fields: {data: number}}", "MOL.RES.n", "",
			`{` + response + `,"success":true,"data":1,"meta":{"a":1},"headers":{"a":1}}`, `{` + response + `,"success":true,"data":1}`,
		},
		{
			"an odd error", "moleculer", "", "MOL.RES.n", "", `{` + response + `,"success":false,"error":{"name":"a secret","message":"s","stack":"s","data":{"nodeID":"n"}}}`,
			`{` + response + `,"success":false,"error":{"message":"[withheld]","data":{}}}`,
		},
		{
			"a balanced call", "moleculer", "{subject: MOL.REQB.a.b, fields: [params.n]}", "MOL.REQB.a.b", "",
			`{` + response + `,"action":"a.b","params":{"n":1,"s":2},"meta":{"a":1},"caller":null}`, `{` + response + `,"action":"a.b","params":{"n":1},"caller":null}`,
		},
		{"an error that is text", "nestjs", "{replies: x}", "reply x", "", `{"err":"s","isDisposed":true,"id":"a1"}`, `{"err":"[withheld]","isDisposed":true,"id":"a1"}`},
		{"an error of one's own", "nestjs", "{replies: x}", "reply x", "", `{"err":{"why":"s"},"id":"a1"}`, `{"err":{},"id":"a1"}`},
		{"error text that is listed", "nestjs", "{replies: x, fields: [err.message]}", "reply x", "", `{"err":{"message":"s"}}`, `{"err":{"message":"s"}}`},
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
		{"text for a count", "nats-micro", "", "reply $SRV.STATS", "", `{"endpoints":[{"num_errors":"s"}]}`, none},
	} {
		system, err := config.Parse("sluice.yaml", []byte("services: {a: {clearance: high, profiles: ["+test.profile+"], releases: ["+test.own+"]}}"))
		if err != nil {
			t.Fatal(err)
		}
		subject, isReply := strings.CutPrefix(test.subject, "reply ")
		got := none
		var body format.Body
		body.Reset(nil, []byte(test.header), []byte(test.body))
		high := system.Lattice.Top()
		message := view.Message{Subject: []byte(subject), IsReply: isReply, Terms: []*config.Terms{system.Terms([]byte(subject))}, Body: &body, Label: high, Rest: high}
		if views := new(view.Maker).Make(view.Compile(system, system.Services[0]), &message, []labels.Label{{}}).Views; len(views) > 0 {
			got = string(views[0].Header) + string(views[0].Body)
		}
		if got != test.want {
			t.Errorf("%s, %s:\n got %s\nwant %s", test.profile, test.name, got, test.want)
		}
	}
}
