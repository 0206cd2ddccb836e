package source

import (
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// RuleGraph says which of the user's rules use which. A folder or bundle may also
// hold rules for other programs, with other input and functions: those that
// Sluice's rules do not lead to are neither checked nor compiled.
type RuleGraph struct {
	// Compiler has resolved names and done no more.
	Compiler *ast.Compiler
	// Rules are the compiler's copies of the user's rules, by file and line.
	Rules []*ast.Rule
	uses  map[*ast.Rule][]*ast.Rule
}

// RuleSet is some of the rules of a [RuleGraph].
type RuleSet map[*ast.Rule]bool

// NewRuleGraph resolves the names in the user's rules.
func NewRuleGraph(user *Parsed) (*RuleGraph, error) {
	modules, err := user.WithBuiltIns()
	if err != nil {
		return nil, err
	}
	g := &RuleGraph{uses: map[*ast.Rule][]*ast.Rule{}}
	g.Compiler = ast.NewCompiler().WithDefaultRegoVersion(ast.RegoV1).WithOnlyStagesUpTo(ast.StageSetRuleTree).
		WithSkipStages(ast.StageCheckUnusedImports, ast.StageCheckKeywordOverrides, ast.StageCheckDuplicateImports)
	if g.Compiler.Compile(modules); g.Compiler.Failed() {
		return nil, g.Compiler.Errors
	}
	for _, name := range slices.Sorted(maps.Keys(user.Modules)) {
		g.Rules = append(g.Rules, g.Compiler.Modules[name].Rules...)
	}
	return g, nil
}

// At returns the rules that ref may lead to, whatever its variables are.
func (g *RuleGraph) At(ref ast.Ref) []*ast.Rule {
	return g.Compiler.GetRulesDynamicWithOpts(ref, ast.RulesOptions{IncludeHiddenModules: true})
}

// UsedBy returns the rules that a rule refers to directly.
func (g *RuleGraph) UsedBy(rule *ast.Rule) []*ast.Rule {
	used, known := g.uses[rule]
	if !known {
		for _, ref := range syntax.RefsOf(rule, ast.DefaultRootRef) {
			used = append(used, g.At(ref)...)
		}
		g.uses[rule] = used
	}
	return used
}

// Reach returns rules, and all that they lead to.
func (g *RuleGraph) Reach(rules ...*ast.Rule) RuleSet {
	reached := RuleSet{}
	for pending := slices.Clone(rules); len(pending) > 0; {
		rule := pending[len(pending)-1]
		if pending = pending[:len(pending)-1]; !reached[rule] {
			reached[rule], pending = true, append(pending, g.UsedBy(rule)...)
		}
	}
	return reached
}

// Evaluated returns the rules that a verdict may rest on.
func (g *RuleGraph) Evaluated() RuleSet {
	var entries []*ast.Rule
	for _, path := range builtin.EntryPaths {
		entries = append(entries, g.At(path)...)
	}
	return g.Reach(entries...)
}

// Compiled returns the rules that a sidecar compiles: those under data.sluice, used or not, and what they lead to.
func (g *RuleGraph) Compiled() RuleSet { return g.Reach(g.At(builtin.SluicePath)...) }

// KeepOnly takes all other rules out of user, from which the graph was made. It
// fails if one that stays is in Rego v0 without saying so.
func (g *RuleGraph) KeepOnly(user *Parsed, kept RuleSet) error {
	var faults config.Faults
	for _, name := range slices.Sorted(maps.Keys(user.Modules)) {
		module, copies := user.Modules[name], g.Compiler.Modules[name].Rules
		if len(copies) > 0 && !slices.ContainsFunc(copies, func(rule *ast.Rule) bool { return kept[rule] }) {
			delete(user.Modules, name)
			continue
		}
		if fault, isV0 := user.undeclaredV0[name]; isV0 {
			faults = append(faults, fault)
		}
		syntax.KeepRules(module, func(i int) bool { return kept[copies[i]] })
	}
	if len(faults) > 0 {
		return faults
	}
	return nil
}
