package regotest

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/util"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/lint"
	"github.com/sluice/sluice/policy/internal/source"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// findTests splits the test rules into those for Sluice's rules and those for another program's.
func findTests(g *source.RuleGraph) (own, foreign []*ast.Rule) {
	compiled := g.Compiled()
	isPolicy := func(rule *ast.Rule) bool { return source.IsRulesFile(rule.Location.File) && !isTestRule(rule) }
	// loaded maps each package that has rules other than tests to whether Sluice compiles any of them.
	loaded := map[string]bool{builtin.SluicePath.String(): true}
	for _, rule := range g.Rules {
		if name := rule.Module.Package.Path.String(); isPolicy(rule) {
			loaded[name] = loaded[name] || compiled[rule]
		}
	}
	for _, test := range g.Rules {
		if !isTestRule(test) {
			continue
		}
		touchesSluice, others := false, source.RuleSet{}
		for rule := range g.Reach(test) {
			if touchesSluice = touchesSluice || compiled[rule]; !compiled[rule] && isPolicy(rule) {
				others[rule] = true
			}
		}
		_, readsForeign := lint.InputUse(others)
		tested := strings.TrimSuffix(test.Module.Package.Path.String(), "_test")
		isLoaded, isKnown := loaded[tested]
		switch {
		case compiled[test], tested == builtin.SluicePath.String():
			own = append(own, test)
		case readsForeign, !touchesSluice && !isLoaded && (isKnown || len(others) > 0):
			foreign = append(foreign, test)
		default:
			own = append(own, test)
		}
	}
	return own, foreign
}

func isTestRule(rule *ast.Rule) bool {
	name := rule.Head.Ref()
	return lint.IsTest(name[0].String()) || slices.ContainsFunc(syntax.KeysOf(name), lint.IsTest)
}

// staleConfig reports whether the copy of sluice.yaml among the tests differs from
// the real one in something that rules read.
func staleConfig(user *source.Parsed, system *config.System, rules source.RuleSet) bool {
	if user.ConfigCopy == nil {
		return false
	}
	var decoded any
	call, _ := user.ConfigCopy.Head.Value.Value.(ast.Call)
	if len(call) != 2 || util.UnmarshalJSON([]byte(syntax.KeysOf(ast.Ref(call[1:]))[0]), &decoded) != nil {
		return true
	}
	copied, err := ast.InterfaceToValue(decoded)
	if err != nil {
		return true
	}
	current := builtin.SystemDocument(system)
	for rule := range rules {
		for _, ref := range syntax.RefsOf(rule, builtin.ConfigPath) {
			old, now := []ast.Value{copied}, []ast.Value{current}
			for _, part := range ref[len(builtin.ConfigPath):] {
				old, _ = syntax.Children(old, part)
				now, _ = syntax.Children(now, part)
			}
			if !slices.EqualFunc(old, now, ast.ValueEqual) {
				return true
			}
		}
	}
	return false
}
