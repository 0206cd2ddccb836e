package bus

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

// A server that failed, is slow or is in lame-duck mode is tried last for this long.
const avoidFor = 2 * time.Minute

var defaultPorts = map[string]string{"nats": "4222", "tls": "4222", "ws": "80", "wss": "443"}

// server is one upstream URL.
type server struct {
	address *url.URL
	// name stands for the server in errors and logs.
	name string
	// mayBeSecret is set if the address may really be the start of a password, because a comma in that split
	// one URL in two.
	mayBeSecret bool
	avoidUntil  atomic.Int64 // Unix nanoseconds
}

func (s *server) avoid()          { s.avoidUntil.Store(time.Now().Add(avoidFor).UnixNano()) }
func (s *server) isAvoided() bool { return s.avoidUntil.Load() > time.Now().UnixNano() }

func (s *server) isWebSocket() bool { return s.address.Scheme == "ws" || s.address.Scheme == "wss" }

const escapeAdvice = "in a user, password or token, write , as %2C, / as %2F, ? as %3F, # as %23 and % as %25"

// failure says which server err is about.
func (s *server) failure(err error) error {
	if s.mayBeSecret && errors.Is(err, ErrUnreachable) {
		err = fmt.Errorf("%w: %s", ErrUnreachable, escapeAdvice) // the cause would quote the address
	}
	return fmt.Errorf("%s: %w", s.name, err)
}

func parseServers(urls []string) ([]*server, error) {
	servers := make([]*server, len(urls))
	for i, text := range urls {
		address, err := parseURL(text)
		if err != nil {
			return nil, fmt.Errorf("upstream URL %d of %d %w", i+1, len(urls), err)
		}
		servers[i] = &server{address: address, name: address.Host}
		if slices.ContainsFunc(urls[i+1:], func(later string) bool { return strings.Contains(later, "@") && !strings.Contains(later, "://") }) {
			servers[i].name, servers[i].mayBeSecret = fmt.Sprintf("upstream %d", i+1), true
		}
	}
	return servers, nil
}

// parseURL fills in the scheme and port. Its errors quote nothing, since in a
// malformed URL any part may be a password.
func parseURL(text string) (*url.URL, error) {
	if text = strings.TrimSpace(text); !strings.Contains(text, "://") {
		text = "nats://" + text
	}
	address, err := url.Parse(text)
	if err != nil || address.Hostname() == "" || strings.Contains(address.EscapedPath()+address.RawQuery+address.EscapedFragment(), "@") {
		return nil, errors.New("is not valid: write nats://HOST:PORT; " + escapeAdvice)
	}
	port, known := defaultPorts[address.Scheme]
	if !known {
		return nil, errors.New("has an unknown scheme: use nats://, tls://, ws:// or wss://")
	}
	address.Host = net.JoinHostPort(address.Hostname(), cmp.Or(address.Port(), port))
	return address, nil
}
