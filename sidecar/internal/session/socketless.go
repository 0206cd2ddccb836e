package session

import (
	"bytes"
	"net"
	"time"

	"github.com/sluice/sluice/sidecar/internal/wire"
)

// SocketlessConn is a connection without sockets or goroutines, so that the cost of
// the sidecar's own work can be measured.
type SocketlessConn struct {
	sender              *fromService
	receiver            *fromBus
	input               bytes.Reader
	fromClient, fromBus *wire.Reader
	output              recordingSocket
}

type recordingSocket struct {
	net.Conn
	written []byte
}

func (s *recordingSocket) SetWriteDeadline(time.Time) error { return nil }

func (s *recordingSocket) Write(data []byte) (int, error) {
	s.written = append(s.written, data...)
	return len(data), nil
}

// NewSocketlessConn returns a connection of h that only tests and benchmarks drive.
func NewSocketlessConn(h *Host) *SocketlessConn {
	const maxPayload = 1 << 20
	s := &SocketlessConn{}
	c := h.newConn(&s.output)
	c.options.Headers, c.toBus.socket = true, &s.output
	c.busPayload.Store(maxPayload)
	s.sender, s.receiver = c.fromService(), c.fromBus()
	s.fromClient, s.fromBus = wire.NewClientReader(&s.input, maxPayload), wire.NewServerReader(&s.input)
	s.fromClient.Headers = true
	return s
}

// FromClient handles what a service wrote, and returns all that the sidecar writes for it.
func (s *SocketlessConn) FromClient(input []byte) []byte {
	return s.feed(s.fromClient, input, &s.sender.m.Frame, s.sender.handle)
}

// FromBus is FromClient for the other direction.
func (s *SocketlessConn) FromBus(input []byte) []byte {
	return s.feed(s.fromBus, input, &s.receiver.m.Frame, func() { s.receiver.handle() })
}

func (s *SocketlessConn) feed(reader *wire.Reader, input []byte, frame *wire.Frame, handle func()) []byte {
	s.input.Reset(input)
	s.output.written = s.output.written[:0]
	for reader.Read(frame) == nil {
		handle()
	}
	s.sender.toBus.flush()
	s.sender.toClient.flush()
	return s.output.written
}
