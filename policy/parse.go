package policy

import (
	"errors"
	"fmt"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/textfile"
)

const upgradeAdvice = "rewrite it with 'opa fmt --write --v0-v1'"

// parsed is the user's modules and data.
type parsed struct {
	withTests bool
	modules   map[string]*ast.Module
	data      ast.Object
	warnings  config.Faults

	// Sources may be shared with other programs. So the following matter only if
	// Sluice's rules turn out to use them: a module in Rego v0 that is not declared
	// as such, data files that were not loaded, and those from bundles.
	undeclaredV0 map[string]config.Fault
	skippedData  []sourceFile
	bundledData  []*dataDocument

	manifests []*folderManifest
	bundles   []*bundled
	// unpacked is the size of all bundles' files.
	unpacked int
	// configCopy is the stand-in for data.sluice.config among the tests, if any.
	configCopy *ast.Rule
}

func parse(sources *snapshot, opts Options, withTests bool) (*parsed, error) {
	p := &parsed{
		withTests: withTests, modules: map[string]*ast.Module{}, data: ast.NewObject(),
		warnings: slices.Clone(sources.warnings), undeclaredV0: map[string]config.Fault{},
	}
	var faults config.Faults
	for _, file := range sources.files {
		var err error
		switch file.kind {
		case bundleFile:
			err = p.addBundle(file, sources.bundleKey, opts)
		case dataFile:
			err = p.addLooseData(file)
		case manifestFile:
			err = p.addManifest(file)
		case regoFile, testFile:
			err = p.addLooseModule(file)
		case otherFile:
			p.noteSkipped(file)
		}
		if err != nil {
			faults = append(faults, faultsOf(file.name, err)...)
		}
	}
	if len(faults) > 0 {
		return nil, faults
	}
	if len(sources.system.Policy) > 0 && len(p.modules) == 0 {
		p.warn(sources.system.File, "the sources under policy hold no .rego file with rules of your own, so only the built-in rules apply")
	}
	return p, nil
}

func (p *parsed) warn(file, cause string) {
	p.warnings = append(p.warnings, config.Fault{File: file, Cause: cause})
}

func parseModule(name string, text []byte, version ast.RegoVersion) (*ast.Module, error) {
	return ast.ParseModuleWithOpts(name, string(text), ast.ParserOptions{RegoVersion: version, ProcessAnnotation: true})
}

// addModule returns nil for a file that it leaves out. v0Advice is the fix for one in Rego v0.
func (p *parsed) addModule(file sourceFile, version ast.RegoVersion, v0Advice string) (*ast.Module, error) {
	if file.kind == testFile && !p.withTests {
		p.noteRulesAmongTests(file)
		return nil, nil
	}
	text, err := textfile.Decode(file.content)
	if err != nil {
		return nil, err
	}
	module, err := parseModule(file.name, text, version)
	if err != nil {
		var v0Err error
		if module, v0Err = parseModule(file.name, text, ast.RegoV0); v0Err != nil {
			return nil, err
		}
		first := faultsOf(file.name, err)[0]
		first.Cause += `: this is Rego v0, and Sluice reads v1 ("deny contains reason if { ... }"): ` + v0Advice
		p.undeclaredV0[file.name] = first
	}
	if p.modules[file.name] != nil {
		return nil, errors.New("two sources have a file of this name: rename one of them")
	}
	if p.dropStandIns(module, file.kind) {
		return nil, nil
	}
	p.modules[file.name] = module
	return module, nil
}

func (p *parsed) addLooseData(file sourceFile) error {
	data, err := readData(file)
	switch {
	case err != nil:
		return err
	case len(data.faults) > 0:
		return data.faults
	}
	p.warnings = append(p.warnings, data.warnings...)
	return p.addData(data.value, file.folders())
}

// addData merges a document into data, below the given keys.
func (p *parsed) addData(value ast.Value, below []string) error {
	for _, key := range slices.Backward(below) {
		value = ast.NewObject(field{ast.StringTerm(key), ast.NewTerm(value)})
	}
	object, ok := value.(ast.Object)
	if !ok {
		return errors.New("data at the top must be an object: give it a key, or move the file into a folder of that name")
	}
	if own := object.Get(ast.InternedTerm("sluice")); own != nil {
		// Data under one of these names would stand in for a rule.
		for _, name := range slices.Concat(entryPoints, provided, []string{"levels"}) {
			if _, isObject := own.Value.(ast.Object); !isObject || own.Get(ast.StringTerm(name)) != nil {
				return fmt.Errorf("data.sluice holds the rules and sluice.yaml, and this would replace sluice.%s: put the data under another name", name)
			}
		}
	}
	merged, ok := p.data.Merge(object)
	if !ok {
		return errors.New("it sets data that another source sets too: keep each value in one file")
	}
	p.data = merged
	return nil
}
