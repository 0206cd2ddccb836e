package sidecar

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// lingerFor is how long the end of a connection waits for the other side to take its last bytes.
const lingerFor = 2 * time.Second

// conn is one client connection and its own connection to the bus.
type conn struct {
	sidecar *Sidecar
	client  *net.TCPConn
	// upstream, the outlets and options are set before serving is, and not changed after.
	upstream        *bus.Conn
	toClient, toBus outlet
	options         clientOptions
	serving         atomic.Bool

	// busPayload is the bus's max_payload, and clientPayload the largest ever advertised.
	busPayload, clientPayload atomic.Int64
	clientReads, busReads     atomic.Uint64
	pings                     pings
	subs                      subscriptions
	gets                      waitingGets

	blameOnce sync.Once
	closing   sync.Mutex
	closed    bool
	done      chan struct{}
}

func (s *Sidecar) admit(client *net.TCPConn) {
	c := &conn{sidecar: s, client: client, done: make(chan struct{})}
	c.pings.answered = make(chan struct{}, 1)
	c.toClient = outlet{socket: client, timeout: s.limits.WriteTimeout, failed: c.clientWriteFailed}
	s.mu.Lock()
	stopping, full := s.stopping, len(s.conns) >= s.limits.Connections
	if !stopping && !full {
		s.conns[c] = struct{}{}
		s.running.Go(c.serve)
	}
	s.mu.Unlock()
	switch {
	case stopping:
		_ = client.Close()
	case full:
		s.reporter.Warn("refused a connection: the service has too many; raise --max-connections", slog.Int("limit", s.limits.Connections))
		// Clients read INFO before they will look at an error.
		c.toClient.send(c.infoLine(bus.Public{Proto: 1, Headers: true, MaxPayload: int(s.control.MaxPayload())}) +
			wire.ErrLine("maximum connections exceeded"))
		c.close(report.ByLimit)
	}
}

func (c *conn) serve() {
	defer c.release()
	input := wire.NewClientReader(c.client, 0)
	var first wire.Frame
	if err := c.handshake(input, &first); err != nil {
		c.endOfClient(err)
		return
	}
	c.serving.Store(true)
	stopPinging := c.keepAlive()
	defer stopPinging()
	received := make(chan struct{})
	go func() {
		defer close(received)
		defer close(c.pings.answered)
		newReceiver(c).run()
		c.close(report.ByUpstream)
	}()
	c.endOfClient(newSender(c).run(input, &first))
	<-received
}

// endOfClient passes on all that the client sent before its input ended with err.
func (c *conn) endOfClient(err error) {
	fault, isFault := errors.AsType[*wire.ProtocolError](err)
	if isFault {
		c.blame(report.ByProtocol)
		c.sidecar.reporter.Warn("closed a connection that broke the NATS protocol", slog.String("cause", fault.Cause))
		if fault.Wording != "" {
			c.toClient.send(wire.ErrLine(fault.Wording))
		}
	}
	c.blame(report.ByClient)
	if c.serving.Load() {
		c.toBus.flush()
	}
	if isFault {
		// Closing with input unread would reset the connection and could lose the error.
		_ = errors.Join(c.client.CloseWrite(), c.client.SetReadDeadline(time.Now().Add(lingerFor)))
		_, _ = io.Copy(io.Discard, c.client)
	}
	if c.serving.Load() {
		// Likewise upstream: the server closes once it has read everything, which ends the receiver.
		_ = errors.Join(c.upstream.CloseWrite(), c.upstream.SetReadDeadline(time.Now().Add(lingerFor)))
	}
}

// clientWriteFailed cuts off a client that has stopped reading. One that has
// closed is left to the sender, which may still have its last messages to pass on.
func (c *conn) clientWriteFailed(err error) {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.sidecar.reporter.Warn("closed a connection that stopped reading: the service is too slow for its subscriptions")
		c.close(report.BySlowConsumer)
	}
}

// blame counts the first reason why the connection ends.
func (c *conn) blame(reason string) {
	c.blameOnce.Do(func() { c.sidecar.reporter.Disconnects.WithLabelValues(reason).Inc() })
}

// close ends both legs, without an -ERR, so that a client reconnects.
func (c *conn) close(reason string) {
	c.blame(reason)
	c.closing.Lock()
	defer c.closing.Unlock()
	c.closed = true
	_ = c.client.Close()
	if c.upstream != nil {
		c.upstream.Abort()
	}
}

func (c *conn) release() {
	c.close(report.ByClient)
	c.dropSubscriptions()
	c.gets.parkAll(c.sidecar.futures)
	c.sidecar.mu.Lock()
	delete(c.sidecar.conns, c)
	c.sidecar.mu.Unlock()
	close(c.done)
}
