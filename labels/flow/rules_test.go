package flow_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/labels/flow"
)

var lattice = must(labels.New([]string{"low", "mid", "high"}, []string{"eu", "phi"}))

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func at[T any](label string, content T) flow.Value[T] {
	return flow.Labelled(must(lattice.Parse(label)), content)
}

// bed is a service on a bus without sidecars, where its headers arrive as it sent them.
type bed struct {
	*testing.T
	conn     *nats.Conn
	service  *flow.Service
	pc       *flow.Context
	out      *nats.Subscription
	reported chan error
}

func newBed(t *testing.T) *bed {
	conn := testbus.Connect(t, testbus.Start(t).ClientURL())
	b := &bed{T: t, conn: conn, service: flow.NewService(conn, lattice), reported: make(chan error, 10)}
	b.service.OnError = func(_ labels.Label, err error) { b.reported <- err }
	b.pc, b.out = b.service.Begin(), must(conn.SubscribeSync("out"))
	return b
}

func (b *bed) ok(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b *bed) handle(subject string, handler flow.Handler) {
	must(b.conn.Subscribe(subject, b.service.Handler(handler)))
}

// sent checks the next message on "out" as "body|level|context|params".
func (b *bed) sent(want string) *nats.Msg {
	b.Helper()
	message, err := b.out.NextMsg(testbus.Patience)
	b.ok(err)
	h := message.Header
	got := strings.Join([]string{string(message.Data), h.Get("Sluice-Level"), h.Get("Sluice-Context"), h.Get("Sluice-Params")}, "|")
	if got != want {
		b.Fatalf("sent %q, want %q", got, want)
	}
	return message
}

func (b *bed) wasReported(want error) error {
	b.Helper()
	select {
	case err := <-b.reported:
		if !errors.Is(err, want) {
			b.Fatalf("reported %v, want %v", err, want)
		}
		return err
	case <-time.After(testbus.Patience):
		b.Fatalf("%q was not reported", want)
		return nil
	}
}

func is[T comparable](t testing.TB, value flow.Value[T], label string, want T) {
	t.Helper()
	got, err := value.UnsafeReveal()
	if gotLabel := lattice.Format(value.Label()); err != nil || got != want || gotLabel != label {
		t.Fatalf("got %v at %s (%v), want %v at %s", got, gotLabel, err, want, label)
	}
}

func fails[T any](t testing.TB, value flow.Value[T], label string, want error) {
	t.Helper()
	_, err := value.UnsafeReveal()
	if gotLabel := lattice.Format(value.Label()); !errors.Is(err, want) || gotLabel != label {
		t.Fatalf("got %v at %s, want %v at %s", err, gotLabel, want, label)
	}
}

func (b *bed) set(x *flow.Var[int], number int) func() error {
	return func() error { return x.Set(b.pc, flow.Public(number)) }
}

func TestRuleAssign(t *testing.T) {
	b := newBed(t)
	x := flow.NewVar(b.pc, flow.Public(0))
	b.ok(x.Set(b.pc, at("high+phi", 1)))
	is(t, x.Get(), "high+phi", 1)
	b.ok(x.Set(b.pc, flow.Public(2)))
	is(t, x.Get(), "low", 2)

	b.ok(flow.If(b.pc, at("mid", true), func() error {
		b.ok(x.Set(b.pc, at("low+eu", 3)))
		is(t, x.Get(), "mid+eu", 3)
		return nil
	}, nil, x))
}

func TestRuleIfLow(t *testing.T) {
	b := newBed(t)
	x, y := flow.NewVar(b.pc, flow.Public(0)), flow.NewVar(b.pc, flow.Public(0))
	b.ok(flow.If(b.pc, flow.Public(true), b.set(x, 1), b.set(y, 1), x, y))
	is(t, x.Get(), "low", 1)
	is(t, y.Get(), "low", 0)
	b.ok(flow.If(b.pc, flow.Public(false), b.set(x, 2), b.set(y, 2))) // a low branch needs no list
	is(t, x.Get(), "low", 1)
	is(t, y.Get(), "low", 2)
}

func TestRuleIfHigh(t *testing.T) {
	b := newBed(t)
	say := func() error { return flow.Publish(b.pc, "out", flow.Public("here")) }
	b.ok(flow.If(b.pc, at("high", false), nil, say))
	b.sent("here|high|high|")
	b.ok(flow.If(b.pc, at("mid", true), func() error { return flow.If(b.pc, flow.Public(true), say, nil) }, nil))
	b.sent("here|mid|mid|")
	b.ok(flow.If(b.pc, at("mid", true), func() error { return flow.If(b.pc, at("low+eu", true), say, nil) }, nil))
	b.sent("here|mid+eu|mid+eu|")
}

func TestRuleEndif(t *testing.T) {
	b := newBed(t)
	taken, untaken, other := flow.NewVar(b.pc, flow.Public(0)), flow.NewVar(b.pc, at("low+eu", 0)), flow.NewVar(b.pc, flow.Public(0))
	b.ok(flow.If(b.pc, at("high", true), b.set(taken, 1), b.set(untaken, 1), taken, untaken))
	is(t, taken.Get(), "high", 1)
	is(t, untaken.Get(), "high+eu", 0)
	is(t, other.Get(), "low", 0)
	b.ok(flow.Publish(b.pc, "out", flow.Public("after")))
	b.sent("after|low|low|")
}

func TestRuleCallPrime(t *testing.T) {
	b := newBed(t)
	b.ok(flow.Publish(b.pc, "out", at("high", 7), flow.WithHeader("Sluice-Level", "low")))
	b.sent("7|high|low|")
	admit := func() error {
		return flow.Publish(b.pc, "out", flow.Params{"name": flow.Public("A"), "diagnosis": at("high+phi", "B")})
	}
	b.ok(admit())
	b.sent(`{"diagnosis":"B","name":"A"}|high+phi|low|diagnosis=high+phi; name=low`)
	b.ok(flow.If(b.pc, at("low+eu", true), admit, nil))
	b.sent(`{"diagnosis":"B","name":"A"}|high+eu+phi|low+eu|diagnosis=high+eu+phi; name=low+eu`)
}

func TestRuleStart(t *testing.T) {
	b := newBed(t)
	b.handle("method", func(pc *flow.Context, message flow.Message) (flow.Body, error) {
		return nil, flow.Publish(pc, "out", flow.Params{"a": flow.Param[int](message, "a"), "b": flow.Param[int](message, "b")})
	})
	call := func() error {
		return flow.Publish(b.pc, "method", flow.Params{"a": flow.Public(1), "b": at("high", 2)})
	}
	b.ok(call())
	b.sent(`{"a":1,"b":2}|high|low|a=low; b=high`)
	b.ok(flow.If(b.pc, at("mid", true), call, nil))
	b.sent(`{"a":1,"b":2}|high|mid|a=mid; b=high`)
}

func TestRuleReturn(t *testing.T) {
	b := newBed(t)
	b.handle("echo", func(_ *flow.Context, message flow.Message) (flow.Body, error) {
		return flow.Content[int](message), nil
	})
	b.handle("constant", func(*flow.Context, flow.Message) (flow.Body, error) { return flow.Public(1), nil })
	is(t, flow.Request[int](t.Context(), b.pc, "echo", at("high", 5)), "high", 5)
	is(t, flow.Request[int](t.Context(), b.pc, "constant", at("high", 5)), "low", 1)

	b.ok(b.conn.PublishMsg(&nats.Msg{Subject: "constant", Reply: "out", Header: nats.Header{"Sluice-Level": {"mid"}}}))
	b.sent("1|mid||")
}
