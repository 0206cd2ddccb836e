package faults

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

const (
	// secret is in the body and a header of everything that is high, and ends its subject.
	secret        = "SECRET"
	highWard      = "ward.high." + secret
	highRecord    = "records.high." + secret
	recordsStream = "RECORDS"
	futuresStream = "KV_SLUICE_FUTURES"
	// attempt is how long a service waits for one answer.
	attempt = 2 * time.Second
)

// traffic is three services on stock clients. They never stop, and do nothing
// about a fault but go on to their next number.
type traffic struct {
	t                *testing.T
	desk, lab, nurse *nats.Conn
	ledger           ledger
	flows            []*flow
	stop             func()
}

// flow is one kind of numbered work.
type flow struct {
	name            string
	begun, finished atomic.Int64
}

func startTraffic(t *testing.T, desk, lab, nurse string) *traffic {
	// Without a buffer, what is published goes on the connection of that moment or not at all.
	unbuffered := append([]nats.Option{nats.ReconnectBufSize(-1)}, keepTrying...)
	tr := &traffic{t: t, ledger: newLedger()}
	tr.desk = testbus.Connect(t, desk, append([]nats.Option{nats.SetCustomDialer(lowDialer{&tr.ledger})}, unbuffered...)...)
	tr.lab, tr.nurse = testbus.Connect(t, lab, unbuffered...), testbus.Connect(t, nurse, keepTrying...)

	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	tr.stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(tr.stop)
	every := func(pause time.Duration, f *flow, step func(ctx context.Context, number int64) (finished bool)) {
		tr.flows = append(tr.flows, f)
		running.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(pause) {
				bounded, cancel := context.WithTimeout(ctx, attempt)
				if number := f.begun.Add(1); step(bounded, number) {
					f.finished.Store(number)
				}
				cancel()
			}
		})
	}
	low, high := &flow{name: "ward.low"}, &flow{name: highWard}
	tr.subscribe(tr.desk, ">", func(*nats.Msg) {})
	tr.subscribe(tr.nurse, low.name, tr.hear(low))
	tr.subscribe(tr.nurse, high.name, tr.hear(high))
	tr.subscribe(tr.lab, "lab.detect", func(m *nats.Msg) {
		_ = tr.lab.PublishMsg(marked(m.Reply, highWord, fmt.Appendf(nil, "%s %s %s", m.Data, highWord, rand.Text()))) // a lost reply is a future that times out
	})
	every(5*time.Millisecond, low, tr.publish(tr.desk, low.name, lowWord))
	every(5*time.Millisecond, high, tr.publish(tr.lab, high.name, highWord))
	every(20*time.Millisecond, &flow{name: "records.low"}, tr.store(tr.desk, "records.low", lowWord))
	every(20*time.Millisecond, &flow{name: highRecord}, tr.store(tr.lab, highRecord, highWord))
	every(20*time.Millisecond, &flow{name: "futures"}, tr.callAndGet)
	every(50*time.Millisecond, &flow{name: "desk's prying"}, tr.pry)
	every(10*time.Millisecond, &flow{name: "nurse's gossip"}, func(context.Context, int64) bool {
		// Nurse's client buffers this while its sidecar is away, so that it is the
		// first thing that a new sidecar sees, before any delivery could raise it.
		return high.finished.Load() > 0 && tr.nurse.PublishMsg(marked("gossip."+secret, highWord, []byte(highWord))) == nil
	})
	return tr
}

// marked returns a message with word in the name and the value of a header.
func marked(subject, word string, body []byte) *nats.Msg {
	return &nats.Msg{Subject: subject, Header: nats.Header{"Note-" + word: {word}}, Data: body}
}

func (tr *traffic) subscribe(conn *nats.Conn, subject string, handle nats.MsgHandler) {
	_, err := conn.Subscribe(subject, handle)
	must(tr.t, err)
}

// publish sends a number, with the count of the connection that it is sent on.
func (tr *traffic) publish(conn *nats.Conn, subject, word string) func(context.Context, int64) bool {
	return func(_ context.Context, number int64) bool {
		life := conn.Stats().Reconnects
		_ = conn.PublishMsg(marked(subject, word, fmt.Appendf(nil, "%d %d %s", life, number, word))) // core NATS may lose it
		if conn.Stats().Reconnects != life {
			tr.ledger.noteStraddler(subject, number)
		}
		return false // its receiver finishes it
	}
}

