package session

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
	"github.com/sluice/sluice/internal/tcpconn"
	"github.com/sluice/sluice/sidecar/internal/futures"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// lingerFor is how long the end of a connection waits for the other side to take its last bytes.
const lingerFor = 2 * time.Second

// conn is one client connection and its own connection to the bus.
type conn struct {
	host *Host
	// id tells the connection from the others of its host.
	id     uint64
	client *tcpconn.Conn
	// upstream, the writers and options are set before serving becomes true, and never change afterwards.
	upstream        *bus.Conn
	toClient, toBus writer
	options         clientOptions
	serving         atomic.Bool
	// infoAfterLogin is an INFO line that is held back until the client has had its first PONG, because
	// clients do not accept a second INFO before then.
	infoAfterLogin string

	// busPayload is the bus's max_payload, and clientPayload the largest ever advertised.
	busPayload, clientPayload atomic.Int64
	clientReads, busReads     atomic.Uint64
	pings                     pings
	subs                      subscriptions
	futures                   *futures.Conn

	blameOnce sync.Once
	closing   sync.Mutex
	closed    bool
	done      chan struct{}
}

func (h *Host) newConn(client net.Conn) *conn {
	c := &conn{host: h, id: h.lastID.Add(1), done: make(chan struct{})}
	c.pings.answered = make(chan struct{}, 1)
	c.subs.bySID, c.subs.busSubs = map[string]*subscription{}, map[int]*busSub{}
	c.toClient = writer{socket: client, timeout: h.WriteTimeout, failed: c.clientWriteFailed}
	c.futures = h.Futures.Attach(c)
	return c
}

func (c *conn) serve() {
	defer c.release()
	input := wire.NewClientReader(c.client, 0)
	input.TakesLine = c.host.TakesLine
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
		c.fromBus().run()
		c.close(report.ByUpstream)
	}()
	c.endOfClient(c.fromService().run(input, &first))
	<-received
}

// endOfClient passes on all that the client sent before its input ended with err.
func (c *conn) endOfClient(err error) {
	fault, isFault := errors.AsType[*wire.ProtocolError](err)
	if isFault {
		c.blame(report.ByProtocol)
		c.host.Reporter.Warn("closed a connection that broke the NATS protocol", slog.String("cause", fault.Cause))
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
		// Likewise upstream: the server closes once it has read everything, which ends fromBus.
		_ = errors.Join(c.upstream.CloseWrite(), c.upstream.SetReadDeadline(time.Now().Add(lingerFor)))
	}
}

// clientWriteFailed cuts off a client that has stopped reading. One that has
// closed is left to fromService, which may still have its last messages to pass on.
func (c *conn) clientWriteFailed(err error) {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.host.Reporter.Warn("closed a connection that stopped reading: the service is too slow for its subscriptions")
		c.close(report.BySlowConsumer)
	}
}

// blame counts reason in sluice_disconnects_total, unless the connection's end has been counted already.
func (c *conn) blame(reason string) {
	c.blameOnce.Do(func() { c.host.Reporter.Disconnects.WithLabelValues(reason).Inc() })
}

// close ends both sockets, without an -ERR, so that a client reconnects.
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
	doors := c.host.Doors.Open(c)
	c.settleUndecided(doors)
	doors.Settle()
	c.dropSubscriptions()
	c.futures.Detach()
	c.host.note(func(t *troubles) { delete(t.lacking, c) })
	c.host.mu.Lock()
	delete(c.host.conns, c)
	c.host.mu.Unlock()
	close(c.done)
}
