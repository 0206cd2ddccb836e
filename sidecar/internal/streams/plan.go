package streams

import (
	"errors"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
)

// Request is a JetStream request of a service.
type Request struct {
	// Prefix and Verb are the two halves of its subject, as [Split] gives them.
	Prefix, Verb string
	Body         []byte
	System       *config.System
	Service      *config.Service
	// Label is the label of what the request sets up: the one that a message of the service would get on a
	// subject that is not in sluice.yaml. Known is as in [Reader].
	Label, Known labels.Label
	// Fresh rules out answers from the cache.
	Fresh bool
}

// RequestPlan is how to carry out a request.
type RequestPlan struct {
	// Body is the request as it was decoded, written afresh.
	Body   []byte
	Checks []AccessCheck
	// Response says what kind of answer the request gets. It is set even with an error.
	Response Response
	// Ceiling covers all stored data that the answer may tell of.
	Ceiling labels.Label
	// Learns is the label of the private consumers that the request uses or lists. The service's mark must be
	// raised to it before the request is sent.
	Learns labels.Label
	// Discloses is set if a raised service would make something new public.
	Discloses *Disclosure
	// UnlistedName is set if the request sets up a stream or consumer that is not in the service's streams
	// list.
	UnlistedName bool
	// Answer is set if the sidecar answers the request itself and forwards nothing. It is treated as if the
	// server had sent it.
	Answer []byte
	// Pull is set for a pull that has a limit in bytes.
	Pull *BytePull
	// Reply is the private reply subject of a request that was granted. It holds until the next request.
	Reply []byte
	// Cached is set if the plan used a cached look-up.
	Cached bool
}

// AccessCheck is one question that the policy must grant before the request is sent.
type AccessCheck struct {
	// Subject is a pattern: what is read, or where data is moved to.
	Subject string
	// Label is the most that the data may carry.
	Label    labels.Label
	Unlisted bool
	// Into is set for a move, and holds the terms that sluice.yaml gives to every subject in Subject.
	Into *config.Terms
	// Context is set for a move. It is the highest label that the data may have outside its declared fields.
	Context labels.Label
	// Fix tells the user what to change, if the usual advice to raise the subject's max does not apply.
	Fix string
}

// Response is a kind of answer. It is one letter, which the reply's route carries.
type Response byte

// The kinds of answer. A bare one was asked for with no_hdr: the sidecar gets it
// with headers, for the stamp, and removes them.
const (
	Metadata      Response = 'j'
	SubjectCounts Response = 's'
	Message       Response = 'm'
	BareMessage   Response = 'n'
	Direct        Response = 'd'
	BareDirect    Response = 'e'
	Pulled        Response = 'p'
)

// IsStatus reports whether errors for this kind come as a status header and not as JSON.
func (r Response) IsStatus() bool { return r == Direct || r == BareDirect || r == Pulled }

// Refusal is a request that Sluice does not pass on for any service. Its text says
// what to do, and quotes nothing from the request.
type Refusal struct{ Cause string }

func (r *Refusal) Error() string { return r.Cause }

var errFutures = &Refusal{"the stream holds Sluice's own data, such as its futures: no service may reach it"}

// APIError is an error for the client in the server's own form.
type APIError struct {
	Code        int    `json:"code"`
	ErrCode     int    `json:"err_code,omitempty"`
	Description string `json:"description"`
}

func (e *APIError) Error() string { return e.Description }

// The server's err_code values that matter here.
const (
	errCodeUnavailable   = 10008
	errCodeNoConsumer    = 10014
	errCodeInvalidJSON   = 10025
	errCodeMismatch      = 10056
	errCodeNoStream      = 10059
	errCodeNoJetStream   = 10076
	errCodeNotForAccount = 10039
	statusBadRequest     = 400
	statusForbidden      = 403
	statusNotFound       = 404
	statusConflict       = 409
	statusInternal       = 500
	statusUnavailable    = 503
)

var (
	errUnavailable = &APIError{statusUnavailable, errCodeUnavailable, "JetStream system temporarily unavailable"}
	errUnreadable  = &APIError{Code: statusInternal, Description: "Sluice cannot read the server's answer, and withholds it: the sidecar's log says why"}
	errNoStream    = &APIError{statusNotFound, errCodeNoStream, "stream not found"}
	errNoConsumer  = &APIError{statusNotFound, errCodeNoConsumer, "consumer not found"}
	errMismatch    = &APIError{statusBadRequest, errCodeMismatch, "stream name in subject does not match request"}
)

// ErrNoResponders means that no JetStream answers under the request's prefix.
var ErrNoResponders = errors.New("no responders")

// IsMissing reports whether err says that a stream or consumer does not exist.
func IsMissing(err error) bool {
	api, ok := errors.AsType[*APIError](err)
	return errors.Is(err, ErrNoResponders) || ok && (api.ErrCode == errCodeNoStream || api.ErrCode == errCodeNoConsumer ||
		api.ErrCode == errCodeNoJetStream || api.ErrCode == errCodeNotForAccount)
}
