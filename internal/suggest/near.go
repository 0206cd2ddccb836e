package suggest

import (
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// IsNear reports whether [Hint] would offer one of known for name.
func IsNear(name string, known []string) bool {
	_, ok := nearest(name, known)
	return ok
}

// IsSlip reports whether name is a typo for one of known: it differs only in case, in one letter, or in the
// order of its letters. Unlike IsNear, it does not take "object" for "subject".
func IsSlip(name string, known []string) bool {
	name = strings.ToLower(name)
	letters := func(text string) []byte { return slices.Sorted(slices.Values([]byte(text))) }
	return len(name) <= maxCompared && slices.ContainsFunc(known, func(candidate string) bool {
		return levenshtein.ComputeDistance(name, candidate) <= 1 || slices.Equal(letters(name), letters(candidate))
	})
}
