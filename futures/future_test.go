package futures_test

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/futures"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/labels/flow"
)

type sample struct {
	Patient string
	Count   int
}

// wantFailure checks that err is kind and none of the other kinds.
func wantFailure(t *testing.T, err, kind error, rule string) {
	t.Helper()
	for _, each := range []error{futures.ErrDenied, futures.ErrNotFound, futures.ErrTimeout, futures.ErrUnavailable} {
		if errors.Is(err, each) != errors.Is(kind, each) {
			t.Fatalf("got %v, want only %v", err, kind)
		}
	}
	if failure, ok := errors.AsType[*futures.Error](err); !ok || failure.Rule != rule {
		t.Fatalf("got %#v, want rule %q", err, rule)
	}
}

func TestLowCallerHandsAFutureToAClearedReader(t *testing.T) {
	s := startSystem(t)
	desk, doctor, request, notice := s.connect("desk"), s.connect("doctor"), s.listen("lab", "lab.detect"), s.listen("doctor", "notice")
	sent := sample{"p1", 3}
	future, err := futures.Call[sample](s.ctx, desk, "lab.detect", sent, flow.WithHeader("Order", "7"))
	check(t, err) // before the lab has answered

	type order struct{ Result futures.Future[sample] }
	body, err := json.Marshal(order{future})
	check(t, errors.Join(err, desk.Publish("notice", body)))
	if want := `{"Result":"` + future.String() + `"}`; string(body) != want {
		t.Errorf("it marshals as %s, want %s", body, want)
	}
	var received order
	check(t, json.Unmarshal(notice().Data, &received))

	call := request()
	check(t, call.RespondMsg(&nats.Msg{Data: call.Data, Header: nats.Header{"Answers": call.Header["Order"]}}))
	if got, err := received.Result.Get(s.ctx, doctor); err != nil || got != sent {
		t.Errorf("the doctor read %v, %v", got, err)
	}
	if reply, err := future.GetMsg(s.ctx, doctor); err != nil || reply.Header.Get("Answers") != "7" {
		t.Errorf("the second read gave %v, %v", reply, err)
	}
	got, err := future.Get(s.ctx, desk)
	if wantFailure(t, err, futures.ErrDenied, "future"); got != (sample{}) {
		t.Errorf("the desk read %v", got)
	}
}

func TestEachFailureHasItsError(t *testing.T) {
	s := startSystem(t)
	doctor, lab := s.connect("doctor"), s.connect("lab")
	s.handle(s.connect("desk"), "desk.ask", echo)
	s.handle(lab, "silent", func(*nats.Msg) {})
	s.handle(lab, "lab.hours", func(request *nats.Msg) {
		_ = request.RespondMsg(&nats.Msg{Header: nats.Header{"Nats-Service-Error": {"no such day"}, "Nats-Service-Error-Code": {"404"}}})
	})
	callAndGet := func(target string, options ...futures.Option) (string, error) {
		future, err := futures.Call[string](s.ctx, doctor, target, "hello", options...)
		check(t, err)
		return future.Get(s.ctx, doctor)
	}
	if got, err := callAndGet("desk.ask"); err != nil || got != "hello" {
		t.Fatalf("a legal call gave %q, %v", got, err)
	}
	_, err := callAndGet("silent", futures.WithTimeout(50*time.Millisecond))
	wantFailure(t, err, futures.ErrTimeout, "")
	_, err = callAndGet("nobody")
	wantFailure(t, err, futures.ErrUnavailable, "")
	_, err = callAndGet("lab.hours")
	if wantFailure(t, err, futures.ErrNotFound, ""); !strings.Contains(err.Error(), "no such day") {
		t.Errorf("the callee's error became %v", err)
	}
	_, err = callAndGet("desk.ask", flow.WithHeader("Sluice-Level", "high"))
	wantFailure(t, err, futures.ErrDenied, "destination")

	unknown, err := futures.Parse[string](strings.Repeat("a", 26))
	check(t, err)
	_, err = unknown.Get(s.ctx, doctor)
	wantFailure(t, err, futures.ErrNotFound, "")
	_, err = futures.Call[string](s.ctx, testbus.Connect(t, s.BusURL()), "desk.ask", "with no sidecar")
	wantFailure(t, err, futures.ErrUnavailable, "")
}

