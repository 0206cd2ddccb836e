package futures

import (
	"errors"
	"time"

	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

var (
	errNoStore    = errors.New("there is no futures store: start the sidecar with --key-file")
	errBadTimeout = errors.New("Sluice-Timeout must be a positive duration, such as 5s") //nolint:staticcheck // it starts with a header's name
)

// Client is a connection of the service.
type Client interface {
	door.Client
	// CallRoute returns the connection to publish a call on, and the tokens to put before the ticket in its
	// reply subject. It is safe for concurrent use.
	CallRoute() (bus door.Bus, start string)
	IsClosed() bool
}

// Conn serves the CALLs and GETs of one client connection.
type Conn struct {
	futures *Futures
	client  Client
	gets    waitingGets
	// lastCall is closed once the latest CALL is on its way. It belongs to the goroutine that reads the client.
	lastCall chan struct{}
}

// Attach returns the Conn of a new connection.
func (f *Futures) Attach(client Client) *Conn { return &Conn{futures: f, client: client} }

// fail answers a CALL or GET on name with an error. The error travels in headers, so a client without header
// support gets a permissions violation instead.
func (c *Conn) fail(name string, inbox []byte, code int, err error) {
	c.refuseUnless(c.futures.options.Doors.FutureError(inbox, code, err), name)
}

func (c *Conn) refuseUnless(answered bool, name string) {
	if !answered && !c.client.TakesHeaders() {
		c.client.RefusePublish([]byte(name))
	}
}

// accept makes the checks that CALL and GET share, and returns the request's Sluice-Timeout. If ok is false,
// it has already sent the client an error.
func (c *Conn) accept(doors *door.Doors, m *door.Message) (timeout time.Duration, ok bool) {
	if len(m.Reply) == 0 || c.futures.options.Listener(m.Reply) == nil {
		const cause = "a CALL or GET must be a request, with a reply subject that the service listens on"
		doors.ToBus.Refuse(c.client, m, cause)
		return 0, false
	}
	c.client.Acknowledge()
	if c.futures.options.Store == nil {
		c.futures.count(report.FutureUnavailable)
		c.fail(string(m.Subject), m.Reply, door.CodeUnavailable, errNoStore)
		return 0, false
	}
	if text := wire.Get(m.Own, wire.TimeoutHeader); text != nil {
		var err error
		if timeout, err = time.ParseDuration(string(text)); err != nil || timeout <= 0 {
			c.fail(string(m.Subject), m.Reply, door.CodeBadRequest, errBadTimeout)
			return 0, false
		}
	}
	return timeout, true
}
