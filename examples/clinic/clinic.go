// Package clinic is the example of Karami, Owe and Schneider, "Security Wrappers
// for Information-Flow Control in Active Object Languages with Futures": test
// results are shared by means of futures, and reach only those cleared for them.
//
// The services are in services.go. The rest connects them and drives them.
package clinic

import (
	"context"
	_ "embed" // for Config
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/labels/flow"
)

// Config is the clinic's sluice.yaml.
//
//go:embed sluice.yaml
var Config string

var (
	patients  = []string{"patient-1", "patient-2"}
	personnel = []string{"doctor", "receptionist"}
)

// Names returns the services of sluice.yaml.
func Names() []string { return slices.Concat([]string{"service", "lab", "proxy"}, patients, personnel) }

// Member is one running service.
type Member struct {
	conn *nats.Conn
	// produced tells the Service that the Proxy has called produce, which ends a visit.
	produced chan struct{}
}

// Join connects the named service to its sidecar, and returns once it is subscribed. A patient or one of the personnel
// calls hear with each result that it receives. The Proxy stops waiting for results when ctx ends.
func Join(ctx context.Context, name, url string, hear func(result string)) (*Member, error) {
	if !slices.Contains(Names(), name) {
		return nil, fmt.Errorf("the clinic has no %q: use one of %s", name, strings.Join(Names(), ", "))
	}
	conn, err := nats.Connect(url, nats.Name(name), nats.MaxReconnects(-1), nats.ErrorHandler(logUnlessBlocked))
	if err != nil {
		return nil, fmt.Errorf("connecting %s to its sidecar: %w", name, err)
	}
	member, lattice := &Member{conn, make(chan struct{}, 1)}, labels.Default()
	switch name {
	case "service":
		_, err = conn.Subscribe("service.produce", member.onProduce)
	case "lab":
		_, err = conn.QueueSubscribe("lab.detect", name, flow.NewService(conn, lattice).Handler(detect(lattice)))
	case "proxy":
		_, err = conn.QueueSubscribe("proxy.publish", name, flow.NewService(conn, lattice).Handler(publish(ctx)))
	default:
		_, err = conn.Subscribe("signal."+name, signal(hear))
	}
	if err = errors.Join(err, conn.Flush()); err != nil {
		conn.Close()
		return nil, fmt.Errorf("subscribing %s: %w", name, err)
	}
	return member, nil
}

// logUnlessBlocked logs a connection's errors, except for blocked signals, which the Proxy expects.
func logUnlessBlocked(conn *nats.Conn, _ *nats.Subscription, err error) {
	if !errors.Is(err, nats.ErrPermissionViolation) || !strings.Contains(err.Error(), `"signal.`) {
		slog.Error("the connection reports an error", "service", conn.Opts.Name, "error", err)
	}
}

// Settle returns once the service has handled all that the bus had for it.
func (m *Member) Settle(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	handled := make(chan struct{})
	if err := errors.Join(m.conn.FlushWithContext(ctx), m.conn.Barrier(func() { close(handled) })); err != nil {
		return err
	}
	select {
	case <-handled:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Close disconnects the service.
func (m *Member) Close() { m.conn.Close() }
