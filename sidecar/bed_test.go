package sidecar_test

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar"
)

// bed is a real bus, with a real sidecar for each service that a test asks for.
type bed struct {
	t        *testing.T
	url      string
	engine   *policy.Engine
	futures  *store.Store
	feed     audit.Feed
	sidecars map[string]*sidecar.Sidecar
	// keys goes to the sidecars, and is made when one first starts with encrypt or secrets set.
	keys keyring.Source
	// adjust changes the options of the sidecars that start after it is set.
	adjust func(*sidecar.Options)

	mu      sync.Mutex
	records []audit.Record
	log     bytes.Buffer
}

// newBed starts a bus for the given sluice.yaml, and Rego if there is any.
func newBed(t *testing.T, yaml string, rego ...string) *bed {
	t.Helper()
	return newBedOn(t, testbus.URL(t), yaml, rego...)
}

func newBedOn(t *testing.T, url, yaml string, rego ...string) *bed {
	t.Helper()
	b := &bed{t: t, url: url, engine: loadEngine(t, yaml, rego...), sidecars: map[string]*sidecar.Sidecar{}, adjust: func(*sidecar.Options) {}}
	b.feed.Listen(audit.Notable, func(record audit.Record) {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.records = append(b.records, record)
	})
	return b
}

func loadEngine(t testing.TB, yaml string, rego ...string) *policy.Engine {
	t.Helper()
	dir := t.TempDir()
	if strings.HasPrefix(t.Name(), encryptedSuite) {
		yaml += "\nencrypt: true\n"
	}
	if len(rego) > 0 {
		yaml += "\npolicy: [policy.rego]\n"
		must(t, os.WriteFile(filepath.Join(dir, "policy.rego"), []byte(strings.Join(rego, "\n")), 0o600))
	}
	must(t, os.WriteFile(filepath.Join(dir, "sluice.yaml"), []byte(yaml), 0o600))
	engine, err := policy.Load(t.Context(), filepath.Join(dir, "sluice.yaml"), policy.Options{Deadline: testbus.Patience})
	must(t, err)
	return engine
}

// withFutures gives the sidecars a store. It shares their account, which is the harder case to guard.
func (b *bed) withFutures() *bed {
	b.futures = storeOn(b.t, b.url, store.GenerateKey(), store.Options{})
	return b
}

// Write collects the sidecars' log.
func (b *bed) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.log.Write(line)
}

func (b *bed) logged() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.log.String()
}

func (b *bed) options(service string) sidecar.Options {
	if system := b.engine.System(); b.keys == nil && (system.Encrypt || len(system.Secrets) > 0) {
		b.keys = keyring.InMemory()
	}
	options := sidecar.Options{
		Keyring: b.keys,
		Policy:  b.engine, Service: service, Upstream: bus.Options{URLs: strings.Split(b.url, ",")},
		Futures: b.futures, Feed: &b.feed, Log: slog.New(slog.NewTextHandler(b, nil)),
	}
	b.adjust(&options)
	return options
}

// start starts a sidecar for a service, in place of any that it had.
func (b *bed) start(service string) *sidecar.Sidecar {
	b.t.Helper()
	started, err := sidecar.Start(b.t.Context(), b.options(service))
	must(b.t, err)
	b.t.Cleanup(started.Close)
	b.sidecars[service] = started
	return started
}

func (b *bed) sidecar(service string) *sidecar.Sidecar {
	b.t.Helper()
	if running := b.sidecars[service]; running != nil {
		return running
	}
	return b.start(service)
}

// urlOf returns where a service connects. The service "" has no sidecar.
func (b *bed) urlOf(service string) string {
	b.t.Helper()
	if service == "" {
		return b.url
	}
	return b.sidecar(service).URL()
}

func (b *bed) reload(yaml string, rego ...string) {
	b.t.Helper()
	b.engine = loadEngine(b.t, yaml, rego...)
	for _, running := range b.sidecars {
		must(b.t, running.Reload(b.engine))
	}
}

