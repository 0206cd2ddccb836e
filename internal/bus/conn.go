package bus

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/tcpconn"
)

// maxLine bounds a line of the server's, of which INFO is the longest.
const maxLine = 1 << 20

// errHungUp is a connection that the server ended, or gave up waiting on.
var errHungUp = errors.New("the server closed the connection")

// Info is the part of a server's INFO that Sluice reads.
type Info struct {
	Public
	TLSRequired  bool   `json:"tls_required"`
	TLSAvailable bool   `json:"tls_available"`
	Nonce        string `json:"nonce"`
}

// Public is the part of INFO that a service may see. It has no addresses, with
// which a client would go round its sidecar on a reconnect.
type Public struct {
	ServerID   string `json:"server_id"`
	ServerName string `json:"server_name"`
	Version    string `json:"version"`
	Go         string `json:"go"`
	Proto      int    `json:"proto"`
	Headers    bool   `json:"headers"`
	MaxPayload int    `json:"max_payload"`
	JetStream  bool   `json:"jetstream,omitempty"`
	APILevel   int    `json:"api_lvl,omitempty"`
	Domain     string `json:"domain,omitempty"`
	Cluster    string `json:"cluster,omitempty"`
	ClientID   uint64 `json:"client_id,omitempty"`
	LameDuck   bool   `json:"ldm,omitempty"`
}

// Conn is a connection that has read INFO, inside any TLS and WebSocket.
type Conn struct {
	net.Conn
	Info Info

	socket  *net.TCPConn
	secure  *tls.Conn // nil in plain text
	options *Options
	server  *server
}

// Avoid makes new connections prefer another server than c's.
func (c *Conn) Avoid() { c.server.avoid() }

// CloseWrite tells the server that nothing more will be sent.
func (c *Conn) CloseWrite() error {
	if c.secure != nil {
		return c.secure.CloseWrite()
	}
	return c.socket.CloseWrite()
}

// Abort closes c without waiting to say goodbye over TLS.
func (c *Conn) Abort() { _ = c.socket.Close() }

func dial(ctx context.Context, options *Options, s *server) (*Conn, error) {
	raw, err := (&net.Dialer{Timeout: options.ConnectTimeout}).DialContext(ctx, "tcp", s.address.Host)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	tcp := raw.(*net.TCPConn)
	conn := &Conn{Conn: tcpconn.New(tcp), socket: tcp, options: options, server: s}
	return conn, conn.step(ctx, conn.greet)
}

// step runs a part of the handshake within the connect time-out. If it fails, c is closed.
func (c *Conn) step(ctx context.Context, run func() error) error {
	keep := context.AfterFunc(ctx, c.Abort)
	err := classify(c.socket.SetDeadline(time.Now().Add(c.options.ConnectTimeout)))
	if err == nil {
		err = run()
	}
	if !keep() {
		err = classify(ctx.Err())
	}
	if err == nil {
		err = classify(c.socket.SetDeadline(time.Time{}))
	}
	if err != nil {
		c.Abort()
	}
	return err
}

func (c *Conn) greet() error {
	wantsTLS, framed := c.options.wantsTLS(c.server.address), c.server.isWebSocket()
	if c.options.TLSFirst || framed && wantsTLS {
		if err := c.startTLS(); err != nil {
			return err
		}
	}
	if framed {
		if err := c.startWebSocket(); err != nil {
			return err
		}
	}
	var line string
	err := c.readLines(func(first string) (bool, error) { line = first; return true, nil })
	if errors.Is(err, os.ErrDeadlineExceeded) && c.secure == nil && !framed {
		return fmt.Errorf("%w: the server sent no INFO; if it starts with TLS, add --tlsfirst, and if it is a WebSocket port, use ws:// or wss://", ErrUnreachable)
	}
	if err != nil {
		return err
	}
	text, ok := strings.CutPrefix(line, "INFO ")
	if !ok || json.Unmarshal([]byte(text), &c.Info) != nil {
		return fmt.Errorf("this is no NATS client port: it said %.40q", line)
	}
	switch {
	case !c.Info.Headers:
		return fmt.Errorf("nats-server %s has no message headers, which stamps need: upgrade it, or remove no_header_support", c.Info.Version)
	case c.secure != nil, framed:
		return nil
	case c.Info.TLSRequired || c.Info.TLSAvailable && wantsTLS:
		return c.startTLS()
	case wantsTLS:
		return errors.New("TLS was asked for, but the server does not offer it: turn it on there, or use nats:// without the --tls flags")
	}
	return nil
}

func (c *Conn) startTLS() error {
	config, err := c.options.tlsConfig(c.server.address.Hostname())
	if err != nil {
		return err
	}
	secure := tls.Client(c.Conn, config)
	err = secure.Handshake()
	if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		switch {
		case c.server.isWebSocket():
			return errors.New("the server does not start with TLS: use ws:// without the --tls flags, or turn TLS on there")
		case c.options.TLSFirst:
			return errors.New("the server does not start with TLS: remove --tlsfirst, or set handshake_first there")
		case string(plain.RecordHeader[:4]) == "-ERR":
			return fmt.Errorf("%w: the server turned the connection away before TLS, as it does at max_connections", ErrUnreachable)
		}
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Errorf("%w: give --tlsca the authority that signed it, and use a host name that it lists", err)
	}
	if err != nil {
		return classify(err)
	}
	c.Conn, c.secure = secure, secure
	return nil
}

// readLines gives handle each line until it is done, and skips the bodies of messages.
// What follows is left to be read from c.
func (c *Conn) readLines(handle func(line string) (done bool, err error)) error {
	input := bufio.NewReader(c.Conn)
	for done := false; !done; {
		line, err := readLine(input)
		if err != nil {
			return classify(err)
		}
		text := string(bytes.TrimSpace(line))
		size, err := bodySize(line)
		if err == nil {
			_, err = input.Discard(size)
		}
		if err != nil {
			return classify(err)
		}
		if done, err = handle(text); err != nil {
			return err
		}
	}
	if rest, _ := input.Peek(input.Buffered()); len(rest) > 0 { // what is buffered cannot fail
		c.Conn = &rewound{Conn: c.Conn, input: io.MultiReader(bytes.NewReader(rest), c.Conn)}
	}
	return nil
}

// readLine returns a line with its end, which is valid until the next read.
func readLine(input *bufio.Reader) ([]byte, error) {
	line, err := input.ReadSlice('\n')
	for errors.Is(err, bufio.ErrBufferFull) && len(line) < maxLine {
		var more []byte
		line = bytes.Clone(line)
		more, err = input.ReadSlice('\n')
		line = append(line, more...)
	}
	return line, err
}

// rewound is a connection with some of its input put back.
type rewound struct {
	net.Conn
	input io.Reader
}

func (r *rewound) Read(p []byte) (int, error) { return r.input.Read(p) }

// classify tells a server's TLS alert from a broken connection.
func classify(err error) error {
	op, isOp := errors.AsType[*net.OpError](err)
	switch {
	case err == nil:
		return nil
	case isOp && op.Op == "remote error":
		return fmt.Errorf("the server refused the TLS connection (%w): check --tlscert and --tlskey", err)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Errorf("%w: no answer within --connect-timeout: %w", ErrUnreachable, err)
	}
	return fmt.Errorf("%w: %w: %w", ErrUnreachable, errHungUp, err)
}