func TestWhatIsNoIDNamesNoFuture(t *testing.T) {
	for _, id := range []string{"", "a.b", "*", ">", "a b", "a\r\nPUB x 0"} {
		if _, err := futures.Parse[string](id); !errors.Is(err, futures.ErrNotFound) {
			t.Errorf("Parse(%q) gave %v", id, err)
		}
	}
	var zero futures.Future[string]
	check(t, json.Unmarshal([]byte(`""`), &zero))
	if _, err := zero.Get(t.Context(), nil); !errors.Is(err, futures.ErrNotFound) {
		t.Errorf("the zero future gave %v", err)
	}
}

func TestEndOfAContextEndsOnlyThatGet(t *testing.T) {
	s := startSystem(t)
	desk, request := s.connect("desk"), s.listen("lab", "lab.hours")
	future, err := futures.Call[int](s.ctx, desk, "lab.hours", struct{}{})
	check(t, err)
	brief, cancel := context.WithTimeout(s.ctx, 20*time.Millisecond)
	defer cancel()
	if _, err := future.Get(brief, desk); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("the brief get gave %v", err)
	}
	check(t, request().Respond([]byte("9")))
	if got, err := future.Get(s.ctx, desk); err != nil || got != 9 {
		t.Errorf("the next get gave %v, %v", got, err)
	}
}

// cuttingDialer can cut the connection that it made last.
type cuttingDialer struct{ last atomic.Pointer[net.Conn] }

func (d *cuttingDialer) Dial(network, address string) (net.Conn, error) {
	conn, err := net.Dial(network, address)
	d.last.Store(&conn)
	return conn, err
}

func (d *cuttingDialer) cut() error { return (*d.last.Load()).Close() }

func TestGetOutlastsAReconnect(t *testing.T) {
	s, dialer := startSystem(t), new(cuttingDialer)
	ward, request := s.connect("ward", nats.SetCustomDialer(dialer), nats.ReconnectWait(time.Millisecond)), s.listen("lab", "lab.hours")
	getPlain := func(future futures.Future[int]) (int, error) { return future.Get(s.ctx, ward) }
	getTracked := func(future futures.Future[int]) (int, error) {
		return futures.GetTracked(s.ctx, flow.NewService(ward, labels.Default()).Begin(), flow.Public(future)).UnsafeReveal()
	}
	for _, get := range []func(futures.Future[int]) (int, error){getPlain, getTracked} {
		for _, disconnect := range []func() error{dialer.cut, ward.ForceReconnect} {
			future, err := futures.Call[int](s.ctx, ward, "lab.hours", struct{}{})
			check(t, err)
			var hour int
			done, before := make(chan error, 1), ward.Stats()
			go func() {
				var err error
				hour, err = get(future)
				done <- err
			}()
			testbus.Eventually(t, "the get is sent", func() bool { return ward.Stats().OutMsgs > before.OutMsgs })
			check(t, errors.Join(ward.Flush(), disconnect()))
			testbus.Eventually(t, "it is back", func() bool { return ward.Stats().Reconnects > before.Reconnects && ward.IsConnected() })
			check(t, request().Respond([]byte("9")))
			if err := <-done; err != nil || hour != 9 {
				t.Errorf("the get gave %v, %v", hour, err)
			}
		}
	}
}

func TestBlockedReplyIsKept(t *testing.T) {
	s := startSystem(t)
	desk, doctor := s.connect("desk"), s.connect("doctor")
	s.handle(s.connect("lab"), "lab.*", echo)
	if got, err := futures.Request[string](s.ctx, desk, "lab.hours", "nine"); err != nil || got != "nine" {
		t.Errorf("a low reply gave %q, %v", got, err)
	}
	_, err := futures.Request[string](s.ctx, desk, "nobody", "")
	wantFailure(t, err, futures.ErrUnavailable, "")
	if _, kept := futures.Kept[string](err); kept {
		t.Error("a request that nobody got has a kept reply")
	}
	_, err = futures.Request[string](s.ctx, desk, "lab.detect", "positive")
	wantFailure(t, err, futures.ErrDenied, "destination")
	future, kept := futures.Kept[string](err)
	if got, err := future.Get(s.ctx, doctor); !kept || err != nil || got != "positive" {
		t.Errorf("the kept reply gave %q, %v", got, err)
	}
	_, err = future.Get(s.ctx, desk)
	wantFailure(t, err, futures.ErrDenied, "future")
}
