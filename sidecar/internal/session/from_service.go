package session

import (
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// fromService is the goroutine that carries a connection's traffic from the service to the bus.
type fromService struct {
	*conn
	doors *door.Doors
	// m is the operation being handled.
	m door.Message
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
		// Only the first CONNECT counts. Passing on another could switch the account.
		s.Acknowledge()
	}
}

// publish hands a PUB to the door or feature that its subject belongs to.
func (s *fromService) publish(m *door.Message) {
	doors := s.doors
	if !doors.ToBus.Parse(s.conn, m) {
		return
	}
	if len(m.Reply) > 0 && s.host.Interest.undecided.Load() > 0 {
		s.claimInboxes(m)
	}
	switch {
	case !door.IsReserved(doors.System(), m.Subject):
		s.awaitCalls()
		doors.ToBus.Publish(s.conn, m)
	case subject.HasPrefix(m.Subject, subject.CallPrefix):
		s.hearNoResponders()
		s.futures.Call(doors, m)
	case subject.HasPrefix(m.Subject, subject.GetPrefix):
		s.futures.Get(doors, m)
	case subject.HasPrefix(m.Subject, subject.PrivatePrefix):
		s.awaitCalls()
		doors.ToBus.Reply(s.conn, s.host.Futures, m)
	default:
		s.awaitCalls()
		s.host.JetStream.Publish(doors, s.conn, m)
	}
}

// awaitCalls waits until the client's earlier CALLs have been sent, so that the next message does not
// overtake them. A CALL is sent only after the futures store has answered.
func (s *fromService) awaitCalls() {
	if s.futures.HasCalls() {
		s.toBus.flush()
		s.futures.AwaitCalls()
	}
}
