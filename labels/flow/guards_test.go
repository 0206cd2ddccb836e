package flow_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/labels/flow"
)

var errSecret = errors.New("the result is\r\npositive")

func TestUnlistedAssignmentIsRefused(t *testing.T) {
	b := newBed(t)
	x := flow.NewVar(b.pc, flow.Public(0))
	b.ok(flow.If(b.pc, at("high", true), b.set(x, 1), nil))
	if err := b.wasReported(flow.ErrUnlisted); !strings.Contains(err.Error(), "rules_test.go:") {
		t.Errorf("%q does not name the line", err)
	}
	is(t, x.Get(), "low", 0)

	listedOnlyInside := func() error { return flow.If(b.pc, at("high", true), b.set(x, 1), nil, x) }
	b.ok(flow.If(b.pc, at("mid", true), listedOnlyInside, nil))
	_ = b.wasReported(flow.ErrUnlisted)
	is(t, x.Get(), "low", 0)

	b.ok(flow.If(b.pc, at("mid", true), listedOnlyInside, nil, x))
	is(t, x.Get(), "high", 1)
}

func TestFieldTakesAssignmentsUpToItsFloor(t *testing.T) {
	b := newBed(t)
	count := flow.NewField(must(lattice.Parse("mid")), flow.Public(0))
	b.handle("count", func(pc *flow.Context, _ flow.Message) (flow.Body, error) {
		return nil, count.Set(pc, flow.Map(count.Get(), func(n int) int { return n + 1 }))
	})
	call := func() error {
		_, err := flow.Request[struct{}](t.Context(), b.pc, "count", nil).UnsafeReveal()
		return err
	}
	b.ok(call())
	b.ok(flow.If(b.pc, at("mid", true), call, nil))
	is(t, count.Get(), "mid", 2)
	b.ok(flow.If(b.pc, at("high", true), call, nil))
	_ = b.wasReported(flow.ErrUnlisted)
	is(t, count.Get(), "mid", 2)
}

func TestErrorReachesOnlyAContextThatMayKnowIt(t *testing.T) {
	b := newBed(t)
	fail := func() error { return errSecret }
	if err := flow.If(b.pc, flow.Public(true), fail, nil); !errors.Is(err, errSecret) {
		t.Fatalf("a low branch gave %v", err)
	}
	b.ok(flow.If(b.pc, at("high", true), fail, nil))
	_ = b.wasReported(errSecret)

	large := make([]byte, b.conn.MaxPayload()+1)
	if err := flow.Publish(b.pc, "out", flow.Public(large)); !errors.Is(err, nats.ErrMaxPayload) {
		t.Fatalf("a large low value gave %v", err)
	}
	b.ok(flow.Publish(b.pc, "out", at("high", large)))
	_ = b.wasReported(nats.ErrMaxPayload)
}

func TestFailedValueTravelsWithItsLabel(t *testing.T) {
	b := newBed(t)
	failed := flow.Combine(at("high", 1), flow.Failure[int](errSecret), func(int, int) int { panic("computed on a failure") })
	fails(t, failed, "high", errSecret)
	b.ok(flow.Publish(b.pc, "out", failed))
	if _, err := flow.Decode[int](b.sent("|high|low|")); err == nil || err.Error() != "the result is  positive (500)" {
		t.Fatalf("the receiver got %v", err)
	}
	b.ok(flow.Publish(b.pc, "out", flow.Params{"a": failed, "b": flow.Public([]int(nil))}))
	b.sent(`{"b":null}|high|low|a=high; b=low`)
}

func TestPanicInABranchRestoresTheContext(t *testing.T) {
	b := newBed(t)
	defer func() {
		if recover() == nil || !b.pc.Label().IsLowest() {
			t.Error("the panic was lost, or the context stayed high")
		}
	}()
	b.ok(flow.If(b.pc, at("high", true), func() error { panic("boom") }, nil))
}

