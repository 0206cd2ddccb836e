package door_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"os"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/sidecar/internal/crypt"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/mark"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

const patience = testbus.Patience

// actor is one service's doors in a scene, and all that they write to: bus, service, client, store and log.
type actor struct {
	*scene
	*door.Doors
	slog.Handler
	shared   *door.Shared
	mark     *mark.Mark
	reporter *report.Reporter
	control  *nats.Conn
	gate     *streams.Gate
	consumer door.Consumer
	counted  map[string]float64
}

// actor returns the sidecar of a service, under the file that is set.
func (s *scene) actor(name string) *actor {
	a := s.sidecars[name]
	if a == nil {
		a = s.start(name)
		s.sidecars[name] = a
	} else if a.shared.Revision().Engine != s.engine(s.values["file"]) {
		revision := s.revision(name)
		s.must(a.mark.Move(revision.Lattice))
		a.shared.Use(revision)
	}
	if s.values["look-ups"] == "off" {
		a.control.Close()
	}
	a.Refresh()
	return a
}

func (s *scene) revision(name string) *judge.Revision {
	revision, err := judge.NewRevision(s.engine(s.values["file"]), name)
	if s.must(err); keyring.IsNeeded(revision.System, revision.Service) && s.values["keyring"] != "off" {
		source, system := keys, revision.System
		if file := s.values["keyring"]; file != "" { // one that was made for another file
			source, system = keyring.InMemory(), s.engine(file).System()
		}
		ring, err := source(system, system.Service(name))
		s.must(err)
		revision.UseKeys(crypt.NewKeys(ring, revision.Lattice, func() {}))
	}
	return revision
}

func (s *scene) start(name string) *actor {
	a, feed, revision := &actor{scene: s, Handler: slog.DiscardHandler, counted: map[string]float64{}}, new(audit.Feed), s.revision(name)
	if s.values["records"] == "all" {
		feed.Listen(audit.Everything, a.sayRecord)
	} else {
		feed.Listen(audit.Notable, a.sayRecord)
	}
	a.reporter = report.New(name, feed, slog.New(a), nil)
	a.mark = s.openMark(revision)
	options := door.Options{
		Reporter: a.reporter, Service: a, Instance: "here", OpenTicket: openTicket,
		TakesLine: func(length int) bool { return length <= s.number("max-line", 4096) },
	}
	if s.server != nil {
		a.control = testbus.Connect(s, s.server.ConnectedUrl())
		a.gate = streams.NewGate(a.control, name, a.reporter.Warn)
		options.Streams = a.gate
	}
	a.shared = door.NewShared(s.Context(), revision, a.mark, options)
	a.Doors = a.shared.Open(a)
	return a
}

// openMark returns a mark that is kept in memory, or one that cannot be saved.
func (s *scene) openMark(revision *judge.Revision) *mark.Mark {
	var folder string
	if s.values["disk"] == "off" {
		folder = s.TempDir()
	}
	opened, err := mark.Open(folder, revision.Service.Name, revision.Lattice, false)
	s.must(errors.Join(err, os.RemoveAll(folder)))
	s.Cleanup(opened.Close)
	return opened
}

// openTicket reads "ticket-" and the context of the call.
func openTicket(text string) (store.Ticket, error) {
	if context, ok := strings.CutPrefix(text, "ticket-"); ok {
		return store.Ticket{ID: "id", Context: context}, nil
	}
	return store.Ticket{}, errors.New("no ticket")
}

func (a *actor) Send(publication *door.Publication) {
	m := publication.Message()
	a.sent = wire.Message{
		Subject: bytes.Clone(m.Subject), Reply: bytes.Clone(m.Reply), Status: bytes.Clone(m.Status),
		Own: bytes.Clone(m.Own), Lines: bytes.Clone(m.Lines), Payload: bytes.Clone(m.Payload),
	}
	if len(m.Reply) > 0 {
		a.values["route"] = string(m.Reply)
	}
	if text := sealedText.FindString(describe(&m)); text != "" {
		a.values["sealed"] = text
	}
	if view := wire.Get(m.Own, wire.ViewHeader); view != nil {
		a.values["view"] = wire.ViewHeader + ": " + string(view)
	}
	if publication.IsUnseen() {
		a.say("bus, unseen: %s", describe(&m))
	} else {
		a.say("bus: %s", describe(&m))
	}
}

func (a *actor) Take(delivery *door.Delivery) bool {
	if a.values["listening"] == "off" {
		return false
	}
	var m door.Message
	if err := wire.NewServerReader(bytes.NewReader(delivery.Append(nil, "1", true))).Read(&m.Frame); err != nil || !m.Parse(m.Frame.Header) {
		a.say("given what no client can read: %q", delivery.Append(nil, "1", true))
		return true
	}
	if len(m.Reply) > 0 {
		a.values["shown"] = string(m.Reply)
	}
	a.say("given: %s", describe(&wire.Message{Subject: m.Subject, Reply: m.Reply, Status: m.Status, Own: m.Own, Lines: m.Lines, Payload: m.Payload}))
	return true
}

func (a *actor) futures() door.Futures {
	if a.values["keeping"] == "off" {
		return nil
	}
	return a
}

func (a *actor) Keep(reply *door.Withheld, done func(string)) {
	a.Resolve(store.Ticket{}, reply.Value)
	reply.Record("id")
	done("id")
}

func (a *actor) Resolve(_ store.Ticket, value store.Value) {
	a.future = value
	a.say("store: %s", describeFuture(value))
}

func (a *actor) verbosely(text string) {
	if a.values["verbose"] == "on" {
		a.say("%s", text)
	}
}

func (a *actor) Flush()               { a.verbosely("flush") }
func (a *actor) Acknowledge()         { a.verbosely("client: +OK") }
func (a *actor) RefusePublish([]byte) { a.say("client: -ERR") }
func (a *actor) Revoke()              { a.say("revoked") }
func (a *actor) MaxPayload() int      { return a.number("max-payload", 1<<20) }
func (a *actor) Listens(name []byte) bool {
	return door.IsInbox(name) || string(name) == a.values["pattern"]
}
func (a *actor) TakesHeaders() bool                     { return a.values["headers"] != "off" }
func (a *actor) TakesNoResponders() bool                { return a.values["no-responders"] != "off" }
func (a *actor) Pattern() string                        { return a.values["pattern"] }
func (a *actor) LastPull() []byte                       { return []byte(a.values["last-pull"]) }
func (a *actor) WithAttrs([]slog.Attr) slog.Handler     { return a }
func (*actor) Enabled(context.Context, slog.Level) bool { return true }

// Handle says each line of the log, but for those that repeat a record.
func (a *actor) Handle(_ context.Context, line slog.Record) error {
	text := line.Message
	for attribute := range line.Attrs {
		switch attribute.Key {
		case "mark", "cause", "fix", "paths":
			text += ": " + clip(attribute.Value.String())
		}
	}
	if line.Message != "blocked" && line.Message != "would block" {
		a.say("log: %s", text)
	}
	return nil
}
