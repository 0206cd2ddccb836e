package lint

import (
	"maps"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/suggest"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/source"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// InputUse reports whether the rules read fields of Sluice's input, and whether they read fields of some
// other program's. A typo for one of Sluice's fields counts as Sluice's.
func InputUse(rules source.RuleSet) (ours, foreign bool) {
	for rule := range rules {
		for _, ref := range syntax.RefsOf(rule, ast.InputRootRef) {
			if len(ref) > 1 {
				near := suggest.IsSlip(syntax.KeysOf(ref)[1], builtin.InputFields())
				ours, foreign = ours || near, foreign || !near
			}
		}
	}
	return ours, foreign
}

// looksLikeSluice reports whether any part of a package's path is "sluice" or a typo for it.
func looksLikeSluice(path ast.Ref) bool {
	return slices.ContainsFunc(syntax.KeysOf(path[1:]), func(name string) bool { return suggest.IsSlip(name, []string{"sluice"}) })
}

func nameOf(rule *ast.Rule) string {
	parts := syntax.KeysOf(syntax.PathOf(rule.Module, rule))
	return parts[len(parts)-1]
}

// IsTest reports whether OPA takes a rule of that name for a test.
func IsTest(name string) bool { return strings.HasPrefix(strings.TrimPrefix(name, "todo_"), "test_") }

// unused warns of rules that cannot affect any verdict, unless they are clearly meant for another program.
func (l *Linter) unused(graph *source.RuleGraph, evaluated source.RuleSet) {
	byPackage, helpers := map[string][]*ast.Rule{}, source.RuleSet{}
	for _, rule := range graph.Rules {
		name := rule.Module.Package.Path.String()
		byPackage[name] = append(byPackage[name], rule)
		if !evaluated[rule] && !IsTest(nameOf(rule)) {
			for _, used := range graph.UsedBy(rule) {
				helpers[used] = true // warn only of the rule that uses it
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(byPackage)) {
		rules := byPackage[name]
		ours, foreign := InputUse(graph.Reach(rules...))
		named := looksLikeSluice(rules[0].Module.Package.Path)
		isLibrary := slices.ContainsFunc(rules, func(rule *ast.Rule) bool { return evaluated[rule] })
		for _, rule := range rules {
			isEntry := slices.Contains(builtin.EntryPoints, nameOf(rule))
			switch {
			case evaluated[rule], IsTest(nameOf(rule)), foreign && !named:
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

func (l *Linter) unusedRule(rule *ast.Rule) {
	hint := "Sluice asks package sluice for deny, classify and declassify"
	switch path := rule.Module.Package.Path; {
	case path.Equal(builtin.SluicePath):
		hint = suggest.Hint(nameOf(rule), builtin.EntryPoints)
	case path.Equal(builtin.LevelsPath):
		hint = suggest.Hint(nameOf(rule), []string{"allow", "violations"})
	}
	l.warn(rule.Location, "nothing uses the rule %s, so it has no effect: %s", nameOf(rule), hint)
}

// sources warns of a bundle that brings nothing. user holds the compiled rules only.
func (l *Linter) sources(user *source.Parsed) {
	for _, bundle := range user.Bundles {
		used := slices.ContainsFunc(bundle.Modules, func(name string) bool { return user.Modules[name] != nil })
		if !used && !bundle.HasData && len(user.Modules) > 0 {
			l.warnOf(bundle.Name, "this bundle holds no data, and no rule that package sluice uses: check what was packed")
		}
	}
}
