package bus

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"

	"github.com/coder/websocket"
)

// startWebSocket upgrades c, which has finished any TLS.
func (c *Conn) startWebSocket() error {
	carrier := c.Conn
	client := &http.Client{
		Transport: &http.Transport{
			DialContext:       func(context.Context, string, string) (net.Conn, error) { return carrier, nil },
			DisableKeepAlives: true,
		},
		// The credentials are for this server alone.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	address := *c.server.address
	if address.Port() == defaultPorts[address.Scheme] {
		address.Host = address.Host[:len(address.Host)-len(":"+address.Port())] // an ingress expects Host without the default port
	}
	address.Scheme, address.User = "ws", nil
	// The socket's deadline bounds the upgrade.
	frames, response, err := websocket.Dial(context.Background(), address.String(), &websocket.DialOptions{HTTPClient: client}) //nolint:bodyclose // Dial does
	if quoting, ok := errors.AsType[*url.Error](err); ok {
		err = quoting.Err // the URL's query may be a secret
	}
	switch {
	case err == nil:
		c.Conn = &webSocket{Conn: carrier, frames: websocket.NetConn(context.Background(), frames, websocket.MessageBinary)}
		return nil
	case response == nil:
		return fmt.Errorf("no WebSocket (is this the server's websocket port?): %w", classify(err))
	case response.StatusCode >= http.StatusInternalServerError, response.StatusCode == http.StatusTooManyRequests:
		return fmt.Errorf("%w: the WebSocket upgrade got HTTP status %d", ErrUnreachable, response.StatusCode)
	}
	return fmt.Errorf("the WebSocket upgrade got HTTP status %d: check the URL's path, and whether it should be wss://", response.StatusCode)
}

// webSocket reads and writes frames. Deadlines and Close go straight to what carries them.
type webSocket struct {
	net.Conn
	frames net.Conn
}

func (w *webSocket) Read(p []byte) (int, error)  { return w.frames.Read(p) }
func (w *webSocket) Write(p []byte) (int, error) { return w.frames.Write(p) }
