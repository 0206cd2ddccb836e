package sidecar_test

import (
	"regexp"
	"testing"

	"github.com/nats-io/nats.go"
)

var anySealedText = regexp.MustCompile(`sealed1[a-z2-7@.]+`)

func TestACallerCannotChooseWhatIsSealedForIt(t *testing.T) {
	t.Parallel()
	b := newBed(t, `
levels: [low, mid, high]
secrets:
  nick: {label: mid}
  name: {label: high}
  card: {label: high}
services:
  users:    {clearance: high, holds: high, releases: [{replies: [users.get, users.name], fields: [id, shown], headers: [Shown]}]}
  records:  {clearance: high, labelling: declared}
  orders:   {clearance: low}
subjects:
  users.get:   {returns_sealed: {"header:Pay": card}}
  records.get: {returns: {diagnosis: high}}
  other:       {returns_sealed: {note: nick, shown: nick, diagnosis: name, "header:Note": nick, "header:Shown": nick, "header:Pay": name}}
`)
	b.connect("users").answer("users.get", `{"id":1,"note":"n","shown":"s"}`, "Note", "n", "Shown", "s", "Pay", "4111")
	b.connect("records").answer("records.get", `{"id":1,"diagnosis":"flu","note":"n"}`)
	orders := b.connect("orders")
	honest := orders.ask("users.get", "").expect(`{"id":1,"shown":"s"}`)

	// Orders asks itself on the other subject, and hands the reply subject on, as a router would.
	requests := orders.listen("other")
	byWayOfOther := func(subject, want string) *nats.Msg {
		t.Helper()
		replies := orders.ask("other", "")
		handOn(orders, message(subject, ""), requests.next().Reply)
		m := replies.next()
		equal(t, "the reply from "+subject, anySealedText.ReplaceAllString(string(m.Data), "S"), want)
		return m
	}
	byWayOfOther("records.get", `{"id":1,"note":"S"}`)
	m := byWayOfOther("users.get", `{"id":1,"shown":"S"}`)
	equal(t, "the header that is not released", m.Header.Get("Note"), "")
	equal(t, "the header that is released", anySealedText.ReplaceAllString(m.Header.Get("Shown"), "S"), "S")
	const prefixAndKey = len("sealed1") + 8
	equal(t, "the key of the sealed header", m.Header.Get("Pay")[:prefixAndKey], honest.Header.Get("Pay")[:prefixAndKey])
}

func TestOpeningLowersNoOtherFieldsLabel(t *testing.T) {
	t.Parallel()
	b := newBed(t, `
levels: [low, mid, high]
secrets: {address: {label: high}}
services:
  users:    {clearance: high, labelling: declared}
  orders:   {clearance: mid, labelling: tracked}
  shipping: {clearance: high, show_labels: true}
subjects:
  placed: {sealed: {street: address}}
  ship:   {sealed: {street: address}}
`)
	orders := b.connect("orders")
	placed, shipping := orders.listen("placed"), b.connect("shipping").listen("ship")
	b.connect("users").send("placed", `{"street":"x","price":1}`)
	body := string(placed.next().Data)
	for params, want := range map[string]string{"": "mid street=high", "price=mid": "low price=mid; street=high"} {
		orders.send("ship", body, "Sluice-Level", "mid", "Sluice-Context", "low", "Sluice-Params", params)
		m := shipping.expect(`{"street":"x","price":1}`)
		equal(t, "the labels", m.Header.Get("Sluice-Context")+" "+m.Header.Get("Sluice-Params"), want)
	}
}

func TestACallerCannotHideAReplyFromTheRulesByNamingAnotherFormat(t *testing.T) {
	t.Parallel()
	b := newBed(t, `
services:
  users:   {clearance: high, holds: high, releases: [{replies: users.get, fields: [">"], except: [card]}, {replies: users.get, body: text}]}
  records: {clearance: high, labelling: declared}
  orders:  {clearance: low}
subjects:
  packed: {format: msgpack}
`, `package sluice
classify contains "high" if { input.service.name == "records"; input.payload.card }`)
	const body = `{"id":1,"card":"4111"}`
	for _, service := range []string{"users", "records"} {
		b.connect(service).answer(service+".get", body)
	}
	orders := b.connect("orders")
	requests := orders.listen("packed")
	byWayOfPacked := func(subject string) inbox {
		replies := orders.ask("packed", "")
		handOn(orders, message(subject, ""), requests.next().Reply)
		return replies
	}
	byWayOfPacked("users.get").expect(`{"id":1}`)
	byWayOfPacked("records.get").denied("destination")
}
