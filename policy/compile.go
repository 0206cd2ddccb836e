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
)

// program is a compiled policy.
type program struct {
	compiler *ast.Compiler
	store    storage.Store
	// classify and declassify are nil if no rule defines them.
	classify, declassify, judge *query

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
	p := &program{store: user.store(system), replacesLevels: user.replacesLevels()}
	lint := linter{system: system, warnings: user.warnings}
	lint.definitions(user.modules)
	tests := newSubjectTests()
	var err error
	if p.compiler, err = newCompiler(); err != nil {
		return nil, err
	}
	// By this stage names are resolved, and comparisons still stand as they were written.
	p.compiler.WithStageAfterID(ast.StageRewriteLocalVars, ast.CompilerStageDefinition{
		Name: "SluiceGuards", MetricName: "sluice_guards",
		Stage: func(compiler *ast.Compiler) *ast.Error {
			for _, name := range slices.Sorted(maps.Keys(compiler.Modules)) {
				module := compiler.Modules[name]
				hoistGuards(module)
				lint.constants(module)
				tests.collect(module)
				p.classifiers.collect(module, classifyPath)
				p.declassifiers.collect(module, declassifyPath)
			}
			return nil
		},
	})
	modules, err := user.withBuiltIns()
	if err != nil {
		return nil, err
	}
	p.compiler.WithPathConflictsCheck(user.hasData).Compile(modules)
	if p.compiler.Failed() {
		lint.faults = append(lint.faults, faultsOf(system.File, p.compiler.Errors)...)
	}
	if len(lint.faults) > 0 {
		return nil, lint.faults
	}
	p.reads, p.warnings = indexReads(p.compiler.Modules, tests), lint.warnings
	if p.classify, err = p.prepare(classifyPath); err != nil {
		return nil, err
	}
	if p.declassify, err = p.prepare(declassifyPath); err != nil {
		return nil, err
	}
	p.judge, err = p.prepare(allowPath, violationsPath, denyPath)
	return p, err
}

// newCompiler returns a compiler that checks every use of input against its schema.
func newCompiler() (*ast.Compiler, error) {
	var schema any
	if err := json.Unmarshal(inputSchema, &schema); err != nil {
		return nil, err
	}
	schemas := ast.NewSchemaSet()
	schemas.Put(ast.SchemaRootRef, schema)
	return ast.NewCompiler().WithSchemas(schemas).WithDefaultRegoVersion(ast.RegoV1), nil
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

func (p *parsed) replacesLevels() bool {
	for _, module := range p.modules {
		if module.Package.Path.Equal(levelsPath) {
			return true
		}
	}
	return false
}

func (p *parsed) withBuiltIns() (map[string]*ast.Module, error) {
	modules := maps.Clone(p.modules)
	names := []string{"helpers.rego"}
	if !p.replacesLevels() {
		names = append(names, "levels.rego")
	}
	for _, name := range names {
		module, err := parseModule(builtInPrefix+name, builtInText(name), ast.RegoV1)
		if err != nil {
			return nil, err
		}
		modules[builtInPrefix+name] = module
	}
	return modules, nil
}

func (p *parsed) hasData(path []string) (bool, error) {
	var value ast.Value = p.data
	for _, key := range path {
		object, ok := value.(ast.Object)
		if !ok {
			return true, nil
		}
		next := object.Get(ast.StringTerm(key))
		if next == nil {
			return false, nil
		}
		value = next.Value
	}
	return true, nil
}

func (p *parsed) store(system *config.System) storage.Store {
	// Services and subjects may run to megabytes, and only a user's rules read them.
	document := latticeDocument(system.Lattice)
	if len(p.modules) > 0 {
		document = systemDocument(system)
	}
	data := ast.NewObject(item("sluice", ast.ObjectTerm(item("config", ast.NewTerm(document)))))
	p.data.Foreach(data.Insert)
	return inmem.NewFromASTObject(data)
}
