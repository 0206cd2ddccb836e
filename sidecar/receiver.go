package sidecar

import (
	"bytes"
	"encoding/json"
	"log/slog"

	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// receiver is the goroutine that carries a connection's traffic from the bus to the service.
type receiver struct {
	*conn
	judge   *judge.Judge
	sealer  route.Sealer
	lastLeg *leg
	// header belongs to the message in hand.
	header wire.Header
	// These buffers are reused from message to message.
	reply, requested, shown []byte
}

func newReceiver(c *conn) *receiver {
	return &receiver{conn: c, judge: c.sidecar.newJudge(), sealer: route.NewSealer(c.sidecar.routeKey)}
}

// run ends when the bus's side of the connection does.
func (r *receiver) run() {
	input := wire.NewServerReader(r.upstream.Conn)
	var f wire.Frame
	for {
		complete, err := input.Next(&f)
		if complete && r.handle(&f) {
			continue
		}
		r.judge.Settle()
		r.toClient.flush()
		if err != nil {
			r.sidecar.reporter.Warn("closed a connection: the bus broke the NATS protocol", slog.String("cause", err.Error()))
		}
		if complete || err != nil {
			return
		}
		r.pings.listening.Store(true)
		if input.Fill() != nil {
			return
		}
		r.pings.listening.Store(false)
		r.busReads.Add(1)
	}
}

// handle reports whether the connection goes on.
func (r *receiver) handle(f *wire.Frame) bool {
	switch f.Op {
	case wire.Msg:
		r.judge.Use(r.sidecar.view.Load())
		r.receive(f)
	case wire.Ping:
		r.toClient.line(wire.PingLine)
	case wire.Pong:
		r.pong()
	case wire.Info:
		var info bus.Public
		if json.Unmarshal(f.Args, &info) != nil {
			return false
		}
		if info.LameDuck {
			r.upstream.Avoid()
		}
		r.toClient.line(r.infoLine(info))
	case wire.Err:
		return r.busError(f.Args)
	}
	return true
}

func (r *receiver) busError(text []byte) (goOn bool) {
	if bus.IsLoginError(string(text)) {
		// The credentials are not the service's, and it would give up on them for good.
		r.sidecar.reporter.Warn("the bus refused the sidecar's credentials", slog.String("error", string(text)))
		r.upstream.Avoid()
		return false
	}
	if r.pings.isHiding() {
		r.sidecar.reporter.Warn("the bus refused the denial of a withheld request: let the sidecar's user publish to its callers' reply subjects")
		return true
	}
	if bytes.Contains(text, []byte(subject.PrivatePrefix)) {
		r.sidecar.reporter.Warn("the bus refused a private subject: let the sidecar's user publish and subscribe to _SLUICE.>", slog.String("error", string(text)))
	}
	r.toClient.line(wire.ErrLine(string(text)))
	return true
}
