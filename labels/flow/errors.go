package flow

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"

	"github.com/nats-io/nats.go"
)

const (
	headerError     = "Nats-Service-Error"
	headerErrorCode = "Nats-Service-Error-Code"
	headerDenied    = "Sluice-Denied"
	headerFuture    = "Sluice-Future"
	// headerStatus is where nats.go puts the status line's code.
	headerStatus = "Status"

	codeDenied      = 403
	codeNotFound    = 404
	codeTimeout     = 408
	codeFailed      = 500
	codeUnavailable = 503
)

// An [*Error] matches one of these under [errors.Is], according to its code.
var (
	ErrDenied      = errors.New("denied")      // 403
	ErrNotFound    = errors.New("not found")   // 404
	ErrTimeout     = errors.New("timed out")   // 408
	ErrUnavailable = errors.New("unavailable") // 503
)

var errorsByCode = map[int]error{
	codeDenied: ErrDenied, codeNotFound: ErrNotFound, codeTimeout: ErrTimeout, codeUnavailable: ErrUnavailable,
}

// Error is a failure that a sidecar or the callee reported, in the convention of
// the micro package.
type Error struct {
	Code        int
	Description string
	// Rule names the rule that blocked the message. It is empty unless a sidecar did so.
	Rule string
	// Future is the id under which a blocked reply was kept.
	Future string
}

func (e *Error) Error() string {
	if e.Rule != "" {
		return fmt.Sprintf("%s (%d, rule %s)", e.Description, e.Code, e.Rule)
	}
	return fmt.Sprintf("%s (%d)", e.Description, e.Code)
}

// Unwrap returns the error for the code, if there is one.
func (e *Error) Unwrap() error { return errorsByCode[e.Code] }

// withoutData returns e without its description, for a failure that arrived with no label. The sidecar's own
// failures have none, but neither have a callee's if the sidecar hides labels, and a callee's text can be
// secret.
func (e *Error) withoutData() error {
	kind, ok := errorsByCode[e.Code]
	if !ok {
		return mistake{ErrUnlabelled}
	}
	return &Error{Code: e.Code, Description: kind.Error(), Rule: e.Rule, Future: e.Future}
}

// errorIn returns the failure that a message reports, or nil.
func errorIn(message *nats.Msg) *Error {
	header := message.Header
	failure := Error{Description: header.Get(headerError), Rule: header.Get(headerDenied), Future: header.Get(headerFuture)}
	noResponders := len(message.Data) == 0 && header.Get(headerStatus) == strconv.Itoa(codeUnavailable)
	switch {
	case failure.Description != "" || header.Get(headerErrorCode) != "":
		var err error
		if failure.Code, err = strconv.Atoi(header.Get(headerErrorCode)); err != nil {
			failure.Code = codeFailed
		}
	case noResponders && failure.Rule != "":
		failure.Code, failure.Description = codeDenied, "the request or its reply was blocked"
	case noResponders:
		failure.Code, failure.Description = codeUnavailable, "no responders"
	default:
		return nil
	}
	return new(failure)
}

func setError(message *nats.Msg, err error) {
	oneLine := strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, err.Error())
	message.Data = nil
	message.Header.Set(headerError, oneLine)
	message.Header.Set(headerErrorCode, strconv.Itoa(codeFailed))
}
