// Package syntax has small helpers for Rego's syntax tree, and turns places in it into faults. It
// loads and evaluates nothing.
package syntax

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
)

// ParseModule parses a file of Rego, with its METADATA.
func ParseModule(name string, text []byte, version ast.RegoVersion) (*ast.Module, error) {
	return ast.ParseModuleWithOpts(name, string(text), ast.ParserOptions{RegoVersion: version, ProcessAnnotation: true})
}

// PathOf returns the place in data that a rule defines.
func PathOf(module *ast.Module, rule *ast.Rule) ast.Ref {
	return module.Package.Path.Extend(rule.Head.Ref().GroundPrefix())
}

// RefsOf returns a rule's references that start with root.
func RefsOf(rule *ast.Rule, root ast.Ref) (refs []ast.Ref) {
	ast.WalkRefs(rule, func(ref ast.Ref) bool {
		if ref.HasPrefix(root) {
			refs = append(refs, ref)
		}
		return false
	})
	return refs
}

// KeepRules takes the other rules out of module, along with their METADATA.
func KeepRules(module *ast.Module, keep func(index int) bool) {
	module.Annotations = slices.DeleteFunc(module.Annotations, func(annotations *ast.Annotations) bool {
		next := slices.IndexFunc(module.Rules, func(rule *ast.Rule) bool { return rule.Location.Row > annotations.Location.Row })
		return annotations.Location.Row > module.Package.Location.Row && next >= 0 && !keep(next)
	})
	var rules []*ast.Rule
	for i, rule := range module.Rules {
		if keep(i) {
			rules = append(rules, rule)
		}
	}
	module.Rules = rules
}

// WalkCalls visits every call in node, be it a whole expression or part of one.
func WalkCalls[N *ast.Module | *ast.Rule | ast.Body](node N, visit func(call []*ast.Term)) {
	ast.WalkExprs(node, func(expr *ast.Expr) bool {
		if call, ok := expr.Terms.([]*ast.Term); ok {
			visit(call)
		}
		return false
	})
	ast.WalkTerms(node, func(term *ast.Term) bool {
		if call, ok := term.Value.(ast.Call); ok {
			visit(call)
		}
		return false
	})
}

// SubjectMatches is the name of Sluice's function, once names are resolved.
const SubjectMatches = "data.sluice.subject_matches"

// Orderings are the operators <, <=, > and >=.
var Orderings = []string{ast.LessThan.Name, ast.LessThanEq.Name, ast.GreaterThan.Name, ast.GreaterThanEq.Name}

// Comparison is a test of one field of input against constant strings. It
// cannot raise an error, and tells a rule no more than true or false.
type Comparison struct {
	Operator string
	// Term is the reference into input, and field its text, such as "input.service.name".
	Term      *ast.Term
	Field     string
	Constants []string
}

// AsComparison recognises a call, given as its operator and operands.
func AsComparison(call []*ast.Term) (Comparison, bool) {
	if len(call) != 3 {
		return Comparison{}, false
	}
	operator, term, constant := call[0].String(), call[1], call[2]
	_, constantFirst := term.Value.(ast.String)
	switch operator {
	case ast.Equal.Name, ast.Equality.Name, ast.NotEqual.Name:
		if constantFirst {
			term, constant = constant, term
		}
	case SubjectMatches, ast.RegexMatch.Name:
		term, constant = constant, term
	case ast.Member.Name, ast.StartsWith.Name, ast.EndsWith.Name, ast.Contains.Name:
	default:
		return Comparison{}, false
	}
	ref, ok := term.Value.(ast.Ref)
	if !ok || !ref.HasPrefix(ast.InputRootRef) || !ref.IsGround() || ref.IsNested() {
		return Comparison{}, false
	}
	constants, ok := ConstantStrings(constant, operator == ast.Member.Name)
	return Comparison{operator, term, ref.String(), constants}, ok
}

// Selects reports whether the comparison holds only if the field is one of the constants.
func (c Comparison) Selects() bool {
	return c.Operator == ast.Equal.Name || c.Operator == ast.Equality.Name || c.Operator == ast.Member.Name
}

// AsGuard recognises an expression that is a comparison and nothing more.
func AsGuard(expr *ast.Expr) (Comparison, bool) {
	call, ok := expr.Terms.([]*ast.Term)
	if !ok || len(expr.With) > 0 {
		return Comparison{}, false
	}
	return AsComparison(call)
}
