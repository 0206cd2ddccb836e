// Package sidecar is the wrapper: a NATS protocol proxy that labels what one
// service sends and decides what it receives. Run it with the sluice command.
//
// This package only puts the parts together: docs/contributing/architecture.md describes them.
package sidecar

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/futures"
	"github.com/sluice/sluice/sidecar/internal/jetstream"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/mark"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/session"
	"github.com/sluice/sluice/sidecar/internal/streams"
)

// Options configures a sidecar. Policy, Service and Upstream are required.
type Options struct {
	Policy   *policy.Engine
	Service  string
	Upstream bus.Options
	// Listen is where the service connects; by default a free loopback port.
	Listen string
	// StateDir is where the high-water mark is saved, and the list of shared push consumers. Without it they end with the process.
	StateDir string
	// ResetMark forgets the saved mark. That is sound only if the service starts afresh too.
	ResetMark bool
	// Keyring is where the keys for encryption and sealed values come from, if there are any.
	Keyring keyring.Source
	// Futures is the store, if there is one.
	Futures *store.Store
	Feed    *audit.Feed
	Log     *slog.Logger
	Limits  Limits
}

// Sidecar serves one service. It is a prometheus.Collector.
type Sidecar struct {
	name     string
	limits   Limits
	log      *slog.Logger
	listener *net.TCPListener
	// control carries the sidecar's own requests, and replies that outlive a client's connection.
	control  *nats.Conn
	mark     *mark.Mark
	reporter *report.Reporter
	doors    *door.Shared
	store    *store.Store // nil without a key
	futures  *futures.Futures
	host     *session.Host

	keyring                     keyring.Source
	reloading                   sync.Mutex
	reloadFailed, keyringFailed atomic.Bool

	ctx       context.Context // ends at Close
	cancel    context.CancelFunc
	stopOnce  sync.Once
	accepting sync.WaitGroup
}

// Start checks the options against the bus and begins to serve. A bus that
// cannot be reached is no error: the sidecar waits for it, and is not Ready.
func Start(ctx context.Context, options Options) (*Sidecar, error) {
	s := &Sidecar{
		name: options.Service, limits: options.Limits.withDefaults(), store: options.Futures, keyring: options.Keyring,
		log: audit.Masking(cmp.Or(options.Log, slog.New(slog.DiscardHandler))).With("service", options.Service),
	}
	s.ctx, s.cancel = context.WithCancel(context.WithoutCancel(ctx))
	s.reporter = report.New(s.name, cmp.Or(options.Feed, new(audit.Feed)), s.log, s.metricsState)
	if err := s.open(ctx, options); err != nil {
		s.Close()
		return nil, err
	}
	s.accepting.Go(s.accept)
	return s, nil
}

func (s *Sidecar) open(ctx context.Context, options Options) error {
	revision, err := s.revise(options.Policy, nil)
	if err != nil {
		return err
	}
	dialer, err := bus.NewDialer(options.Upstream)
	if err != nil {
		return err
	}
	// Probe the bus before listening. If --upstream were our own address, the probe would otherwise reach our
	// listener.
	if err := dialer.Probe(ctx); errors.Is(err, bus.ErrUnreachable) {
		s.log.Warn("waiting for the bus", "error", err)
	} else if err != nil {
		return err
	}
	address, err := net.ResolveTCPAddr("tcp", cmp.Or(options.Listen, "127.0.0.1:0"))
	if err == nil {
		s.listener, err = net.ListenTCP("tcp", address)
	}
	if err != nil {
		return fmt.Errorf("%w: choose another address with --listen", err)
	}
	if dialer.Includes(s.address()) {
		return fmt.Errorf("--upstream and --listen are both %s: give --upstream the address of the NATS server", s.listener.Addr())
	}
	// Read or reset the mark only once we have the port. Until then an earlier sidecar may still be running,
	// and raising it.
	if s.mark, err = mark.Open(options.StateDir, s.name, revision.Lattice, options.ResetMark); err != nil {
		return err
	}
	if err := s.raiseToHolds(revision); err != nil {
		return err
	}
	if known := s.mark.In(revision.Lattice); known != revision.Service.Holds {
		s.log.Info("kept the saved high-water mark; if the service has restarted too, --reset-mark resets it", "mark", revision.Lattice.Format(known))
	}
	s.control, err = dialer.Client("sluice "+s.name, append(bus.LogTo(s.log, "the bus"),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			s.reporter.Warn("the bus refused the sidecar", slog.String("error", err.Error()))
		}))...)
	if err != nil {
		return err
	}
	gate := streams.NewGate(s.control, s.name, s.reporter.Warn)
	if err := gate.Shares.Open(options.StateDir, s.name, options.ResetMark); err != nil {
		return err
	}
	return s.assemble(revision, dialer, gate)
}

// assemble puts the session, the features and the doors together.
func (s *Sidecar) assemble(revision *judge.Revision, dialer *bus.Dialer, gate *streams.Gate) error {
	instance, interest := rand.Text(), new(session.Interest)
	takesLine := func(length int) bool { return dialer.TakesLine(s.ctx, length) }
	options := door.Options{Reporter: s.reporter, Service: interest, Streams: gate, Instance: instance, TakesLine: takesLine}
	if s.store != nil {
		options.OpenTicket = s.store.Open
	}
	s.doors = door.NewShared(s.ctx, revision, s.mark, options)
	s.futures = futures.New(s.ctx, futures.Options{
		Store: s.store, Doors: s.doors, Reporter: s.reporter,
		MaxWaiting: s.limits.WaitingGets, Listener: interest.Listener, BusIsUp: s.control.IsConnected,
	})
	s.host = session.NewHost(s.ctx, session.Options{
		Service: s.name, Instance: instance, Address: s.address(), Dialer: dialer, TakesLine: takesLine, Reporter: s.reporter,
		Control:  controlBus{s.control, s.reporter},
		Interest: interest, Doors: s.doors, Futures: s.futures, JetStream: jetstream.New(s.ctx, gate, interest),
		MaxConnections: s.limits.Connections, MaxSubscriptions: s.limits.Subscriptions,
		WriteTimeout: s.limits.WriteTimeout, PingInterval: s.limits.PingInterval,
	})
	return s.listenOnControl(instance, s.store != nil)
}

func (s *Sidecar) accept() {
	for pause := time.Millisecond; ; {
		client, err := s.listener.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			s.reporter.Warn("cannot accept a connection", slog.String("error", err.Error()))
			time.Sleep(pause)
			pause = min(2*pause, time.Second)
			continue
		}
		pause = time.Millisecond
		s.host.Admit(client)
	}
}

// URL returns what the service connects to.
func (s *Sidecar) URL() string {
	address := *s.address()
	if address.IP.IsUnspecified() {
		address.IP = net.IPv4(127, 0, 0, 1)
	}
	return "nats://" + address.String()
}

func (s *Sidecar) address() *net.TCPAddr { return s.listener.Addr().(*net.TCPAddr) }
