package lint

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// optionalRefs are the parts of input that some messages lack.
var optionalRefs = []ast.Ref{builtin.PayloadRef, builtin.HeadersRef, builtin.ParamsRef, ast.MustParseRef("input.destination"), ast.MustParseRef("input.declared")}

// conditions warns of a rule whose conditions no message meets, or that a message can slip past.
func (l *Linter) conditions(first *ast.Rule) {
	path := syntax.PathOf(first.Module, first)
	for rule := first; rule != nil; rule = rule.Else {
		possible := l.possibleValues(rule.Body, path.HasPrefix(builtin.ClassifyPath) || path.HasPrefix(builtin.DeclassifyPath))
		flows, restricted := possible["input.action"]
		// For these actions input.subject is a pattern.
		onPatterns := slices.Contains(flows, string(builtin.Subscribe)) || slices.Contains(flows, string(builtin.Stream))
		syntax.WalkCalls(rule.Body, func(call []*ast.Term) { l.subjectTest(call, onPatterns) })
		for _, expr := range rule.Body {
			if term, ok := expr.Terms.(*ast.Term); ok && !expr.Negated && term.Value == ast.Boolean(false) && slices.ContainsFunc(builtin.EntryPaths, path.HasPrefix) {
				l.warn(expr.Location, "this is always false, so the rule never fires: remove one or the other")
			}
			if ref, ok := neededRef(expr); ok && restricted && slices.Equal(flows, []string{string(builtin.Subscribe)}) && (ref.HasPrefix(builtin.PayloadRef) || len(ref) > 2 && ref.HasPrefix(builtin.HeadersRef)) {
				l.warn(expr.Location, "a subscription has no payload or headers, so the rule never fires: test the action deliver")
			}
		}
		if path.Equal(builtin.DenyPath) {
			l.reason(rule)
		}
	}
}

// neededRef returns the reference that an expression cannot hold without: itself, or the one that it compares.
func neededRef(expr *ast.Expr) (ast.Ref, bool) {
	term, _ := expr.Terms.(*ast.Term)
	if call, ok := expr.Terms.([]*ast.Term); ok && len(call) == 3 {
		if term = call[1]; ast.IsConstant(term.Value) {
			term = call[2]
		}
	}
	if term == nil || expr.Negated || len(expr.With) > 0 {
		return nil, false
	}
	ref, ok := term.Value.(ast.Ref)
	return ref, ok
}

// possibleValues returns, for each field that body compares with constants, the values for which body can
// still hold. It warns if there are none.
func (l *Linter) possibleValues(body ast.Body, sending bool) map[string][]string {
	possible := map[string][]string{}
	for _, expr := range body {
		guard, ok := syntax.AsGuard(expr)
		if !ok || expr.Negated || !guard.Selects() {
			continue
		}
		if sending && guard.Field == "input.action" && !slices.ContainsFunc(guard.Constants, func(name string) bool { return name == string(builtin.Publish) || name == string(builtin.Reply) }) {
			l.warn(expr.Location, "classify and declassify apply only to publish and reply, so the rule never fires: test one of those, or write a deny")
		}
		field := guard.Field
		if sending && field == "input.from" {
			field = "input.service.name" // a service sends under its own name
		}
		left := guard.Constants
		if earlier, ok := possible[field]; ok {
			left = slices.DeleteFunc(slices.Clone(left), func(name string) bool { return !slices.Contains(earlier, name) })
			if len(left) == 0 && len(earlier) > 0 {
				l.warn(expr.Location, "%s cannot also be %q, and all lines of a rule must hold, so it never fires: for either value, write 'in {...}'", guard.Field, strings.Join(earlier, " or "))
			}
		}
		possible[field] = left
	}
	return possible
}

// reason warns of a deny rule whose reason quotes a part of input that its conditions do not test for. In a
// message without that part the reason is undefined, so the message is not denied.
func (l *Linter) reason(rule *ast.Rule) {
	text, conditions := rule.Head.Key, ast.Body{}
	for _, expr := range rule.Body {
		if text != nil && (expr.IsAssignment() || expr.IsEquality()) && expr.Operand(0).Equal(rule.Head.Key) {
			text = expr.Operand(1)
		} else {
			conditions = append(conditions, expr)
		}
	}
	if text == nil {
		return
	}
	if call, ok := text.Value.(ast.Call); !ok || call[0].String() != ast.Sprintf.Name && call[0].String() != ast.Concat.Name {
		return
	}
	ast.WalkTerms(text, func(term *ast.Term) bool {
		if call, ok := term.Value.(ast.Call); ok {
			return call[0].String() == ast.ObjectGet.Name // which has a default
		}
		quoted, ok := term.Value.(ast.Ref)
		if !ok || !slices.ContainsFunc(optionalRefs, quoted.HasPrefix) {
			return false
		}
		// Work out what must be tested for: the whole path for the payload, the name for a header or field,
		// and otherwise the object itself.
		needed := quoted
		switch {
		case quoted.HasPrefix(builtin.HeadersRef) || quoted.HasPrefix(builtin.ParamsRef):
			needed = quoted[:min(3, len(quoted))]
		case !quoted.HasPrefix(builtin.PayloadRef):
			needed = quoted[:2]
		}
		asked := !needed.IsGround() || needed.Equal(builtin.HeadersRef) || needed.Equal(builtin.ParamsRef)
		ast.WalkRefs(conditions, func(ref ast.Ref) bool {
			asked = asked || ref.HasPrefix(needed)
			return asked
		})
		if !asked {
			l.warn(term.Location, "a message without %s leaves the reason undefined, and so is not denied: quote it with object.get, or test for it in the rule", needed)
		}
		return true
	})
}
