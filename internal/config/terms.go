package config

import (
	"cmp"
	"slices"
	"sync"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
)

// Terms is what sluice.yaml says about a subject: all the entries under "subjects" that match it, combined.
type Terms struct {
	// Entries are the entries that were combined.
	Entries []*Subject
	// Pattern is that of the most specific entry, or "" if none matches.
	Pattern string
	Level   labels.Label
	// Limit is level joined with max: the highest label allowed outside the fields under params.
	Limit labels.Label
	// Ceiling is the highest label allowed for the whole message: Limit joined with every field under params.
	Ceiling labels.Label
	// Params and ReturnFields are sorted by name.
	Params, ReturnFields []Param
	// Sealed and ReturnsSealed are sorted by name too.
	Sealed, ReturnsSealed []Param
	// History is that of the most specific entry that has one.
	History string
	// Returns is the label that the subject gives every reply, and ReturnsCeiling is that joined with the
	// reply's declared fields.
	Returns, ReturnsCeiling labels.Label
	To                      string
	// View, if HasView is set, is the label that the subject promises: a service cleared for it can read
	// every message, whole or as a view.
	View    labels.Label
	HasView bool
	// Readable is the lowest clearance that can receive every message, whole or as a view.
	Readable labels.Label
	// Format and ReturnsFormat have the inner fields of all the entries. They are nil for plain JSON.
	Format, ReturnsFormat *format.Format

	fields, replyFields []Param

	joined sync.Map // *Terms to *Terms: this one joined with a further entry
}

// newTerms combines entries, which must come with the most specific first.
func newTerms(entries []*Subject) *Terms {
	terms := &Terms{Entries: entries}
	var params, returned, sealed, returnedSealed []Param
	for _, entry := range entries {
		terms.Pattern = cmp.Or(terms.Pattern, entry.Pattern)
		terms.To, terms.History = cmp.Or(terms.To, entry.To), cmp.Or(terms.History, entry.History)
		terms.Level = terms.Level.Join(entry.Level)
		terms.Limit = terms.Limit.Join(entry.Level).Join(entry.Max)
		terms.Returns = terms.Returns.Join(entry.Returns)
		params, returned = append(params, entry.Params...), append(returned, entry.ReturnFields...)
		sealed, returnedSealed = append(sealed, entry.Sealed...), append(returnedSealed, entry.ReturnsSealed...)
		if entry.HasView && terms.HasView {
			terms.View = terms.View.Meet(entry.View) // both promises hold
		} else if entry.HasView {
			terms.View, terms.HasView = entry.View, true
		}
	}
	terms.Params, terms.ReturnFields = joinByName(params), joinByName(returned)
	terms.Sealed, terms.ReturnsSealed = joinByName(sealed), joinByName(returnedSealed)
	terms.fields, terms.replyFields = slices.Concat(terms.Sealed, terms.Params), slices.Concat(terms.ReturnsSealed, terms.ReturnFields)
	terms.Ceiling, terms.ReturnsCeiling = terms.Limit.Join(JoinParams(params)), terms.Returns.Join(JoinParams(terms.replyFields))
	if terms.Readable = terms.Ceiling; terms.HasView {
		terms.View = terms.View.Join(terms.Level)
		terms.Readable = terms.View.Meet(terms.Ceiling)
	}
	terms.Format, terms.ReturnsFormat = formatsOf(entries)
	return terms
}

func joinByName(params []Param) (joined []Param) {
	slices.SortFunc(params, func(a, b Param) int { return cmp.Compare(a.Name, b.Name) })
	for _, param := range params {
		if last := len(joined) - 1; last >= 0 && joined[last].Name == param.Name {
			joined[last].Label = joined[last].Label.Join(param.Label)
		} else {
			joined = append(joined, param)
		}
	}
	return joined
}

// FormatOf returns the format of the subject's messages, or of the replies to them.
func (t *Terms) FormatOf(isReply bool) *format.Format {
	if isReply {
		return t.ReturnsFormat
	}
	return t.Format
}

