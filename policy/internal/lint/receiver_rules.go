package lint

import (
	"cmp"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// ReceiverRule is a deny rule that reads a message, and that only a receiver's sidecar applies.
// That sidecar judges what it would deliver, which may be a view without the field.
type ReceiverRule struct {
	Position syntax.Position
	// Subjects are the patterns that the rule is confined to, and Services the receivers, or nil for any.
	Subjects, Services []string
	// OnlyGets is set if it applies to futures alone.
	OnlyGets bool
	// Fields has the keys that lead to each field that it reads. One without keys is the whole body.
	Fields  [][]string
	Headers []string
}

var (
	actionRef      = ast.MustParseRef("input.action")
	serviceRef     = ast.MustParseRef("input.service")
	serviceNameRef = ast.MustParseRef("input.service.name")
	headersRef     = ast.MustParseRef("input.headers")
	viewRef        = ast.MustParseRef("input.view")
)

// ReceiverRules returns the deny rules that could silently pass a view although they would deny the whole
// message. A rule that the sender's sidecar applies too is left out, since its denial stops every view.
func ReceiverRules(compiler *ast.Compiler) (found []ReceiverRule) {
	for _, rule := range compiler.GetRules(builtin.DenyPath) {
		refs := inputRefs(compiler, rule, map[*ast.Rule]bool{})
		reads := func(root ast.Ref) bool {
			return slices.ContainsFunc(refs, func(ref ast.Ref) bool { return ref.HasPrefix(root) })
		}
		actions := actionsOf(compiler, rule)
		has := func(action builtin.Action) bool { return slices.Contains(actions, action) }
		isSendersToo := has(builtin.Publish) && !reads(serviceRef)
		if !has(builtin.Deliver) && !has(builtin.Get) || isSendersToo || reads(viewRef) || isAccepted(rule) {
			continue
		}
		receiver := ReceiverRule{Position: syntax.PositionOf(rule.Location), Subjects: subjectsOf(rule), OnlyGets: !has(builtin.Deliver)}
		for operator, names := range comparisons(rule, serviceNameRef) {
			if selects(operator) {
				receiver.Services = names
			}
		}
		for _, ref := range refs {
			// Drop the parts that are not text. They are array indexes, which a field's path does not have.
			switch keys := slices.DeleteFunc(syntax.KeysOf(ref), func(key string) bool { return key == "" }); {
			case ref.HasPrefix(builtin.PayloadRef):
				receiver.Fields = append(receiver.Fields, keys[1:])
			case ref.HasPrefix(headersRef) && len(keys) > 1:
				receiver.Headers = append(receiver.Headers, keys[1])
			}
		}
		if len(receiver.Fields)+len(receiver.Headers) > 0 {
			found = append(found, receiver)
		}
	}
	slices.SortFunc(found, func(a, b ReceiverRule) int {
		return cmp.Or(cmp.Compare(a.Position.File, b.Position.File), a.Position.Line-b.Position.Line)
	})
	return found
}

// inputRefs returns what a rule reads of the input, along with the rules that it uses.
func inputRefs(compiler *ast.Compiler, rule *ast.Rule, seen map[*ast.Rule]bool) (refs []ast.Ref) {
	if seen[rule] {
		return nil
	}
	seen[rule], refs = true, syntax.RefsOf(rule, ast.InputRootRef)
	for _, ref := range syntax.RefsOf(rule, ast.DefaultRootRef) {
		for _, used := range compiler.GetRules(ref.GroundPrefix()) {
			refs = append(refs, inputRefs(compiler, used, seen)...)
		}
	}
	return refs
}

// actionsOf returns the actions on a message for which a rule may hold.
func actionsOf(compiler *ast.Compiler, rule *ast.Rule) []builtin.Action {
	actions := []builtin.Action{builtin.Publish, builtin.Reply, builtin.Deliver, builtin.Get}
	if rule.Else != nil {
		return actions
	}
	for operator, names := range comparisons(rule, actionRef) {
		actions = slices.DeleteFunc(actions, func(action builtin.Action) bool {
			isNamed := slices.Contains(names, string(action))
			return selects(operator) && !isNamed || operator == ast.NotEqual.Name && isNamed
		})
	}
	for _, expr := range rule.Body {
		term, isTerm := expr.Terms.(*ast.Term)
		if !isTerm || expr.Negated {
			continue
		}
		if ref, isRef := term.Value.(ast.Ref); isRef && ref.HasPrefix(ast.DefaultRootRef) && len(compiler.GetRulesExact(ref)) > 0 {
			var ofHelper []builtin.Action
			for _, helper := range compiler.GetRulesExact(ref) {
				if !helper.Default {
					ofHelper = append(ofHelper, actionsOf(compiler, helper)...)
				}
			}
			actions = slices.DeleteFunc(actions, func(action builtin.Action) bool { return !slices.Contains(ofHelper, action) })
		}
	}
	return actions
}
