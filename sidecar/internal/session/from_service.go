package session

import (
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/messages"
	"github.com/sluice/sluice/sidecar/internal/replies"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// fromService is the goroutine that carries a connection's traffic from the service to the bus.
type fromService struct {
	*conn
	doors *door.Doors
	// m is the operation in hand, and back its route if it is a reply.
	m    door.Message
	back route.Route
}

func (c *conn) fromService() *fromService { return &fromService{conn: c, doors: c.host.Doors.Open(c)} }

// run handles first, which the handshake read, and all that follows until the input ends.
func (s *fromService) run(input *wire.Reader, first *wire.Frame) error {
	defer s.doors.Settle()
	defer s.futures.AwaitCalls()
	s.m.Frame = *first
	for s.handle(); ; {
		complete, err := input.Next(&s.m.Frame)
		if err != nil {
			return err
		}
		if complete {
			s.handle()
			continue
		}
		s.doors.Settle()
		s.toBus.flush()
		s.pings.awaitRoom()
		if err := input.Fill(); err != nil {
			return err
		}
		s.clientReads.Add(1)
		input.MaxPayload = int(s.clientPayload.Load())
	}
}

func (s *fromService) handle() {
	s.doors.Refresh()
	switch s.m.Op {
	case wire.Pub:
		s.publish(&s.m)
	case wire.Sub:
		s.subscribe(&s.m.Frame)
	case wire.Unsub:
		s.unsubscribe(&s.m.Frame)
	case wire.Ping:
		s.settleUndecided(s.doors)
		s.ping(true)
	case wire.Pong:
		s.toBus.line(wire.PongLine)
	case wire.Connect:
		// Only the first counts. Passing on another could switch the account.
		s.Acknowledge()
	}
}

// publish hands a PUB to the feature that its subject belongs to.
func (s *fromService) publish(m *door.Message) {
	doors := s.doors
	if refusal := doors.ToBus.Parse(m); refusal != nil {
		doors.ToService.Deny(s.conn, m, refusal)
		return
	}
	if len(m.Reply) > 0 && s.host.Interest.undecided.Load() > 0 {
		s.claimInboxes(m)
	}
	switch {
	case !door.IsReserved(doors.System(), m.Subject):
		s.awaitCalls()
		messages.Publish(doors, s.conn, m, m.Subject, streams.DefaultPrefix)
	case subject.HasPrefix(m.Subject, subject.CallPrefix):
		s.hearNoResponders()
		s.futures.Call(doors, m)
	case subject.HasPrefix(m.Subject, subject.GetPrefix):
		s.futures.Get(doors, m)
	case subject.HasPrefix(m.Subject, subject.PrivatePrefix):
		s.awaitCalls()
		s.reply(m)
	case string(m.Subject) == door.UserInfo && doors.ToService.Identify(m):
		s.Acknowledge()
	default:
		s.awaitCalls()
		s.host.JetStream.Publish(doors, s.conn, m)
	}
}

// awaitCalls keeps a message behind the CALLs before it, which wait for the futures store.
func (s *fromService) awaitCalls() {
	if s.futures.HasCalls() {
		s.toBus.flush()
		s.futures.AwaitCalls()
	}
}

func (s *fromService) reply(m *door.Message) {
	if refusal := s.doors.ToBus.Route(m, &s.back); refusal != nil {
		s.doors.ToService.Deny(s.conn, m, refusal)
	} else if s.back.Kind != route.Future || !s.host.Futures.Complete(s.doors, s.conn, m, &s.back) {
		replies.Send(s.doors, s.host.Futures, s.conn, m, &s.back)
	}
}
