package sidecar_test

import (
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

// jsClient is a connection with both of nats.go's JetStream APIs.
type jsClient struct {
	*client
	ctx    context.Context
	js     jetstream.JetStream
	legacy nats.JetStreamContext
	prefix string
}

// connectJS connects to url, whose JetStream API is under prefix.
func connectJS(t *testing.T, url, prefix string) *jsClient {
	t.Helper()
	c := &jsClient{client: (&bed{t: t, url: url}).connect(""), prefix: prefix}
	ctx, cancel := context.WithTimeout(t.Context(), 2*testbus.Patience)
	t.Cleanup(cancel)
	c.ctx = ctx
	var err error
	if prefix == "$JS.API" {
		c.js, err = jetstream.New(c.Conn)
	} else {
		c.js, err = jetstream.NewWithAPIPrefix(c.Conn, prefix)
	}
	must(t, err)
	c.legacy, err = c.JetStream(nats.APIPrefix(prefix), nats.MaxWait(testbus.Patience))
	must(t, err)
	return c
}

func (b *bed) jetStream(service string) *jsClient {
	b.t.Helper()
	return connectJS(b.t, b.urlOf(service), "$JS.API")
}

// of returns the value of a call that must succeed: of(call())(t).
func of[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		must(t, err)
		return value
	}
}

// errorOf drops the value of a call.
func errorOf[T any](_ T, err error) error { return err }

// needs skips a test on a server older than 2.minor.
func (c *jsClient) needs(minor int) {
	c.t.Helper()
	if version := c.ConnectedServerVersion(); of(strconv.Atoi(strings.Split(version, ".")[1]))(c.t) < minor {
		c.t.Skipf("nats-server %s lacks this feature of 2.%d", version, minor)
	}
}

// call makes a request and returns the answer as one text: status, headers and body.
func (c *jsClient) call(subject, body string, headers ...string) string {
	c.t.Helper()
	return render(c.ask(subject, body, headers...).next())
}

func render(m *nats.Msg) string { return fmt.Sprintf("%s %v %s", m.Subject, m.Header, m.Data) }

// api is call for a verb of the API.
func (c *jsClient) api(verb, body string) string {
	c.t.Helper()
	return c.call(c.prefix+"."+verb, body)
}

// ok makes an API request that must succeed.
func (c *jsClient) ok(verb, body string) string {
	c.t.Helper()
	return succeeded(c.t, c.api(verb, body))
}

func succeeded(t testing.TB, answer string) string {
	t.Helper()
	lacks(t, answer, `"error"`, "Status:[4", "Status:[5")
	return answer
}

// blocked makes an API request that rule must refuse.
func (c *jsClient) blocked(rule, verb, body string) {
	c.t.Helper()
	contains(c.t, c.api(verb, body), "blocked by Sluice rule "+rule+":")
}

func blockedBy(t testing.TB, rule string, err error) {
	t.Helper()
	contains(t, fmt.Sprint(err), "blocked by Sluice rule "+rule+":")
}

func lacks(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Fatalf("%q holds %q", text, part)
		}
	}
}

// streamBody returns a stream's configuration with the given JSON members.
func streamBody(name, members string) string {
	return fmt.Sprintf(`{"name":%q,"storage":"memory","allow_direct":true,%s}`, name, members)
}

func (c *jsClient) addStream(name, members string) {
	c.t.Helper()
	c.ok("STREAM.CREATE."+name, streamBody(name, members))
}

// consumerRequest returns the verb and body that create a durable consumer with the given JSON members.
func consumerRequest(stream, name, members string) (verb, body string) {
	return "CONSUMER.DURABLE.CREATE." + stream + "." + name,
		fmt.Sprintf(`{"stream_name":%q,"config":{"durable_name":%q,"ack_policy":"explicit",%s}}`, stream, name, members)
}

func (c *jsClient) addConsumer(stream, name, members string) {
	c.t.Helper()
	c.ok(consumerRequest(stream, name, members))
}

// store publishes a message that a stream must take.
func (c *jsClient) store(subject, body string, headers ...string) {
	c.t.Helper()
	contains(c.t, succeeded(c.t, c.call(subject, body, headers...)), `"seq":`)
}

// holds waits until a stream has count messages.
func (c *jsClient) holds(stream string, count uint64) {
	c.t.Helper()
	testbus.Eventually(c.t, fmt.Sprintf("%s holds %d messages", stream, count), func() bool {
		return of(c.legacy.StreamInfo(stream))(c.t).State.Msgs == count
	})
}

// base64Of is text as a JSON answer holds it.
func base64Of(text string) string {
	quoted, _ := json.Marshal([]byte(text)) // bytes cannot fail
	return string(quoted)
}
