package lint

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/suggest"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/reads"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// Constants checks the names of actions, services, labels and headers that a module spells out. An unknown
// service or label is only a warning, as it may be about to be added to sluice.yaml.
func (l *Linter) Constants(module *ast.Module) {
	syntax.WalkCalls(module, func(call []*ast.Term) {
		l.call(call)
		if test, ok := syntax.AsComparison(call); ok {
			l.comparison(test)
		}
	})
	for _, rule := range module.Rules {
		switch path := syntax.PathOf(module, rule); {
		case path.Equal(builtin.ClassifyPath):
			if label, ok := l.label(rule.Head.Key); ok && label.IsLowest() {
				l.warn(rule.Location, "classify only raises a label, so the lowest has no effect: to lower one, write a declassify")
			}
		case path.Equal(builtin.DeclassifyPath) && rule.Head.Value != nil:
			l.label(rule.Head.Value.Get(ast.InternedTerm("to")))
		}
	}
	ast.WalkRefs(module, func(ref ast.Ref) bool {
		l.freeKeys(ref, l.refuse)
		return false
	})
}

// freeKeys checks a reference into input.headers or input.params. Those objects can have any keys, so OPA
// does not apply the schema below them.
func (l *Linter) freeKeys(ref ast.Ref, report func(at *ast.Location, format string, args ...any)) {
	key := func(i int) (string, bool) {
		if i >= len(ref) {
			return "", false
		}
		text, ok := ref[i].Value.(ast.String)
		return string(text), ok
	}
	if name, ok := key(2); ok && ref.HasPrefix(builtin.HeadersRef) {
		switch lower := reads.LowerName([]byte(name)); {
		case strings.HasPrefix(lower, "sluice-"):
			report(ref[2].Location, "Sluice's own headers are not in input.headers: use input.label, input.context, input.params or input.from")
		case lower != name:
			report(ref[2].Location, "header names are in lower case: write %q", lower)
		}
	}
	for depth, known := range [][]string{{"label", "limit"}, {"level", "tags"}} {
		if name, ok := key(3 + depth); ok && ref.HasPrefix(builtin.ParamsRef) && !slices.Contains(known, name) {
			report(ref[2].Location, "unknown field %q in input.params: %s", name, suggest.Hint(name, known))
			return
		}
	}
}

func (l *Linter) comparison(test syntax.Comparison) {
	if ref := test.Term.Value.(ast.Ref); len(ref) == 3 && ref.HasPrefix(builtin.HeadersRef) {
		l.refuse(test.Term.Location, `a header is a list of values: write '"..." in %s', or use %[1]s[0]`, test.Field)
	}
	if !test.Selects() && test.Operator != ast.NotEqual.Name {
		return
	}
	for _, name := range test.Constants {
		switch field := test.Field; {
		case field == "input.action":
			if !slices.Contains(builtin.Actions, name) {
				l.refuse(test.Term.Location, "unknown action %q: %s", name, suggest.Hint(name, builtin.Actions))
			}
		case slices.Contains([]string{"input.service.name", "input.from", "input.destination.name", "input.declared.to"}, field):
			l.service(test, name)
		case field == "input.label", field == "input.context", field == "input.service.clearance":
			l.refuse(test.Term.Location, "a label is an object: compare it with flows_to, or use %s.level", field)
		case isLabelPart(field, "level"):
			if levels := l.System.Lattice.Levels(); name != "?" && !slices.Contains(levels, name) {
				l.warn(test.Term.Location, "unknown level %q: %s", name, suggest.Hint(name, levels))
			}
		}
	}
}

func (l *Linter) service(test syntax.Comparison, name string) {
	switch service := l.System.Service(name); {
	case name == "":
	case service == nil:
		l.warn(test.Term.Location, "unknown service %q: %s", name, suggest.Hint(name, l.System.ServiceNames()))
	case !service.Wrapped && (test.Field == "input.service.name" || test.Field == "input.from"):
		l.warn(test.Term.Location, "%s has no sidecar to ask the policy or to stamp what it sends, so %s is never %[1]q: take wrapped: false off it", name, test.Field)
	}
}

// label checks a label that is spelt out as text, and returns it if it is valid.
func (l *Linter) label(term *ast.Term) (label labels.Label, ok bool) {
	if term == nil {
		return label, false
	}
	text, ok := term.Value.(ast.String)
	if !ok {
		return label, false
	}
	label, err := l.System.Lattice.Parse(string(text))
	if err != nil {
		l.warn(term.Location, "%v", err)
	}
	return label, err == nil
}
