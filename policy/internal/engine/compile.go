package engine

import (
	"fmt"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/storage"
	"github.com/open-policy-agent/opa/v1/storage/inmem"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/lint"
	"github.com/sluice/sluice/policy/internal/reads"
	"github.com/sluice/sluice/policy/internal/source"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// program is a compiled policy.
type program struct {
	Compiler *ast.Compiler
	store    storage.Store
	levels   *query
	// These are nil if no rule defines them.
	classify, declassify, deny *query

	reads                      *reads.Index
	Classifiers, Declassifiers senders
	ReplacesLevels             bool
	Warnings                   []string
}

// query asks for some documents. It binds each of results to an array that
// holds the document, or nothing if that is undefined.
type query struct {
	compiler ast.QueryCompiler
	body     ast.Body
	results  []ast.Var
}

func compile(system *config.System, user *source.Parsed) (*program, error) {
	document := user.Document(system)
	p := &program{store: inmem.NewFromASTObject(document), ReplacesLevels: user.ReplacesLevels()}
	linter := lint.Linter{System: system, Warnings: user.Warnings}
	if err := linter.Survey(user, document); err != nil {
		return nil, append(linter.Faults, syntax.FaultsOf(system.File, err)...)
	}
	p.reads = reads.NewIndex()
	var err error
	p.Compiler, err = builtin.NewCompiler(func(module *ast.Module) {
		reads.HoistGuards(module)
		linter.Constants(module)
		p.reads.Collect(module)
		p.Classifiers.collect(module, builtin.ClassifyPath)
		p.Declassifiers.collect(module, builtin.DeclassifyPath)
	})
	if err != nil {
		return nil, err
	}
	modules, err := user.WithBuiltIns()
	if err != nil {
		return nil, err
	}
	p.Compiler.Compile(modules)
	if p.Compiler.Failed() {
		linter.Faults = append(linter.Faults, syntax.FaultsOf(system.File, p.Compiler.Errors)...)
	} else {
		linter.Wrappers(p.Compiler)
	}
	if len(linter.Faults) > 0 {
		return nil, linter.Faults
	}
	p.reads.Complete(p.Compiler.Modules)
	p.Warnings = linter.Report()
	if p.classify, err = p.prepare(builtin.ClassifyPath); err != nil {
		return nil, err
	}
	if p.declassify, err = p.prepare(builtin.DeclassifyPath); err != nil {
		return nil, err
	}
	if p.deny, err = p.prepare(builtin.DenyPath); err != nil {
		return nil, err
	}
	p.levels, err = p.prepare(builtin.AllowPath, builtin.ViolationsPath)
	return p, err
}

func (p *program) prepare(paths ...ast.Ref) (*query, error) {
	if len(paths) == 1 && len(p.Compiler.GetRules(paths[0])) == 0 {
		return nil, nil
	}
	q := &query{compiler: p.Compiler.QueryCompiler()}
	var body ast.Body
	for i, path := range paths {
		q.results = append(q.results, ast.Var(fmt.Sprint("result", i)))
		body.Append(ast.MustParseExpr(fmt.Sprintf("result%d = [value%[1]d | value%[1]d = %s]", i, path)))
	}
	var err error
	q.body, err = q.compiler.Compile(body)
	return q, err
}

// senders is the set of services that a classify or declassify rule may apply to.
type senders struct {
	all   bool
	names []string
}

func (s *senders) Has(service string) bool { return s.all || slices.Contains(s.names, service) }

func (s *senders) collect(module *ast.Module, document ast.Ref) {
	for _, first := range module.Rules {
		if !syntax.PathOf(module, first).HasPrefix(document) {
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
		guard, ok := syntax.AsGuard(expr)
		// For what a service sends, input.from is its own name.
		if ok && !expr.Negated && guard.Selects() && (guard.Field == "input.service.name" || guard.Field == "input.from") {
			return guard.Constants, true
		}
	}
	return nil, false
}
