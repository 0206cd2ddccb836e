// Package session owns a sidecar's sockets: the handshake, pings, subscriptions and
// their subscriptions on the bus. It hands each message to the feature that it is for.
//
// Each client connection has its own connection to the bus and two goroutines, one
// for each direction. Each parses what one read brought, handles it message by
// message, and writes the result in one go. Data is written only as the
// [door.Publication] or [door.Delivery] that a door made.
package session

import (
	"context"
	"log/slog"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/tcpconn"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/futures"
	"github.com/sluice/sluice/sidecar/internal/jetstream"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Options is what the connections of one sidecar share.
type Options struct {
	// Service is the name of the service, and Instance tells this process from its replicas.
	Service, Instance string
	// Address is where the service connects.
	Address   *net.TCPAddr
	Dialer    *bus.Dialer
	TakesLine func(length int) bool
	Reporter  *report.Reporter
	// Control is the sidecar's own connection to the bus.
	Control door.Bus

	Interest  *Interest
	Doors     *door.Shared
	Futures   *futures.Futures
	JetStream *jetstream.JetStream

	MaxConnections, MaxSubscriptions int
	WriteTimeout, PingInterval       time.Duration
}

// Host serves the connections of one service.
type Host struct {
	Options
	life     context.Context
	lastID   atomic.Uint64
	running  sync.WaitGroup
	troubles troubles

	mu       sync.Mutex
	conns    map[*conn]struct{}
	stopping bool
}

// NewHost returns a Host whose dials end with life.
func NewHost(life context.Context, options Options) *Host {
	return &Host{Options: options, life: life, conns: map[*conn]struct{}{}, troubles: troubles{lacking: map[*conn]string{}}}
}

// Admit takes over a client's socket.
func (h *Host) Admit(tcp *net.TCPConn) {
	client := tcpconn.New(tcp)
	c := h.newConn(client)
	c.client = client
	h.mu.Lock()
	stopping, full := h.stopping, len(h.conns) >= h.MaxConnections
	if !stopping && !full {
		h.conns[c] = struct{}{}
		h.running.Go(c.serve)
	}
	h.mu.Unlock()
	switch {
	case stopping:
		_ = client.Close()
	case full:
		h.Reporter.Warn("refused a connection: the service has too many; raise --max-connections", slog.Int("limit", h.MaxConnections))
		// Clients read INFO before they will look at an error.
		c.toClient.send(c.infoLine(bus.Public{Proto: 1, Headers: true, MaxPayload: h.Control.MaxPayload()}) +
			wire.ErrLine("maximum connections exceeded"))
		c.close(report.ByLimit)
	}
}

// Connections returns how many are open.
func (h *Host) Connections() int { return len(h.openConns()) }

func (h *Host) openConns() []*conn {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Collect(maps.Keys(h.conns))
}

// Review applies the revision in force to the subscriptions that exist.
func (h *Host) Review() {
	for _, c := range h.openConns() {
		c.reviewSubscriptions()
	}
}

// IsStopping reports whether new connections are turned away.
func (h *Host) IsStopping() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.stopping
}

func (h *Host) stopAccepting() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.stopping = true
}

// Close ends every connection at once, and returns when no delivery can raise the mark any more. The context
// that was given to NewHost must have ended.
func (h *Host) Close() {
	h.stopAccepting()
	for _, c := range h.openConns() {
		c.close(report.ByUpstream)
	}
	h.running.Wait()
}
