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

// Acknowledge answers an accepted operation in verbose mode, which is off upstream.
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

// CallRoute sends a call on the client's own connection, where it keeps its place
// among the client's messages. If that is gone, the call still has a future to resolve.
func (c *conn) CallRoute() (bus door.Bus, start string) {
	if c.IsClosed() {
		return c.host.Control, c.callTokens()
	}
	return c, c.callTokens()
}

func (c *conn) callTokens() string { return c.host.Instance + "." + strconv.FormatUint(c.id, 10) }
