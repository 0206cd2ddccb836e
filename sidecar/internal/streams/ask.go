package streams

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/bus"
)

const (
	// maxSubject keeps what a service names well inside the server's control line,
	// since the server closes a connection that exceeds it.
	maxSubject = 1024
	// warnEvery is how often one fault is logged, as clients retry in tight loops.
	warnEvery = 10 * time.Second
)

// The time-outs of the successive attempts at a request. Each list adds up to less than the five seconds that
// clients wait.
var (
	// A cluster ignores requests during an election.
	quickAttempts = []time.Duration{500 * time.Millisecond, time.Second, 3 * time.Second}
	// A cluster holds a list back for four seconds if a member is down.
	listAttempts = []time.Duration{4750 * time.Millisecond}
)

var (
	errNotConnected = errors.New("the sidecar is not connected to the bus")
	errNoConfig     = errors.New("the answer holds no configuration")
	errTooLong      = &APIError{Code: statusBadRequest, Description: "Sluice cannot check this request, as a name or API prefix in it is too long for the bus: shorten it"}
	errNotPermitted = &APIError{Code: statusForbidden, Description: "Sluice cannot check this request, as its sidecar lacks a permission on the bus: the sidecar's log names it"}
)

// request sends a request on the sidecar's own connection. It retries only after a time-out.
func (g *Gate) request(ctx context.Context, name string, body []byte, attempts []time.Duration) (answer []byte, err error) {
	if len(name) > maxSubject {
		return nil, errTooLong
	}
	var reply *nats.Msg
	for _, wait := range attempts {
		attempt, cancel := context.WithTimeout(ctx, wait)
		reply, err = bus.Request(attempt, g.control, name, body)
		if cancel(); !errors.Is(err, context.DeadlineExceeded) {
			break
		}
	}
	if err != nil {
		return nil, err
	}
	return reply.Data, nil
}

// ask makes a JetStream API request and decodes the answer. Its error is an [*APIError] or [ErrNoResponders].
// It logs failures, but not the server's ordinary answers, such as "stream not found".
func ask[T any](ctx context.Context, g *Gate, name string, body []byte) (*T, error) {
	answer, err := g.request(ctx, name, body, quickAttempts)
	if err != nil {
		return nil, g.explain(name, err)
	}
	return decodeAnswer[T](g, name, answer)
}

func decodeAnswer[T any](g *Gate, name string, answer []byte) (*T, error) {
	var failure struct{ Error *APIError }
	var response T
	if err := json.Unmarshal(answer, &failure); err != nil {
		return nil, g.unreadable(name, err)
	}
	if failure.Error != nil {
		if !IsMissing(failure.Error) && failure.Error.Code >= statusInternal {
			g.warn("JetStream failed a look-up", name, failure.Error.Description, "check the servers' logs")
		}
		return nil, failure.Error
	}
	if err := json.Unmarshal(answer, &response); err != nil {
		return nil, g.unreadable(name, err)
	}
	return &response, nil
}

// explain logs why a request got no answer, and returns the error for the service.
func (g *Gate) explain(name string, err error) error {
	refusal, refused := errors.AsType[*bus.Refusal](err)
	switch {
	case errors.Is(err, nats.ErrNoResponders):
		return ErrNoResponders
	case errors.Is(err, errTooLong), errors.Is(err, nats.ErrMaxPayload):
		g.warn("a look-up is too long for the bus", name, err.Error(), "shorten the names that the service uses")
		return errTooLong
	case !refused, refusal.Kind == bus.NoLogin:
		return g.unavailable(name, err)
	}
	g.warn("the bus refused a look-up", name, refusal.Cause, refusal.Fix)
	if refusal.Kind == bus.TooLong {
		return errTooLong
	}
	return errNotPermitted
}

func (g *Gate) unavailable(name string, err error) error {
	if !errors.Is(err, context.Canceled) { // a cancelled look-up only means that the sidecar is closing
		g.warn("a look-up got no answer", name, err.Error(),
			"if this outlasts an election, check that JetStream has a leader, and that the sidecar's user may subscribe to its inbox")
	}
	return errUnavailable
}

func (g *Gate) unreadable(name string, err error) error {
	g.warn("the answer to a look-up cannot be read", name, err.Error(), "check that only JetStream answers there, or upgrade Sluice to match the server")
	return errUnreadable
}

// isLasting reports whether asking again would fail in the same way.
func isLasting(err error) bool {
	return IsMissing(err) || errors.Is(err, errNotPermitted) || errors.Is(err, errTooLong) || errors.Is(err, errUnreadable)
}

func (g *Gate) warn(message, name, cause, fix string) {
	name = name[:min(len(name), maxSubject)]
	g.mu.Lock()
	due := time.Since(g.warned.Get(message+name)) >= warnEvery
	if due {
		g.warned.Put(message+name, time.Now())
	}
	g.mu.Unlock()
	if due {
		g.log(message, slog.String("subject", name), slog.String("cause", cause), slog.String("fix", fix))
	}
}
