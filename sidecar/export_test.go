package sidecar

import (
	"bytes"
	"net"
	"time"

	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Tabletop is a connection without sockets or goroutines, so that the cost of
// the sidecar's own work can be measured.
type Tabletop struct {
	sender              *sender
	receiver            *receiver
	input               bytes.Reader
	fromClient, fromBus *wire.Reader
	output              tabletopSocket
	frame               wire.Frame
}

type tabletopSocket struct {
	net.Conn
	written []byte
}

func (s *tabletopSocket) SetWriteDeadline(time.Time) error { return nil }

func (s *tabletopSocket) Write(data []byte) (int, error) {
	s.written = append(s.written, data...)
	return len(data), nil
}

func NewTabletop(s *Sidecar) *Tabletop {
	const maxPayload = 1 << 20
	t := &Tabletop{}
	c := &conn{sidecar: s, options: clientOptions{Headers: true}}
	c.toClient.socket, c.toBus.socket = &t.output, &t.output
	c.busPayload.Store(maxPayload)
	t.sender, t.receiver = newSender(c), newReceiver(c)
	t.fromClient, t.fromBus = wire.NewClientReader(&t.input, maxPayload), wire.NewServerReader(&t.input)
	t.fromClient.Headers = true
	return t
}

// FromClient handles what a service wrote, and returns all that the sidecar writes for it.
func (t *Tabletop) FromClient(input []byte) []byte {
	return t.feed(t.fromClient, input, func() { t.sender.handle(&t.frame) })
}

// FromBus is FromClient for the other direction.
func (t *Tabletop) FromBus(input []byte) []byte {
	return t.feed(t.fromBus, input, func() { t.receiver.handle(&t.frame) })
}

func (t *Tabletop) feed(reader *wire.Reader, input []byte, handle func()) []byte {
	t.input.Reset(input)
	t.output.written = t.output.written[:0]
	for reader.Read(&t.frame) == nil {
		handle()
	}
	t.sender.toBus.flush()
	t.sender.toClient.flush()
	return t.output.written
}
