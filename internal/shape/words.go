package shape

import (
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/detect"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
)

// Whether a release applies can depend on a value, through when or a list of allowed values, so replaying a
// recorded message needs some of its values. A shape holds only those that are public anyway: values that a
// profile or a release to the lowest label spells out, and the name of a framework's call, which its envelope
// releases to everyone.

// Vocabulary indexes, by subject, the releases and envelopes that spell out values. It is immutable and safe
// for concurrent use.
type Vocabulary struct{ subjects, replies subject.Index[*phrasebook] }

// phrasebook is the values that one release or envelope spells out.
type phrasebook struct {
	// lists has the allowed values by path.
	lists map[string][]config.Value
	// calls has the paths of an envelope that name a call.
	calls []string
}

// NewVocabulary takes in the built-in profiles too, as sluice.yaml names none before "sluice learn" has run.
// Loading those takes longer than some clients wait for a reply, so call it before the first message.
func NewVocabulary(service *config.Service) *Vocabulary {
	v := new(Vocabulary)
	for _, release := range service.Releases {
		if release.Origin == "" && release.To.IsLowest() {
			v.add(release, nil)
		}
	}
	for _, profile := range slices.Concat(service.Profiles, config.BuiltinProfiles()) {
		for _, release := range profile.Releases {
			v.add(release, nil)
		}
		for _, envelope := range profile.Envelopes {
			v.add(envelope, profile.Learn.Calls)
		}
	}
	return v
}

func (v *Vocabulary) add(release *config.Release, calls []string) {
	book := &phrasebook{lists: map[string][]config.Value{}}
	add := func(path string, shape config.Shape) {
		if shape.Kind == config.ShapeValues {
			book.lists[path] = append(book.lists[path], shape.Values...)
		} else if slices.Contains(calls, path) {
			book.calls = append(book.calls, path)
		}
	}
	for _, field := range slices.Concat(release.When, release.Fields) {
		add(field.Path, field.Shape)
	}
	for _, header := range release.Headers {
		add(audit.HeaderPath(header.Path), header.Shape)
	}
	if release.Body != nil {
		add(audit.BodyPath, *release.Body)
	}
	for _, pattern := range release.Subjects {
		v.subjects.Add(pattern, book)
	}
	for _, pattern := range release.Replies {
		v.replies.Add(pattern, book)
	}
}

// hearing collects the public values of one message.
type hearing struct {
	books    []*phrasebook
	declared []config.Param
	found    map[string]string
	// calls has the values that may be names of calls, by path. isMet has the phrasebooks that list some
	// value of the message.
	calls map[string]string
	isMet map[*phrasebook]bool
}

func (v *Vocabulary) listen(m Message, terms *config.Terms) *hearing {
	index := &v.subjects
	if m.IsReply {
		index = &v.replies
	}
	return &hearing{books: index.AppendMatches(nil, m.Subject), declared: terms.Fields(m.IsReply), isMet: map[*phrasebook]bool{}}
}

func (h *hearing) add(v value) {
	if !v.kind.IsScalar() || v.kind == format.Null {
		return
	}
	if v.isChooser {
		h.note(v, string(v.text))
	}
	for _, book := range h.books {
		switch values, isListed := book.lists[v.path]; {
		case slices.ContainsFunc(values, func(listed config.Value) bool { return listed.Text == string(v.text) }):
			h.isMet[book] = true
			h.note(v, string(v.text))
		case isListed && h.found[v.path] == "":
			h.note(v, audit.OtherWord)
		case v.kind == format.Text && slices.Contains(book.calls, v.path) && !h.isDeclared(v):
			set(&h.calls, v.path, string(v.text))
		}
	}
}

func (h *hearing) note(v value, word string) {
	if !h.isDeclared(v) {
		set(&h.found, v.path, word)
	}
}

func (h *hearing) isDeclared(v value) bool {
	return slices.ContainsFunc(h.declared, func(field config.Param) bool {
		if field.Path == nil {
			return strings.EqualFold(field.Header, v.header)
		}
		path := format.ParsePath(v.path)
		return field.Path.Covers(path) || field.Path.Overlaps(path)
	})
}

// maxCallName is the most characters in the name of a call. As a count in the regexp, it would cost every sidecar 3 MB at its start.
const maxCallName = 100

var (
	callName = regexp.MustCompile(`^[\pL$][\pL\d$_.:/-]*$`)
	anID     = regexp.MustCompile(`\d{3}|[.:/-]\d`)
)

func isCallName(name string) bool {
	return utf8.RuneCountInString(name) <= maxCallName && callName.MatchString(name) && !anID.MatchString(name)
}

// words returns the public values that were found, with the name of a call added. If the framework's envelope
// lists values, such as a version, the message must have one of them to count as the framework's.
func (h *hearing) words(detectors detect.Set) map[string]string {
	for _, book := range h.books {
		for _, path := range book.calls {
			name, isFrameworks := h.calls[path], h.isMet[book] || len(book.lists) == 0
			if isFrameworks && isCallName(name) && !detectors.Match([]byte(name)) {
				set(&h.found, path, name)
			}
		}
	}
	return h.found
}
