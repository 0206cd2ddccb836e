package view

import (
	"math"

	"github.com/sluice/sluice/internal/format"
)

// selection says which parts of a message one source, or a whole view, holds. Actions are ordered by how much
// they reveal, so two selections add up by taking the greater action for each part.
type selection struct {
	// text is the action for the body as one piece. Unless it is Keep, values is used instead if it is not
	// empty.
	text format.Action
	// values is empty, or has an action for each value of the body's tree.
	values []format.Action
	// headers has an action for each header line.
	headers []format.Action
}

func (s *selection) reset(headers int) {
	s.text, s.values, s.headers = format.Drop, s.values[:0], zeroed(s.headers, headers)
}

func (s *selection) add(other *selection) {
	s.text = max(s.text, other.text)
	for i, action := range other.headers {
		s.headers[i] = max(s.headers[i], action)
	}
	s.addValues(other.values)
}

func (s *selection) addValues(values []format.Action) {
	if len(s.values) == 0 {
		s.values = append(s.values, values...)
		return
	}
	for i, action := range values {
		s.values[i] = max(s.values[i], action)
	}
}

// editsValues reports whether the body is written anew from its tree.
func (s *selection) editsValues() bool { return s.text != format.Keep && len(s.values) > 0 }

// measure returns the kind of view that s makes, and a weight by which to sort views: a selection that
// reveals more has a greater weight.
func (s *selection) measure(tree *format.Tree) (kind Kind, weight int) {
	least := format.Keep
	for _, action := range s.headers {
		least, weight = min(least, action), weight+int(action)
	}
	switch {
	case s.text == format.Keep:
		weight += math.MaxInt32 / 2
	case len(s.values) == 0:
		least, weight = format.Drop, weight+int(s.text)
	default:
		weight += int(format.Keep)
		for _, action := range s.values {
			least, weight = min(least, action), weight+int(action)
		}
		// An unusual spelling could carry data that the values do not show.
		if least == format.Keep && tree.IsNonCanonical() {
			least = format.Drop
		}
	}
	switch least {
	case format.Keep:
		return Whole, weight
	case format.Replace:
		return Sealed, weight
	}
	return Part, weight
}

// trait is a set of bits that say what is known about one value of the body.
type trait uint16

const (
	// isClear marks a value at a sealed path that a view may hold only as sealed text.
	isClear trait = 1 << iota
	// needsNoSeal marks a value at a sealed path that stays as it is: null, empty, or sealed already.
	needsNoSeal
	// isDetected marks text that never_release has replaced.
	isDetected

	// The other traits hold for one release at a time.

	// isLabelled marks a declared field above the release's label, and isConcealed one that another entry hides or blanks.
	isLabelled
	isConcealed
	// outranksSeal marks a value that the user hides or blanks, in this entry or another, and which is
	// therefore not sealed.
	outranksSeal
	// isInConcealed marks a value that another of the user's entries hides or blanks, and all that is inside it.
	isInConcealed
	isVerbatim
	// isListedByUser marks a value that the user's release has settled by name, so that an envelope leaves it alone.
	isListedByUser

	isAtSealedPath = isClear | needsNoSeal
	ofMessage      = isAtSealedPath | isDetected
)
