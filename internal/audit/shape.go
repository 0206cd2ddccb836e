package audit

import (
	"hash/maphash"
	"strings"
)

// Shape is what a message is made of, without any of its values. Its names are
// untrusted text. It is immutable once a Record holds it.
type Shape struct {
	// Format is "json", "msgpack", a protobuf message's name, or one of the Body constants.
	Format string `json:"format"`
	// Fields gives the type of each path. A key that looks like data is "*".
	Fields  map[string]string `json:"fields,omitempty"`
	Headers []string          `json:"headers,omitempty"`
	// Matched names the detectors that matched, by path, by HeaderPath, or under BodyPath.
	Matched map[string][]string `json:"matched,omitempty"`
	// Partial is set if the message has more names than are listed.
	Partial bool `json:"partial,omitempty"`
}

// The formats of a body that has no fields, or none that could be read.
const (
	BodyEmpty  = "empty"
	BodyText   = "text"
	BodyBinary = "binary"
)

// BodyPath stands in Shape.Matched for a body without fields.
const BodyPath = ""

// HeaderPath returns what stands for a header in Shape.Matched.
func HeaderPath(name string) string { return "header:" + name }

// hash does not depend on the order of the maps.
func (s *Shape) hash() uint64 {
	of := func(parts ...string) uint64 { return maphash.String(flowSeed, strings.Join(parts, "\x00")) }
	sum := of(s.Format, strings.Join(s.Headers, "\x00"))
	for path, kind := range s.Fields {
		sum += of("field", path, kind)
	}
	for path, detectors := range s.Matched {
		sum += of("matched", path, strings.Join(detectors, "\x00"))
	}
	return sum
}

const (
	// maxShapes is how many distinct shapes one file holds.
	maxShapes = 4096
	// maxShapeSubjects limits how many similar subjects (see shapeID) one shape is written for. It is more
	// than one, since a subject that names a node shows who received the message.
	maxShapeSubjects = 64
)

// seenShapes remembers which shapes a file has.
type seenShapes struct {
	flows map[uint64]map[flowID]struct{} // by shapeID
	// overflowed is set once a shape was left out for want of room.
	overflowed bool
}

// shapeID is the same for one shape on subjects that differ only in their ids.
func (r Record) shapeID() uint64 {
	const idLength = 16
	tokens := strings.Split(r.Subject, ".")
	for i, token := range tokens {
		if len(token) >= idLength && i > 0 || strings.ContainsAny(token, "0123456789") {
			tokens[i] = "*"
		}
	}
	return r.Shape.hash() + maphash.Comparable(flowSeed, [...]string{r.Service, r.Action, r.Receiver, strings.Join(tokens, ".")})
}

// add reports whether r's shape should be written.
func (s *seenShapes) add(r Record) bool {
	id, flow := r.shapeID(), r.flow()
	flows := s.flows[id]
	if _, known := flows[flow]; known || len(flows) >= maxShapeSubjects {
		return false
	}
	if flows == nil {
		if len(s.flows) >= maxShapes {
			s.overflowed = true
			return false
		}
		if s.flows == nil {
			s.flows = map[uint64]map[flowID]struct{}{}
		}
		flows = map[flowID]struct{}{}
		s.flows[id] = flows
	}
	flows[flow] = struct{}{}
	return true
}

func (s *seenShapes) forget(r Record) { delete(s.flows[r.shapeID()], r.flow()) }
