package session

import (
	"encoding/json"
	"log/slog"
	"regexp"

	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/jetstream"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// fromBus is the goroutine that carries a connection's traffic from the bus to the service.
type fromBus struct {
	*conn
	doors      *door.Doors
	lastBusSub *busSub
	// m is the operation being handled, and back is its route if it came on a private subject.
	m    door.Message
	back route.Route
}

func (c *conn) fromBus() *fromBus { return &fromBus{conn: c, doors: c.host.Doors.Open(c)} }

// run ends when the bus's side of the connection does.
func (r *fromBus) run() {
	input := wire.NewServerReader(r.upstream.Conn)
	for {
		complete, err := input.Next(&r.m.Frame)
		if complete && r.handle() {
			continue
		}
		r.doors.Settle()
		r.toClient.flush()
		if err != nil {
			r.host.Reporter.Warn("closed a connection: the bus broke the NATS protocol", slog.String("cause", err.Error()))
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
func (r *fromBus) handle() bool {
	switch r.m.Op {
	case wire.Msg:
		r.doors.Refresh()
		return r.receive(&r.m)
	case wire.Ping:
		r.toClient.line(wire.PingLine)
	case wire.Pong:
		r.pong()
	case wire.Info:
		var info bus.Public
		if err := json.Unmarshal(r.m.Args, &info); err != nil {
			r.host.Reporter.Warn("closed a connection: the bus sent an INFO that cannot be read", slog.String("error", err.Error()))
			return false
		}
		if info.LameDuck {
			r.upstream.Avoid()
		}
		if line := r.infoLine(info); r.infoAfterLogin != "" {
			r.infoAfterLogin = line
		} else {
			r.toClient.line(line)
		}
	case wire.Err:
		return r.busError(string(r.m.Args))
	}
	return true
}

// receive hands a MSG to the door or feature that it belongs to, by the bus subscription that it came on.
func (r *fromBus) receive(m *door.Message) (goOn bool) {
	if sid := wire.ParseSize(m.SID); r.lastBusSub == nil || r.lastBusSub.sid != sid {
		r.lastBusSub = r.findBusSub(sid)
	}
	b, doors := r.lastBusSub, r.doors
	if b == nil || b.sub.ended.Load() {
		return true
	}
	delivered := false
	switch {
	case streams.IsAckSubject(m.Reply) && b.kind != callBusSub:
		var err error
		if delivered, err = jetstream.Deliver(doors, b.sub, &b.consumer, b.source(), m); err != nil {
			r.host.Reporter.Warn("closed a connection: the stream behind a delivery could not be looked up", slog.String("error", err.Error()))
			return false
		}
	case doors.ToService.Parse(m) != nil:
	case len(m.Payload) == 0 && r.takeNoResponders(m):
	case b.kind == publicBusSub:
		verdict := doors.ToService.Message(b.sub, m)
		delivered = verdict != nil && verdict.Pass
	case b.kind == inboxBusSub:
		r.receivePrivate(b.sub, m)
	case b.kind == pushBusSub:
		r.host.JetStream.PushStatus(doors, b.sub, b.source(), m)
	}
	if !delivered && b.kind == publicBusSub && b.sub.queue != "" {
		r.makeUpFor(b.sub)
	}
	return true
}

func (r *fromBus) receivePrivate(sub *subscription, m *door.Message) {
	var ok bool
	switch r.back, ok = route.Parse(m.Subject); {
	case !ok:
		r.doors.Discard(report.Unrecognised)
	case subject.IsReserved(r.back.Target):
		r.doors.Discard(report.Overheard)
	case r.back.Use == route.ForReplies:
		r.doors.ToService.Reply(sub, r.host.Futures, m, &r.back)
	default:
		r.host.JetStream.Answer(r.doors, sub, m, &r.back)
	}
}

// takeNoResponders consumes a "no responders" status that the client should not see, and reports whether m
// was one. The sidecar always turns these statuses on, because CALLs need them, and the server sends each to
// any one matching subscription of the connection.
func (r *fromBus) takeNoResponders(m *door.Message) bool {
	if !m.IsNoResponders() {
		return false
	}
	back, private := route.Parse(m.Subject)
	if private && back.Kind == route.Future {
		r.doors.ToBus.Collect(r.host.Futures, m, true)
		return true
	}
	return private && !r.options.NoResponders
}

// privateSubject matches a quoted private subject, which can name what the service may not know.
var privateSubject = regexp.MustCompile(`"` + regexp.QuoteMeta(subject.PrivatePrefix) + `(?:[^"\\]|\\.)*"?`)

func (r *fromBus) busError(text string) (goOn bool) {
	reporter := r.host.Reporter
	if bus.IsLoginError(text) {
		// The credentials are the sidecar's. If the client saw this error it would stop reconnecting for
		// good, so just close the connection.
		reporter.Warn("the bus refused the sidecar's credentials", slog.String("error", text))
		r.upstream.Avoid()
		return false
	}
	if bus.IsSizeError(text) {
		// The sidecar sends only what fits the known limits, so the server must have reloaded with a lower
		// one. The client would stop reconnecting if it saw this error, so just close: its next connection
		// learns the new limit.
		reporter.Warn("closed a connection: the bus has lowered a limit", slog.String("error", text))
		r.host.Dialer.ForgetLineLimit()
		return false
	}
	if r.pings.isHiding() {
		reporter.Warn("the bus refused a reply or a denial: let the sidecar's user publish to its callers' reply subjects")
		return true
	}
	if privateSubject.MatchString(text) {
		reporter.Warn("the bus refused a private subject: let the sidecar's user publish and subscribe to _SLUICE.>", slog.String("error", text))
		r.noteRefusedBusSub(bus.ServerError(text))
		text = privateSubject.ReplaceAllLiteralString(text, `"`+subject.PrivatePrefix+`>"`)
	}
	r.toClient.line(wire.ErrLine(text))
	return true
}
