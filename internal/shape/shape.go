// Package shape describes a message for the audit log: its paths, their types, its header
// names, which detectors matched and what is a copy of something that the service was given.
// It holds none of the message's data. "sluice learn" and "sluice check --traffic" read it.
package shape

import (
	"hash/maphash"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/detect"
	"github.com/sluice/sluice/internal/format"
)

// The bounds on one shape.
const (
	maxFields  = 2000
	maxHeaders = 32
)

// Reading a body costs far more than passing it on, so a busy subject is sampled.
const (
	bytesPerSecond = 512 << 10
	// leastCost is the least that one message counts as, which allows about a thousand small messages a
	// second.
	leastCost = 512
	// groups is how many budgets the subjects share, so that a busy one hides few others.
	groups = 64
)

var groupSeed = maphash.MakeSeed()

// Message is one that a service sends or is given.
type Message struct {
	// Subject is, for a reply, the subject that was requested.
	Subject []byte
	IsReply bool
	Body    *format.Body
}

// Recorder describes the messages of one service under one sluice.yaml. It is for one goroutine.
type Recorder struct {
	system      *config.System
	memory      *Memory
	detectors   detect.Set
	walker      walker
	vocabulary  *Vocabulary
	sent, given budget
}

// NewRecorder returns a Recorder. All those of one service share its vocabulary and its memory.
func NewRecorder(system *config.System, vocabulary *Vocabulary, memory *Memory) *Recorder {
	r := &Recorder{system: system, vocabulary: vocabulary, memory: memory, detectors: detect.Builtin()}
	for _, own := range system.NeverRelease {
		if !slices.Contains(r.detectors, own) {
			r.detectors = append(r.detectors, own)
		}
	}
	r.walker.secret = r.detectors
	return r
}

// budget is how much has been read in the current second.
type budget struct {
	second int64
	spent  [groups]int
}

// of returns the count of bytes that a subject's group has spent this second, or nil if its budget is used
// up.
func (b *budget) of(now time.Time, subject []byte) *int {
	if now.Unix() != b.second {
		*b = budget{second: now.Unix()}
	}
	if spent := &b.spent[maphash.Bytes(groupSeed, subject)%groups]; *spent < bytesPerSecond {
		return spent
	}
	return nil
}

// Given remembers the text in a message that the service got from sender, unless its subject has had its share of this second.
func (r *Recorder) Given(now time.Time, sender string, m Message) {
	spent := r.given.of(now, m.Subject)
	if spent == nil {
		return
	}
	source := audit.Source{Sender: sender, Subject: audit.Family(string(m.Subject)), Reply: m.IsReply}
	_, size := r.walker.walk(m.Body, func(v value) {
		if source.Path = v.path; v.isTextual() {
			r.memory.add(v.text, source)
		}
	})
	*spent += max(size, leastCost)
}

// Sent returns the shape of a message of the service, or nil if its subject has had its share of this second.
func (r *Recorder) Sent(now time.Time, m Message) *audit.Shape {
	spent := r.sent.of(now, m.Subject)
	if spent == nil {
		return nil
	}
	s := &audit.Shape{Fields: map[string]string{}}
	heard := r.vocabulary.listen(m, r.system.Terms(m.Subject))
	in, size := r.walker.walk(m.Body, func(v value) {
		if addName(s, v) {
			r.describe(s, v)
			heard.add(v)
		}
	})
	s.Format, s.Words = in, heard.words(r.detectors)
	slices.Sort(s.Headers)
	*spent += max(size, leastCost)
	return s
}

// addName lists a field or header, and reports whether there was room.
func addName(s *audit.Shape, v value) bool {
	switch {
	case v.header != "" && slices.Contains(s.Headers, v.header), v.path == audit.BodyPath:
	case v.header != "" && len(s.Headers) < maxHeaders:
		s.Headers = append(s.Headers, v.header)
	case v.header != "", len(s.Fields)+len(s.Inside) >= maxFields && s.Fields[v.path] == "":
		s.Partial = true
		return false
	case v.inside != "":
		set(&s.Inside, v.path, v.inside)
	default:
		s.Fields[v.path] = bothTypes(s.Fields[v.path], v.kind)
	}
	return true
}

// describe adds what is known of a value's text.
func (r *Recorder) describe(s *audit.Shape, v value) {
	if !v.isTextual() {
		if v.isEncoded {
			set(&s.Looks, v.path, audit.LooksEncoded)
		}
		return
	}
	isMatched := false
	for _, detector := range r.detectors {
		if detector.Match(v.text) {
			isMatched = true
			set(&s.Matched, v.path, slices.Compact(slices.Sorted(slices.Values(append(s.Matched[v.path], detector.Name)))))
		}
	}
	if look := lookOf(v, isMatched); look != "" && s.Looks[v.path] != audit.LooksEncoded {
		set(&s.Looks, v.path, look)
	}
	if sources := r.memory.find(s.Copies[v.path], v.text); len(sources) > 0 {
		set(&s.Copies, v.path, sources)
	}
}

func set[V any](in *map[string]V, path string, value V) {
	if *in == nil {
		*in = map[string]V{}
	}
	(*in)[path] = value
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
