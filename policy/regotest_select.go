package policy

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
)

// tests parts the test rules into Sluice's, and those of another program's rules.
func (g *ruleGraph) tests() (own, foreign []*ast.Rule) {
	compiled := g.compiled()
	isPolicy := func(rule *ast.Rule) bool { return kindOf(rule.Location.File, false) == regoFile && !isTestRule(rule) }
	// loaded says of each package with rules other than tests whether Sluice compiles any.
	loaded := map[string]bool{sluicePath.String(): true}
	for _, rule := range g.rules {
		if name := rule.Module.Package.Path.String(); isPolicy(rule) {
			loaded[name] = loaded[name] || compiled[rule]
		}
	}
	for _, test := range g.rules {
		if !isTestRule(test) {
			continue
		}
		touchesSluice, others := false, ruleSet{}
		for rule := range g.reach(test) {
			if touchesSluice = touchesSluice || compiled[rule]; !compiled[rule] && isPolicy(rule) {
				others[rule] = true
			}
		}
		_, readsForeign := inputUse(others)
		tested := strings.TrimSuffix(test.Module.Package.Path.String(), "_test")
		isLoaded, isKnown := loaded[tested]
		switch {
		case compiled[test], tested == sluicePath.String():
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
	return isTest(name[0].String()) || slices.ContainsFunc(keysOf(name), isTest)
}
