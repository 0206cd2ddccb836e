// Package detect finds text that must never be released, such as a card number. Detectors catch accidents
// only: code that means to get past one can do so.
package detect

import (
	"bytes"
	"regexp"
	"slices"
	"sync"

	"github.com/sluice/sluice/internal/seal"
)

// Detector recognises one kind of text, in time linear in its length.
type Detector struct {
	// Name is as sluice.yaml writes it.
	Name  string
	match func(text []byte) bool
	// literal is set if only the text as written is searched, and not also its normalised form (see
	// appendRespelled).
	literal bool
}

// Match reports whether text holds a match anywhere.
func (d *Detector) Match(text []byte) bool { return Set{d}.Match(text) }

// Set is several detectors.
type Set []*Detector

// Match reports whether any of them matches. Sealed text never does: it only looks like an address, or like anything else by chance.
func (s Set) Match(text []byte) bool {
	if len(s) == 0 || seal.IsText(text) {
		return false
	}
	for _, detector := range s {
		if detector.match(text) {
			return true
		}
	}
	return mayBeRespelled(text) && s.matchRespelled(text)
}

var buffers = sync.Pool{New: func() any { return new([]byte) }}

func (s Set) matchRespelled(text []byte) bool {
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	*buffer = appendRespelled((*buffer)[:0], text)
	return !bytes.Equal(*buffer, text) &&
		slices.ContainsFunc(s, func(detector *Detector) bool { return !detector.literal && detector.match(*buffer) })
}

// Names returns the name of each detector.
func (s Set) Names() []string {
	names := make([]string, len(s))
	for i, detector := range s {
		names[i] = detector.Name
	}
	return names
}

var builtin = Set{
	{Name: "email", match: hasEmail},
	{Name: "card", match: hasCard},
	{Name: "iban", match: hasIBAN},
	{Name: "jwt", match: hasJWT},
}

// Builtin returns the detectors that have a name.
func Builtin() Set { return slices.Clone(builtin) }

// Regexp returns the detector for the matches of pattern.
func Regexp(pattern *regexp.Regexp) *Detector {
	return &Detector{Name: "/" + pattern.String() + "/", match: pattern.Match, literal: true}
}
