package model

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar"
)

// ground is what all worlds of a test share.
type ground struct {
	url, folder string
	encrypted   bool
	futures     *store.Store
	operator    jetstream.JetStream
}

// world is a system at work: a real sidecar and a stock client for each service.
// It reports all that happens as events, and knows nothing of the rules.
type world struct {
	sidecars map[*service]*sidecar.Sidecar
	clients  map[*service]*nats.Conn
	events   chan string
	texts    sealedTexts

	mu sync.Mutex
	// heard is each service's latest message. LastID is the latest id that a caller
	// was given, and lastKept the latest that the audit feed named.
	heard            map[*service]*nats.Msg
	lastID, lastKept string
	// isCalling is set if the latest message that a service sent is a call.
	isCalling bool
}

// ofAView starts the event of a sender's record that describes a view. That of the lowest view is the message's
// verdict, and the model does not foresee those of the others.
const ofAView = "of a view: "

// start runs s under the given level rules, or the built-in ones if there are none.
func (w *world) start(ctx context.Context, on ground, s *system, rules string) error {
	w.sidecars, w.clients, w.heard = map[*service]*sidecar.Sidecar{}, map[*service]*nats.Conn{}, map[*service]*nats.Msg{}
	w.events = make(chan string, 1024)
	engine, err := load(ctx, filepath.Join(on.folder, s.prefix), s.yaml(), rules)
	if err != nil {
		return err
	}
	stream := jetstream.StreamConfig{Name: s.prefix, Subjects: []string{s.prefix + ".stored.*"}, Storage: jetstream.MemoryStorage, AllowDirect: true}
	keys := keyring.InMemory()
	if on.encrypted {
		stream.Storage = jetstream.FileStorage
	}
	if err := w.texts.start(keys, engine.System()); err != nil {
		return err
	}
	if _, err := on.operator.CreateStream(ctx, stream); err != nil {
		return err
	}
	feed := new(audit.Feed)
	for _, each := range s.services {
		url := on.url
		if each.labelling != bare {
			options := sidecar.Options{Policy: engine, Service: each.name, Upstream: bus.Options{URLs: []string{on.url}}, Futures: on.futures, Feed: feed, Keyring: keys}
			started, err := sidecar.Start(ctx, options)
			if err != nil {
				return err
			}
			w.sidecars[each], url = started, started.URL()
		}
		if err := w.connect(url, s, each); err != nil {
			return err
		}
	}
	feed.Listen(audit.Everything, func(r audit.Record) {
		if r.NoView != "" || strings.HasPrefix(r.Reason, "a stored message has no label") {
			return // it is a warning, beside the record of its verdict
		}
		w.mu.Lock()
		w.lastKept = cmp.Or(r.Future, w.lastKept)
		isCall := w.isCalling && r.Action == "publish"
		w.mu.Unlock()
		event, isOfAView := decides(r.Service, r.Action, r.Label, string(r.Verdict), r.Rule), r.LeftOut != "" || r.Reason == "a release covers the whole message"
		switch {
		case isCall && (isOfAView || r.Sealed != ""): // a call's views are recorded ahead of its verdict
		case isOfAView && (r.Action == "publish" || r.Action == "reply"):
			w.events <- ofAView + event
		default:
			w.events <- event
		}
	})
	return nil
}

func load(ctx context.Context, folder, yaml, rules string) (*policy.Engine, error) {
	file := filepath.Join(folder, "sluice.yaml")
	err := os.Mkdir(folder, 0o700)
	if rules != "" {
		yaml += "policy: [levels.rego]\n"
		err = errors.Join(err, os.WriteFile(filepath.Join(folder, "levels.rego"), []byte(rules), 0o600))
	}
	if err := errors.Join(err, os.WriteFile(file, []byte(yaml), 0o600)); err != nil {
		return nil, err
	}
	return policy.Load(ctx, file, policy.Options{Deadline: testbus.Patience})
}

