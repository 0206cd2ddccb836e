package policy

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/suggest"
	"github.com/sluice/sluice/labels"
)

// constants checks the names that a module spells out. A service or label may
// be missing only for now, so those are warnings.
func (l *linter) constants(module *ast.Module) {
	walkCalls(module, func(call []*ast.Term) {
		l.call(call)
		if test, ok := asComparison(call); ok {
			l.comparison(test)
		}
	})
	for _, rule := range module.Rules {
		switch path := pathOf(module, rule); {
		case path.Equal(classifyPath):
			if label, ok := l.label(rule.Head.Key); ok && label.IsLowest() {
				l.warn(rule.Location, "classify only raises a label, so the lowest has no effect: to lower one, write a declassify")
			}
		case path.Equal(declassifyPath) && rule.Head.Value != nil:
			l.label(rule.Head.Value.Get(ast.InternedTerm("to")))
		}
	}
	ast.WalkRefs(module, func(ref ast.Ref) bool {
		l.freeKeys(ref, l.refuse)
		return false
	})
}

var (
	headersRef = ast.MustParseRef("input.headers")
	paramsRef  = ast.MustParseRef("input.params")
)

// freeKeys checks below the objects with free keys, where OPA stops applying the schema.
func (l *linter) freeKeys(ref ast.Ref, report func(at *ast.Location, format string, args ...any)) {
	key := func(i int) (string, bool) {
		if i >= len(ref) {
			return "", false
		}
		text, ok := ref[i].Value.(ast.String)
		return string(text), ok
	}
	if name, ok := key(2); ok && ref.HasPrefix(headersRef) {
		switch lower := string(appendLower(nil, []byte(name))); {
		case strings.HasPrefix(lower, "sluice-"):
			report(ref[2].Location, "Sluice's own headers are not in input.headers: use input.label, input.context, input.params or input.from")
		case lower != name:
			report(ref[2].Location, "header names are in lower case: write %q", lower)
		}
	}
	for depth, known := range [][]string{{"label", "limit"}, {"level", "tags"}} {
		if name, ok := key(3 + depth); ok && ref.HasPrefix(paramsRef) && !slices.Contains(known, name) {
			report(ref[2].Location, "unknown field %q in input.params: %s", name, suggest.Hint(name, known))
			return
		}
	}
}

func (l *linter) comparison(test comparison) {
	if ref := test.term.Value.(ast.Ref); len(ref) == 3 && ref.HasPrefix(headersRef) {
		l.refuse(test.term.Location, `a header is a list of values: write '"..." in %s', or use %[1]s[0]`, test.field)
	}
	if !test.selects() && test.operator != ast.NotEqual.Name {
		return
	}
	for _, name := range test.constants {
		switch field := test.field; {
		case field == "input.action":
			if !slices.Contains(actions, name) {
				l.refuse(test.term.Location, "unknown action %q: %s", name, suggest.Hint(name, actions))
			}
		case slices.Contains([]string{"input.service.name", "input.from", "input.destination.name", "input.declared.to"}, field):
			l.service(test, name)
		case field == "input.label", field == "input.context", field == "input.service.clearance":
			l.refuse(test.term.Location, "a label is an object: compare it with flows_to, or use %s.level", field)
		case isLabelPart(field, "level"):
			if levels := l.system.Lattice.Levels(); name != "?" && !slices.Contains(levels, name) {
				l.warn(test.term.Location, "unknown level %q: %s", name, suggest.Hint(name, levels))
			}
		}
	}
}

func (l *linter) service(test comparison, name string) {
	switch service := l.system.Service(name); {
	case name == "":
	case service == nil:
		l.warn(test.term.Location, "unknown service %q: %s", name, suggest.Hint(name, l.system.ServiceNames()))
	case !service.Wrapped && (test.field == "input.service.name" || test.field == "input.from"):
		l.warn(test.term.Location, "%s has no sidecar to ask the policy or to stamp what it sends, so %s is never %[1]q: take wrapped: false off it", name, test.field)
	}
}

// label checks a label that is spelt out as text, and returns it if it is valid.
func (l *linter) label(term *ast.Term) (label labels.Label, ok bool) {
	if term == nil {
		return label, false
	}
	text, ok := term.Value.(ast.String)
	if !ok {
		return label, false
	}
	label, err := l.system.Lattice.Parse(string(text))
	if err != nil {
		l.warn(term.Location, "%v", err)
	}
	return label, err == nil
}