// record waits for the audit record of a flow that was not plainly allowed.
func (b *bed) record(service, rule string) (found audit.Record) {
	b.t.Helper()
	testbus.Eventually(b.t, fmt.Sprintf("%s records rule %q", service, rule), func() bool {
		b.mu.Lock()
		defer b.mu.Unlock()
		at := slices.IndexFunc(b.records, func(r audit.Record) bool { return r.Service == service && r.Rule == rule })
		if at >= 0 {
			found = b.records[at]
			b.records = slices.Delete(b.records, at, at+1)
		}
		return at >= 0
	})
	return found
}

// series returns a service's series of one metric whose labels include each "name=value".
func (b *bed) series(service, metric string, labels ...string) (values []float64) {
	b.t.Helper()
	registry := prometheus.NewPedanticRegistry()
	must(b.t, registry.Register(b.sidecar(service)))
	families, err := registry.Gather()
	must(b.t, err)
	for _, family := range families {
		for _, series := range family.GetMetric() {
			var has []string
			for _, pair := range series.GetLabel() {
				has = append(has, pair.GetName()+"="+pair.GetValue())
			}
			if family.GetName() == metric && !slices.ContainsFunc(labels, func(l string) bool { return !slices.Contains(has, l) }) {
				values = append(values, series.GetCounter().GetValue()+series.GetGauge().GetValue())
			}
		}
	}
	return values
}

func (b *bed) metric(service, metric string, labels ...string) (sum int) {
	b.t.Helper()
	for _, value := range b.series(service, metric, labels...) {
		sum += int(value)
	}
	return sum
}

// client is a stock nats.go connection whose asynchronous errors can be waited for.
type client struct {
	*nats.Conn
	t      *testing.T
	errors chan error
}

func (b *bed) connect(service string, options ...nats.Option) *client {
	b.t.Helper()
	c := &client{t: b.t, errors: make(chan error, 1024)}
	report := nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
		select {
		case c.errors <- err:
		default:
		}
	})
	c.Conn = testbus.Connect(b.t, b.urlOf(service), append([]nats.Option{report, nats.ReconnectWait(10 * time.Millisecond), nats.MaxReconnects(-1)}, options...)...)
	return c
}

func (c *client) flush() {
	c.t.Helper()
	must(c.t, c.FlushTimeout(testbus.Patience))
}

// message builds a message. Headers come as name, value, name, value.
func message(subject, body string, headers ...string) *nats.Msg {
	m := &nats.Msg{Subject: subject, Data: []byte(body), Header: nats.Header{}}
	for pair := range slices.Chunk(headers, 2) {
		m.Header.Add(pair[0], pair[1])
	}
	return m
}

// send publishes, and returns once the bus has the message or it was refused.
func (c *client) send(subject, body string, headers ...string) {
	c.t.Helper()
	must(c.t, c.PublishMsg(message(subject, body, headers...)))
	c.flush()
}

// refused sends a message that must be refused in the server's words.
func (c *client) refused(subject, body string, headers ...string) {
	c.t.Helper()
	c.send(subject, body, headers...)
	c.violation(fmt.Sprintf("Publish to %q", subject))
}

func (c *client) violation(what string) {
	c.t.Helper()
	if err := receive(c.t, c.errors); !strings.Contains(err.Error(), "Permissions Violation for "+what) {
		c.t.Fatalf("got %v, want a permissions violation for %s", err, what)
	}
}

type inbox struct {
	t        *testing.T
	subject  string
	messages chan *nats.Msg
}

func (c *client) listen(pattern string, queue ...string) inbox {
	c.t.Helper()
	in := inbox{c.t, pattern, make(chan *nats.Msg, 1024)}
	_, err := c.ChanQueueSubscribe(pattern, strings.Join(queue, ""), in.messages)
	must(c.t, err)
	c.flush()
	return in
}

