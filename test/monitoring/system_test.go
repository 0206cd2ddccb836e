package monitoring

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/internal/testbed/testproc"
)

const (
	adminToken   = "admin-token-for-these-tests"
	metricsToken = "metrics-token-for-these-tests"
	// secret is in every high payload, and must be in nothing that an operator sees.
	secret = "tests-positive"
)

const clinicConfig = `
policy: [rules.rego]
secrets:
  patient: {label: high}
services:
  lab:   {clearance: high, holds: high, releases: [{subject: stats.wards, fields: [count]}, {subject: referral, fields: [id]}]}
  ward:  {clearance: high}
  kiosk: {clearance: low}
  trial: {clearance: low, mode: audit}
subjects:
  lab.detect: {to: lab, returns: high}
  results.>:  {level: high}
  referral:   {sealed: {patient: patient}}
  booking:    {sealed: {for: patient}}
`

const clinicPolicy = `package sluice

declassify := {"to": "low", "reason": "a count only"} if input.subject == "stats.daily"
`

// system is a bus with a "sluice run" process and one client for each service.
type system struct {
	testproc.Folder
	t        *testing.T
	bus      string
	sidecars map[string]testproc.Sidecar
	clients  map[string]*nats.Conn
}

func newSystem(t *testing.T, config string) *system {
	t.Helper()
	s := &system{testproc.NewFolder(t), t, testbus.URL(t), map[string]testproc.Sidecar{}, map[string]*nats.Conn{}}
	s.Write("sluice.yaml", config)
	s.Write("rules.rego", clinicPolicy)
	s.Write("admin-token", adminToken)
	s.Write("metrics-token", metricsToken)
	s.Write("key", s.Run(testproc.Sluice(t), "keygen"))
	s.Run(testproc.Sluice(t), "keygen", "--out", "keys")
	return s
}

func (s *system) start(services ...string) *system {
	s.t.Helper()
	for _, name := range services {
		s.startOne(name)
	}
	return s
}

func (s *system) startOne(name string, flags ...string) {
	s.t.Helper()
	s.sidecars[name] = s.Sidecar(name, s.bus, append([]string{
		"--key-file", "key", "--keyring", "keys/" + name + ".keys", "--audit-log", name + ".jsonl",
		"--admin-token-file", "admin-token", "--metrics-token-file", "metrics-token",
	}, flags...)...)
	s.clients[name] = connect(s.t, s.sidecars[name].URL)
}

// stop ends services and their sidecars, which completes their audit logs.
func (s *system) stop(services ...string) {
	s.t.Helper()
	for _, name := range services {
		s.clients[name].Close()
		s.sidecars[name].Stop()
	}
}

func connect(t *testing.T, url string) *nats.Conn {
	t.Helper()
	return testbus.Connect(t, url, nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))
}

func (s *system) flush(service string) {
	s.t.Helper()
	must(s.t, s.clients[service].FlushTimeout(testbus.Patience))
}

func (s *system) subscribe(service, subject string) *nats.Subscription {
	s.t.Helper()
	subscription, err := s.clients[service].SubscribeSync(subject)
	must(s.t, err)
	s.flush(service)
	return subscription
}

func (s *system) serve(service, subject, answer string) {
	s.t.Helper()
	_, err := s.clients[service].Subscribe(subject, func(m *nats.Msg) {
		_ = m.Respond([]byte(answer)) // the caller notices
	})
	must(s.t, err)
	s.flush(service)
}

// publish returns once the service's sidecar has decided on the message.
func (s *system) publish(service, subject, body string) {
	s.t.Helper()
	must(s.t, s.clients[service].Publish(subject, []byte(body)))
	s.flush(service)
}

func (s *system) request(service, subject string) *nats.Msg {
	s.t.Helper()
	reply, err := s.clients[service].Request(subject, nil, testbus.Patience)
	must(s.t, err)
	return reply
}

func (s *system) refusedRequest(service, subject string) {
	s.t.Helper()
	if reply, err := s.clients[service].Request(subject, nil, testbus.Patience); !errors.Is(err, nats.ErrNoResponders) {
		s.t.Fatalf("%s asked %s and got %v, %v; want a refusal", service, subject, reply, err)
	}
}

func expectNext(t *testing.T, subscription *nats.Subscription, want string) {
	t.Helper()
	message, err := subscription.NextMsg(testbus.Patience)
	must(t, err)
	if string(message.Data) != want {
		t.Fatalf("got %q on %s, want %q", message.Data, message.Subject, want)
	}
}

func parseRecords(t *testing.T, lines string) (records []audit.Record) {
	t.Helper()
	if strings.Contains(lines, secret) {
		t.Errorf("a payload is in the records:\n%s", lines)
	}
	for line := range strings.Lines(lines) {
		var record audit.Record
		must(t, json.Unmarshal([]byte(line), &record))
		records = append(records, record)
	}
	return records
}
