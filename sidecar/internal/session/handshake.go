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

// greetingTimeout is how long a client may stay silent after it connects.
const greetingTimeout = time.Minute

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
	// ClientIP is the service's address as the sidecar sees it. The address that the bus reports could be
	// that of a proxy in front of the bus.
	ClientIP string `json:"client_ip,omitempty"`
	// Nonce is capitalised on purpose. nats.go with an nkey does not connect unless INFO has a nonce, while
	// nats.js 1.x does not connect if INFO has one and it has no nkey. Only nats.go ignores the case of JSON
	// keys, so only it sees this field.
	Nonce string `json:"Nonce"`
}

// handshake greets the client, reads its first operation into first, and logs in upstream.
func (c *conn) handshake(input *wire.Reader, first *wire.Frame) error {
	if err := c.use(c.host.Dialer.Dial(c.host.life)); err != nil {
		return err
	}
	info := c.upstream.Info.Public
	// An account's own limit shows only after login, which the control connection has done.
	if limit := c.host.Control.MaxPayload(); limit > 0 {
		info.MaxPayload = min(info.MaxPayload, limit)
	}
	c.toClient.send(c.infoLine(info))
	input.MaxPayload = int(c.clientPayload.Load())
	if err := errors.Join(c.client.SetReadDeadline(time.Now().Add(greetingTimeout)), input.Read(first), c.client.SetReadDeadline(time.Time{})); err != nil {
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
	return c.logIn()
}

// logIn logs in to the bus. If that fails over, the connection ends up at another server than the one whose
// INFO the client saw.
func (c *conn) logIn() error {
	session := c.options.Session
	session.NoResponders = true // see takeNoResponders
	if err := c.use(c.host.Dialer.LogIn(c.host.life, c.upstream, session)); err != nil {
		if full, isFull := errors.AsType[*bus.FullError](err); isFull {
			c.toClient.send(wire.ErrLine(full.Text)) // clients retry after this error
		}
		return err
	}
	c.host.note(func(t *troubles) { t.login = nil })
	c.toBus = writer{socket: c.upstream.Conn, timeout: c.host.WriteTimeout, failed: func(error) { c.close(report.ByUpstream) }}
	if session.Protocol > 0 { // the server has now told the account's own limits
		c.infoAfterLogin = c.infoLine(c.upstream.Info.Public)
	}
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

// use adopts the connection that a dial or a login returned, or else logs and counts its error.
func (c *conn) use(upstream *bus.Conn, err error) error {
	if err != nil {
		c.blame(report.ByUpstream)
		c.host.Reporter.Warn("closed a connection: cannot connect to the bus", slog.String("error", err.Error()))
		c.host.note(func(t *troubles) { t.login = err })
		return err
	}
	c.closing.Lock()
	defer c.closing.Unlock()
	if c.upstream = upstream; c.closed {
		return net.ErrClosed
	}
	return nil
}

// infoLine returns the server's INFO as the service may see it, and stores the payload limits that it gives.
func (c *conn) infoLine(info bus.Public) string {
	c.busPayload.Store(int64(info.MaxPayload))
	info.MaxPayload = max(info.MaxPayload-c.host.Doors.Revision().Reserve, 1)
	// A client may have sent a message under the earlier limit, which must not end its connection.
	c.clientPayload.Store(max(c.clientPayload.Load(), int64(info.MaxPayload)))
	address := c.host.Address
	peer, _, _ := net.SplitHostPort(c.client.RemoteAddr().String())
	text, _ := json.Marshal(clientInfo{info, address.IP.String(), address.Port, peer, "unused-nonce-AA"}) // plain fields cannot fail
	return "INFO " + string(text) + "\r\n"
}
