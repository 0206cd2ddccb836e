// Package labels is the security lattice. A label is a level plus a set of
// tags, written "high" or "high+phi+eu". A [Lattice] holds the names; labels
// may be compared and joined only with labels of the same lattice.
package labels

import "math"

// Label is a point in a [Lattice]. The zero value is the lowest label. Labels
// are comparable with == and usable as map keys.
type Label struct {
	// tags is a bit set without trailing zero bytes, so equal sets are equal strings.
	tags  string
	level uint16
}

const unknownLevel = math.MaxUint16

// Unknown returns the label of data whose label could not be read. It flows
// nowhere, not even to itself, and joining it with anything gives it again.
func Unknown() Label { return Label{level: unknownLevel} }

// IsUnknown reports whether l is [Unknown].
func (l Label) IsUnknown() bool { return l.level == unknownLevel }

// IsLowest reports whether l is the first level with no tags.
func (l Label) IsLowest() bool { return l.level == 0 && l.tags == "" }

// FlowsTo reports whether data labelled l may go to a place labelled to: its
// level is at or below that of to, and its tags are a subset.
func (l Label) FlowsTo(to Label) bool {
	return l.level <= to.level && !to.IsUnknown() && isSubset(l.tags, to.tags)
}

// Join returns the least label that both l and other flow to.
func (l Label) Join(other Label) Label {
	level := max(l.level, other.level)
	switch {
	case level == unknownLevel:
		return Unknown()
	case isSubset(other.tags, l.tags):
		return Label{l.tags, level}
	case isSubset(l.tags, other.tags):
		return Label{other.tags, level}
	}
	union := make([]byte, max(len(l.tags), len(other.tags)))
	copy(union, l.tags)
	for i := range len(other.tags) {
		union[i] |= other.tags[i]
	}
	return Label{string(union), level}
}

// Meet returns the greatest label that flows to both l and other, or [Unknown]
// if either is.
func (l Label) Meet(other Label) Label {
	if l.IsUnknown() || other.IsUnknown() {
		return Unknown()
	}
	common := make([]byte, min(len(l.tags), len(other.tags)))
	for i := range common {
		common[i] = l.tags[i] & other.tags[i]
	}
	for len(common) > 0 && common[len(common)-1] == 0 {
		common = common[:len(common)-1]
	}
	return Label{string(common), min(l.level, other.level)}
}

func (l Label) hasTag(index int) bool {
	return index/8 < len(l.tags) && l.tags[index/8]&(1<<(index%8)) != 0
}

func tagLabel(index int) Label {
	set := make([]byte, index/8+1)
	set[index/8] = 1 << (index % 8)
	return Label{tags: string(set)}
}

func isSubset(a, b string) bool {
	if len(a) > len(b) {
		return false
	}
	for i := range len(a) {
		if a[i]&^b[i] != 0 {
			return false
		}
	}
	return true
}
