package policy

import (
	"cmp"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
)

const subjectMatches = "data.sluice.subject_matches"

// comparison is a test of one field of input against constant strings. It
// cannot raise an error, and tells a rule no more than true or false.
type comparison struct {
	operator string
	// term is the reference into input, and field its text, such as "input.service.name".
	term      *ast.Term
	field     string
	constants []string
}

// asComparison recognises a call, given as its operator and operands.
func asComparison(call []*ast.Term) (comparison, bool) {
	if len(call) != 3 {
		return comparison{}, false
	}
	operator, term, constant := call[0].String(), call[1], call[2]
	_, constantFirst := term.Value.(ast.String)
	switch operator {
	case ast.Equal.Name, ast.Equality.Name, ast.NotEqual.Name:
		if constantFirst {
			term, constant = constant, term
		}
	case subjectMatches, ast.RegexMatch.Name:
		term, constant = constant, term
	case ast.Member.Name, ast.StartsWith.Name, ast.EndsWith.Name, ast.Contains.Name:
	default:
		return comparison{}, false
	}
	ref, ok := term.Value.(ast.Ref)
	if !ok || !ref.HasPrefix(ast.InputRootRef) || !ref.IsGround() || ref.IsNested() {
		return comparison{}, false
	}
	constants, ok := constantStrings(constant, operator == ast.Member.Name)
	return comparison{operator, term, ref.String(), constants}, ok
}

func constantStrings(term *ast.Term, isCollection bool) (constants []string, ok bool) {
	elements := []*ast.Term{term}
	if isCollection {
		if elements, ok = elementsOf(term.Value); !ok {
			return nil, false
		}
	}
	for _, element := range elements {
		text, ok := element.Value.(ast.String)
		if !ok {
			return nil, false
		}
		constants = append(constants, string(text))
	}
	return constants, true
}

func elementsOf(collection ast.Value) (elements []*ast.Term, ok bool) {
	switch collection := collection.(type) {
	case ast.Set:
		return collection.Slice(), true
	case *ast.Array:
		collection.Foreach(func(element *ast.Term) { elements = append(elements, element) })
		return elements, true
	}
	return nil, false
}

// selects reports whether the comparison holds only if the field is one of the constants.
func (c comparison) selects() bool {
	return c.operator == ast.Equal.Name || c.operator == ast.Equality.Name || c.operator == ast.Member.Name
}

// walkCalls visits every call in node, be it a whole expression or part of one.
func walkCalls[N *ast.Module | *ast.Rule | ast.Body](node N, visit func(call []*ast.Term)) {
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

func asGuard(expr *ast.Expr) (comparison, bool) {
	call, ok := expr.Terms.([]*ast.Term)
	if !ok || len(expr.With) > 0 {
		return comparison{}, false
	}
	return asComparison(call)
}

// hoistGuards moves each rule's comparisons of the facts, and then of the
// subject, to the front of its body. The order of a body means nothing in Rego,
// but OPA follows it: so a rule for one subject stops before it reads the
// payload of any other, however it was written.
func hoistGuards(module *ast.Module) {
	rank := func(expr *ast.Expr) int {
		guard, ok := asGuard(expr)
		if !ok {
			return 2
		}
		switch readsOfInput(guard.term.Value.(ast.Ref)) {
		case 0:
			return 0
		case readsSubject:
			return 1
		}
		return 2
	}
	for _, first := range module.Rules {
		for rule := first; rule != nil; rule = rule.Else {
			slices.SortStableFunc(rule.Body, func(a, b *ast.Expr) int { return cmp.Compare(rank(a), rank(b)) })
			rule.Body = ast.NewBody(rule.Body...)
		}
	}
}

// senders is the services for which a document may be defined.
type senders struct {
	all   bool
	names []string
}

func (s *senders) has(service string) bool { return s.all || slices.Contains(s.names, service) }

func (s *senders) collect(module *ast.Module, document ast.Ref) {
	for _, first := range module.Rules {
		if !pathOf(module, first).HasPrefix(document) {
			continue
		}
		for rule := first; rule != nil; rule = rule.Else {
			names, named := servicesNamed(rule.Body)
			s.all, s.names = s.all || !named, append(s.names, names...)
		}
	}
}

func servicesNamed(body ast.Body) (names []string, named bool) {
	for _, expr := range body {
		guard, ok := asGuard(expr)
		// For what a service sends, input.from is its own name.
		if ok && !expr.Negated && guard.selects() && (guard.field == "input.service.name" || guard.field == "input.from") {
			return guard.constants, true
		}
	}
	return nil, false
}

func pathOf(module *ast.Module, rule *ast.Rule) ast.Ref {
	return module.Package.Path.Extend(rule.Head.Ref().GroundPrefix())
}
