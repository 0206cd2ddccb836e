package policy

import (
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/config"
)

// ruleGraph says which of the user's rules use which. A folder or bundle may also
// hold rules for other programs, with other input and functions: those that
// Sluice's rules do not lead to are neither checked nor compiled.
type ruleGraph struct {
	// compiler has resolved names and done no more.
	compiler *ast.Compiler
	// rules are the compiler's copies of the user's rules, by file and line.
	rules []*ast.Rule
	uses  map[*ast.Rule][]*ast.Rule
}

type ruleSet map[*ast.Rule]bool

func newRuleGraph(user *parsed) (*ruleGraph, error) {
	modules, err := user.withBuiltIns()
	if err != nil {
		return nil, err
	}
	g := &ruleGraph{uses: map[*ast.Rule][]*ast.Rule{}}
	g.compiler = ast.NewCompiler().WithDefaultRegoVersion(ast.RegoV1).WithOnlyStagesUpTo(ast.StageSetRuleTree).
		WithSkipStages(ast.StageCheckUnusedImports, ast.StageCheckKeywordOverrides, ast.StageCheckDuplicateImports)
	if g.compiler.Compile(modules); g.compiler.Failed() {
		return nil, g.compiler.Errors
	}
	for _, name := range slices.Sorted(maps.Keys(user.modules)) {
		g.rules = append(g.rules, g.compiler.Modules[name].Rules...)
	}
	return g, nil
}

// at returns the rules that ref may lead to, whatever its variables are.
func (g *ruleGraph) at(ref ast.Ref) []*ast.Rule {
	return g.compiler.GetRulesDynamicWithOpts(ref, ast.RulesOptions{IncludeHiddenModules: true})
}

// refsOf returns a rule's references that start with root.
func refsOf(rule *ast.Rule, root ast.Ref) (refs []ast.Ref) {
	ast.WalkRefs(rule, func(ref ast.Ref) bool {
		if ref.HasPrefix(root) {
			refs = append(refs, ref)
		}
		return false
	})
	return refs
}

func (g *ruleGraph) usedBy(rule *ast.Rule) []*ast.Rule {
	used, known := g.uses[rule]
	if !known {
		for _, ref := range refsOf(rule, ast.DefaultRootRef) {
			used = append(used, g.at(ref)...)
		}
		g.uses[rule] = used
	}
	return used
}

// reach returns rules, and all that they lead to.
func (g *ruleGraph) reach(rules ...*ast.Rule) ruleSet {
	reached := ruleSet{}
	for pending := slices.Clone(rules); len(pending) > 0; {
		rule := pending[len(pending)-1]
		if pending = pending[:len(pending)-1]; !reached[rule] {
			reached[rule], pending = true, append(pending, g.usedBy(rule)...)
		}
	}
	return reached
}

// evaluated returns the rules that a verdict may rest on.
func (g *ruleGraph) evaluated() ruleSet {
	var entries []*ast.Rule
	for _, path := range entryPaths {
		entries = append(entries, g.at(path)...)
	}
	return g.reach(entries...)
}

// compiled returns the rules that a sidecar compiles: those under data.sluice, used or not, and what they lead to.
func (g *ruleGraph) compiled() ruleSet { return g.reach(g.at(sluicePath)...) }

// keepOnly takes all other rules out of user, from which the graph was made. It
// fails if one that stays is in Rego v0 without saying so.
func (g *ruleGraph) keepOnly(user *parsed, kept ruleSet) error {
	var faults config.Faults
	for _, name := range slices.Sorted(maps.Keys(user.modules)) {
		module, copies := user.modules[name], g.compiler.Modules[name].Rules
		if len(copies) > 0 && !slices.ContainsFunc(copies, func(rule *ast.Rule) bool { return kept[rule] }) {
			delete(user.modules, name)
			continue
		}
		if fault, isV0 := user.undeclaredV0[name]; isV0 {
			faults = append(faults, fault)
		}
		keepRules(module, func(i int) bool { return kept[copies[i]] })
	}
	if len(faults) > 0 {
		return faults
	}
	return nil
}

// keepRules takes the other rules out of module, along with their METADATA.
func keepRules(module *ast.Module, keep func(index int) bool) {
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