func (in inbox) next() *nats.Msg {
	in.t.Helper()
	return receive(in.t, in.messages)
}

// expect checks the bodies of the next messages. One that was sent before these,
// and is not among them, was withheld.
func (in inbox) expect(bodies ...string) (last *nats.Msg) {
	in.t.Helper()
	for _, want := range bodies {
		if last = in.next(); string(last.Data) != want {
			in.t.Fatalf("on %s got %q (%s, %v), want %q", in.subject, last.Data, last.Subject, last.Header, want)
		}
	}
	return last
}

// denied checks that the next message is the denial of a request.
func (in inbox) denied(rule string) *nats.Msg {
	in.t.Helper()
	m := in.expect("")
	if m.Header.Get("Status") != "503" || m.Header.Get("Sluice-Denied") != rule {
		in.t.Fatalf("got %v, want a 503 that names %s", m.Header, rule)
	}
	return m
}

// ask sends a request and returns where its replies come, statuses included.
func (c *client) ask(subject, body string, headers ...string) inbox {
	c.t.Helper()
	in, m := c.listen(nats.NewInbox()), message(subject, body, headers...)
	m.Reply = in.subject
	must(c.t, c.PublishMsg(m))
	c.flush()
	return in
}

// answer replies to every request on pattern with body.
func (c *client) answer(pattern, body string, headers ...string) {
	c.t.Helper()
	_, err := c.Subscribe(pattern, func(m *nats.Msg) {
		_ = c.PublishMsg(message(m.Reply, body, headers...)) // the caller's test fails if this does
	})
	must(c.t, err)
	c.flush()
}

// socket speaks the protocol by hand.
type socket struct {
	t *testing.T
	net.Conn
	reader *bufio.Reader
	info   string
}

func dial(t *testing.T, url string) *socket {
	t.Helper()
	conn, err := net.Dial("tcp", strings.TrimPrefix(url, "nats://"))
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(testbus.Patience)))
	s := &socket{t: t, Conn: conn, reader: bufio.NewReader(conn)}
	s.info = s.line()
	return s
}

const plainConnect = `CONNECT {"verbose":false,"pedantic":false,"headers":true,"no_responders":true}` + "\r\n"

func (s *socket) write(text string) {
	s.t.Helper()
	_, err := io.WriteString(s, text)
	must(s.t, err)
}

func (s *socket) line() string {
	s.t.Helper()
	line, err := s.reader.ReadString('\n')
	must(s.t, err)
	return line
}

// exchange writes text and a PING, and returns all that comes before the PONG or
// the end of the connection, which it writes as "<closed>".
func (s *socket) exchange(text string) (answer string) {
	s.t.Helper()
	_, _ = io.WriteString(s, text+"PING\r\n") // a refusal may close the connection under the write
	for {
		line, err := s.reader.ReadString('\n')
		switch {
		case os.IsTimeout(err):
			s.t.Fatalf("no PONG after %q", answer)
		case err != nil:
			return answer + "<closed>"
		case line == "PONG\r\n":
			return answer
		case line != "PING\r\n" && !strings.HasPrefix(line, "INFO "):
			answer += line
		}
	}
}

func hpub(subjectAndReply, header, body string) string {
	return fmt.Sprintf("HPUB %s %d %d\r\n%s%s\r\n", subjectAndReply, len(header), len(header)+len(body), header, body)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %#v, want %#v", what, got, want)
	}
}

func contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("%q lacks %q", text, part)
		}
	}
}

func receive[T any](t testing.TB, from <-chan T) (got T) {
	t.Helper()
	select {
	case got = <-from:
	case <-time.After(testbus.Patience):
		t.Fatalf("no %T arrived", got)
	}
	return got
}

// withOptions is for tests that need the embedded server, set up in their own way.
func withOptions(t *testing.T, adjust func(*server.Options)) string {
	t.Helper()
	return testbus.Start(t, adjust).ClientURL()
}
