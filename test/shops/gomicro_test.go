package shops

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/internal/testbed/testproc"
)

// The street that orders passes on, from an event to a call.
const street = "9 Elm Row"

func TestGoMicroTrafficDiffersOnlyInItsSecrets(t *testing.T) {
	t.Parallel()
	folder := testproc.NewFolder(t)
	folder.Write("sluice.yaml", testproc.ReadFile(t, "testdata/go-micro/sluice.yaml"))
	folder.Run(testproc.Sluice(t), "check")

	bus := testbus.Start(t).ClientURL()
	plain := replay(t, func(string) string { return bus })
	up := folder.Start(testproc.Sluice(t), "up")
	enforced := replay(t, func(service string) string { return up.Await(`(?m)^` + service + ` +\S+ +(nats://\S+)\n`)[0] })
	up.Stop()
	expectOnlySecretsDiffer(t, plain, enforced, "4111111111111111", "5555555555554444", "4000000000000002", "correct-horse", "ada-session", street)
}

// replay sends the recorded messages one by one, and returns each as it arrived.
func replay(t *testing.T, urlOf func(service string) string) (steps []step) {
	conns := map[string]*nats.Conn{}
	for _, service := range []string{"users", "orders", "shipping"} {
		conns[service] = testbus.Connect(t, urlOf(service))
	}
	// For each request by its name: where its sender waits, and the reply subject that its receiver was given.
	inboxes, replyTo := map[string]*nats.Subscription{}, map[string]string{}
	streetAtOrders := street
	for line := range strings.Lines(testproc.ReadFile(t, "testdata/go-micro/traffic.txt")) {
		if strings.HasPrefix(line, "#") {
			continue
		}
		parts := strings.SplitN(strings.TrimSpace(line), " ", 5)
		name, from, to, sent := parts[0], parts[1], parts[2], &nats.Msg{Subject: parts[3], Data: []byte(parts[4])}
		if from == "orders" {
			sent.Data = replaceInBody(t, sent.Data, street, streetAtOrders)
		}
		request, isReply := strings.CutPrefix(sent.Subject, "re:")
		arrivals := inboxes[request]
		if isReply {
			sent.Subject = replyTo[request]
		} else {
			arrivals = subscribe(t, conns[to], sent.Subject)
			if strings.HasPrefix(sent.Subject, "rpc.") || sent.Subject == "micro.nats.query" {
				sent.Reply = nats.NewInbox()
				inboxes[name] = subscribe(t, conns[from], sent.Reply)
			}
		}
		must(t, conns[from].PublishMsg(sent))
		got, err := arrivals.NextMsg(30 * time.Second)
		if err != nil {
			t.Fatalf("%s did not reach %s: %v", name, to, err)
		}
		value := decodeWithBody(t, got.Data)
		if name == "placed" {
			streetAtOrders = fmt.Sprint(value["Body"].(map[string]any)["street"])
		}
		replyTo[name], steps = got.Reply, append(steps, step{who: to, name: name, value: value})
	}
	return steps
}

func subscribe(t *testing.T, conn *nats.Conn, subject string) *nats.Subscription {
	subscription, err := conn.SubscribeSync(subject)
	must(t, err)
	must(t, conn.Flush())
	return subscription
}

func replaceInBody(t *testing.T, message []byte, old, replacement string) []byte {
	var envelope struct{ Body []byte }
	must(t, json.Unmarshal(message, &envelope))
	replaced := bytes.ReplaceAll(envelope.Body, []byte(old), []byte(replacement))
	return bytes.Replace(message, base64.StdEncoding.AppendEncode(nil, envelope.Body), base64.StdEncoding.AppendEncode(nil, replaced), 1)
}

// decodeWithBody reads a message as a handler gets it: with the JSON in its Body, and without the Remote that a server overwrites.
func decodeWithBody(t *testing.T, message []byte) (value map[string]any) {
	var envelope struct{ Body []byte }
	must(t, json.Unmarshal(message, &envelope))
	must(t, json.Unmarshal(message, &value))
	if header, ok := value["Header"].(map[string]any); ok {
		delete(header, "Remote")
	}
	if delete(value, "Body"); len(envelope.Body) > 0 {
		var body any
		must(t, json.Unmarshal(envelope.Body, &body))
		value["Body"] = body
	}
	return value
}

// expectOnlySecretsDiffer checks that low services get each secret on a plain bus and none behind sidecars, and that nothing else changes.
func expectOnlySecretsDiffer(t *testing.T, plain, enforced []step, secrets ...string) {
	t.Helper()
	for _, secret := range secrets {
		shows := func(s step) bool {
			return slices.Contains(lowServices, s.who) && strings.Contains(fmt.Sprint(s.value), secret)
		}
		if !slices.ContainsFunc(plain, shows) {
			t.Errorf("%q reaches no low service on a plain bus, so its absence would show nothing", secret)
		}
		if i := slices.IndexFunc(enforced, shows); i >= 0 {
			t.Errorf("%q reached a low service: %v", secret, enforced[i])
		}
	}
	for _, difference := range differences(plain, enforced, secrets) {
		t.Error(difference)
	}
}
