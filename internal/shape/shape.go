// Package shape describes a message for the audit log: its paths, their types, its
// header names and which detectors matched, and never a value. "sluice learn" drafts
// releases from that.
package shape

import (
	"bytes"
	"hash/maphash"
	"slices"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/detect"
	"github.com/sluice/sluice/internal/fields"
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

// Message is what a service sends.
type Message struct {
	// Subject is, for a reply, the subject that was requested.
	Subject []byte
	IsReply bool
	// Header holds "Name: value\r\n" lines, without status line or Sluice-* headers.
	Header, Body []byte
}

// Recorder describes messages. The zero value works, for one goroutine.
type Recorder struct {
	finder fields.Finder
	second int64
	spent  [groups]int
}

// Sample returns the message's shape, or nil if its subject has had its share of this second.
func (r *Recorder) Sample(now time.Time, system *config.System, message Message) *audit.Shape {
	if now.Unix() != r.second {
		r.second, r.spent = now.Unix(), [groups]int{}
	}
	spent := &r.spent[maphash.Bytes(groupSeed, message.Subject)%groups]
	if *spent >= bytesPerSecond {
		return nil
	}
	*spent += max(len(message.Header)+len(message.Body), leastCost)

	shape := &audit.Shape{Fields: map[string]string{}, Matched: map[string][]string{}}
	detectors := detect.Builtin()
	for _, own := range system.NeverRelease {
		if !slices.Contains(detectors, own) {
			detectors = append(detectors, own)
		}
	}
	addHeaders(shape, message.Header, detectors)
	r.addBody(shape, system.Terms(message.Subject).FormatOf(message.IsReply), message.Body, detectors)
	return shape
}

func addHeaders(shape *audit.Shape, lines []byte, detectors detect.Set) {
	for line := range bytes.Lines(lines) {
		key, value, _ := bytes.Cut(line, []byte(":"))
		name := fields.Name(key)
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

func (r *Recorder) addBody(shape *audit.Shape, declared *format.Format, body []byte, detectors detect.Set) {
	if len(body) == 0 {
		shape.Format = audit.BodyEmpty
		return
	}
	in := declared
	found, err := r.finder.Survey(in, body, detectors...)
	if err != nil && declared == nil { // the file may not say yet
		in = format.MessagePack
		found, err = r.finder.Survey(in, body, detectors...)
	}
	if err != nil || slices.ContainsFunc(found, func(field fields.Field) bool { return field.Path == "" && field.Kind < format.Object }) {
		shape.Format = audit.BodyBinary
		if utf8.Valid(body) && !bytes.ContainsFunc(body, func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }) {
			shape.Format = audit.BodyText
		}
		addMatches(shape, audit.BodyPath, matching(detectors, body))
		return
	}
	shape.Format = in.String()
	if len(found) > maxFields {
		found, shape.Partial = found[:maxFields], true
	}
	for _, field := range found {
		if field.Path != "" {
			shape.Fields[field.Path] = bothTypes(shape.Fields[field.Path], field.Kind)
			addMatches(shape, field.Path, field.Detectors)
		}
	}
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