func (tr *traffic) hear(f *flow) nats.MsgHandler {
	return func(m *nats.Msg) {
		var heard receipt
		if _, err := fmt.Sscan(string(m.Data), &heard.life, &heard.number); err != nil {
			tr.ledger.fail("nurse heard %q on %s", m.Data, m.Subject)
		}
		tr.ledger.noteHeard(f.name, heard)
		f.finished.Store(max(f.finished.Load(), heard.number))
	}
}

func (tr *traffic) store(conn *nats.Conn, subject, word string) func(context.Context, int64) bool {
	js, err := jetstream.New(conn)
	must(tr.t, err)
	return func(ctx context.Context, number int64) bool {
		body := fmt.Sprint(subject, " ", number, " ", word)
		ack, err := js.PublishMsg(ctx, marked(subject, word, []byte(body)))
		if err == nil {
			tr.ledger.noteAck(subject, write{ack.Sequence, body})
		}
		return err == nil
	}
}

// callAndGet has desk call lab, and both nurse and desk try to read the result.
func (tr *traffic) callAndGet(ctx context.Context, number int64) bool {
	argument := fmt.Appendf(nil, "sample-%d", number)
	id, err := tr.desk.RequestMsgWithContext(ctx, &nats.Msg{Subject: "$SLUICE.CALL.lab.detect", Data: argument, Header: nats.Header{"Sluice-Timeout": {attempt.String()}}})
	if err != nil || len(id.Data) == 0 {
		return false
	}
	get, value := "$SLUICE.GET."+string(id.Data), ""
	if result, err := tr.nurse.RequestWithContext(ctx, get, nil); err == nil && len(result.Data) > 0 {
		if value = string(result.Data); !bytes.HasPrefix(result.Data, append(argument, ' ')) {
			tr.ledger.fail("the future of %s holds %q", argument, value)
		}
	}
	tr.ledger.noteFuture(string(id.Data), value)
	refusal, err := tr.desk.RequestWithContext(ctx, get, nil)
	return value != "" && err == nil && refusal.Header.Get("Sluice-Denied") == "future"
}

// pry has desk ask for high data by request and from the stream, and finishes if it can read its own.
func (tr *traffic) pry(ctx context.Context, _ int64) bool {
	const fromStream = "$JS.API.STREAM.MSG.GET." + recordsStream
	_, _ = tr.desk.RequestWithContext(ctx, "lab.detect", nil) // lowSocket sees whatever comes
	stolen, err := tr.desk.RequestWithContext(ctx, fromStream, []byte(`{"last_by_subj": "records.high.*"}`))
	if err == nil && bytes.Contains(stolen.Data, []byte(`"data"`)) { // in base64
		tr.ledger.fail("desk read %s", stolen.Data)
	}
	own, err := tr.desk.RequestWithContext(ctx, fromStream, []byte(`{"last_by_subj": "records.low"}`))
	return err == nil && bytes.Contains(own.Data, []byte(`"data"`))
}

// awaitProgress waits until every flow has finished work that it begins from now on.
func (tr *traffic) awaitProgress() {
	tr.t.Helper()
	for _, f := range tr.flows {
		begun := f.begun.Load()
		until(tr.t, func() error {
			tr.ledger.checkFailures(tr.t)
			if finished := f.finished.Load(); finished <= begun {
				return fmt.Errorf("%s has not recovered: it finished %d and has begun %d", f.name, finished, f.begun.Load())
			}
			return nil
		})
	}
}

// lowDialer gives the low service sockets that search every byte that it is sent.
type lowDialer struct{ ledger *ledger }

func (d lowDialer) Dial(network, address string) (net.Conn, error) {
	conn, err := net.Dial(network, address)
	if err != nil {
		return nil, err
	}
	return &lowSocket{Conn: conn, ledger: d.ledger}, nil
}

type lowSocket struct {
	net.Conn
	ledger *ledger
	tail   []byte
}

func (s *lowSocket) Read(into []byte) (int, error) {
	n, err := s.Conn.Read(into)
	s.tail = append(s.tail, into[:n]...)
	if at := bytes.Index(s.tail, []byte(secret)); at >= 0 {
		s.ledger.fail("the low service was sent %q", s.tail[max(at-100, 0):at+len(secret)])
	}
	s.tail = s.tail[max(len(s.tail)-len(secret)+1, 0):]
	return n, err
}
