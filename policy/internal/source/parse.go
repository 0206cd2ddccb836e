package source

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/textfile"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/syntax"
)

const upgradeAdvice = "rewrite it with 'opa fmt --write --v0-v1'"

// Parsed is the user's modules and data.
type Parsed struct {
	withTests bool
	Modules   map[string]*ast.Module
	data      ast.Object
	Warnings  config.Faults

	// Sources may be shared with other programs, so these three are reported only if Sluice's rules turn out
	// to use them: modules in Rego v0 that are not declared as such, data files that were not loaded, and
	// data files from bundles.
	undeclaredV0 map[string]config.Fault
	SkippedData  []File
	BundledData  []*dataDocument

	manifests []*folderManifest
	Bundles   []*bundled
	// unpacked is the size of all bundles' files.
	unpacked int
	// ConfigCopy is the stand-in for data.sluice.config among the tests, if any.
	ConfigCopy *ast.Rule
}

// Parse reads the rules and data in a snapshot. A sidecar leaves out the tests.
func Parse(sources *Snapshot, withTests bool) (*Parsed, error) {
	p := &Parsed{
		withTests: withTests, Modules: map[string]*ast.Module{}, data: ast.NewObject(),
		Warnings: slices.Clone(sources.warnings), undeclaredV0: map[string]config.Fault{},
	}
	var faults config.Faults
	for _, file := range sources.files {
		var err error
		switch file.kind {
		case bundleFile:
			err = p.addBundle(file, sources.bundleKey, sources.Options)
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
			faults = append(faults, syntax.FaultsOf(file.Name, err)...)
		}
	}
	if len(faults) > 0 {
		return nil, faults
	}
	if len(sources.System.Policy) > 0 && len(p.Modules) == 0 {
		p.warn(sources.System.File, "the sources under policy hold no .rego file with rules of your own, so only the built-in rules apply")
	}
	return p, nil
}

func (p *Parsed) warn(file, cause string) {
	p.Warnings = append(p.Warnings, config.Fault{File: file, Cause: cause})
}

// addModule returns nil for a file that it leaves out. v0Advice is the fix for one in Rego v0.
func (p *Parsed) addModule(file File, version ast.RegoVersion, v0Advice string) (*ast.Module, error) {
	if file.kind == testFile && !p.withTests {
		p.noteRulesAmongTests(file)
		return nil, nil
	}
	text, err := textfile.Decode(file.content)
	if err != nil {
		return nil, err
	}
	module, err := syntax.ParseModule(file.Name, text, version)
	if err != nil {
		var v0Err error
		if module, v0Err = syntax.ParseModule(file.Name, text, ast.RegoV0); v0Err != nil {
			return nil, err
		}
		first := syntax.FaultsOf(file.Name, err)[0]
		first.Cause += `: this is Rego v0, and Sluice reads v1 ("deny contains reason if { ... }"): ` + v0Advice
		p.undeclaredV0[file.Name] = first
	}
	if p.Modules[file.Name] != nil {
		return nil, errors.New("two sources have a file of this name: rename one of them")
	}
	if p.dropStandIns(module, file.kind) {
		return nil, nil
	}
	p.Modules[file.Name] = module
	return module, nil
}

func (p *Parsed) addLooseData(file File) error {
	data, err := readData(file)
	switch {
	case err != nil:
		return err
	case len(data.Faults) > 0:
		return data.Faults
	}
	p.Warnings = append(p.Warnings, data.Warnings...)
	return p.addData(data.value, file.Folders())
}

// addData merges a document into data, below the given keys.
func (p *Parsed) addData(value ast.Value, below []string) error {
	for _, key := range slices.Backward(below) {
		value = ast.NewObject(syntax.Field{ast.StringTerm(key), ast.NewTerm(value)})
	}
	object, ok := value.(ast.Object)
	if !ok {
		return errors.New("data at the top must be an object: give it a key, or move the file into a folder of that name")
	}
	if own := object.Get(ast.InternedTerm("sluice")); own != nil {
		// Data under one of these names would stand in for a rule.
		for _, name := range slices.Concat(builtin.EntryPoints, builtin.Provided, []string{"levels"}) {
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

// ReplacesLevels reports whether the user has a package sluice.levels.
func (p *Parsed) ReplacesLevels() bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(p.Modules)), func(module *ast.Module) bool { return module.Package.Path.Equal(builtin.LevelsPath) })
}

// WithBuiltIns returns the user's modules along with Sluice's own, by file name.
func (p *Parsed) WithBuiltIns() (_ map[string]*ast.Module, err error) {
	texts := map[string]string{"<built-in>/helpers.rego": builtin.HelpersText}
	if !p.ReplacesLevels() {
		texts["<built-in>/levels.rego"] = builtin.LevelsText
	}
	modules := maps.Clone(p.Modules)
	for name, text := range texts {
		if modules[name], err = syntax.ParseModule(name, []byte(text), ast.RegoV1); err != nil {
			return nil, err
		}
	}
	return modules, nil
}

// HasData reports whether the data has a value at or above path.
func (p *Parsed) HasData(path []string) (bool, error) {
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

// Document returns all of data that is not a rule.
func (p *Parsed) Document(system *config.System) ast.Object {
	// Services and subjects may run to megabytes, and only a user's rules read them.
	document := builtin.LatticeDocument(system.Lattice)
	if len(p.Modules) > 0 {
		document = builtin.SystemDocument(system)
	}
	data := ast.NewObject(syntax.Item("sluice", ast.ObjectTerm(syntax.Item("config", ast.NewTerm(document)))))
	data, _ = data.Merge(p.data) // addData has kept data.sluice.config free
	return data
}
