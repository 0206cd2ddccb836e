package mixed

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/internal/testbed/testproc"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar"
)

type version string

const released, current version = "released", "current"

var versions = []version{released, current}

type replica struct {
	service string
	version version
}

// fleet is one bus, where each service has a sidecar of each version.
type fleet struct {
	bus  string
	urls map[replica]string
}

// startFleet gives each version its own sluice.yaml, and both the same futures key.
// If the release encrypts, both use the keyrings that it makes.
func startFleet(t *testing.T, binary string, yaml map[version]string) fleet {
	f, folder, key := fleet{testbus.URL(t), map[replica]string{}}, testproc.NewFolder(t), store.GenerateKey()
	folder.Write("sluice.yaml", yaml[released])
	folder.Write("futures.key", key)
	folder.Write("rules.rego", rules)
	engine := of(policy.Load(t.Context(), folder.Write("current.yaml", yaml[current]), policy.Options{Deadline: testbus.Patience}))(t)
	futures := store.New(testbus.Connect(t, f.bus), of(store.ParseKeys([]byte(key)))(t), store.Options{})
	t.Cleanup(futures.Close)
	var keys keyring.Source
	sharesKeys := strings.Contains(yaml[released], "encrypt: true")
	if sharesKeys {
		folder.Run(binary, "keygen", "--out", "keys")
	} else if engine.System().Encrypt || len(engine.System().Secrets) > 0 {
		keys = keyring.InMemory()
	}
	for _, service := range engine.System().Services {
		args := []string{
			"run", "--service", service.Name, "--upstream", f.bus, "--listen", "127.0.0.1:0",
			"--admin", "127.0.0.1:0", "--state-dir", "state", "--key-file", "futures.key", "--policy-deadline", testbus.Patience.String(),
		}
		if sharesKeys {
			file := keyring.FileOf(filepath.Join(folder.Path, "keys"), service.Name)
			args, keys = append(args, "--keyring", file), keyring.FromFile(file)
		}
		process := folder.Start(binary, args...)
		options := sidecar.Options{Policy: engine, Service: service.Name, Upstream: bus.Options{URLs: []string{f.bus}}, Futures: futures, Keyring: keys}
		started := of(sidecar.Start(t.Context(), options))(t)
		t.Cleanup(started.Close)
		f.urls[replica{service.Name, current}] = started.URL()
		f.urls[replica{service.Name, released}] = process.Await(`msg=listening .*url=(\S+) `)[0]
	}
	return f
}

// client is a stock connection to one replica.
type client struct {
	*nats.Conn
	t      *testing.T
	js     jetstream.JetStream
	errors chan error
}

func (f fleet) connect(t *testing.T, service string, v version) *client {
	t.Helper()
	c := &client{t: t, errors: make(chan error, 64)}
	c.Conn = testbus.Connect(t, f.urls[replica{service, v}], nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { c.errors <- err }))
	c.js = of(jetstream.New(c.Conn, jetstream.WithDefaultTimeout(testbus.Patience)))(t)
	return c
}

// message builds a message. Each header is "Name: value".
func message(subject, reply, body string, headers ...string) *nats.Msg {
	m := &nats.Msg{Subject: subject, Reply: reply, Data: []byte(body), Header: nats.Header{}}
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		m.Header.Add(name, value)
	}
	return m
}

// send returns once the bus has the message, or it was refused.
func (c *client) send(subject, reply, body string, headers ...string) {
	c.t.Helper()
	must(c.t, c.PublishMsg(message(subject, reply, body, headers...)))
	must(c.t, c.FlushTimeout(testbus.Patience))
}

type inbox struct {
	t        *testing.T
	messages chan *nats.Msg
}

// listen subscribes until the test ends, and no longer: the next may count on that.
func (c *client) listen(pattern string, queue ...string) inbox {
	c.t.Helper()
	in := inbox{c.t, make(chan *nats.Msg, 64)}
	subscription := of(c.ChanQueueSubscribe(pattern, strings.Join(queue, ""), in.messages))(c.t)
	must(c.t, c.FlushTimeout(testbus.Patience))
	c.t.Cleanup(func() {
		must(c.t, subscription.Unsubscribe())
		must(c.t, c.FlushTimeout(testbus.Patience))
	})
	return in
}

// ask sends a request and returns where its answers come, statuses included.
func (c *client) ask(subject, body string, headers ...string) inbox {
	c.t.Helper()
	reply := nats.NewInbox()
	in := c.listen(reply)
	c.send(subject, reply, body, headers...)
	return in
}

// next returns the next message, which must have the given body and headers.
func (in inbox) next(body string, headers ...string) *nats.Msg {
	in.t.Helper()
	m := receive(in.t, in.messages)
	check(in.t, m.Data, m.Header, body, headers...)
	return m
}

// check compares a message's body, and those of its headers that are named. It may show no stamp.
func check(t *testing.T, data []byte, header nats.Header, body string, headers ...string) {
	t.Helper()
	same := string(data) == body && header.Get("Sluice-Stamp") == ""
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		same = same && header.Get(name) == value
	}
	if !same {
		t.Fatalf("got %q with %v, want %q with %q", data, header, body, headers)
	}
}

func failsWith(t *testing.T, err error, text string) {
	t.Helper()
	if !strings.Contains(fmt.Sprint(err), text) {
		t.Fatalf("got %v, want an error with %q", err, text)
	}
}

func receive[T any](t *testing.T, from <-chan T) (got T) {
	t.Helper()
	select {
	case got = <-from:
	case <-time.After(testbus.Patience):
		t.Fatalf("no %T arrived", got)
	}
	return got
}

// of returns the value of a call that must succeed: of(call())(t).
func of[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		must(t, err)
		return value
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
