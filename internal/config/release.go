package config

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/labels"
)

// Release is one entry of a service's "releases": the parts of some of its
// messages that may be seen at a lower label.
type Release struct {
	Line int
	// Origin is "" for an entry that the user wrote, or names what added it.
	Origin string
	// Subjects are patterns that the service publishes or requests on, and Replies those that it answers.
	Subjects, Replies []string
	To                labels.Label
	// Fields have paths such as "a.*.b" or "a.>".
	Fields []Field
	// When lists fields, without wildcards, that must be present and fit. They are released too.
	When []Field
	// Except lists key names that are left out at any depth.
	Except []string
	// Body is the shape of the whole body as text, or nil.
	Body *Shape
	// Headers lists the headers that are released. The Path of each is a header's name.
	Headers []Field
	// Verbatim and VerbatimHeaders are the paths and headers that never_release does not search.
	Verbatim, VerbatimHeaders []string
	// Strict means that no view is made if it would lose a field that sluice.yaml does not mention.
	Strict bool
}

// String names the entry in a message.
func (r *Release) String() string {
	if r.Origin != "" {
		return fmt.Sprintf("the release on line %d (%s)", r.Line, r.Origin)
	}
	return fmt.Sprintf("the release on line %d", r.Line)
}

// LeavesOut reports whether a view by the entry can lack a part of the body.
func (r *Release) LeavesOut() bool {
	if r.Body != nil {
		return r.Body.Conceals()
	}
	return len(r.Except) > 0 || !slices.ContainsFunc(r.Fields, func(field Field) bool { return field.Path == ">" }) ||
		slices.ContainsFunc(r.Fields, func(field Field) bool { return field.Shape.Conceals() })
}

// Field is a path and the shape of the values there.
type Field struct {
	Path  string
	Shape Shape
}

// Shape is the values that a released field may have. The zero value allows any scalar.
type Shape struct {
	Kind ShapeKind
	// Values is for ShapeValues, and Regexp for ShapeRegexp.
	Values []Value
	Regexp *regexp.Regexp
	// source is Regexp as it was typed.
	source string
}

// ShapeKind is the sort of a [Shape].
type ShapeKind uint8

// The sorts of shape.
const (
	ShapeAny ShapeKind = iota
	ShapeText
	ShapeNumber
	ShapeBoolean
	// ShapeHidden keeps the field and puts [format.Withheld] for its value.
	ShapeHidden
	// ShapeBlank keeps the field and puts the zero value of its type.
	ShapeBlank
	ShapeValues
	ShapeRegexp
)

// shapeNames is indexed by ShapeKind.
var shapeNames = []string{"any", "text", "number", "boolean", "hidden", "blank"}

// Conceals reports whether the shape keeps a field and replaces its value.
func (s Shape) Conceals() bool { return s.Kind == ShapeHidden || s.Kind == ShapeBlank }

// Value is one allowed scalar, spelled as [format.Tree.Text] spells it.
type Value struct {
	Kind format.Kind
	Text string
}

// String returns the shape much as sluice.yaml writes it.
func (s Shape) String() string {
	switch s.Kind {
	case ShapeRegexp:
		return "/" + cmp.Or(s.source, s.Regexp.String()) + "/"
	case ShapeValues:
		texts := make([]string, len(s.Values))
		for i, value := range s.Values {
			if texts[i] = value.Text; texts[i] == "" || strings.ContainsFunc(value.Text, IsInvisible) {
				texts[i] = fmt.Sprintf("%q", value.Text)
			}
		}
		return "[" + strings.Join(texts, ", ") + "]"
	}
	return shapeNames[s.Kind]
}
