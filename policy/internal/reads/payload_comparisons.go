package reads

import (
	"fmt"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/syntax"
)

var (
	typeTests  = []string{ast.IsString.Name, ast.IsNumber.Name, ast.IsBoolean.Name, ast.IsArray.Name, ast.IsObject.Name, ast.IsNull.Name, ast.TypeNameBuiltin.Name}
	equalities = []string{ast.Equal.Name, ast.Equality.Name, ast.NotEqual.Name}
)

// kindOnly is the outcome function of a test that learns only a value's type. That is in every cache key
// already, so all values are in one class.
func kindOnly(found) (byte, bool) { return 0, true }

// note records that term, if it is a constant path into the payload, is read only by the probes that the
// given function returns.
func (x *payloadProbes) note(term *ast.Term, probes func(path []string) Set) {
	if ref, ok := term.Value.(ast.Ref); ok && ref.HasPrefix(builtin.PayloadRef) && term.Location != nil {
		if path, whole := pathIn(ref); whole {
			x.operands[term.Location] = operand{ref.Copy(), probes(path)}
		}
	}
}

func (x *payloadProbes) kindAt(path []string) Set { return x.testAt(path, "kind", kindOnly) }

// collect finds a module's tests of the payload. It must run before the compiler rewrites them.
func (x *payloadProbes) collect(module *ast.Module) {
	syntax.WalkCalls(module, func(call []*ast.Term) {
		operator := call[0].String()
		if test, ok := syntax.AsComparison(call); ok {
			if outcome := textOutcome(test); outcome != nil {
				x.note(test.Term, func(path []string) Set {
					return x.testAt(path, fmt.Sprintf("%s %q", operator, test.Constants), outcome)
				})
			}
			return
		}
		switch {
		case len(call) == 2 && slices.Contains(typeTests, operator):
			x.note(call[1], x.kindAt)
		case len(call) == 3 && (slices.Contains(syntax.Orderings, operator) || slices.Contains(equalities, operator)):
			for i, term := range call[1:] {
				if number, ok := call[2-i].Value.(ast.Number); ok {
					if bound, ok := syntax.ExactFloat([]byte(number)); ok {
						x.note(term, func(path []string) Set { return x.testAt(path, string(number), numberOutcome(bound)) })
					}
				}
			}
		case len(call) == 4 && operator == ast.ObjectGet.Name:
			keys, isPath := call[2].Value.(*ast.Array)
			if !isPath {
				keys = ast.NewArray(call[2])
			}
			terms, _ := syntax.ElementsOf(keys)
			below, _ := pathIn(builtin.PayloadRef.Concat(terms))
			x.note(call[1], func(path []string) Set { return x.kindAt(path) | x.valueAt(slices.Concat(path, below)) })
		}
	})
}

// noteCondition notes a compiled expression that is just a reference into the payload. Such an expression
// asks only whether the value is there and is not false.
func (x *payloadProbes) noteCondition(expr *ast.Expr) {
	if term, ok := expr.Terms.(*ast.Term); ok {
		x.note(term, x.kindAt)
	}
}

// textOutcome returns a probe's outcome function for a comparison with constant text, or nil if only OPA can
// make that comparison.
func textOutcome(test syntax.Comparison) func(found) (byte, bool) {
	var passes func([]byte) bool
	switch {
	case test.Selects() || test.Operator == ast.NotEqual.Name:
		constants := map[string]bool{}
		for _, constant := range test.Constants {
			constants[constant] = true
		}
		passes = func(text []byte) bool { return constants[string(text)] }
	case test.Operator != syntax.SubjectMatches: // a field need not be a valid subject
		passes = nativeTest(test.Operator, test.Constants[0])
	}
	if passes == nil {
		return nil
	}
	return func(value found) (byte, bool) {
		switch {
		case value.kind == format.Bytes: // which a policy is shown in base64
			return 0, false
		case value.kind == format.Text && passes(value.text):
			return 1, true
		}
		return 0, true
	}
}

// numberOutcome tells the numbers below bound from those above it.
func numberOutcome(bound float64) func(found) (byte, bool) {
	return func(value found) (byte, bool) {
		if value.kind != format.Number {
			return 0, true // OPA orders values of different types by their types
		}
		number, ok := syntax.ExactFloat(value.text)
		if number < bound {
			return 1, ok
		}
		return 2, ok && number != bound
	}
}
