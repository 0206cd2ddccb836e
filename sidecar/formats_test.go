package sidecar_test

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/seal"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
)

const envelopedShop = `
secrets: {address: {label: high}}
services:
  users:    {clearance: high, holds: high, releases: [{subject: placed, fields: [Body.sku]}]}
  orders:   {clearance: low}
  shipping: {clearance: high}
subjects:
  placed:
    view: low
    inside: {Body: {by: "header:Encoding", cases: {gzip: base64+gzip+json}}}
    sealed: {Body.street: address}
  ship: {format: gzip+json, inside: {to: json}, sealed: {to.street: address}}
`

func gzipped(t *testing.T, text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	of(io.WriteString(w, text))(t)
	must(t, w.Close())
	return out.String()
}

func gunzipped(t *testing.T, data []byte) []byte {
	return of(io.ReadAll(of(gzip.NewReader(bytes.NewReader(data)))(t)))(t)
}

func TestASealedValueTravelsFromOneEnvelopeIntoAnother(t *testing.T) {
	t.Parallel()
	for _, encrypt := range []bool{false, true} {
		t.Run(fmt.Sprint("encrypt=", encrypt), func(t *testing.T) {
			t.Parallel()
			b, _ := newKeyedBed(t, fmt.Sprintf("%sencrypt: %t\n", envelopedShop, encrypt))
			users, orders, shipping := b.connect("users"), b.connect("orders"), b.connect("shipping")
			placed, whole, shipped := orders.listen("placed"), shipping.listen("placed"), shipping.listen("ship")

			sent := `{"Body":"` + base64.StdEncoding.EncodeToString([]byte(gzipped(t, `{"sku":"hat","street":"9 Elm Row","score":3}`))) + `"}`
			users.send("placed", sent, "Encoding", "gzip", "User", "ada")
			whole.expect(sent)
			var envelope struct{ Body []byte }
			var order struct{ SKU, Street string }
			got := placed.next()
			must(t, json.Unmarshal(got.Data, &envelope))
			must(t, json.Unmarshal(gunzipped(t, envelope.Body), &order))
			lacks(t, string(gunzipped(t, envelope.Body)), "Elm Row", "score")
			equal(t, "what orders gets", fmt.Sprint(got.Header, order.SKU, seal.IsText([]byte(order.Street))), "map[Encoding:[gzip]]hattrue")

			const parcel = `{"to": "{\"street\": \"%s\"}", "weight": 1.50}`
			orders.send("ship", gzipped(t, fmt.Sprintf(parcel, order.Street)))
			equal(t, "what shipping gets", string(gunzipped(t, shipped.next().Data)), fmt.Sprintf(parcel, "9 Elm Row"))

			users.send("placed", `{"Body":"KLUv/QBYAQAA"}`, "Encoding", "gzip")
			placed.expect("{}")
			contains(t, b.logged(), "Body, which is not valid gzip under its base64 (it seems to be zstd)")
		})
	}
}

func TestAPolicyReadsACompressedBodyAndRefusesABomb(t *testing.T) {
	t.Parallel()
	b := newBed(t, "services: {app: {clearance: low}}\nsubjects: {logs: {format: gzip+json}}", "package sluice\ndeny contains \"an ssn\" if input.payload.ssn")
	app := b.connect("app")
	logs := app.listen("logs")
	app.refused("logs", gzipped(t, `{"ssn":1}`))
	equal(t, "the reason", b.record("app", policy.RulePolicy).Reason, "an ssn")
	app.refused("logs", strings.Repeat(gzipped(t, strings.Repeat(" ", 1<<20)), 512))
	contains(t, b.record("app", policy.RulePolicyError).Reason, "is larger than 64 MiB under its gzip")
	app.send("logs", gzipped(t, `{"id":1}`))
	logs.expect(gzipped(t, `{"id":1}`))
}

func TestAStreamGivesViewsOfEnvelopesFromItsHistoryAndFromToday(t *testing.T) {
	t.Parallel()
	b := newBed(t, `
services:
  users:   {clearance: high, holds: high, releases: [{subject: user.new, fields: [Body.>], except: [card]}]}
  billing: {clearance: high}
  gateway: {clearance: low}
subjects:
  user.new: {max: high, view: low, history: users, params: {Body.ssn: high}, inside: {Body: {by: "header:Type", cases: {user: json}}}}
`)
	const whole, view, unread = `{"Body":"{\"id\":1,\"ssn\":2,\"card\":3}"}`, `{"Body":"{\"id\":1}"}`, `{"Body":"{\"ssn\":NaN}"}`
	operator := b.jetStream("")
	operator.addStream("U", `"subjects":["user.new"]`)
	for _, sender := range []*jsClient{operator, b.jetStream("users")} {
		sender.store("user.new", unread, "Type", "user")
		sender.store("user.new", whole, "Type", "user")
	}
	for service, bodies := range map[string][]string{"gateway": {`{}`, view}, "billing": {unread, whole}} {
		reader := b.jetStream(service)
		replay := of(reader.legacy.SubscribeSync("user.new", nats.OrderedConsumer()))(t)
		for i := range 4 {
			m := of(replay.NextMsg(testbus.Patience))(t)
			equal(t, service+" replays", m.Header.Get("Type")+" "+string(m.Data), "user "+bodies[i%2])
			equal(t, service+" gets", string(of(reader.legacy.GetMsg("U", uint64(i+1)))(t).Data), bodies[i%2])
		}
	}
	for _, service := range []string{"users", "gateway"} {
		contains(t, b.recordWith(service, func(r audit.Record) bool { return r.NoView != "" }).NoView, "no view can hold Body")
	}
}

func TestAFieldThatIsDeclaredLaterIsTakenOutOfAStoredEnvelope(t *testing.T) {
	t.Parallel()
	const services = "services: {kiosk: {clearance: low}, desk: {clearance: low}}\n"
	b := newBed(t, services)
	b.jetStream("").addStream("A", `"subjects":["admit"]`)
	b.jetStream("kiosk").store("admit", gzipped(t, `{"Body":"{\"bed\":4,\"diagnosis\":\"flu\"}"}`))
	b.reload(services + "subjects: {admit: {view: low, format: gzip+json, inside: {Body: json}, params: {Body.diagnosis: high}}}")
	equal(t, "what desk gets", string(gunzipped(t, of(b.jetStream("desk").legacy.GetMsg("A", 1))(t).Data)), `{"Body":"{\"bed\":4}"}`)
}

func TestAReplyKeepsAFieldThatItsRequestsFirstSubjectDeclaresInAnEnvelope(t *testing.T) {
	t.Parallel()
	b := newBed(t, `
services:
  users:  {clearance: high, holds: high, releases: [{replies: users.get, fields: [id, "*"]}]}
  router: {clearance: low}
subjects:
  api.get: {returns_inside: {Body: json}, returns: {Body.ssn: high}}
`)
	b.connect("users").answer("users.get", `{"id":1,"Body":"{\"ssn\":2}"}`)
	router := b.connect("router")
	requests := router.listen("api.get")
	replies := router.ask("api.get", "")
	handOn(router, message("users.get", ""), requests.next().Reply)
	replies.expect(`{"id":1}`)
	contains(t, b.recordWith("users", func(r audit.Record) bool { return r.NoView != "" }).NoView, "the same returns_inside")
}
