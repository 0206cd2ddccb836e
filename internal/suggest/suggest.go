// Package suggest words the hint that follows an unknown name.
package suggest

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

const (
	maxListed   = 16
	maxCompared = 168
)

// Hint returns `did you mean "x"?` if one of known is near name, and otherwise
// the choices.
func Hint(name string, known []string) string {
	if nearest, ok := nearest(name, known); ok {
		return fmt.Sprintf("did you mean %q?", nearest)
	}
	switch {
	case len(known) == 0:
		return "none is declared"
	case len(known) > maxListed:
		return fmt.Sprintf("use one of %s or %d more", strings.Join(known[:maxListed], ", "), len(known)-maxListed)
	}
	return "use one of " + strings.Join(known, ", ")
}

func nearest(name string, known []string) (string, bool) {
	if len(name) > maxCompared {
		return "", false
	}
	best, bestDistance := "", max(2, len(name)/3)+1
	for _, candidate := range known {
		distance := levenshtein.ComputeDistance(strings.ToLower(name), strings.ToLower(candidate))
		if distance < bestDistance && distance < len(candidate) {
			best, bestDistance = candidate, distance
		}
	}
	return best, best != ""
}
