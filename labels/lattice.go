package labels

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// unknownName is how [Unknown] is written. It is no valid name, so it parses
// as an error, and so as Unknown again.
const unknownName = "?"

const maxNameLength = 64

// Lattice names the levels and tags of one system. It is immutable.
type Lattice struct {
	levels, tags []string
	byLevel      map[string]Label
	byTag        map[string]Label
	top          Label
}

// NameError reports a level or tag that the lattice does not have.
type NameError struct {
	Kind  string // "level" or "tag"
	Name  string
	Known []string
}

func (e *NameError) Error() string {
	if len(e.Known) == 0 {
		return fmt.Sprintf("unknown %s %q: no %ss are declared", e.Kind, e.Name, e.Kind)
	}
	return fmt.Sprintf("unknown %s %q: the %ss are %s", e.Kind, e.Name, e.Kind, strings.Join(e.Known, ", "))
}

// New returns the lattice with the given levels, lowest first, and tags. Names
// ignore case and hold up to 64 bytes of letters, digits, '_' and '-'.
func New(levels, tags []string) (*Lattice, error) {
	if len(levels) == 0 {
		return nil, errors.New("at least one level is needed")
	}
	if len(levels) >= unknownLevel {
		return nil, fmt.Errorf("%d levels are too many: the limit is %d", len(levels), unknownLevel-1)
	}
	lattice := &Lattice{byLevel: map[string]Label{}, byTag: map[string]Label{}}
	var err error
	if lattice.levels, err = foldNames("level", levels); err != nil {
		return nil, err
	}
	if lattice.tags, err = foldNames("tag", tags); err != nil {
		return nil, err
	}
	// Sorted, so that a label's text does not depend on the order of declaration.
	slices.Sort(lattice.tags)
	for rank, name := range lattice.levels {
		lattice.top = Label{level: uint16(rank)}
		lattice.byLevel[name] = lattice.top
	}
	for index, name := range lattice.tags {
		lattice.byTag[name] = tagLabel(index)
		lattice.top = lattice.top.Join(lattice.byTag[name])
	}
	return lattice, nil
}

// Default returns the lattice with the levels low and high and no tags.
func Default() *Lattice {
	lattice, err := New([]string{"low", "high"}, nil)
	if err != nil {
		panic(err) // the names above are valid
	}
	return lattice
}

func foldNames(kind string, names []string) ([]string, error) {
	folded := make([]string, 0, len(names))
	seen := make(map[string]bool, len(names))
	for _, name := range names {
		lower := strings.ToLower(name)
		if lower == "" || len(lower) > maxNameLength || strings.ContainsFunc(lower, isNotNameRune) {
			return nil, fmt.Errorf("%s %q is not a valid name: use 1 to %d letters, digits, '_' or '-'", kind, name, maxNameLength)
		}
		if seen[lower] {
			return nil, fmt.Errorf("%s %q is listed twice (names ignore case)", kind, name)
		}
		seen[lower] = true
		folded = append(folded, lower)
	}
	return folded, nil
}

func isNotNameRune(r rune) bool {
	return !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '_' && r != '-'
}

// Parse reads a label such as "high+phi". With an error, which is a
// [*NameError], it returns [Unknown], so a caller that carries on fails closed.
func (t *Lattice) Parse(text string) (Label, error) {
	name, rest, more := strings.Cut(text, "+")
	name = strings.TrimSpace(name)
	label, ok := t.byLevel[strings.ToLower(name)]
	if !ok {
		return Unknown(), &NameError{Kind: "level", Name: name, Known: t.Levels()}
	}
	for more {
		name, rest, more = strings.Cut(rest, "+")
		name = strings.TrimSpace(name)
		tag, ok := t.byTag[strings.ToLower(name)]
		if !ok {
			return Unknown(), &NameError{Kind: "tag", Name: name, Known: t.Tags()}
		}
		label = label.Join(tag)
	}
	return label, nil
}

// Format writes l in lower case with its tags sorted. [Unknown] is "?".
func (t *Lattice) Format(l Label) string {
	level, tags := t.Names(l)
	if len(tags) == 0 {
		return level
	}
	return level + "+" + strings.Join(tags, "+")
}

// Names returns the level of l and its tags, sorted.
func (t *Lattice) Names(l Label) (level string, tags []string) {
	if !l.FlowsTo(t.top) {
		return unknownName, nil
	}
	for index := range min(len(t.tags), 8*len(l.tags)) {
		if l.hasTag(index) {
			tags = append(tags, t.tags[index])
		}
	}
	return t.levels[l.level], tags
}

// Top returns the highest level with every tag.
func (t *Lattice) Top() Label { return t.top }

// Levels returns the names of the levels, lowest first.
func (t *Lattice) Levels() []string { return slices.Clone(t.levels) }

// Tags returns the names of the tags, sorted.
func (t *Lattice) Tags() []string { return slices.Clone(t.tags) }
