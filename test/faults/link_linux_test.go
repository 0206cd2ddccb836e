package faults

import (
	"net"
	"testing"

	"github.com/sluice/sluice/internal/testbed/relay"
)

// link is the network of one sidecar: a relay to each server.
type link []*relay.Relay

// deadEnd returns an address that closes every connection.
func deadEnd(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_ = conn.Close()
		}
	}()
	return listener.Addr().String()
}

func (l link) freeze() (thaw func()) {
	var thaws []func()
	for _, each := range l {
		thaws = append(thaws, each.Freeze())
	}
	return func() {
		for _, thaw := range thaws {
			thaw()
		}
	}
}

func (l link) swallow() {
	for _, each := range l {
		each.Swallow()
	}
}

func (l link) cut() {
	for _, each := range l {
		each.Cut()
	}
}
