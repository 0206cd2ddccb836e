package reference

import (
	"errors"
	"slices"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar"
)

// sidecars is a file at work, with a real sidecar and a stock client for each service.
type sidecars struct {
	*file
	t       *testing.T
	from    *nats.Conn
	to      map[label]*nats.Conn
	closers []func()
}

func startSidecars(t *testing.T, url string, engine *policy.Engine, f *file) *sidecars {
	s, keys := &sidecars{file: f, t: t, to: map[label]*nats.Conn{}}, keyring.InMemory()
	connect := func(service string) *nats.Conn {
		started := of(sidecar.Start(t.Context(), sidecar.Options{Policy: engine, Service: service, Upstream: bus.Options{URLs: []string{url}}, Keyring: keys}))(t)
		// A refused message is an error here, and shows as one that nobody gets.
		conn := testbus.Connect(t, started.URL(), nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))
		s.closers = append(s.closers, conn.Close, started.Close)
		return conn
	}
	s.from = connect("sender")
	for _, reader := range f.readers {
		s.to[reader] = connect(readerName(reader))
	}
	return s
}

func (s *sidecars) close() {
	for _, each := range s.closers {
		each()
	}
}

// send returns what each reader gets of a message. It reports false for a reply that cannot be asked
// for, or whose request would raise the sender, which the reference leaves out.
func (s *sidecars) send(m message) (got outcome, ok bool) {
	if !m.isReply {
		return s.publish(m), true
	}
	asked := newSending(s.file, message{subject: m.subject, content: content{Body: object{}}}).level
	if !asked.flowsTo(s.sender.holds) {
		return nil, false
	}
	answer := s.wire(m)
	serving := of(s.from.Subscribe(m.subject, func(request *nats.Msg) {
		if err := request.RespondMsg(answer); err != nil {
			s.t.Error(err)
		}
	}))(s.t)
	s.flush(s.from)
	got = outcome{}
	for reader := range s.to {
		s.request(got, reader, &nats.Msg{Subject: m.subject, Data: of(encode(s.format, object{}))(s.t)})
	}
	must(s.t, serving.Unsubscribe())
	s.flush(s.from)
	return got, true
}

func (s *sidecars) publish(m message) outcome {
	heard, got := map[label]*nats.Subscription{}, outcome{}
	for reader, conn := range s.to {
		heard[reader] = of(conn.SubscribeSync(m.subject))(s.t)
		s.flush(conn)
	}
	must(s.t, s.from.PublishMsg(s.wire(m)))
	s.flush(s.from)
	for reader, conn := range s.to {
		s.flush(conn) // the message, if it comes, is ahead of the answer to this
		if pending, _, err := heard[reader].Pending(); of(pending, err)(s.t) > 0 {
			got[reader] = s.read(of(heard[reader].NextMsg(testbus.Patience))(s.t))
		}
		must(s.t, heard[reader].Unsubscribe())
	}
	return got
}

// request puts the answer that a reader gets into got, unless it is a refusal.
func (s *sidecars) request(got outcome, reader label, m *nats.Msg) {
	answer, err := s.to[reader].RequestMsg(m, testbus.Patience)
	if !errors.Is(err, nats.ErrNoResponders) && of(answer, err)(s.t).Header.Get("Status") == "" {
		got[reader] = s.read(answer)
	}
}

func (s *sidecars) flush(conn *nats.Conn) { must(s.t, conn.FlushTimeout(testbus.Patience)) }

func (s *sidecars) wire(m message) *nats.Msg {
	sent := &nats.Msg{Subject: m.subject, Data: of(encode(s.format, m.Body))(s.t), Header: nats.Header{}}
	for name, value := range m.Headers {
		sent.Header.Set(name, value)
	}
	return sent
}

func (s *sidecars) read(m *nats.Msg) face {
	var headers []string
	for name := range m.Header {
		headers = append(headers, name+": "+m.Header.Get(name))
	}
	return readFace(s.t, s.format, m.Header.Get("Sluice-Level"), headers, m.Data)
}

// store publishes a message into a stream of its own, and returns what the readers who may ask for it get from there.
func (s *sidecars) store(operator jetstream.JetStream, m *sending) (readers []label, got outcome) {
	ctx, config := s.t.Context(), jetstream.StreamConfig{Name: "S", Subjects: []string{m.subject, "end"}, Storage: jetstream.MemoryStorage, AllowDirect: true}
	of(operator.CreateStream(ctx, config))(s.t)
	defer func() { must(s.t, operator.DeleteStream(ctx, "S")) }()
	must(s.t, s.from.PublishMsg(s.wire(m.message)))
	s.flush(s.from)
	of(operator.Publish(ctx, "end", nil))(s.t) // a stream takes its messages in order

	// Only those who can have every message on a subject, whole or as a view, may ask for its last.
	needed := m.limit
	for _, each := range m.params {
		needed = needed.join(each)
	}
	if m.promise != nil {
		needed = m.promise.join(m.level)
	}
	readers, got = slices.DeleteFunc(slices.Clone(s.readers), func(reader label) bool { return !needed.flowsTo(reader) }), outcome{}
	for _, reader := range readers {
		s.request(got, reader, nats.NewMsg("$JS.API.DIRECT.GET.S."+m.subject))
	}
	return readers, got
}
