package lint

import (
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/policy/internal/syntax"
)

var valueKey = ast.StringTerm("value")

// Wrappers refuses a rule that reads the key "value" of a protobuf wrapper type, such as
// google.protobuf.StringValue. A policy sees such a field as a plain scalar, so that rule would never fire.
// The search goes by the names of fields, and follows variables, rules and functions.
func (l *Linter) Wrappers(compiler *ast.Compiler) {
	var rules []*wrapperScope
	flow := &wrapperFlow{compiler: compiler, holds: map[variable]wrapperKind{}}
	everywhere := wrapperNames(l.System, []string{">"})
	if len(everywhere) == 0 {
		return
	}
	for _, name := range slices.Sorted(maps.Keys(compiler.Modules)) {
		ast.WalkRules(compiler.Modules[name], func(rule *ast.Rule) bool {
			scope := &wrapperScope{flow, rule, everywhere}
			if patterns := subjectsOf(rule); patterns[0] != ">" {
				scope.names = wrapperNames(l.System, patterns)
			}
			rules = append(rules, scope)
			return false
		})
	}
	for flow.grew = true; flow.grew; {
		flow.grew, flow.uses = false, nil
		for _, scope := range rules {
			scope.follow()
		}
	}
	for _, at := range flow.uses {
		if !l.accepted[syntax.PositionOf(at)] {
			l.refuse(at, "this reads the key value of a protobuf wrapper, which a policy is shown as its scalar: leave out .value, "+
				"or end the line with # %s if the field is no wrapper here", ignoreComment)
		}
	}
	l.Faults = slices.Compact(l.Faults)
}

// wrapperKind says whether a term may hold a protobuf wrapper, and how.
type wrapperKind uint8

const (
	noWrapper wrapperKind = iota
	// aWrapper is a wrapper, or a list of them.
	aWrapper
	aMapOfWrappers
)

// wrapperNames returns the names of the fields that hold wrappers on some subject in patterns.
func wrapperNames(system *config.System, patterns []string) map[ast.String]wrapperKind {
	names, seen := map[ast.String]wrapperKind{}, map[*format.Format]bool{}
	for _, entry := range system.Subjects {
		overlaps := func(pattern string) bool { _, ok := subject.Intersect(pattern, entry.Pattern); return ok }
		if !slices.ContainsFunc(patterns, overlaps) {
			continue
		}
		terms := system.Floor(entry.Pattern)
		for _, in := range []*format.Format{terms.Format, terms.ReturnsFormat} {
			if seen[in] {
				continue
			}
			seen[in] = true
			for _, field := range in.WrapperFields() {
				held := aWrapper
				if field.IsMap {
					held = aMapOfWrappers
				}
				names[ast.String(field.Name)], names[ast.String(field.JSONName)] = held, held
			}
		}
	}
	return names
}

// wrapperFlow tracks which variables and rules of a policy may hold a wrapper. The analysis is repeated for
// as long as grew is set.
type wrapperFlow struct {
	compiler *ast.Compiler
	holds    map[variable]wrapperKind
	grew     bool
	uses     []*ast.Location
}

// variable is a variable of one rule or, without a name, the rule's value.
type variable struct {
	rule *ast.Rule
	name ast.Var
}

func (f *wrapperFlow) raise(key variable, held wrapperKind) {
	if held > f.holds[key] {
		f.holds[key], f.grew = held, true
	}
}

func (f *wrapperFlow) bind(rule *ast.Rule, term *ast.Term, held wrapperKind) {
	if name, ok := term.Value.(ast.Var); ok {
		f.raise(variable{rule, name}, held)
	}
}

// wrapperScope is one compiled rule, with the names of the wrappers on its subjects.
type wrapperScope struct {
	*wrapperFlow
	rule  *ast.Rule
	names map[ast.String]wrapperKind
}

func (s *wrapperScope) follow() {
	ast.WalkExprs(s.rule.Body, func(expr *ast.Expr) bool {
		switch terms := expr.Terms.(type) {
		case *ast.Term:
			s.held(terms, expr.Location)
		case *ast.Every:
			s.bind(s.rule, terms.Value, min(s.held(terms.Domain, expr.Location), aWrapper))
		case []*ast.Term:
			s.call(expr)
		}
		return false
	})
	for _, result := range []*ast.Term{s.rule.Head.Key, s.rule.Head.Value} {
		if result != nil {
			s.raise(variable{rule: s.rule}, s.held(result, s.rule.Location))
		}
	}
}

func (s *wrapperScope) call(expr *ast.Expr) {
	operands, functions := expr.Operands(), s.compiler.GetRulesExact(expr.Operator())
	most, hasValueKey := noWrapper, false
	for i, operand := range operands {
		held := s.held(operand, expr.Location)
		if object, ok := operand.Value.(ast.Object); ok && object.Get(valueKey) != nil {
			hasValueKey = true
		} else {
			most = max(most, held)
		}
		for _, function := range functions {
			if i < len(function.Head.Args) {
				s.bind(function, function.Head.Args[i], held)
			}
		}
	}
	switch operator := expr.Operator().String(); {
	case most == aWrapper && hasValueKey && (expr.IsEquality() || operator == ast.Equal.Name || operator == ast.NotEqual.Name):
		s.uses = append(s.uses, expr.Location)
	case expr.IsEquality():
		s.bind(s.rule, operands[0], most)
		s.bind(s.rule, operands[1], most)
	case operator == ast.ObjectGet.Name:
		keys, isPath := syntax.ElementsOf(operands[1].Value)
		if !isPath {
			keys = operands[1:2]
		}
		s.bind(s.rule, operands[len(operands)-1], s.below(s.held(operands[0], expr.Location), keys, expr.Location))
	}
	for _, function := range functions {
		if len(operands) > len(function.Head.Args) {
			s.bind(s.rule, operands[len(operands)-1], s.valueOf(function))
		}
	}
}

func (s *wrapperScope) valueOf(rule *ast.Rule) (held wrapperKind) {
	for ; rule != nil; rule = rule.Else {
		held = max(held, s.holds[variable{rule: rule}])
	}
	return held
}

// held says how term may hold a wrapper, and notes a use of the key "value" in one.
func (s *wrapperScope) held(term *ast.Term, at *ast.Location) (held wrapperKind) {
	switch value := term.Value.(type) {
	case ast.Var:
		return s.holds[variable{s.rule, value}]
	case *ast.ArrayComprehension:
		return s.held(value.Term, at)
	case *ast.SetComprehension:
		return s.held(value.Term, at)
	case ast.Ref:
		if !value.HasPrefix(ast.DefaultRootRef) {
			return s.below(s.held(value[0], at), value[1:], at)
		}
		for _, rule := range s.compiler.GetRulesForVirtualDocument(value.GroundPrefix()) {
			held = max(held, s.below(s.valueOf(rule), value[min(len(value), len(rule.Ref().GroundPrefix())):], at))
		}
	}
	return held
}

// below returns what may be held at the end of a path of keys, starting from a value of the kind held.
func (s *wrapperScope) below(held wrapperKind, keys []*ast.Term, at *ast.Location) wrapperKind {
	for _, key := range keys {
		switch name, isText := key.Value.(ast.String); {
		case held == aMapOfWrappers:
			held = aWrapper
		case held == aWrapper && key.Equal(valueKey):
			s.uses = append(s.uses, at)
			return noWrapper
		case isText:
			held = s.names[name]
		}
	}
	return held
}