func TestLabelOfAParameter(t *testing.T) {
	b := newBed(t)
	b.handle("method", func(pc *flow.Context, message flow.Message) (flow.Body, error) {
		return nil, flow.Publish(pc, "out", flow.Param[int](message, "a"))
	})
	for _, c := range []struct{ level, context, params, want string }{
		{"high", "", "", "1|high|high|"},
		{"high", "low", "", "1|high|low|"},
		{"high", "low", "A=low;b=high", "1|low|low|"},
		{"high", "low", "b=high", "1|high|low|"},
		{"high", "low", "a=low; b=mid", "1|high|low|"},
		{"high", "low", "a=low; a.x=mid; b=high", "1|mid|low|"},
		{"high", "low", "a.x=low; b=high", "1|high|low|"},
		{"low", "low", "a=high", "1|high|low|"},
	} {
		header := nats.Header{"Sluice-Level": {c.level}, "Sluice-Context": {c.context}, "Sluice-Params": {c.params}}
		b.ok(b.conn.PublishMsg(&nats.Msg{Subject: "method", Header: header, Data: []byte(`{"a":1,"b":2}`)}))
		b.sent(c.want)
	}
	if err := flow.Publish(b.pc, "out", flow.Params{"a=low; b": at("high", 1)}); err == nil {
		t.Error("a name that would change the header was sent")
	}
}

func TestUnlabelledContentIsDropped(t *testing.T) {
	b := newBed(t)
	b.handle("method", func(*flow.Context, flow.Message) (flow.Body, error) {
		t.Error("the handler ran")
		return nil, nil
	})
	for _, header := range []nats.Header{
		nil,
		{"Sluice-Level": {"secret"}},
		{"Sluice-Level": {"low"}, "Sluice-Context": {"secret"}},
		{"Sluice-Level": {"low"}, "Sluice-Params": {"a"}},
	} {
		b.ok(b.conn.PublishMsg(&nats.Msg{Subject: "method", Header: header}))
		_ = b.wasReported(flow.ErrUnlabelled)
	}
	must(b.conn.Subscribe("plain", func(m *nats.Msg) { _ = m.Respond([]byte("positive")) }))
	fails(t, flow.Request[string](t.Context(), b.pc, "plain", nil), "low", flow.ErrUnlabelled)
}

func TestRequestThatGetsNoReply(t *testing.T) {
	b := newBed(t)
	fails(t, flow.Request[int](t.Context(), b.pc, "nobody", at("mid", 1)), "mid", flow.ErrUnavailable)

	ctx, cancel := context.WithCancel(t.Context())
	must(b.conn.Subscribe("cancel", func(*nats.Msg) { cancel() }))
	fails(t, flow.Request[int](ctx, b.pc, "cancel", nil), "low", context.Canceled)

	must(b.conn.Subscribe("close", func(*nats.Msg) { b.conn.Close() }))
	fails(t, flow.Request[int](t.Context(), b.pc, "close", nil), "low", nats.ErrConnectionClosed)
}

func TestContentIsNeverPrinted(t *testing.T) {
	const secret = "positive"
	value, failed := at("high", secret), flow.Failure[int](errors.New(secret))
	variable := flow.NewField(lattice.Top(), value)
	type holder struct {
		Exported   flow.Value[string]
		unexported flow.Value[string]
		variable   *flow.Var[string]
	}
	var printed bytes.Buffer
	loggers := []*slog.Logger{slog.New(slog.NewTextHandler(&printed, nil)), slog.New(slog.NewJSONHandler(&printed, nil))}
	for _, each := range []any{value, &value, failed, variable, holder{value, value, variable}, flow.Params{"a": value}} {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%d", "%p"} {
			fmt.Fprintf(&printed, verb, each)
		}
		for _, log := range loggers {
			log.Info("value", "it", each)
		}
		text, err := json.Marshal(each)
		fmt.Fprintln(&printed, string(text), err)
	}

	defer slog.SetDefault(slog.Default())
	slog.SetDefault(loggers[0])
	pc := flow.NewService(nil, lattice).Begin()
	if err := flow.With(pc, value, func(content string, _ error) error { return errors.New(content) }); err != nil {
		t.Fatal(err)
	}
	if text := printed.String(); strings.Contains(text, secret) || !strings.Contains(text, "[labelled]") || !strings.Contains(text, "withheld") {
		t.Fatal(text)
	}
}
