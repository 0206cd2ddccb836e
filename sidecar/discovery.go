package sidecar

import (
	"bytes"

	"github.com/sluice/sluice/internal/subject"
)

// isDiscovery reports whether a request asks every micro service, or all of one
// name, to describe itself. Such a caller gathers many replies and stops at a
// status 503, so a reply that is blocked must be left out with no denial.
func isDiscovery(requested []byte) bool {
	const dotsWithName = 2 // $SRV.<verb>.<name>; with an id, one instance is asked
	return subject.HasPrefix(requested, "$SRV.") && bytes.Count(requested, []byte(".")) <= dotsWithName
}
