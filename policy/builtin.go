package policy

import (
	"embed"
	"io/fs"
	"maps"

	"github.com/open-policy-agent/opa/v1/ast"
)

//go:embed rules/*.rego
var builtIn embed.FS

// builtInPrefix starts the file name of a built-in module.
const builtInPrefix = "<built-in>/"

// LevelRules returns the built-in level rules and their tests, by file name.
func LevelRules() map[string][]byte {
	return map[string][]byte{"levels.rego": builtInText("levels.rego"), "levels_test.rego": builtInText("levels_test.rego")}
}

func builtInText(name string) []byte {
	text, err := fs.ReadFile(builtIn, "rules/"+name)
	if err != nil {
		panic(err) // embedded above
	}
	return text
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
