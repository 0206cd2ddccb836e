package config

import (
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/format"
)

// IsFieldName reports whether name is a path that params and the
// Sluice-Params header can hold.
func IsFieldName(name string) bool {
	isDelimiter := func(r rune) bool { return IsInvisible(r) || strings.ContainsRune("=;,", r) }
	return name == strings.TrimSpace(name) && !strings.ContainsFunc(name, isDelimiter) &&
		!slices.Contains(strings.Split(name, "."), "")
}

// path reads any path of the file.
func (r *reader) path(text string, line int, what string) *format.Path {
	path := format.ParsePath(text)
	if path.IsTooLong() {
		r.fault(line, "a path in %s has more than %d keys: no body is nested that deep, so shorten it", what, format.MaxPathParts)
	}
	return path
}

// declaredField reads the path of a field that a subject labels. It reports false if the
// field is followed by a mapping, where there should be one value.
func (r *reader) declaredField(pair entry, what, wanted string) (Param, bool) {
	name := pair.key.Value
	if !IsFieldName(name) {
		r.fault(pair.key.Line, "%q in %s is not a valid field name: write a.b for a nested field, without '=', ';', ',' or invisible characters", name, what)
	}
	if r.resolve(pair.value).Kind == yaml.MappingNode {
		r.fault(pair.key.Line, "field %q in %s must have %s: write a nested field as %s.name", name, what, wanted, name)
		return Param{}, false
	}
	return Param{Name: name, Line: pair.key.Line, Path: r.path(name, pair.key.Line, what)}, true
}

func (r *reader) params(node *yaml.Node, what string) (params []Param) {
	for _, pair := range r.entries(node, what) {
		if param, ok := r.declaredField(pair, what, "a label"); ok {
			param.Label = r.label(pair.value, fmt.Sprintf("field %q in %s", param.Name, what))
			params = append(params, param)
		}
	}
	return params
}

// cutHeaderName returns the name in "header:Name", which stands where a path could.
func cutHeaderName(text string) (name string, isHeader bool) {
	kind, name, found := strings.Cut(text, ":")
	return strings.TrimSpace(name), found && strings.EqualFold(kind, "header")
}
