package lint

import (
	"cmp"
	"iter"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// BlindPayloadRules returns the deny and classify rules that read the payload, and that silently do not fire
// for a body which is not JSON.
func BlindPayloadRules(system *config.System, compiler *ast.Compiler) (blind []syntax.Position) {
	uses := payloadUses{compiler, map[*ast.Rule]payloadUse{}}
	rules := slices.Concat(compiler.GetRules(builtin.DenyPath), compiler.GetRules(builtin.ClassifyPath))
	var guarded []string
	for _, rule := range rules {
		if uses.of(rule).handlesAbsence {
			guarded = append(guarded, subjectsOf(rule)...)
		}
	}
	for _, rule := range rules {
		isOpen := func(pattern string) bool {
			return system.Floor(pattern).Format == nil && !slices.ContainsFunc(guarded, func(other string) bool { return subject.Covers(other, pattern) })
		}
		if use := uses.of(rule); use.reads && !use.handlesAbsence && !isAccepted(rule) && slices.ContainsFunc(subjectsOf(rule), isOpen) {
			blind = append(blind, syntax.PositionOf(rule.Location))
		}
	}
	slices.SortFunc(blind, func(a, b syntax.Position) int { return cmp.Or(cmp.Compare(a.File, b.File), a.Line-b.Line) })
	return blind
}

// isAccepted reports whether the first line of a rule has the comment that accepts its warnings.
func isAccepted(rule *ast.Rule) bool {
	return slices.ContainsFunc(rule.Module.Comments, func(comment *ast.Comment) bool {
		return comment.Location.Row == rule.Location.Row && strings.HasPrefix(strings.TrimSpace(string(comment.Text)), ignoreComment)
	})
}

// payloadUse is how a rule, with the rules that it uses, depends on input.payload.
type payloadUse struct {
	reads bool
	// needs is set if the rule cannot hold without a payload, and handlesAbsence if it holds because there is
	// none.
	needs, handlesAbsence bool
}

// payloadUses works out the payloadUse of each rule. It takes compiled rules, because only those show that
// `not is_object(input.payload)` still needs a payload.
type payloadUses struct {
	compiler *ast.Compiler
	known    map[*ast.Rule]payloadUse
}

func (u payloadUses) of(rule *ast.Rule) (use payloadUse) {
	if known, ok := u.known[rule]; ok {
		return known
	}
	for _, expr := range rule.Body {
		part := u.within(expr)
		if expr.Negated {
			part.needs, part.handlesAbsence = part.handlesAbsence, part.needs
		}
		use = payloadUse{use.reads || part.reads, use.needs || part.needs, use.handlesAbsence || part.handlesAbsence}
	}
	use.handlesAbsence = use.handlesAbsence && !use.needs
	if rule.Else != nil {
		use = eitherUse(use, u.of(rule.Else))
	}
	u.known[rule] = use
	return use
}

func eitherUse(a, b payloadUse) payloadUse {
	return payloadUse{a.reads || b.reads, a.needs && b.needs, a.handlesAbsence || b.handlesAbsence}
}

func (u payloadUses) within(expr *ast.Expr) (use payloadUse) {
	ast.WalkRefs(expr, func(ref ast.Ref) bool {
		var part payloadUse
		if ref.HasPrefix(builtin.PayloadRef) {
			part = payloadUse{reads: true, needs: true}
		} else if ref.HasPrefix(ast.DefaultRootRef) {
			part.needs = true
			for _, rule := range u.compiler.GetRules(ref.GroundPrefix()) {
				if !rule.Default { // which is mostly false, and so no different from undefined
					part = eitherUse(part, u.of(rule))
				}
			}
			part.needs = part.needs && part.reads
		}
		use = payloadUse{use.reads || part.reads, use.needs || part.needs, use.handlesAbsence || part.handlesAbsence}
		return false
	})
	return use
}

var subjectRef = ast.MustParseRef("input.subject")

// subjectsOf returns the patterns that a rule's own body confines it to, or ">".
func subjectsOf(rule *ast.Rule) []string {
	for operator, patterns := range comparisons(rule, subjectRef) {
		switch {
		case operator == ast.StartsWith.Name && strings.HasSuffix(patterns[0], "."):
			patterns[0] += ">"
		case operator != syntax.SubjectMatches && !selects(operator):
			continue
		}
		if !slices.ContainsFunc(patterns, func(pattern string) bool { return subject.Check(pattern) != nil }) {
			return patterns
		}
	}
	return []string{">"}
}

// selects reports whether an operator holds only if a field is one of its constants.
func selects(operator string) bool { return syntax.Comparison{Operator: operator}.Selects() }

// comparisons yields the operator and the constants of each test that a compiled rule's own body makes of a field of the input.
func comparisons(rule *ast.Rule, field ast.Ref) iter.Seq2[string, []string] {
	return func(yield func(string, []string) bool) {
		names := []*ast.Term{ast.NewTerm(field)}
		for _, expr := range rule.Body {
			operands := expr.Operands()
			if expr.Negated || len(operands) != 2 {
				continue
			}
			at := slices.IndexFunc(operands, func(operand *ast.Term) bool { return slices.ContainsFunc(names, operand.Equal) })
			if at < 0 {
				continue
			}
			other, operator := operands[1-at], expr.Operator().String()
			if _, isVar := other.Value.(ast.Var); isVar && expr.IsEquality() {
				names = append(names, other)
			}
			if constants, ok := syntax.ConstantStrings(other, operator == ast.Member.Name); ok && len(constants) > 0 && !yield(operator, constants) {
				return
			}
		}
	}
}
