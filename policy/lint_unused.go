package policy

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/suggest"
)

// inputFields are the keys of input.
var inputFields = sync.OnceValue(func() []string {
	var schema struct{ Properties map[string]json.RawMessage }
	if err := json.Unmarshal(inputSchema, &schema); err != nil {
		panic(err) // embedded
	}
	return slices.Sorted(maps.Keys(schema.Properties))
})

// inputUse says whose input some rules read. A slip for one of Sluice's fields counts as Sluice's.
func inputUse(rules ruleSet) (ours, foreign bool) {
	for rule := range rules {
		for _, ref := range refsOf(rule, ast.InputRootRef) {
			if len(ref) > 1 {
				near := suggest.IsSlip(keysOf(ref)[1], inputFields())
				ours, foreign = ours || near, foreign || !near
			}
		}
	}
	return ours, foreign
}

// looksLikeSluice reports whether a package is sluice, lies in it, or has a part that is a slip for it.
func looksLikeSluice(path ast.Ref) bool {
	return slices.ContainsFunc(keysOf(path[1:]), func(name string) bool { return suggest.IsSlip(name, []string{"sluice"}) })
}

func nameOf(rule *ast.Rule) string {
	parts := keysOf(pathOf(rule.Module, rule))
	return parts[len(parts)-1]
}

func isTest(name string) bool { return strings.HasPrefix(strings.TrimPrefix(name, "todo_"), "test_") }

// unused warns of the rules that no verdict rests on, unless they are plainly another program's.
func (l *linter) unused(graph *ruleGraph, evaluated ruleSet) {
	byPackage, helpers := map[string][]*ast.Rule{}, ruleSet{}
	for _, rule := range graph.rules {
		name := rule.Module.Package.Path.String()
		byPackage[name] = append(byPackage[name], rule)
		if !evaluated[rule] && !isTest(nameOf(rule)) {
			for _, used := range graph.usedBy(rule) {
				helpers[used] = true // the warning on its user stands for it
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(byPackage)) {
		rules := byPackage[name]
		ours, foreign := inputUse(graph.reach(rules...))
		named := looksLikeSluice(rules[0].Module.Package.Path)
		isLibrary := slices.ContainsFunc(rules, func(rule *ast.Rule) bool { return evaluated[rule] })
		for _, rule := range rules {
			isEntry := slices.Contains(entryPoints, nameOf(rule))
			switch {
			case evaluated[rule], isTest(nameOf(rule)), foreign && !named:
			case isEntry:
				l.warn(rule.Location, "Sluice asks only package sluice for %s, so this one in %s has no effect: change the package, or use it from there",
					nameOf(rule), strings.TrimPrefix(name, "data."))
			case helpers[rule], len(rule.Head.Args) > 0:
			case named || ours && !isLibrary:
				l.unusedRule(rule)
			}
		}
	}
}

func (l *linter) unusedRule(rule *ast.Rule) {
	hint := "Sluice asks package sluice for deny, classify and declassify"
	switch path := rule.Module.Package.Path; {
	case path.Equal(sluicePath):
		hint = suggest.Hint(nameOf(rule), entryPoints)
	case path.Equal(levelsPath):
		hint = suggest.Hint(nameOf(rule), []string{"allow", "violations"})
	}
	l.warn(rule.Location, "nothing uses the rule %s, so it has no effect: %s", nameOf(rule), hint)
}

// sources warns of a bundle that brings nothing. user holds the compiled rules only.
func (l *linter) sources(user *parsed) {
	for _, bundle := range user.bundles {
		used := slices.ContainsFunc(bundle.modules, func(name string) bool { return user.modules[name] != nil })
		if !used && !bundle.hasData && len(user.modules) > 0 {
			l.warnOf(bundle.name, "this bundle holds no data, and no rule that package sluice uses: check what was packed")
		}
	}
}
