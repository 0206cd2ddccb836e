package sidecar

import (
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// sender is the goroutine that carries a connection's traffic from the service to the bus.
type sender struct {
	*conn
	name   []byte
	judge  *judge.Judge
	sealer route.Sealer
	// header belongs to the message in hand.
	header wire.Header
	acks   streams.AckMemo
	// These buffers are reused from message to message.
	reply, requested, scratch []byte
	// lastCall is closed once the latest CALL is on its way, so that calls keep their order.
	lastCall chan struct{}
}

func newSender(c *conn) *sender {
	return &sender{conn: c, name: []byte(c.sidecar.name), judge: c.sidecar.newJudge(), sealer: route.NewSealer(c.sidecar.routeKey)}
}

// run handles f, which the handshake read, and all that follows until the input ends.
func (s *sender) run(input *wire.Reader, f *wire.Frame) error {
	defer s.judge.Settle()
	for s.handle(f); ; {
		complete, err := input.Next(f)
		if err != nil {
			return err
		}
		if complete {
			s.handle(f)
			continue
		}
		s.judge.Settle()
		s.toBus.flush()
		s.pings.awaitRoom()
		if err := input.Fill(); err != nil {
			return err
		}
		s.clientReads.Add(1)
		input.MaxPayload = int(s.clientPayload.Load())
	}
}

func (s *sender) handle(f *wire.Frame) {
	s.judge.Use(s.sidecar.view.Load())
	switch f.Op {
	case wire.Pub:
		s.publish(f)
	case wire.Sub:
		s.subscribe(f)
	case wire.Unsub:
		s.unsubscribe(f)
	case wire.Ping:
		s.ping(true)
	case wire.Pong:
		s.toBus.line(wire.PongLine)
	case wire.Connect:
		// Only the first counts. Passing on another could switch the account.
		s.acknowledge()
	}
}

// acknowledge answers an accepted operation in verbose mode, which is off upstream.
func (s *sender) acknowledge() {
	if s.options.Verbose {
		s.toClient.send(wire.OKLine)
	}
}
