package futures_test

import (
	"context"
	"log/slog"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/embedded"
)

const systemYAML = `
version: 1
services:
  desk:   {clearance: low}
  doctor: {clearance: high}
  lab:    {clearance: high, holds: high, labelling: declared}
  ward:   {clearance: high, labelling: tracked}
  clerk:  {clearance: high, labelling: tracked}
subjects:
  lab.detect:  {to: lab, returns: high}
  lab.hours:   {to: lab}
  desk.ask:    {to: desk, max: high}
  notice:      {max: high}
  clerk.ask:   {to: clerk, max: high}
  clerk.admit: {to: clerk, params: {diagnosis: high}}
`

var high = labels.Default().Top()

// system is systemYAML behind real sidecars.
type system struct {
	*embedded.System
	t   testing.TB
	ctx context.Context
}

func startSystem(t testing.TB) system {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 6*testbus.Patience)
	t.Cleanup(cancel)
	described, err := config.Parse("sluice.yaml", []byte(systemYAML))
	check(t, err)
	engine, err := policy.New(ctx, described, policy.Options{})
	check(t, err)
	running, err := embedded.Start(t.Context(), embedded.Options{Policy: engine, Log: slog.New(slog.DiscardHandler)})
	check(t, err)
	t.Cleanup(running.Close)
	return system{running, t, ctx}
}

func (s system) connect(service string, options ...nats.Option) *nats.Conn {
	s.t.Helper()
	quiet := nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {})
	return testbus.Connect(s.t, s.URL(service), append(options, quiet)...)
}

func (s system) handle(conn *nats.Conn, subject string, handler nats.MsgHandler) {
	s.t.Helper()
	_, err := conn.Subscribe(subject, handler)
	check(s.t, err)
	check(s.t, conn.Flush())
}

// listen returns what gives the next message that a service gets on subject.
func (s system) listen(service, subject string) (next func() *nats.Msg) {
	s.t.Helper()
	conn := s.connect(service)
	subscription, err := conn.SubscribeSync(subject)
	check(s.t, err)
	check(s.t, conn.Flush())
	return func() *nats.Msg {
		s.t.Helper()
		message, err := subscription.NextMsgWithContext(s.ctx)
		check(s.t, err)
		return message
	}
}

func echo(request *nats.Msg) { _ = request.Respond(request.Data) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
