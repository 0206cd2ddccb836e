package bus

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/subject"
)

// Client opens a nats.go connection for Sluice's own requests. Nothing but Close
// ends it: whatever goes wrong, it logs in again with the credentials as they are
// then. Its replies travel on private subjects.
func (d *Dialer) Client(name string, further ...nats.Option) (*nats.Conn, error) {
	const silence = 5 * time.Second
	l := newLink(d, name, subject.PrivatePrefix+"C."+rand.Text())
	// Log in now, unless every server has failed recently. The caller need not wait for another failure.
	if slices.ContainsFunc(d.servers, func(s *server) bool { return !s.isAvoided() }) {
		l.logIn()
	}
	conn, err := nats.Connect("nats://bus", append([]nats.Option{
		nats.CustomInboxPrefix(l.inbox),
		nats.SetCustomDialer(l),
		nats.CustomReconnectDelay(l.prepare),
		nats.SkipHostLookup(),
		nats.IgnoreDiscoveredServers(),
		nats.RetryOnFailedConnect(true),
		nats.MaxReconnects(-1),
		nats.PingInterval(silence),
		nats.FlusherTimeout(silence),
		nats.ReconnectOnFlusherError(),
		nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}), // by default it prints them; Guard and Health report them
	}, further...)...)
	if err != nil {
		l.close()
		return nil, err
	}
	l.client.Store(conn)
	closed := conn.StatusChanged(nats.CLOSED)
	go func() {
		<-closed
		l.close()
	}()
	return conn, nil
}

// LogTo returns client options that log when the connection is lost, each new reason why it cannot reconnect,
// and when it is back. What names the other end in those lines, as in "the bus".
func LogTo(log *slog.Logger, what string) []nats.Option {
	var last string // nats.go runs its handlers one at a time
	back := func(*nats.Conn) {
		if last != "" {
			log.Info(what + " is back")
		}
		last = ""
	}
	lost := func(message string) nats.ConnErrHandler {
		return func(_ *nats.Conn, err error) {
			// Compare network errors by our own message, as their text names a new port each time.
			reason := message
			if refusal, refused := errors.AsType[*Refusal](err); refused {
				reason = refusal.Error()
			}
			if reason != last {
				log.Warn(message, "error", err)
			}
			last = reason
		}
	}
	return []nats.Option{
		nats.NoCallbacksAfterClientClose(), nats.ConnectHandler(back), nats.ReconnectHandler(back),
		nats.DisconnectErrHandler(lost("lost " + what)), nats.ReconnectErrHandler(lost("cannot connect to " + what)),
	}
}

// Health returns why a connection of [Dialer.Client] cannot serve now, or nil.
func Health(conn *nats.Conn) error {
	if l, ok := conn.Opts.CustomDialer.(*link); ok {
		if err := l.health(); err != nil {
			return err
		}
	}
	if !conn.IsConnected() {
		return fmt.Errorf("%w: not connected", ErrUnreachable)
	}
	return nil
}

// Request is conn.RequestWithContext under a [Guard].
func Request(ctx context.Context, conn *nats.Conn, name string, body []byte) (reply *nats.Msg, err error) {
	err = Guard(ctx, conn, func(ctx context.Context) error {
		reply, err = conn.RequestWithContext(ctx, name, body)
		return err
	}, name)
	return reply, err
}

// Guard runs call, which publishes to subjects that match the patterns. If the bus refuses that, or the whole
// connection, Guard ends the call's context and returns the [Refusal]. Without this the call would only time
// out, since a server sends its -ERR separately from the request.
func Guard(ctx context.Context, conn *nats.Conn, call func(context.Context) error, patterns ...string) error {
	l, ok := conn.Opts.CustomDialer.(*link)
	if !ok {
		return call(ctx)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	guarded := &guard{patterns: patterns, fail: cancel}
	if refusal := l.enter(guarded); refusal != nil {
		return refusal
	}
	defer l.leave(guarded)
	err := call(ctx)
	if refusal, refused := errors.AsType[*Refusal](context.Cause(ctx)); refused && err != nil {
		return refusal
	}
	if errors.Is(err, context.DeadlineExceeded) {
		l.checkPulse()
		if refusal, refused := errors.AsType[*Refusal](l.health()); refused {
			return refusal
		}
	}
	return err
}

// guard is a call under way.
type guard struct {
	patterns []string
	fail     context.CancelCauseFunc
}

// isAffectedBy reports whether the refusal means that the call cannot succeed.
func (g *guard) isAffectedBy(refusal *Refusal) bool {
	switch refusal.Kind {
	case NoPublish:
		return slices.ContainsFunc(g.patterns, func(p string) bool { return p == refusal.Subject || subject.Matches(p, refusal.Subject) })
	case TooLong:
		// The server does not say which operation was too long, so fail every call that could be. The others
		// can try again.
		return slices.ContainsFunc(g.patterns, func(p string) bool { return len(p) > ShortLine })
	}
	return true
}
