package store

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/bus"
)

// Errors for [errors.Is]. The text of any error from a [Store] may be shown to
// a service; [errors.Unwrap] may give a cause that belongs in the log only.
var (
	// ErrNotFound means that the id is malformed, was never issued, or has expired.
	ErrNotFound = errors.New("no such future: the id is wrong, or the future has expired")
	// ErrResolved means that the future already has an outcome, or that its deadline has passed.
	ErrResolved = errors.New("the future is already resolved")
	// ErrWaitTimeout means that one wait timed out. The future itself may still get its value.
	ErrWaitTimeout = errors.New("the future was not resolved within the wait")
	// ErrTampered means that a record or ticket does not decrypt under any of the keys.
	ErrTampered = errors.New("the future cannot be decrypted")
	// ErrFull means that the bucket, the account or the server is at its storage limit.
	ErrFull = errors.New("the futures store is full: raise its size or shorten its time to live")
	// ErrTooLarge means that the value does not fit in one message on the bus.
	ErrTooLarge = errors.New("the value is too large for the futures store")
	// ErrUnavailable means that the store is closed, has no key or cannot be reached.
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
	errNotPermitted  = fmt.Errorf("%w: the bus does not let the sidecar use it", ErrUnavailable)
	errRefused       = fmt.Errorf("%w: the bus's limits or settings do not allow its bucket", ErrUnavailable)
	errNoAnswer      = fmt.Errorf("%w: no JetStream answers for it", ErrUnavailable)
	errElsewhere     = fmt.Errorf("%w: the future is not in this sidecar's bucket", ErrUnavailable)
)

// failure is an error in two parts. A service may be shown its text, but its cause is only for the log,
// because that can name servers and accounts.
type failure struct {
	shown, cause error
	// passing is set for an outage that may end by itself.
	passing bool
	// mendable is set for a fault that needs an operator, but is often fixed before a future's deadline. A
	// new call then fails at once, while a reply, which would otherwise be lost, keeps trying.
	mendable bool
}

func (f *failure) Error() string        { return f.shown.Error() }
func (f *failure) Is(target error) bool { return errors.Is(f.shown, target) }
func (f *failure) Unwrap() error        { return f.cause }

func outage(cause error) error { return &failure{shown: ErrUnavailable, cause: cause, passing: true} }

func lasting(shown, cause error, fix string) *failure {
	return &failure{shown: shown, cause: fmt.Errorf("%w: %s", cause, fix)}
}

// worthRetrying reports whether to try again after err. begun is set where a future already exists.
func worthRetrying(err error, begun bool) bool {
	failed, ok := errors.AsType[*failure](err)
	return ok && (failed.passing || failed.mendable && begun)
}

// The server's error codes that matter here.
const (
	codeAccountResources  jetstream.ErrorCode = 10002
	codeNoPeers           jetstream.ErrorCode = 10005
	codeServerResources   jetstream.ErrorCode = 10023
	codeMaxConsumers      jetstream.ErrorCode = 10026
	codeMaxStreams        jetstream.ErrorCode = 10027
	codeNotForAccount     jetstream.ErrorCode = 10039
	codeCannotReserve     jetstream.ErrorCode = 10047
	codeInvalidConfig     jetstream.ErrorCode = 10052
	codeMessageTooLarge   jetstream.ErrorCode = 10054
	codeNameInUse         jetstream.ErrorCode = 10058
	codeSubjectsOverlap   jetstream.ErrorCode = 10065
	codeWrongSequence     jetstream.ErrorCode = 10071
	codeNotClustered      jetstream.ErrorCode = 10074
	codeNotEnabled        jetstream.ErrorCode = 10076
	codeStoreFailed       jetstream.ErrorCode = 10077
	codeMaxBytesRequired  jetstream.ErrorCode = 10113
	codeNoTier            jetstream.ErrorCode = 10120
	codeMaxBytesExceeded  jetstream.ErrorCode = 10122
	codeOtherWriteStarted jetstream.ErrorCode = 10164
)

const (
	fixJetStream = "enable JetStream for the account, or name the domain that has it with --futures-domain"
	fixSize      = "lower --futures-max-bytes, or raise the account's or the server's limit"
)

// lastingRefusals lists the server's errors that retrying will not cure. For each it gives the error that a
// service is shown, and the fix for the log.
var lastingRefusals = map[jetstream.ErrorCode]struct {
	shown error
	fix   string
}{
	codeNotEnabled:       {errNoJetStream, fixJetStream},
	codeNotForAccount:    {errNoJetStream, fixJetStream},
	codeNotClustered:     {errReplicas, "lower --futures-replicas"},
	codeCannotReserve:    {errNoRoom, fixSize},
	codeMaxBytesExceeded: {errNoRoom, fixSize},
	codeMaxBytesRequired: {errRefused, "give --futures-max-bytes a size"},
	codeMaxStreams:       {errRefused, "raise the account's max_streams, or give futures an account of their own"},
	codeMaxConsumers:     {errRefused, "raise max_consumers to the number of sidecars"},
	codeNoTier:           {errRefused, "set --futures-replicas to a tier that the account has"},
	codeSubjectsOverlap:  {errRefused, "narrow the stream that captures $KV.SLUICE_FUTURES.>"},
	codeInvalidConfig:    {errRefused, "check the --futures-* flags"},
}

// classify turns an error of nats.go or of the connection into one of this package.
func classify(err error) error {
	if _, ours := errors.AsType[*failure](err); ours {
		return err
	}
	if refusal, ok := errors.AsType[*bus.Refusal](err); ok {
		// While credentials are rotated, the server may have the new ones before the sidecar.
		return &failure{shown: errNotPermitted, cause: err, mendable: refusal.Kind != bus.NoPublish}
	}
	switch answer, answered := errors.AsType[*jetstream.APIError](err); {
	case errors.Is(err, nats.ErrMaxPayload):
		return ErrTooLarge
	case errors.Is(err, nats.ErrConnectionClosed):
		return errClosed
	case errors.Is(err, jetstream.ErrBadBucket):
		return lasting(errRefused, err, "delete the stream KV_SLUICE_FUTURES, which is no KV bucket")
	case answered:
		return classifyAnswer(answer)
	}
	if older, answered := errors.AsType[*nats.APIError](err); answered {
		return classifyAnswer(&jetstream.APIError{Code: older.Code, ErrorCode: jetstream.ErrorCode(older.ErrorCode), Description: older.Description})
	}
	return outage(err)
}

func classifyAnswer(answer *jetstream.APIError) error {
	if known, ok := lastingRefusals[answer.ErrorCode]; ok {
		return lasting(known.shown, answer, known.fix)
	}
	switch answer.ErrorCode {
	case codeWrongSequence, codeOtherWriteStarted:
		return ErrResolved
	case codeAccountResources, codeServerResources:
		return ErrFull
	case codeStoreFailed:
		if strings.Contains(answer.Description, "maximum") {
			return ErrFull
		}
	case codeMessageTooLarge:
		return ErrTooLarge
	case codeNoPeers:
		if strings.Contains(answer.Description, "insufficient") {
			return lasting(errNoRoom, answer, fixSize)
		}
		return outage(fmt.Errorf("%w: if this lasts, lower --futures-replicas", answer)) // peers may be starting
	case codeNameInUse:
		return outage(answer) // another sidecar has just created the bucket
	}
	if answer.Code == http.StatusBadRequest {
		return lasting(errRefused, answer, "'sluice doctor' checks what the store needs")
	}
	return outage(answer)
}
