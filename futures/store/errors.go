package store

import (
	"errors"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Errors for [errors.Is]. The text of any error from a [Store] may be shown to
// a service; [errors.Unwrap] may give a cause that belongs in the log only.
var (
	// ErrNotFound is an id that is malformed, was never issued, or has expired.
	ErrNotFound = errors.New("no such future: the id is wrong, or the future has expired")
	// ErrResolved is a completion that came second, or after the deadline.
	ErrResolved = errors.New("the future is already resolved")
	// ErrWaitTimeout ends a wait. The future itself may still get its value.
	ErrWaitTimeout = errors.New("the future was not resolved within the wait")
	// ErrTampered is a record or ticket that does not open under any of the keys.
	ErrTampered = errors.New("the future's seal cannot be verified")
	// ErrFull is a bucket, account or server at its storage limit.
	ErrFull = errors.New("the futures store is full: raise its size or shorten its time to live")
	// ErrTooLarge is a value that no record can hold.
	ErrTooLarge = errors.New("the value is too large for the futures store")
	// ErrUnavailable is a store that is closed, has no key or cannot be reached.
	ErrUnavailable = errors.New("the futures store is unavailable")
)

var (
	errUnknownKey    = fmt.Errorf("%w: it names a key that is not in this sidecar's key file", ErrTampered)
	errUnknownFormat = fmt.Errorf("%w: its format is unknown to this version of Sluice", ErrTampered)
	errNoKey         = fmt.Errorf("%w: it has no key", ErrUnavailable)
	errClosed        = fmt.Errorf("%w: it is closed", ErrUnavailable)
	errNoJetStream   = fmt.Errorf("%w: JetStream is not enabled for its account", ErrUnavailable)
	errReplicas      = fmt.Errorf("%w: the bus has too few servers for its replicas", ErrUnavailable)
	errNoRoom        = fmt.Errorf("%w: the bus cannot reserve its size, so lower that or raise the bus's limit", ErrUnavailable)
)

// outage is a failure that may pass. Its text leaves the cause out, which can
// name servers and accounts.
type outage struct{ cause error }

func (o *outage) Error() string        { return ErrUnavailable.Error() }
func (o *outage) Is(target error) bool { return target == ErrUnavailable }
func (o *outage) Unwrap() error        { return o.cause }

func isOutage(err error) bool {
	var passing *outage
	return errors.As(err, &passing)
}

// The server's error codes that matter here.
const (
	codeAccountResources  jetstream.ErrorCode = 10002
	codeServerResources   jetstream.ErrorCode = 10023
	codeNotForAccount     jetstream.ErrorCode = 10039
	codeCannotReserve     jetstream.ErrorCode = 10047
	codeMessageTooLarge   jetstream.ErrorCode = 10054
	codeWrongSequence     jetstream.ErrorCode = 10071
	codeNotClustered      jetstream.ErrorCode = 10074
	codeNotEnabled        jetstream.ErrorCode = 10076
	codeStoreFailed       jetstream.ErrorCode = 10077
	codeOtherWriteStarted jetstream.ErrorCode = 10164
)

// classify turns an error of nats.go into one of this package.
func classify(err error) error {
	var refusal *jetstream.APIError
	switch {
	case errors.Is(err, nats.ErrMaxPayload):
		return ErrTooLarge
	case errors.Is(err, nats.ErrConnectionClosed):
		return errClosed
	case !errors.As(err, &refusal):
		return &outage{err}
	}
	switch refusal.ErrorCode {
	case codeWrongSequence, codeOtherWriteStarted:
		return ErrResolved
	case codeAccountResources, codeServerResources:
		return ErrFull
	case codeStoreFailed:
		if strings.Contains(refusal.Description, "maximum") {
			return ErrFull
		}
	case codeMessageTooLarge:
		return ErrTooLarge
	case codeNotEnabled, codeNotForAccount:
		return errNoJetStream
	case codeNotClustered:
		return errReplicas
	case codeCannotReserve:
		return errNoRoom
	}
	return &outage{err}
}
