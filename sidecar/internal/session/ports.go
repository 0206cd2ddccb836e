package session

import (
	"strconv"

	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// These methods are all that doors and features can do with a connection.

// Send implements [door.Bus].
func (c *conn) Send(publication *door.Publication) {
	if publication.IsUnseen() {
		c.publishUnseen(publication)
	} else {
		c.toBus.publish(publication)
	}
}

// Flush implements [door.Bus].
func (c *conn) Flush() { c.toBus.flush() }

// MaxPayload implements [door.Bus].
func (c *conn) MaxPayload() int { return int(c.busPayload.Load()) }

// Acknowledge sends +OK to a client in verbose mode. The bus never does, as the sidecar turns that mode off
// upstream.
func (c *conn) Acknowledge() {
	if c.options.Verbose {
		c.toClient.send(wire.OKLine)
	}
}

// RefusePublish implements [door.Client].
func (c *conn) RefusePublish(subject []byte) { c.toClient.send(wire.PublishViolation(subject)) }

// TakesHeaders implements [door.Client].
func (c *conn) TakesHeaders() bool { return c.options.Headers }

// TakesNoResponders implements [door.Client].
func (c *conn) TakesNoResponders() bool { return c.options.NoResponders }

// IsClosed reports whether the connection has ended.
func (c *conn) IsClosed() bool {
	c.closing.Lock()
	defer c.closing.Unlock()
	return c.closed
}

// CallRoute implements [futures.Client]. A call goes out on the client's own connection to the bus, to keep
// its order among the client's messages. If that has closed, it goes on the sidecar's, because its future
// still needs an answer.
func (c *conn) CallRoute() (bus door.Bus, start string) {
	if c.IsClosed() {
		return c.host.Control, c.callTokens()
	}
	return c, c.callTokens()
}

func (c *conn) callTokens() string { return c.host.Instance + "." + strconv.FormatUint(c.id, 10) }
