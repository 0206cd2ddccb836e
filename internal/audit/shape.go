package audit

import (
	"hash/maphash"
	"strings"
)

// Shape is what a message is made of, without its data. Its names are untrusted
// text. It is immutable once a Record holds it. Its maps go by path, and for a
// header or a body without fields by HeaderPath or BodyPath.
type Shape struct {
	// Format is as sluice.yaml writes one, or one of the Body constants.
	Format string `json:"format"`
	// Fields gives the type of each path. A key that looks like data is "*".
	Fields  map[string]string `json:"fields,omitempty"`
	Headers []string          `json:"headers,omitempty"`
	// Inside gives the format of each field that holds a body of its own. The paths of Fields go on through it.
	Inside map[string]string `json:"inside,omitempty"`
	// Matched names the detectors that matched.
	Matched map[string][]string `json:"matched,omitempty"`
	// Looks says what kind of text a value appears to be, as one of the Looks constants.
	Looks map[string]string `json:"looks,omitempty"`
	// Words has the values that are part of a protocol: the name of a framework's call, and
	// those that a profile or a release for everyone spells out. Any other value there is OtherWord.
	Words map[string]string `json:"words,omitempty"`
	// Copies says where the service was lately given the text that it sends.
	Copies map[string][]Source `json:"copies,omitempty"`
	// Partial is set if the message has more names than are listed.
	Partial bool `json:"partial,omitempty"`
}

// Source is a field or header of a message that a service was given.
type Source struct {
	// Sender is empty for a client without a sidecar.
	Sender string `json:"sender,omitempty"`
	// Subject is a [Family]. For a reply it is the subject that was requested.
	Subject string `json:"subject"`
	Reply   bool   `json:"reply,omitempty"`
	Path    string `json:"path"`
}

// The kinds of text that Shape.Looks tells apart.
const (
	// LooksEncoded is base64 or bytes with content that could not be read.
	LooksEncoded = "encoded"
	// LooksLikeHost is where a service can be reached: a host with a port, or an inbox.
	LooksLikeHost = "host"
	// LooksLikeProse is text of several words in which a detector matched.
	LooksLikeProse = "prose"
)

// OtherWord stands in Shape.Words for a value that is not spelled out anywhere.
const OtherWord = "?"

// The formats of a body that has no fields, or none that could be read.
const (
	BodyEmpty  = "empty"
	BodyText   = "text"
	BodyBinary = "binary"
)

// BodyPath stands in a Shape for a body without fields.
const BodyPath = ""

// HeaderPath returns what stands for a header in a Shape.
func HeaderPath(name string) string { return "header:" + name }

// hash returns a hash that does not depend on the order of the maps.
func (s *Shape) hash() uint64 {
	of := func(parts ...string) uint64 { return maphash.String(flowSeed, strings.Join(parts, "\x00")) }
	sum := of(s.Format, strings.Join(s.Headers, "\x00"))
	for which, texts := range [...]map[string]string{s.Fields, s.Inside, s.Looks, s.Words} {
		for path, text := range texts {
			sum += maphash.Comparable(flowSeed, struct {
				which      int
				path, text string
			}{which, path, text})
		}
	}
	for path, detectors := range s.Matched {
		sum += of("matched", path, strings.Join(detectors, "\x00"))
	}
	for path, sources := range s.Copies {
		for _, source := range sources {
			sum += maphash.Comparable(flowSeed, struct {
				path string
				Source
			}{path, source})
		}
	}
	return sum
}

// Family returns a subject with "*" for each token that may be an id, and for the digits of sealed text.
func Family(subject string) string {
	const idLength = 16
	tokens := strings.Split(mask(subject), ".")
	for i, token := range tokens {
		if len(token) >= idLength && i > 0 || strings.ContainsAny(token, "0123456789@"+Masked) {
			tokens[i] = "*"
		}
	}
	return strings.Join(tokens, ".")
}

const (
	// maxShapes is how many distinct shapes one file holds.
	maxShapes = 4096
	// maxShapePaths is how many paths all those that were written may have, which bounds the memory of those that wait.
	maxShapePaths = 1 << 20
	// maxShapeSubjects limits how many similar subjects (see shapeID) one shape is written for. It is more
	// than one, since a subject that names a node shows who received the message.
	maxShapeSubjects = 64
)

// seenShapes remembers which shapes a file has.
type seenShapes struct {
	flows map[uint64]map[flowID]struct{} // by shapeID
	paths int
	// overflowed is set once a shape was left out for want of room.
	overflowed bool
}

// shapeID is the same for one shape on subjects that differ only in their ids.
func (r Record) shapeID() uint64 {
	return r.Shape.hash() + maphash.Comparable(flowSeed, [...]string{r.Service, r.Action, r.Receiver, Family(r.Subject)})
}

// add reports whether r's shape should be written.
func (s *seenShapes) add(r Record) bool {
	id, flow := r.shapeID(), r.flow()
	flows := s.flows[id]
	if _, known := flows[flow]; known || len(flows) >= maxShapeSubjects {
		return false
	}
	if flows == nil && len(s.flows) >= maxShapes || s.paths >= maxShapePaths {
		s.overflowed = true
		return false
	}
	if flows == nil {
		if s.flows == nil {
			s.flows = map[uint64]map[flowID]struct{}{}
		}
		flows = map[flowID]struct{}{}
		s.flows[id] = flows
	}
	flows[flow], s.paths = struct{}{}, s.paths+len(r.Shape.Fields)
	return true
}

func (s *seenShapes) forget(r Record) {
	delete(s.flows[r.shapeID()], r.flow())
	s.paths -= len(r.Shape.Fields)
}
