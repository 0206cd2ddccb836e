// Package futures is the Go client for Sluice's futures. A service starts a call
// with [Call] and gets a [Future] at once. It may hand that to any service, even
// if it may not read the result itself; [Future.Get] gives the value to those
// that are cleared for it.
//
// Every connection here is one to the service's sidecar. Bodies are JSON, except
// that a string or []byte is sent as it is and struct{} is empty.
package futures

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels/flow"
)

const headerTimeout = "Sluice-Timeout"

// Errors for [errors.Is]. A callee's own error with the same code matches too.
var (
	// ErrDenied means that the reader is not cleared for the value, or that the call was blocked.
	ErrDenied = flow.ErrDenied
	// ErrNotFound means that the future is unknown or has expired.
	ErrNotFound = flow.ErrNotFound
	// ErrTimeout means that the callee did not answer in time. If the caller's own context ends first, the
	// caller gets that context's error instead.
	ErrTimeout = flow.ErrTimeout
	// ErrUnavailable means that nobody answers on the subject, or that the futures store is off, full or
	// down.
	ErrUnavailable = flow.ErrUnavailable
)

// Error holds the code, the description and, for a denial, the rule.
type Error = flow.Error

// Option changes the headers of a call. [flow.WithHeader] is one.
type Option = flow.Option

// WithTimeout sets how long the callee has before the future resolves to [ErrTimeout].
func WithTimeout(timeout time.Duration) Option {
	return func(header nats.Header) { header.Set(headerTimeout, timeout.String()) }
}

// Future names a result of type T. It is public, comparable, and marshals as its
// id. The zero Future names nothing.
type Future[T any] struct{ id string }

// Parse returns the future with the given id.
func Parse[T any](id string) (Future[T], error) {
	if subject.Check(id) != nil || strings.ContainsAny(id, ".*>") {
		return Future[T]{}, fmt.Errorf("%.40q is not the id of a future: %w", id, ErrNotFound)
	}
	return Future[T]{id}, nil
}

// String returns the id.
func (f Future[T]) String() string { return f.id }

// MarshalText returns the id.
func (f Future[T]) MarshalText() ([]byte, error) { return []byte(f.id), nil }

// UnmarshalText reads an id. Empty text is the zero Future.
func (f *Future[T]) UnmarshalText(id []byte) (err error) {
	if *f = (Future[T]{}); len(id) > 0 {
		*f, err = Parse[T](string(id))
	}
	return err
}

// Call invokes the service on target and returns without waiting for it; ctx
// bounds only that. A call that is blocked still gives a future, which resolves
// to [ErrDenied].
func Call[T, A any](ctx context.Context, conn *nats.Conn, target string, argument A, options ...Option) (Future[T], error) {
	id, err := Request[string](ctx, conn, subject.CallPrefix+target, argument, options...)
	if err != nil {
		return Future[T]{}, err
	}
	return Parse[T](id)
}

// Get waits until the future is resolved and returns its value. It asks again
// if the connection is lost meanwhile.
func (f Future[T]) Get(ctx context.Context, conn *nats.Conn) (T, error) {
	reply, err := f.GetMsg(ctx, conn)
	if err != nil {
		return *new(T), err
	}
	return flow.Decode[T](reply)
}

// GetMsg is [Future.Get] for the reply as it came, with the callee's headers. A
// failure is then in those headers, and [flow.Decode] turns it into an error.
func (f Future[T]) GetMsg(ctx context.Context, conn *nats.Conn) (reply *nats.Msg, err error) {
	if f.id == "" {
		return nil, errZeroFuture
	}
	acrossReconnects(ctx, conn, func(ctx context.Context) error {
		request := nats.NewMsg(subject.GetPrefix + f.id)
		boundWait(ctx)(request.Header)
		reply, err = flow.RoundTrip(ctx, conn, request)
		return err
	})
	return reply, err
}

// Request is an ordinary request, without a future. Unlike [nats.Conn.Request]
// it tells a refusal, [ErrDenied], from a missing responder, and [Kept] finds a
// blocked reply from its error.
func Request[T, A any](ctx context.Context, conn *nats.Conn, target string, argument A, options ...Option) (T, error) {
	request := nats.NewMsg(target)
	for _, option := range options {
		option(request.Header)
	}
	var err error
	if request.Data, err = flow.Encode(argument); err != nil {
		return *new(T), fmt.Errorf("encoding the argument: %w", err)
	}
	reply, err := flow.RoundTrip(ctx, conn, request)
	if err != nil {
		return *new(T), err
	}
	return flow.Decode[T](reply)
}

// Kept returns the future in which a sidecar kept the reply that err reports as
// blocked. The caller can pass it to a service that is cleared for it.
func Kept[T any](err error) (future Future[T], ok bool) {
	var failure *Error
	if !errors.As(err, &failure) {
		return future, false
	}
	future, err = Parse[T](failure.Future)
	return future, err == nil
}
