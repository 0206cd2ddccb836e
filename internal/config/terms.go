package config

import (
	"cmp"
	"slices"
	"strings"
	"sync"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
)

// Terms is the join of the entries that apply to a subject.
type Terms struct {
	// Entries are the declarations that were joined.
	Entries []*Subject
	// Pattern is the most specific of them, or "" for an undeclared subject.
	Pattern string
	Level   labels.Label
	// Limit is level joined with max: the bound for all but the declared params.
	Limit labels.Label
	// Ceiling is Limit joined with every param.
	Ceiling labels.Label
	Returns labels.Label
	// Params is sorted by name.
	Params []Param
	To     string

	joined sync.Map // *Terms to *Terms: this one joined with a further entry
}

func newTerms(entries []*Subject) *Terms {
	terms := &Terms{Entries: entries}
	params := map[string]labels.Label{}
	for _, entry := range entries {
		terms.Pattern = cmp.Or(terms.Pattern, entry.Pattern)
		terms.To = cmp.Or(terms.To, entry.To)
		terms.Level = terms.Level.Join(entry.Level)
		terms.Limit = terms.Limit.Join(entry.Level).Join(entry.Max)
		terms.Returns = terms.Returns.Join(entry.Returns)
		for _, param := range entry.Params {
			params[param.Name] = params[param.Name].Join(param.Label)
		}
	}
	terms.Ceiling = terms.Limit
	for name, label := range params {
		terms.Params = append(terms.Params, Param{name, label})
		terms.Ceiling = terms.Ceiling.Join(label)
	}
	slices.SortFunc(terms.Params, func(a, b Param) int { return cmp.Compare(a.Name, b.Name) })
	return terms
}

// FieldLimit returns the highest label that the named JSON field may carry:
// Limit joined with its own declaration and those of the objects around it.
func (t *Terms) FieldLimit(name string) labels.Label {
	limit := t.Limit
	for _, param := range t.Params {
		if name == param.Name || strings.HasPrefix(name, param.Name+".") {
			limit = limit.Join(param.Label)
		}
	}
	return limit
}

// Terms returns what is declared for messages on name. Subjects that match the
// same entries share one pointer, so it serves as a cache key, and a repeated
// look-up does not allocate.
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
// upper bound for whatever a subscription or filter on it can be handed. To and
// Pattern come only from entries that cover all of pattern.
func (s *System) Reach(pattern string) *Terms {
	var entries []*Subject
	for _, terms := range s.index.AppendOverlaps(nil, pattern) {
		entries = append(entries, terms.Entries[0])
	}
	slices.SortFunc(entries, func(a, b *Subject) int {
		return cmp.Or(cmp.Compare(a.Line, b.Line), cmp.Compare(a.Pattern, b.Pattern))
	})
	reach, floor := newTerms(entries), s.Floor(pattern)
	reach.Pattern, reach.To = floor.Pattern, floor.To
	return reach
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
