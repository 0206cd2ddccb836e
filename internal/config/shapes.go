package config

import (
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/detect"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/suggest"
)

func (r *reader) shape(node *yaml.Node, what string) Shape {
	switch r.resolve(node).Kind {
	case yaml.SequenceNode:
		return r.values(node, what)
	case yaml.MappingNode:
		r.fault(node.Line, "%s must have a shape, such as text or [up, down]: write a nested field as a.b", what)
		return Shape{}
	}
	text, ok := r.text(node, what)
	if source, isRegexp := betweenSlashes(text); isRegexp {
		compiled := r.regexp(source, node.Line, what)
		if compiled != nil {
			compiled = r.regexp(anchored(source), node.Line, what)
		}
		if compiled == nil {
			return Shape{}
		}
		return Shape{Kind: ShapeRegexp, Regexp: compiled, source: source}
	}
	kind := slices.Index(shapeNames, strings.ToLower(text))
	if ok && kind < 0 {
		r.fault(node.Line, `unknown shape %q for %s: write any, text, number, boolean, hidden, blank, a "/regexp/", or a list of values such as [%s]`, text, what, text)
	}
	return Shape{Kind: ShapeKind(max(kind, 0))}
}

// anchored makes every branch of an expression match the whole text, or be anchored at the one end that its
// author anchored. An expression that could match any part of the text would release all the rest, and in
// ^a|b the anchor binds only a.
func anchored(source string) string {
	start, end := strings.HasPrefix(source, "^"), strings.HasSuffix(source, "$") && !strings.HasSuffix(source, `\$`)
	switch {
	case start == end:
		return "^(?:" + source + ")$"
	case start:
		return "^(?:" + source + ")"
	}
	return "(?:" + source + ")$"
}

var jsonNumber = regexp.MustCompile(`^-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?$`)

// values reads one allowed value or a list. Unquoted, a number, true, false or null has its type.
func (r *reader) values(node *yaml.Node, what string) Shape {
	shape := Shape{Kind: ShapeValues}
	items := []*yaml.Node{r.resolve(node)}
	if items[0].Kind == yaml.SequenceNode {
		if items = items[0].Content; len(items) == 0 {
			r.fault(node.Line, "%s allows no value: list the values, or remove it", what)
		}
	}
	for _, item := range items {
		text, _ := r.text(item, "a value of "+what)
		value := Value{format.Text, text}
		switch {
		case r.resolve(item).Style != 0:
		case text == "true" || text == "false":
			value.Kind = format.Boolean
		case text == "null":
			value.Kind = format.Null
		case jsonNumber.MatchString(text):
			value.Kind = format.Number
		}
		if !slices.Contains(shape.Values, value) {
			shape.Values = append(shape.Values, value)
		}
	}
	return shape
}

func betweenSlashes(text string) (source string, ok bool) {
	if len(text) < 3 || text[0] != '/' || text[len(text)-1] != '/' {
		return "", false
	}
	return text[1 : len(text)-1], true
}

func (r *reader) regexp(source string, line int, what string) *regexp.Regexp {
	if compiled := r.regexps[source]; compiled != nil {
		return compiled
	}
	compiled, err := regexp.Compile(source)
	if err != nil {
		r.fault(line, "bad regular expression for %s: %s", what, strings.TrimPrefix(err.Error(), "error parsing regexp: "))
	}
	if r.regexps == nil {
		r.regexps = map[string]*regexp.Regexp{}
	}
	r.regexps[source] = compiled
	return compiled
}

func (r *reader) detector(name string, line int) {
	builtin := detect.Builtin()
	if source, isRegexp := betweenSlashes(name); isRegexp {
		switch compiled := r.regexp(source, line, "never_release"); {
		case compiled == nil:
		case compiled.MatchString(""):
			r.fault(line, "%s in never_release matches the empty text, and so would withhold everything: write + for *", name)
		default:
			r.system.NeverRelease = append(r.system.NeverRelease, detect.Regexp(compiled))
		}
	} else if at := slices.Index(builtin.Names(), strings.ToLower(name)); at >= 0 {
		r.system.NeverRelease = append(r.system.NeverRelease, builtin[at])
	} else {
		r.fault(line, `unknown detector %q in never_release, which is no "/regexp/" either: %s`, name, suggest.Hint(name, builtin.Names()))
	}
}
