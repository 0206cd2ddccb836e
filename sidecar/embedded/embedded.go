// Package embedded runs a whole system in one process: a NATS server with
// JetStream, a futures store, and a sidecar for each service. It is what
// "sluice up" and "sluice demo" run. Nothing in it outlives the process.
package embedded

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar"
)

const (
	host        = "127.0.0.1"
	mainUser    = "sidecars"
	futuresUser = "futures"
)

// Options describes a system. Policy is required.
type Options struct {
	Policy *policy.Engine
	Feed   *audit.Feed
	Log    *slog.Logger
	// FirstPort is the first service's port, and the others follow it. With 0 each gets a free one.
	FirstPort int
	// Keyring gives each sidecar its keys. By default they are made in memory.
	Keyring keyring.Source
}

// System is a running system.
type System struct {
	server   *server.Server
	password string
	urls     map[string]string
	sidecars []*sidecar.Sidecar
	// closers run in reverse order.
	closers []func()
}

// Start returns once every sidecar is ready.
func Start(ctx context.Context, options Options) (*System, error) {
	s := &System{password: rand.Text(), urls: map[string]string{}}
	if err := s.start(ctx, options); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *System) start(ctx context.Context, options Options) error {
	if err := s.startServer(); err != nil {
		return err
	}
	futures, err := s.startStore()
	if err != nil {
		return err
	}
	if options.Keyring == nil {
		options.Keyring = keyring.InMemory()
	}
	for i, service := range options.Policy.System().Services {
		port := 0
		if options.FirstPort != 0 {
			port = options.FirstPort + i
		}
		wrapper, err := sidecar.Start(ctx, sidecar.Options{
			Policy: options.Policy, Service: service.Name, Listen: net.JoinHostPort(host, strconv.Itoa(port)),
			Upstream: s.login(mainUser), Futures: futures, Feed: options.Feed,
			Log: options.Log, Keyring: options.Keyring,
		})
		if err != nil {
			return fmt.Errorf("the sidecar of %s: %w", service.Name, err)
		}
		s.closers = append(s.closers, wrapper.Close)
		s.sidecars, s.urls[service.Name] = append(s.sidecars, wrapper), wrapper.URL()
	}
	return nil
}

// startServer runs a bus that takes no client without the password, so that no
// service can go round its sidecar here either.
func (s *System) startServer() error {
	dir, err := os.MkdirTemp("", "sluice-")
	if err != nil {
		return err
	}
	s.closers = append(s.closers, func() { _ = os.RemoveAll(dir) }) // whatever is left is in the system's temporary directory
	options := &server.Options{Host: host, Port: server.RANDOM_PORT, NoLog: true, NoSigs: true, JetStream: true, StoreDir: dir}
	for _, name := range []string{mainUser, futuresUser} {
		account := server.NewAccount(name)
		options.Accounts = append(options.Accounts, account)
		options.Users = append(options.Users, &server.User{Username: name, Password: s.password + name, Account: account})
	}
	if s.server, err = server.NewServer(options); err != nil {
		return err
	}
	s.server.Start()
	s.closers = append(s.closers, func() {
		s.server.Shutdown()
		s.server.WaitForShutdown()
	})
	if !s.server.ReadyForConnections(time.Minute) {
		return errors.New("the embedded NATS server did not start")
	}
	for _, name := range []string{mainUser, futuresUser} {
		account, err := s.server.LookupAccount(name)
		if err == nil {
			err = account.EnableJetStream(nil, nil)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *System) login(user string) bus.Options {
	return bus.Options{URLs: []string{s.server.ClientURL()}, User: user, Password: s.password + user}
}

func (s *System) startStore() (*store.Store, error) {
	keys, err := store.ParseKeys([]byte(store.GenerateKey()))
	if err != nil {
		return nil, err
	}
	dialer, err := bus.NewDialer(s.login(futuresUser))
	if err != nil {
		return nil, err
	}
	conn, err := dialer.Client("sluice futures")
	if err != nil {
		return nil, err
	}
	futures := store.New(conn, keys, store.Options{})
	s.closers = append(s.closers, conn.Close, futures.Close)
	return futures, nil
}

// URL returns where a service connects, or "" if there is no such service.
func (s *System) URL(service string) string { return s.urls[service] }

// BusURL returns the bus's own URL with the sidecars' credentials, for an operator.
func (s *System) BusURL() string {
	return fmt.Sprintf("nats://%s:%s@%s", mainUser, s.password+mainUser, s.server.Addr())
}

// Sidecars returns the sidecars, in the order of the services in sluice.yaml.
func (s *System) Sidecars() []*sidecar.Sidecar { return slices.Clone(s.sidecars) }

// Close stops everything and removes what was stored.
func (s *System) Close() {
	for _, stop := range slices.Backward(s.closers) {
		stop()
	}
	s.closers = nil
}
