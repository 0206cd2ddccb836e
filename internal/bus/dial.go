package bus

import (
	"cmp"
	"context"
	"errors"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// headStart is how long one server is tried alone before the next is tried in parallel. It is short enough to
// get past three frozen servers within the two seconds that clients wait.
const headStart = 500 * time.Millisecond

// ErrUnreachable is a failure that may pass by itself, as opposed to wrong
// credentials or TLS settings.
var ErrUnreachable = errors.New("cannot reach the bus")

// Dialer opens connections to the first of its servers that answers.
type Dialer struct {
	options Options
	servers []*server
	// links holds the *link of each open client.
	links sync.Map
	lines lineLimit
}

// NewDialer checks the options and the files that they name.
func NewDialer(options Options) (*Dialer, error) {
	if err := options.check(); err != nil {
		return nil, err
	}
	options.ConnectTimeout = cmp.Or(options.ConnectTimeout, DefaultConnectTimeout)
	servers, err := parseServers(options.URLs)
	if err != nil {
		return nil, err
	}
	return &Dialer{options: options, servers: servers}, nil
}

// String lists the servers, without credentials.
func (d *Dialer) String() string {
	names := make([]string, len(d.servers))
	for i, s := range d.servers {
		names[i] = s.name
	}
	return strings.Join(names, ",")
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

// Dial connects to a server and reads its INFO. The error is [ErrUnreachable] if
// any of them may yet answer.
func (d *Dialer) Dial(ctx context.Context) (*Conn, error) {
	return d.race(ctx, d.inOrder(), func(ctx context.Context, s *server) (*Conn, error) { return dial(ctx, &d.options, s) })
}

// LogIn returns a connection that a server has accepted for session, with the INFO that holds after the
// login. Greeted is a connection from [Dialer.Dial], or nil; LogIn takes it over and tries it first. It may
// still have to try other servers, because a server reveals only at login that it is full.
func (d *Dialer) LogIn(ctx context.Context, greeted *Conn, session Session) (*Conn, error) {
	servers := d.inOrder()
	if greeted != nil {
		servers = slices.Insert(slices.DeleteFunc(servers, func(s *server) bool { return s == greeted.server }), 0, greeted.server)
	}
	return d.race(ctx, servers, func(ctx context.Context, s *server) (*Conn, error) {
		if greeted != nil && s == greeted.server {
			// The server may have closed the connection while it waited for the service's CONNECT. In that
			// case dial it again.
			switch err := greeted.logIn(ctx, session); {
			case err == nil:
				return greeted, nil
			case !errors.Is(err, errHungUp):
				return nil, err
			}
		}
		conn, err := dial(ctx, &d.options, s)
		if err != nil {
			return nil, err
		}
		return conn, conn.logIn(ctx, session)
	})
}

func (d *Dialer) inOrder() []*server {
	var preferred, avoided []*server
	for _, s := range d.servers {
		if s.isAvoided() {
			avoided = append(avoided, s)
		} else {
			preferred = append(preferred, s)
		}
	}
	return append(preferred, avoided...)
}

// race returns the first connection that attempt makes. It starts on each server
// when the one before has failed or had its head start.
func (d *Dialer) race(ctx context.Context, servers []*server, attempt func(context.Context, *server) (*Conn, error)) (*Conn, error) {
	type outcome struct {
		index int
		conn  *Conn
		err   error
	}
	racing, stop := context.WithCancel(ctx)
	defer stop()
	outcomes, failures := make(chan outcome), make([]error, len(servers))
	try := func(index int) {
		conn, err := attempt(racing, servers[index])
		select {
		case outcomes <- outcome{index, conn, err}:
		case <-racing.Done():
			if err == nil {
				conn.Abort()
			}
		}
	}
	for started, failed := 0, 0; failed < len(servers); {
		var next <-chan time.Time
		if started < len(servers) {
			go try(started)
			started, next = started+1, time.After(headStart)
		}
		select {
		case <-next:
		case <-ctx.Done():
			return nil, classify(ctx.Err())
		case ended := <-outcomes:
			if ended.err == nil {
				for i, overtaken := range servers[:ended.index] {
					if failures[i] == nil {
						d.suspect(overtaken)
					}
				}
				return ended.conn, nil
			}
			if ctx.Err() == nil {
				servers[ended.index].avoid()
			}
			failed, failures[ended.index] = failed+1, servers[ended.index].failure(ended.err)
		}
	}
	return nil, errors.Join(failures...)
}

// suspect is called for a server that a later one has overtaken, and that may be frozen. It makes new
// connections avoid it, and has the open clients check that their server still answers.
func (d *Dialer) suspect(s *server) {
	s.avoid()
	for each := range d.links.Range {
		each.(*link).checkPulse()
	}
}