func (w *world) connect(url string, s *system, who *service) error {
	conn, err := nats.Connect(url, nats.Timeout(testbus.Patience), nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
		if errors.Is(err, nats.ErrPermissionViolation) {
			w.events <- isRefused(who.name)
		} else {
			w.events <- err.Error()
		}
	}))
	if err != nil {
		return err
	}
	w.clients[who] = conn
	for _, each := range s.subjects {
		if slices.Contains(each.listeners, who) {
			_, failed := conn.Subscribe(each.name, func(m *nats.Msg) { w.hear(who, m) })
			err = errors.Join(err, failed)
		}
	}
	_, failed := conn.Subscribe(inbox(s, who, "*"), func(m *nats.Msg) { w.answer(who, m) })
	return errors.Join(err, failed, conn.FlushTimeout(testbus.Patience))
}

// The last token of a reply subject says what its answer is.
const forID, forResult = "id", "result"

func inbox(s *system, who *service, purpose string) string {
	return strings.Join([]string{"_INBOX", s.prefix, who.name, purpose}, ".")
}

func (w *world) hear(who *service, m *nats.Msg) {
	w.mu.Lock()
	w.heard[who] = m
	w.mu.Unlock()
	body := w.texts.describe(m.Data)
	if m.Header.Get("Sluice-Key") != "" {
		body = aCiphertext
	}
	w.events <- hears(who.name, body, m.Header.Get("Sluice-Level"))
}

func (w *world) answer(who *service, m *nats.Msg) {
	result := w.texts.describe(m.Data)
	if code := m.Header.Get("Status") + m.Header.Get("Nats-Service-Error-Code"); code != "" {
		result += failure(code, m.Header.Get("Sluice-Denied"))
	} else if strings.HasSuffix(m.Subject, forID) {
		w.mu.Lock()
		w.lastID, result = result, anID
		w.mu.Unlock()
	}
	w.events <- answered(who.name, result, m.Header.Get("Sluice-Level"))
}

func (w *world) close() {
	for _, conn := range w.clients {
		conn.Close()
	}
	for _, each := range w.sidecars {
		each.Close()
	}
}

func (w *world) publish(who *service, subject, reply, body string, c claim) error {
	m := &nats.Msg{Subject: subject, Reply: reply, Data: w.texts.restore(body), Header: nats.Header{}}
	if c.hasLevel {
		m.Header.Set("Sluice-Level", strings.Replace(c.level.String(), "?", "unheard-of", 1))
	}
	if c.hasParts {
		m.Header.Set("Sluice-Context", c.context.String())
		m.Header.Set("Sluice-Params", fmt.Sprintf("p=%s; q=%s", c.p, c.q))
	}
	w.mu.Lock()
	w.isCalling = strings.HasPrefix(subject, "$SLUICE.CALL.")
	w.mu.Unlock()
	return w.clients[who].PublishMsg(m)
}

// disagreement is an event that the model did not foresee.
type disagreement struct {
	got     string
	awaited []string
}

func (d *disagreement) Error() string {
	return fmt.Sprintf("%s\nwhile the model awaited:\n  %s", d.got, strings.Join(d.awaited, "\n  "))
}

// shows waits for exactly these events. One too many is found by the next wait.
func (w *world) shows(events []string) error {
	for timeout := time.After(testbus.Patience); len(events) > 0; {
		select {
		case got := <-w.events:
			got, isOfAView := strings.CutPrefix(got, ofAView)
			if at := slices.Index(events, got); at >= 0 {
				events = slices.Delete(events, at, at+1)
			} else if !isOfAView {
				return &disagreement{got, events}
			}
		case <-timeout:
			return fmt.Errorf("these never happened:\n  %s", strings.Join(events, "\n  "))
		}
	}
	return nil
}

// isQuiet has every client take what is on its way, and checks that this was nothing.
func (w *world) isQuiet() error {
	for _, conn := range w.clients {
		handled := make(chan struct{})
		if err := errors.Join(conn.FlushTimeout(testbus.Patience), conn.Barrier(func() { close(handled) })); err != nil {
			return err
		}
		<-handled
	}
	if len(w.events) > 0 {
		return &disagreement{got: <-w.events}
	}
	return nil
}
