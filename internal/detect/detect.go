// Package detect finds text that must never be released, such as a card number.
// A detector is a net for accidents: code that means to get past one can.
package detect

import (
	"regexp"
	"slices"
)

// Detector recognises one kind of text, in time linear in its length.
type Detector struct {
	// Name is as sluice.yaml writes it.
	Name  string
	match func(text []byte) bool
}

// Match reports whether text holds a match anywhere.
func (d *Detector) Match(text []byte) bool { return d.match(text) }

// Set is several detectors.
type Set []*Detector

// Match reports whether any of them matches.
func (s Set) Match(text []byte) bool {
	for _, detector := range s {
		if detector.match(text) {
			return true
		}
	}
	return false
}

// Names returns the name of each detector.
func (s Set) Names() []string {
	names := make([]string, len(s))
	for i, detector := range s {
		names[i] = detector.Name
	}
	return names
}

var builtin = Set{{"email", hasEmail}, {"card", hasCard}, {"iban", hasIBAN}, {"jwt", hasJWT}}

// Builtin returns the detectors that have a name.
func Builtin() Set { return slices.Clone(builtin) }

// Regexp returns the detector for the matches of pattern.
func Regexp(pattern *regexp.Regexp) *Detector {
	return &Detector{"/" + pattern.String() + "/", pattern.Match}
}
