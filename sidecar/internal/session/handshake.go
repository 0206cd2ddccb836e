package session

import (
	"encoding/json"
	"errors"
	"log/slog"
	"net"
	"time"

	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

const (
	// greetingTimeout is how long a client may stay silent after it connects.
	greetingTimeout = time.Minute
	// redialAfter is within the two seconds that a server waits for credentials.
	redialAfter = time.Second
)

// clientOptions is what the sidecar takes from a CONNECT. Credentials in it are ignored.
type clientOptions struct {
	bus.Session
	Verbose bool `json:"verbose"`
	Headers bool `json:"headers"`
}

// clientInfo is the INFO that a service sees.
type clientInfo struct {
	bus.Public
	Host string `json:"host"`
	Port int    `json:"port"`
	// Given an nkey, nats.go does not connect without a nonce to sign; given a nonce,
	// nats.js 1.x does not connect without an nkey. Only the first ignores a key's case.
	Nonce string `json:"Nonce"`
}

// handshake greets the client, reads its first operation into first, and logs in upstream.
func (c *conn) handshake(input *wire.Reader, first *wire.Frame) error {
	if err := c.dial(); err != nil {
		return err
	}
	dialed, info := time.Now(), c.upstream.Info.Public
	// An account's own limit shows only after login, which the control connection has done.
	if limit := c.host.Control.MaxPayload(); limit > 0 {
		info.MaxPayload = min(info.MaxPayload, limit)
	}
	c.toClient.send(c.infoLine(info))
	input.MaxPayload = int(c.clientPayload.Load())
	if err := errors.Join(c.client.SetReadDeadline(dialed.Add(greetingTimeout)), input.Read(first), c.client.SetReadDeadline(time.Time{})); err != nil {
		return err
	}
	// As on a server without authentication, CONNECT may be left out.
	c.options = clientOptions{Verbose: true, Session: bus.Session{Echo: true, Pedantic: true}}
	if first.Op == wire.Connect {
		if err := c.options.parse(first.Args); err != nil {
			return err
		}
	}
	input.Headers = c.options.Headers
	if time.Since(dialed) > redialAfter {
		c.upstream.Abort()
		if err := c.dial(); err != nil {
			return err
		}
	}
	session := c.options.Session
	session.NoResponders = true // see takeNoResponders
	connect, err := c.upstream.ConnectLine(session)
	if err != nil {
		return c.unreachable(err)
	}
	c.toBus = writer{socket: c.upstream.Conn, timeout: c.host.WriteTimeout, failed: func(error) { c.close(report.ByUpstream) }}
	c.toBus.line(connect)
	return nil
}

func (o *clientOptions) parse(args []byte) error {
	switch err := json.Unmarshal(args, o); {
	case err != nil:
		return &wire.ProtocolError{Cause: "CONNECT does not hold valid JSON"}
	case o.Protocol < 0 || o.Protocol > 1:
		return &wire.ProtocolError{Wording: "invalid client protocol", Cause: "CONNECT names an unknown protocol version"}
	case o.NoResponders && !o.Headers:
		return &wire.ProtocolError{Wording: "no responders requires headers support", Cause: "CONNECT has no_responders without headers"}
	}
	return nil
}

func (c *conn) dial() error {
	upstream, err := c.host.Dialer.Dial(c.host.life)
	if err != nil {
		return c.unreachable(err)
	}
	c.closing.Lock()
	defer c.closing.Unlock()
	if c.upstream = upstream; c.closed {
		return net.ErrClosed
	}
	return nil
}

func (c *conn) unreachable(err error) error {
	c.blame(report.ByUpstream)
	c.host.Reporter.Warn("closed a connection: cannot connect to the bus", slog.String("error", err.Error()))
	return err
}

// infoLine returns the server's INFO as the service may see it, and takes on its limits.
func (c *conn) infoLine(info bus.Public) string {
	c.busPayload.Store(int64(info.MaxPayload))
	info.MaxPayload = max(info.MaxPayload-c.host.Doors.Revision().Reserve, 1)
	// A client may have sent a message under the earlier limit, which must not end its connection.
	c.clientPayload.Store(max(c.clientPayload.Load(), int64(info.MaxPayload)))
	address := c.host.Address
	text, _ := json.Marshal(clientInfo{info, address.IP.String(), address.Port, "unused-nonce-AA"}) // plain fields cannot fail
	return "INFO " + string(text) + "\r\n"
}
