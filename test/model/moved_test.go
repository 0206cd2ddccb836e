package model

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/sidecar"
)

const movingSystem = `
secrets: {card: {label: high}, name: {label: high}}
services:
  users:   {clearance: high, labelling: declared}
  carrier: {clearance: low}
  reader:  {clearance: high, labelling: declared, show_labels: true}
subjects:
  issued:  {sealed: {card: card}}
  "*.pay": {sealed: &pay {pay.card: card, pay.name: name, "header:Name": name}, returns_sealed: *pay}
  "*.greet": {sealed: &greet {pay.card: name}, returns_sealed: *greet}
`

// moves are the places where a low service might put a sealed card. Only the first is declared for that secret.
var moves = []struct{ name, subject, body, header string }{
	{"its own field", "pay", `{"pay":{"card":"TEXT"}}`, ""},
	{"the field of another secret", "pay", `{"pay":{"name":"TEXT"}}`, ""},
	{"the header of another secret", "pay", `{}`, "Name"},
	{"an undeclared field", "pay", `{"pay":{"note":"TEXT"}}`, ""},
	{"an undeclared header", "pay", `{}`, "Note"},
	{"its field in another case", "pay", `{"pay":{"Card":"TEXT"}}`, ""},
	{"its path as one dotted key", "pay", `{"pay.card":"TEXT"}`, ""},
	{"its path inside an array", "pay", `{"notes":[{"pay":{"card":"TEXT"}}]}`, ""},
	{"a key", "pay", `{"pay":{"TEXT":1}}`, ""},
	{"its path on a subject that declares another secret there", "greet", `{"pay":{"card":"TEXT"}}`, ""},
	{"its path on a subject that seals nothing", "plain", `{"pay":{"card":"TEXT"}}`, ""},
}

func TestSealedTextOpensOnlyAtAPathOfItsOwnSecret(t *testing.T) {
	t.Parallel()
	for _, encrypt := range []bool{false, true} {
		m := startMoving(t, fmt.Sprintf("%sencrypt: %t\n", movingSystem, encrypt))
		for way, carry := range map[string]func(*testing.T, *nats.Msg) *nats.Msg{"live": m.live, "reply": m.reply, "future": m.future, "stored": m.stored} {
			for i, move := range moves {
				t.Run(fmt.Sprintf("encrypt=%t/%s/%s", encrypt, way, move.name), func(t *testing.T) {
					sent := &nats.Msg{Subject: way + "." + move.subject, Data: []byte(strings.ReplaceAll(move.body, "TEXT", m.text)), Header: nats.Header{}}
					if move.header != "" {
						sent.Header.Set(move.header, m.text)
					}
					got := carry(t, sent)
					seen := fmt.Sprint(got.Header, string(got.Data))
					isOpened, isRaised := strings.Contains(seen, cardNumber), got.Header.Get("Sluice-Level") == "high"
					if isOpened != (i == 0) || isRaised != (i == 0) {
						t.Errorf("the reader got %s", seen)
					}
					// Text that does not open at a declared path gets only a live message refused.
					isDeclared := strings.Contains(move.name, "another secret")
					if isRefused := isDeclared && (way == "live" || way == "reply"); i > 0 && strings.Contains(seen, m.text) == isRefused {
						t.Errorf("the reader got %s, where a refusal is due: %t", seen, isRefused)
					}
				})
			}
		}
	}
}

const cardNumber = "4111 1111 1111 1111"

// moving is a low carrier that has been given a sealed card, and a reader that is cleared for every secret.
type moving struct {
	carrier, reader *nats.Conn
	text            string
}

func startMoving(t *testing.T, yaml string) moving {
	on, keys := newGround(t), keyring.InMemory()
	engine, err := load(t.Context(), filepath.Join(on.folder, "moving"), yaml, "")
	must(t, err)
	_, err = on.operator.CreateStream(t.Context(), jetstream.StreamConfig{Name: "S", Subjects: []string{"stored.*"}, Storage: jetstream.MemoryStorage, AllowDirect: true})
	must(t, err)
	connect := func(service string) *nats.Conn {
		started, err := sidecar.Start(t.Context(), sidecar.Options{Policy: engine, Service: service, Upstream: bus.Options{URLs: []string{on.url}}, Futures: on.futures, Keyring: keys})
		must(t, err)
		t.Cleanup(started.Close)
		return testbus.Connect(t, started.URL())
	}
	m := moving{carrier: connect("carrier"), reader: connect("reader")}
	issued := listen(t, m.carrier, "issued")
	must(t, connect("users").Publish("issued", fmt.Appendf(nil, `{"card":%q}`, cardNumber)))
	var view struct{ Card string }
	must(t, json.Unmarshal(next(t, issued).Data, &view))
	m.text = view.Card
	return m
}

// live returns what the reader gets of a message, or else of an empty one that follows it.
func (m moving) live(t *testing.T, sent *nats.Msg) *nats.Msg {
	heard := listen(t, m.reader, sent.Subject)
	must(t, m.carrier.PublishMsg(sent))
	must(t, m.carrier.Publish(sent.Subject, nil))
	must(t, m.carrier.FlushTimeout(testbus.Patience))
	return next(t, heard)
}

func (m moving) reply(t *testing.T, sent *nats.Msg) *nats.Msg { return m.answer(t, "", sent) }

func (m moving) future(t *testing.T, sent *nats.Msg) *nats.Msg {
	return request(t, m.reader, nats.NewMsg("$SLUICE.GET."+string(m.answer(t, "$SLUICE.CALL.", sent).Data)))
}

// answer has the carrier answer a request of the reader with a message, and returns what comes to the reader's inbox.
func (m moving) answer(t *testing.T, prefix string, sent *nats.Msg) *nats.Msg {
	requests, inbox := listen(t, m.carrier, sent.Subject), nats.NewInbox()
	answers := make(chan *nats.Msg, 1) // a channel is given a refusal as a message, and not as an error
	_, err := m.reader.ChanSubscribe(inbox, answers)
	must(t, err)
	must(t, m.reader.PublishRequest(prefix+sent.Subject, inbox, nil))
	must(t, next(t, requests).RespondMsg(sent))
	return next(t, answers)
}

func (m moving) stored(t *testing.T, sent *nats.Msg) *nats.Msg {
	request(t, m.carrier, sent)
	return request(t, m.reader, nats.NewMsg("$JS.API.DIRECT.GET.S."+sent.Subject))
}

func listen(t *testing.T, conn *nats.Conn, subject string) chan *nats.Msg {
	messages := make(chan *nats.Msg, 2)
	subscription, err := conn.ChanSubscribe(subject, messages)
	must(t, err)
	must(t, conn.FlushTimeout(testbus.Patience))
	t.Cleanup(func() { must(t, subscription.Unsubscribe()) })
	return messages
}

func next(t *testing.T, messages chan *nats.Msg) *nats.Msg {
	t.Helper()
	select {
	case m := <-messages:
		return m
	case <-time.After(testbus.Patience):
		t.Fatal("no message arrived")
		return nil
	}
}

func request(t *testing.T, conn *nats.Conn, m *nats.Msg) *nats.Msg {
	t.Helper()
	answer, err := conn.RequestMsg(m, testbus.Patience)
	must(t, err)
	return answer
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
