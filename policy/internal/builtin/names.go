// Package builtin is what Sluice gives every policy: the level rules, its own functions, the
// schema of input, sluice.yaml as data, and the names of all these.
package builtin

import (
	_ "embed"
	"encoding/json"
	"maps"
	"slices"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"
)

// Action is what a service is doing: input.action.
type Action string

// The actions.
const (
	Publish   Action = "publish"
	Reply     Action = "reply"
	Deliver   Action = "deliver"
	Subscribe Action = "subscribe"
	Get       Action = "get"
	Stream    Action = "stream"
)

// The documents that Sluice asks for, and the parts of data and input that it fills.
var (
	SluicePath     = ast.MustParseRef("data.sluice")
	LevelsPath     = ast.MustParseRef("data.sluice.levels")
	AllowPath      = ast.MustParseRef("data.sluice.levels.allow")
	ViolationsPath = ast.MustParseRef("data.sluice.levels.violations")
	DenyPath       = ast.MustParseRef("data.sluice.deny")
	ClassifyPath   = ast.MustParseRef("data.sluice.classify")
	DeclassifyPath = ast.MustParseRef("data.sluice.declassify")
	ConfigPath     = ast.MustParseRef("data.sluice.config")
	PayloadRef     = ast.MustParseRef("input.payload")
	HeadersRef     = ast.MustParseRef("input.headers")
	ParamsRef      = ast.MustParseRef("input.params")
)

var (
	// Actions are the values of input.action.
	Actions = []string{string(Publish), string(Reply), string(Deliver), string(Subscribe), string(Get), string(Stream)}
	// EntryPaths are the documents that a verdict rests on.
	EntryPaths = []ast.Ref{AllowPath, ViolationsPath, DenyPath, ClassifyPath, DeclassifyPath}
	// EntryPoints are the rules of package sluice that Sluice asks for.
	EntryPoints = []string{"deny", "classify", "declassify"}
	// Provided are the names in package sluice that Sluice defines.
	Provided = []string{"config", "flows_to", "label_object", "label_text", "subject_matches"}
)

//go:embed input.schema.json
var inputSchema []byte

// InputFields are the keys of input.
var InputFields = sync.OnceValue(func() []string {
	var schema struct{ Properties map[string]json.RawMessage }
	if err := json.Unmarshal(inputSchema, &schema); err != nil {
		panic(err) // embedded
	}
	return slices.Sorted(maps.Keys(schema.Properties))
})

// NewCompiler returns a compiler that checks every use of input against its
// schema. It passes each module to visit at the stage where names are resolved
// and comparisons still stand as they were written.
func NewCompiler(visit func(*ast.Module)) (*ast.Compiler, error) {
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

// The text of Sluice's functions, of the level rules, and of their tests.
var (
	//go:embed helpers.rego
	HelpersText string
	//go:embed levels.rego
	LevelsText string
	//go:embed levels_test.rego
	LevelsTestText string
)
