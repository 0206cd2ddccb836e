// Package shape describes a message for the audit log: its paths, their types, its
// header names and which detectors matched, and never a value. "sluice learn" drafts
// releases from that.
package shape

import (
	"bytes"
	"hash/maphash"
	"maps"
	"slices"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/detect"
	"github.com/sluice/sluice/internal/format"
)

// The bounds on one shape.
const (
	maxFields  = 200
	maxHeaders = 32
)

// Reading a body costs far more than passing it on, so a busy subject is sampled.
const (
	bytesPerSecond = 512 << 10
	// leastCost makes that about a thousand small messages.
	leastCost = 512
	// groups is how many budgets the subjects share, so that a busy one hides few others.
	groups = 64
)

var groupSeed = maphash.MakeSeed()

// Recorder describes messages. The zero value works, for one goroutine.
type Recorder struct {
	// guess reads a body in a format that the file may not declare yet.
	guess  format.Body
	second int64
	spent  [groups]int
}

// Sample returns the shape of a message on subject, or nil if its subject has had its share of this second.
func (r *Recorder) Sample(now time.Time, system *config.System, subject []byte, body *format.Body) *audit.Shape {
	if now.Unix() != r.second {
		r.second, r.spent = now.Unix(), [groups]int{}
	}
	spent := &r.spent[maphash.Bytes(groupSeed, subject)%groups]
	if *spent >= bytesPerSecond {
		return nil
	}
	*spent += max(len(body.Header())+len(body.Data()), leastCost)

	shape := &audit.Shape{Fields: map[string]string{}, Matched: map[string][]string{}}
	detectors := detect.Builtin()
	for _, own := range system.NeverRelease {
		if !slices.Contains(detectors, own) {
			detectors = append(detectors, own)
		}
	}
	addHeaders(shape, body.Header(), detectors)
	r.addBody(shape, body, detectors)
	return shape
}

func addHeaders(shape *audit.Shape, lines []byte, detectors detect.Set) {
	for line := range bytes.Lines(lines) {
		key, value, _ := bytes.Cut(line, []byte(":"))
		name := format.Name(key)
		if detectors.Match(key) {
			name = "*"
		}
		if !slices.Contains(shape.Headers, name) {
			if len(shape.Headers) == maxHeaders {
				shape.Partial = true
				break
			}
			shape.Headers = append(shape.Headers, name)
		}
		addMatches(shape, audit.HeaderPath(name), matching(detectors, bytes.TrimSpace(value)))
	}
	slices.Sort(shape.Headers)
}

func (r *Recorder) addBody(shape *audit.Shape, body *format.Body, detectors detect.Set) {
	data := body.Data()
	if len(data) == 0 {
		shape.Format = audit.BodyEmpty
		return
	}
	tree, err := body.Tree()
	if err != nil && body.Format() == nil {
		r.guess.Reset(format.MessagePack, body.Header(), data)
		body = &r.guess
		tree, err = body.Tree()
	}
	if err == nil && tree.Kind(0) >= format.Object && addFields(shape, tree, detectors) {
		shape.Format = body.Format().String()
		return
	}
	if shape.Format = audit.BodyBinary; utf8.Valid(data) && !bytes.ContainsFunc(data, func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }) {
		shape.Format = audit.BodyText
	}
	addMatches(shape, audit.BodyPath, matching(detectors, data))
}

// addFields adds the paths of a body's scalars and empty containers. It adds none, and
// reports false, if a scalar has no key, as the body then has no fields to list.
func addFields(shape *audit.Shape, tree *format.Tree, detectors detect.Set) (ok bool) {
	found := audit.Shape{Fields: map[string]string{}, Matched: map[string][]string{}}
	ok = true
	tree.WalkPaths(detectors, func(i int, path []byte) bool {
		switch kind := tree.Kind(i); {
		case tree.End(i) > i+1:
			return true
		case len(path) == 0:
			ok = ok && kind >= format.Object
		case len(found.Fields) == maxFields && found.Fields[string(path)] == "":
			found.Partial = true
		default:
			if found.Fields[string(path)] = bothTypes(found.Fields[string(path)], kind); kind == format.Text || kind == format.Bytes {
				addMatches(&found, string(path), matching(detectors, tree.Text(i)))
			}
		}
		return false
	})
	if ok {
		shape.Fields, shape.Partial = found.Fields, shape.Partial || found.Partial
		maps.Copy(shape.Matched, found.Matched)
	}
	return ok
}

// bothTypes names the type of a path that an array gives several values.
func bothTypes(earlier string, kind format.Kind) string {
	isEmpty := func(name string) bool { return name == "" || name == "null" || name == "object" || name == "array" }
	switch {
	case isEmpty(earlier), earlier == kind.String():
		return kind.String()
	case isEmpty(kind.String()):
		return earlier
	}
	return "any"
}

func matching(detectors detect.Set, text []byte) (names []string) {
	for _, detector := range detectors {
		if detector.Match(text) {
			names = append(names, detector.Name)
		}
	}
	return names
}

func addMatches(shape *audit.Shape, path string, names []string) {
	if len(names) > 0 {
		shape.Matched[path] = slices.Compact(slices.Sorted(slices.Values(append(shape.Matched[path], names...))))
	}
}
