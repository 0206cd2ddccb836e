package report

import (
	"errors"

	"github.com/sluice/sluice/internal/seal"
	"github.com/sluice/sluice/internal/view"
)

// SealedOutcome is what became of a sealed value.
type SealedOutcome uint8

// The outcomes of sluice_sealed_values_total.
const (
	Sealed SealedOutcome = iota
	Opened
)

func (o SealedOutcome) String() string { return [...]string{"sealed", "opened"}[o] }

// notOpened has the reasons of sluice_not_opened_total, with the cause and the remedy of each.
var notOpened = []struct {
	reason string
	cause  error
	remedy string
}{
	{"malformed", seal.ErrMalformed, "see that the services on its way, and their databases, keep the text whole"},
	{"unknown_key", seal.ErrUnknownKey, "give this sidecar the keyring that 'sluice keygen --out' wrote last or, if the key was retired, have the sender's stored text sealed again"},
	{"other_secret", seal.ErrOtherSecret, "declare the path for the secret that its value was sealed as"},
	{"altered", seal.ErrAltered, "see that the services on its way, and their databases, keep the text as it is"},
	{"no_place", view.ErrNoPlace, "seal it in a field of the same type at both ends"},
	{"undeclared", view.ErrUndeclared, ""},
}

// ReasonFor returns the label of sluice_not_opened_total for the cause of a [view.Failure].
func ReasonFor(cause error) string { return notOpened[placeOf(cause)].reason }

// RemedyFor says what to do about text that does not open at its declared path.
func RemedyFor(cause error) string { return notOpened[placeOf(cause)].remedy }

func placeOf(cause error) int {
	for i, known := range notOpened {
		if errors.Is(cause, known.cause) {
			return i
		}
	}
	return 0
}

func notOpenedReasons() (reasons []string) {
	for _, known := range notOpened {
		reasons = append(reasons, known.reason)
	}
	return reasons
}