// Fields returns the declared fields of the subject's messages, or of the replies to them, the sealed ones first.
func (t *Terms) Fields(isReply bool) []Param {
	if isReply {
		return t.replyFields
	}
	return t.fields
}

// SealedFields returns those of [Terms.Fields] that are sealed.
func (t *Terms) SealedFields(isReply bool) []Param {
	if isReply {
		return t.ReturnsSealed
	}
	return t.Sealed
}

// Least returns the label that the subject gives every message, or every reply to one.
func (t *Terms) Least(isReply bool) labels.Label {
	if isReply {
		return t.Returns
	}
	return t.Level
}

// FieldLimit returns the highest label that the named field may carry:
// Limit joined with its own declaration and those of the objects around it.
func (t *Terms) FieldLimit(name string) labels.Label {
	return t.Limit.Join(t.DeclaredFor(name))
}

// DeclaredFor returns the join of the declared fields that are, or lie around, the named field of a message.
func (t *Terms) DeclaredFor(name string) (label labels.Label) {
	path := format.ParsePath(name)
	for _, field := range t.fields {
		if field.Path != nil && field.Path.Covers(path) {
			label = label.Join(field.Label)
		}
	}
	return label
}

// Terms returns what sluice.yaml says about messages on name. Subjects that match the same entries share one
// pointer, so it serves as a cache key, and a repeated look-up does not allocate.
func (s *System) Terms(name []byte) *Terms {
	var room [8]*Terms
	matches := s.index.AppendMatches(room[:0], name)
	if len(matches) == 0 {
		return s.undeclared
	}
	terms := matches[0]
	for _, next := range matches[1:] {
		both, ok := terms.joined.Load(next)
		if !ok {
			both, _ = terms.joined.LoadOrStore(next, newTerms(slices.Concat(terms.Entries, next.Entries)))
		}
		terms = both.(*Terms)
	}
	return terms
}

// Reach returns the join of every entry that shares a subject with pattern: an
// upper bound for whatever a subscription or filter on it can be handed. To,
// Pattern, HasView and the formats come only from entries that cover all of pattern.
func (s *System) Reach(pattern string) *Terms {
	var entries []*Subject
	for _, terms := range s.index.AppendOverlaps(nil, pattern) {
		entries = append(entries, terms.Entries[0])
	}
	slices.SortFunc(entries, func(a, b *Subject) int {
		return cmp.Or(cmp.Compare(a.Line, b.Line), cmp.Compare(a.Pattern, b.Pattern))
	})
	reach, floor := newTerms(entries), s.Floor(pattern)
	reach.Pattern, reach.To, reach.Format, reach.ReturnsFormat = floor.Pattern, floor.To, floor.Format, floor.ReturnsFormat
	if reach.HasView {
		reach.Readable = s.readable(pattern, entries).Meet(reach.Ceiling)
		reach.View, reach.HasView = floor.View.Join(reach.Level), floor.HasView
	}
	return reach
}

// readable returns the clearance that it takes to receive every message on pattern. Each entry contributes
// its ceiling, or only the promised view's label if a view is promised on all the subjects that it shares
// with pattern.
func (s *System) readable(pattern string, entries []*Subject) (label labels.Label) {
	for _, entry := range entries {
		shared, _ := subject.Intersect(entry.Pattern, pattern)
		if floor := s.Floor(shared); floor.HasView {
			label = label.Join(floor.View.Meet(entry.Ceiling()))
		} else {
			label = label.Join(entry.Ceiling())
		}
	}
	return label
}

// Floor returns the join of the entries that cover all of pattern: what holds
// for every subject in it.
func (s *System) Floor(pattern string) *Terms {
	var entries []*Subject
	for _, terms := range s.index.AppendMatches(nil, []byte(pattern)) {
		if subject.Covers(terms.Pattern, pattern) {
			entries = append(entries, terms.Entries[0])
		}
	}
	return newTerms(entries)
}
