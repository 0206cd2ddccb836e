package session

import (
	"bytes"
	"net"
	"time"

	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Tabletop is a connection without sockets or goroutines, so that the cost of
// the sidecar's own work can be measured.
type Tabletop struct {
	sender              *fromService
	receiver            *fromBus
	input               bytes.Reader
	fromClient, fromBus *wire.Reader
	output              tabletopSocket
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

// NewTabletop returns a connection of h that only tests and benchmarks drive.
func NewTabletop(h *Host) *Tabletop {
	const maxPayload = 1 << 20
	t := &Tabletop{}
	c := h.newConn(&t.output)
	c.options.Headers, c.toBus.socket = true, &t.output
	c.busPayload.Store(maxPayload)
	t.sender, t.receiver = c.fromService(), c.fromBus()
	t.fromClient, t.fromBus = wire.NewClientReader(&t.input, maxPayload), wire.NewServerReader(&t.input)
	t.fromClient.Headers = true
	return t
}

// FromClient handles what a service wrote, and returns all that the sidecar writes for it.
func (t *Tabletop) FromClient(input []byte) []byte {
	return t.feed(t.fromClient, input, &t.sender.m.Frame, t.sender.handle)
}

// FromBus is FromClient for the other direction.
func (t *Tabletop) FromBus(input []byte) []byte {
	return t.feed(t.fromBus, input, &t.receiver.m.Frame, func() { t.receiver.handle() })
}

func (t *Tabletop) feed(reader *wire.Reader, input []byte, frame *wire.Frame, handle func()) []byte {
	t.input.Reset(input)
	t.output.written = t.output.written[:0]
	for reader.Read(frame) == nil {
		handle()
	}
	t.sender.toBus.flush()
	t.sender.toClient.flush()
	return t.output.written
}
