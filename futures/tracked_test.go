package futures_test

import (
	"errors"
	"testing"

	"github.com/sluice/sluice/futures"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/labels/flow"
)

var low labels.Label

func (s system) tracked(service string) *flow.Service {
	return flow.NewService(s.connect(service), labels.Default())
}

func (s system) handleTracked(service, subject string, handler flow.Handler) {
	conn := s.connect(service)
	s.handle(conn, subject, flow.NewService(conn, labels.Default()).Handler(handler))
}

func wantValue[T comparable](t *testing.T, value flow.Value[T], want T, label labels.Label) {
	t.Helper()
	if got, err := value.UnsafeReveal(); err != nil || got != want || value.Label() != label {
		format := labels.Default().Format
		t.Errorf("got %v (%v) at %s, want %v at %s", got, err, format(value.Label()), want, format(label))
	}
}

func inHighBranch(t *testing.T, pc *flow.Context, body func()) {
	t.Helper()
	check(t, flow.If(pc, flow.Labelled(high, true), func() error { body(); return nil }, nil))
}

func TestTrackedServiceReadsHighAndStillSendsLow(t *testing.T) {
	s := startSystem(t)
	s.handle(s.connect("lab"), "lab.*", echo)
	desk, doctor, pc := s.listen("desk", "notice"), s.listen("doctor", "notice"), s.tracked("ward").Begin()

	future := futures.CallTracked[string](s.ctx, pc, "lab.detect", flow.Public("positive"))
	result := futures.GetTracked(s.ctx, pc, future)
	wantValue(t, result, "positive", high)
	wantValue(t, flow.Map(future, func(futures.Future[string]) bool { return true }), true, low)
	wantValue(t, futures.GetTracked(s.ctx, pc, futures.CallTracked[int](s.ctx, pc, "lab.hours", flow.Public(9))), 9, low)

	check(t, flow.Publish(pc, "notice", result))
	isPositive := flow.Map(result, func(text string) bool { return text == "positive" })
	check(t, flow.If(pc, isPositive, func() error { return flow.Publish(pc, "notice", flow.Public("call back")) }, nil))
	check(t, flow.Publish(pc, "notice", flow.Public("done")))
	for _, want := range []string{"positive", "call back", "done"} {
		if got := string(doctor().Data); got != want {
			t.Errorf("the doctor got %q, want %q", got, want)
		}
	}
	if got := string(desk().Data); got != "done" {
		t.Errorf("the desk got %q", got)
	}
}

func TestHandlerRunsInItsCallersContext(t *testing.T) {
	s := startSystem(t)
	s.handleTracked("clerk", "clerk.ask", func(pc *flow.Context, message flow.Message) (flow.Body, error) {
		if err := flow.Publish(pc, "notice", flow.Public(labels.Default().Format(pc.Label()))); err != nil {
			return nil, err
		}
		return flow.Content[int](message), nil
	})
	desk, doctor, pc := s.listen("desk", "notice"), s.listen("doctor", "notice"), s.tracked("ward").Begin()
	inHighBranch(t, pc, func() { wantValue(t, flow.Request[int](s.ctx, pc, "clerk.ask", flow.Public(1)), 1, high) })
	wantValue(t, flow.Request[int](s.ctx, pc, "clerk.ask", flow.Labelled(high, 2)), 2, high)
	wantValue(t, flow.Request[int](s.ctx, pc, "clerk.ask", flow.Public(3)), 3, low)
	for _, want := range []string{"high", "low", "low"} {
		if got := string(doctor().Data); got != want {
			t.Errorf("the handler's context was %s, want %s", got, want)
		}
	}
	if got := string(desk().Data); got != "low" {
		t.Errorf("the desk heard from a %s context", got)
	}
}

func TestParametersKeepTheirOwnLabels(t *testing.T) {
	s := startSystem(t)
	s.handleTracked("clerk", "clerk.admit", func(_ *flow.Context, message flow.Message) (flow.Body, error) {
		field, _ := flow.Param[string](message, "return").UnsafeReveal()
		return flow.Param[string](message, field), nil
	})
	pc := s.tracked("ward").Begin()
	admit := func(name flow.Value[string], field string) flow.Value[string] {
		return flow.Request[string](s.ctx, pc, "clerk.admit", flow.Params{
			"name": name, "diagnosis": flow.Labelled(high, "flu"), "return": flow.Public(field),
		})
	}
	wantValue(t, admit(flow.Public("p1"), "name"), "p1", low)
	wantValue(t, admit(flow.Public("p1"), "diagnosis"), "flu", high)
	_, err := admit(flow.Labelled(high, "p1"), "name").UnsafeReveal()
	wantFailure(t, err, futures.ErrDenied, "interface")
}

func TestFutureOfACallInAHighContextIsHigh(t *testing.T) {
	s := startSystem(t)
	s.handleTracked("clerk", "clerk.ask", func(*flow.Context, flow.Message) (flow.Body, error) { return flow.Public("yes"), nil })
	desk, pc := s.connect("desk"), s.tracked("ward").Begin()
	call := func(target string) futures.Future[string] {
		future, err := futures.CallTracked[string](s.ctx, pc, target, nil).UnsafeReveal()
		check(t, err)
		return future
	}
	var answered, unanswered futures.Future[string]
	inHighBranch(t, pc, func() { answered, unanswered = call("clerk.ask"), call("notice") })
	wantValue(t, futures.GetTracked(s.ctx, pc, flow.Public(answered)), "yes", high)
	failed := futures.GetTracked(s.ctx, pc, flow.Public(unanswered))
	if _, err := failed.UnsafeReveal(); !errors.Is(err, futures.ErrUnavailable) || failed.Label() != high {
		t.Errorf("the call that nobody got gave %v at %v", err, failed.Label())
	}
	for _, future := range []futures.Future[string]{answered, unanswered} {
		_, err := future.Get(s.ctx, desk)
		wantFailure(t, err, futures.ErrDenied, "future")
	}
	if got, err := call("clerk.ask").Get(s.ctx, desk); err != nil || got != "yes" {
		t.Errorf("the future of a low call gave %q, %v", got, err)
	}
}

func TestHandlersErrorHasTheLabelOfItsCause(t *testing.T) {
	s := startSystem(t)
	s.handleTracked("clerk", "clerk.ask", func(_ *flow.Context, message flow.Message) (flow.Body, error) {
		return flow.Content[int](message), nil
	})
	pc := s.tracked("ward").Begin()
	for _, label := range []labels.Label{low, high} {
		reply := flow.Request[int](s.ctx, pc, "clerk.ask", flow.Labelled(label, "no number"))
		_, err := reply.UnsafeReveal()
		if failure, ok := errors.AsType[*flow.Error](err); !ok || failure.Code != 500 || reply.Label() != label {
			t.Errorf("at %v: got %v at %v", label, err, reply.Label())
		}
	}
}

func TestServiceThatIsNotTrackedIsToldSo(t *testing.T) {
	s := startSystem(t)
	s.handle(s.connect("lab"), "lab.detect", echo)
	reply := flow.Request[string](s.ctx, s.tracked("doctor").Begin(), "lab.detect", flow.Public("positive"))
	if got, err := reply.UnsafeReveal(); got != "" || !errors.Is(err, flow.ErrUnlabelled) {
		t.Errorf("got %q, %v", got, err)
	}
}
