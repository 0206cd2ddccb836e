package policy

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/storage"
	"github.com/open-policy-agent/opa/v1/storage/inmem"

	"github.com/sluice/sluice/internal/config"
)

//go:embed input.schema.json
var inputSchema []byte

// The documents that Sluice asks for.
var (
	sluicePath     = ast.MustParseRef("data.sluice")
	levelsPath     = ast.MustParseRef("data.sluice.levels")
	allowPath      = ast.MustParseRef("data.sluice.levels.allow")
	violationsPath = ast.MustParseRef("data.sluice.levels.violations")
	denyPath       = ast.MustParseRef("data.sluice.deny")
	classifyPath   = ast.MustParseRef("data.sluice.classify")
	declassifyPath = ast.MustParseRef("data.sluice.declassify")

	entryPaths = []ast.Ref{allowPath, violationsPath, denyPath, classifyPath, declassifyPath}
)

// program is a compiled policy.
type program struct {
	compiler *ast.Compiler
	store    storage.Store
	levels   *query
	// These are nil if no rule defines them.
	classify, declassify, deny *query

	reads                      *readIndex
	classifiers, declassifiers senders
	replacesLevels             bool
	warnings                   []string
}

// query asks for some documents. It binds each of results to an array that
// holds the document, or nothing if that is undefined.
type query struct {
	compiler ast.QueryCompiler
	body     ast.Body
	results  []ast.Var
}

func compile(system *config.System, user *parsed) (*program, error) {
	document := user.document(system)
	p := &program{store: inmem.NewFromASTObject(document), replacesLevels: user.replacesLevels()}
	lint := linter{system: system, warnings: user.warnings}
	if err := lint.survey(user, document); err != nil {
		return nil, append(lint.faults, faultsOf(system.File, err)...)
	}
	tests, probes := newSubjectTests(), newPayloadProbes()
	var err error
	p.compiler, err = newCompiler(func(module *ast.Module) {
		hoistGuards(module)
		lint.constants(module)
		tests.collect(module)
		probes.collect(module)
		p.classifiers.collect(module, classifyPath)
		p.declassifiers.collect(module, declassifyPath)
	})
	if err != nil {
		return nil, err
	}
	modules, err := user.withBuiltIns()
	if err != nil {
		return nil, err
	}
	p.compiler.Compile(modules)
	if p.compiler.Failed() {
		lint.faults = append(lint.faults, faultsOf(system.File, p.compiler.Errors)...)
	}
	if len(lint.faults) > 0 {
		return nil, lint.faults
	}
	p.reads, p.warnings = indexReads(p.compiler.Modules, tests, probes), lint.report()
	if p.classify, err = p.prepare(classifyPath); err != nil {
		return nil, err
	}
	if p.declassify, err = p.prepare(declassifyPath); err != nil {
		return nil, err
	}
	if p.deny, err = p.prepare(denyPath); err != nil {
		return nil, err
	}
	p.levels, err = p.prepare(allowPath, violationsPath)
	return p, err
}

// newCompiler returns a compiler that checks every use of input against its
// schema. It passes each module to visit at the stage where names are resolved
// and comparisons still stand as they were written.
func newCompiler(visit func(*ast.Module)) (*ast.Compiler, error) {
	var schema any
	if err := json.Unmarshal(inputSchema, &schema); err != nil {
		return nil, err
	}
	schemas := ast.NewSchemaSet()
	schemas.Put(ast.SchemaRootRef, schema)
	stage := ast.CompilerStageDefinition{Name: "Sluice", MetricName: "sluice", Stage: func(compiler *ast.Compiler) *ast.Error {
		for _, name := range slices.Sorted(maps.Keys(compiler.Modules)) {
			visit(compiler.Modules[name])
		}
		return nil
	}}
	compiler := ast.NewCompiler().WithSchemas(schemas).WithDefaultRegoVersion(ast.RegoV1)
	return compiler.WithStageAfterID(ast.StageRewriteLocalVars, stage), nil
}

func (p *program) prepare(paths ...ast.Ref) (*query, error) {
	if len(paths) == 1 && len(p.compiler.GetRules(paths[0])) == 0 {
		return nil, nil
	}
	q := &query{compiler: p.compiler.QueryCompiler()}
	var body ast.Body
	for i, path := range paths {
		q.results = append(q.results, ast.Var(fmt.Sprint("result", i)))
		body.Append(ast.MustParseExpr(fmt.Sprintf("result%d = [value%[1]d | value%[1]d = %s]", i, path)))
	}
	var err error
	q.body, err = q.compiler.Compile(body)
	return q, err
}
