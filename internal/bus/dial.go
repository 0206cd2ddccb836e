package bus

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

const (
	// dialTimeout is for one server, from TCP to the end of TLS.
	dialTimeout = 2 * time.Second
	// A server that failed or is in lame-duck mode is tried last for this long.
	avoidFor = 2 * time.Minute
	maxLine  = 1 << 20
)

// ErrUnreachable marks a failure that may pass by itself, as opposed to wrong
// credentials or TLS settings.
var ErrUnreachable = errors.New("cannot reach the bus")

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

// Dialer opens connections to the first of its servers that answers.
type Dialer struct {
	options Options
	servers []*server
}

type server struct {
	address    *url.URL
	avoidUntil atomic.Int64 // Unix nanoseconds
}

func (s *server) avoid() { s.avoidUntil.Store(time.Now().Add(avoidFor).UnixNano()) }

// Conn is a connection that has read INFO and finished TLS, but not logged in.
type Conn struct {
	net.Conn
	Info Info

	socket  *net.TCPConn
	options *Options
	server  *server
	secure  bool
}

// Avoid makes new connections prefer another server than c's.
func (c *Conn) Avoid() { c.server.avoid() }

// CloseWrite tells the server that nothing more will be sent.
func (c *Conn) CloseWrite() error {
	if secure, ok := c.Conn.(*tls.Conn); ok {
		return secure.CloseWrite()
	}
	return c.socket.CloseWrite()
}

// Abort closes c without waiting to say goodbye over TLS.
func (c *Conn) Abort() { _ = c.socket.Close() }

// NewDialer checks the options and the files that they name.
func NewDialer(options Options) (*Dialer, error) {
	if err := options.check(); err != nil {
		return nil, err
	}
	dialer := &Dialer{options: options}
	for _, text := range options.URLs {
		address, err := parseURL(text)
		if err != nil {
			return nil, err
		}
		dialer.servers = append(dialer.servers, &server{address: address})
	}
	return dialer, nil
}

// String lists the servers, without credentials.
func (d *Dialer) String() string {
	hosts := make([]string, len(d.servers))
	for i, s := range d.servers {
		hosts[i] = s.address.Host
	}
	return strings.Join(hosts, ",")
}

// Includes reports whether one of the servers is the given local address.
func (d *Dialer) Includes(local *net.TCPAddr) bool {
	return slices.ContainsFunc(d.servers, func(s *server) bool {
		if s.address.Port() != strconv.Itoa(local.Port) {
			return false
		}
		ip := net.ParseIP(s.address.Hostname())
		loopback := ip.IsLoopback() || strings.EqualFold(s.address.Hostname(), "localhost")
		return ip.Equal(local.IP) || loopback && local.IP.IsUnspecified() || ip == nil && loopback && local.IP.IsLoopback()
	})
}

// Dial connects to a server. The error is [ErrUnreachable] if any of them may yet answer.
func (d *Dialer) Dial(ctx context.Context) (*Conn, error) {
	var preferred, avoided []*server
	for _, s := range d.servers {
		if s.avoidUntil.Load() > time.Now().UnixNano() {
			avoided = append(avoided, s)
		} else {
			preferred = append(preferred, s)
		}
	}
	var failures []error
	for _, s := range slices.Concat(preferred, avoided) {
		conn, err := dial(ctx, &d.options, s)
		if err == nil {
			return conn, nil
		}
		s.avoid()
		failures = append(failures, fmt.Errorf("%s: %w", s.address.Host, err))
	}
	return nil, errors.Join(failures...)
}

func dial(ctx context.Context, options *Options, s *server) (*Conn, error) {
	deadline := time.Now().Add(dialTimeout)
	raw, err := (&net.Dialer{Deadline: deadline}).DialContext(ctx, "tcp", s.address.Host)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	conn := &Conn{Conn: raw, socket: raw.(*net.TCPConn), options: options, server: s}
	defer context.AfterFunc(ctx, func() { _ = raw.Close() })()
	if err := errors.Join(raw.SetDeadline(deadline), conn.greet(), raw.SetDeadline(time.Time{})); err != nil {
		_ = raw.Close()
		return nil, err
	}
	return conn, nil
}

func (c *Conn) greet() error {
	if c.options.TLSFirst {
		if err := c.startTLS(); err != nil {
			return err
		}
	}
	line, err := c.readLine()
	if errors.Is(err, os.ErrDeadlineExceeded) && !c.secure {
		return fmt.Errorf("%w: the server sent no INFO; if it starts with TLS, add --tlsfirst", ErrUnreachable)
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
	case c.secure:
		return nil
	case c.Info.TLSRequired || c.Info.TLSAvailable && c.options.wantsTLS(c.server.address):
		return c.startTLS()
	case c.options.wantsTLS(c.server.address):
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
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok && c.options.TLSFirst {
		return errors.New("the server does not start with TLS: remove --tlsfirst, or set handshake_first there")
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Errorf("%w: give --tlsca the authority that signed it, and use a host name that it lists", err)
	}
	if err != nil {
		return classify(err)
	}
	c.Conn, c.secure = secure, true
	return nil
}

// readLine reads byte by byte, so that nothing of what follows is buffered here.
func (c *Conn) readLine() (string, error) {
	var line []byte
	for b := make([]byte, 1); len(line) < maxLine; line = append(line, b[0]) {
		if _, err := c.Read(b); err != nil {
			return "", classify(err)
		}
		if b[0] == '\n' {
			break
		}
	}
	return strings.TrimSpace(string(line)), nil
}

// classify tells a server's TLS alert from a broken connection.
func classify(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "remote error" {
		return fmt.Errorf("the server refused the TLS connection (%w): check --tlscert and --tlskey", err)
	}
	return fmt.Errorf("%w: %w", ErrUnreachable, err)
}
