// Package doortest gives a feature's tests real doors, with a transcript in place of sockets.
package doortest

import (
	"log/slog"
	"strings"
	"sync"
	"testing"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/mark"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Sidecar holds one service's doors, and stands in for their bus, service and client. The service that it
// plays listens on every subject under _INBOX.
type Sidecar struct {
	*door.Doors
	Shared   *door.Shared
	Reporter *report.Reporter

	t     testing.TB
	mu    sync.Mutex
	wrote []byte
}

// New returns the sidecar of a service in the given sluice.yaml.
func New(t testing.TB, yaml, service string, adjust ...func(*door.Options)) *Sidecar {
	t.Helper()
	s := &Sidecar{t: t, Reporter: report.New(service, new(audit.Feed), slog.New(slog.DiscardHandler), nil)}
	system, err := config.Parse("sluice.yaml", []byte(yaml))
	s.must(err)
	engine, err := policy.New(t.Context(), system, policy.Options{})
	s.must(err)
	revision, err := judge.NewRevision(engine, service)
	s.must(err)
	known, err := mark.Open("", service, revision.Lattice, false)
	s.must(err)
	options := door.Options{Reporter: s.Reporter, Service: s}
	for _, change := range adjust {
		change(&options)
	}
	s.Shared = door.NewShared(t.Context(), revision, known, options)
	s.Doors = s.Shared.Open(s)
	return s
}

func (s *Sidecar) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

// Message builds a message. Headers are "Name: value" texts.
func Message(subject, reply, body string, headers ...string) *door.Message {
	m := &door.Message{Frame: wire.Frame{Subject: []byte(subject), Reply: []byte(reply), Payload: []byte(body)}}
	if len(headers) > 0 {
		m.Frame.Header = []byte("NATS/1.0\r\n" + strings.Join(headers, "\r\n") + "\r\n\r\n")
		m.Parse(m.Frame.Header)
	}
	return m
}

// Wrote returns all that was written to either side since the last call.
func (s *Sidecar) Wrote() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	text := string(s.wrote)
	s.wrote = nil
	return text
}

// Expect checks that Wrote holds the given parts, or nothing if there are none, and returns it.
func (s *Sidecar) Expect(parts ...string) string {
	s.t.Helper()
	text := s.Wrote()
	if len(parts) == 0 && text != "" {
		s.t.Fatalf("wrote %q, want nothing", text)
	}
	for _, part := range parts {
		if !strings.Contains(text, part) {
			s.t.Fatalf("wrote %q, which lacks %q", text, part)
		}
	}
	return text
}

func (s *Sidecar) write(text []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.wrote = append(s.wrote, text...)
}

// Send implements [door.Bus].
func (s *Sidecar) Send(publication *door.Publication) { s.write(publication.Append(nil)) }

// Flush implements [door.Bus].
func (*Sidecar) Flush() {}

// MaxPayload implements [door.Bus].
func (*Sidecar) MaxPayload() int { return 1 << 20 }

// Take implements [door.Subscription].
func (s *Sidecar) Take(delivery *door.Delivery) bool {
	s.write(delivery.Append(nil, "1", true))
	return true
}

// Listens implements [door.Service].
func (*Sidecar) Listens(subject []byte) bool { return door.IsInbox(subject) }

// Acknowledge implements [door.Client].
func (s *Sidecar) Acknowledge() { s.write([]byte(wire.OKLine)) }

// RefusePublish implements [door.Client].
func (s *Sidecar) RefusePublish(subject []byte) { s.write([]byte(wire.PublishViolation(subject))) }

// TakesHeaders implements [door.Client].
func (*Sidecar) TakesHeaders() bool { return true }

// TakesNoResponders implements [door.Client].
func (*Sidecar) TakesNoResponders() bool { return true }
