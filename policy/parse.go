package policy

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/util"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/suggest"
	"github.com/sluice/sluice/internal/textfile"
)

const upgradeAdvice = "rewrite it with 'opa fmt --write --v0-v1'"

// parsed is the user's modules and data.
type parsed struct {
	withTests bool
	modules   map[string]*ast.Module
	data      ast.Object
	warnings  []string
}

func parse(sources *snapshot, opts Options, withTests bool) (*parsed, error) {
	p := &parsed{withTests: withTests, modules: map[string]*ast.Module{}, data: ast.NewObject(), warnings: sources.warnings}
	var faults config.Faults
	for _, file := range sources.files {
		var err error
		switch {
		case file.kind == bundleFile:
			err = p.addBundle(file, sources.bundleKey, opts)
		case file.kind == dataFile:
			err = p.addDataFile(file)
		case file.kind == regoFile || withTests:
			err = p.addModule(file)
		}
		if err != nil {
			faults = append(faults, faultsOf(file.name, err)...)
		}
	}
	if len(faults) > 0 {
		return nil, faults
	}
	if len(sources.system.Policy) > 0 && len(p.modules) == 0 {
		p.warnings = append(p.warnings, sources.system.File+": the sources under policy hold no .rego file, so only the built-in rules apply")
	}
	return p, nil
}

func parseModule(name string, text []byte, version ast.RegoVersion) (*ast.Module, error) {
	return ast.ParseModuleWithOpts(name, string(text), ast.ParserOptions{RegoVersion: version, ProcessAnnotation: true})
}

func (p *parsed) addModule(file sourceFile) error {
	text, err := textfile.Decode(file.content)
	if err != nil {
		return err
	}
	module, err := parseModule(file.name, text, ast.RegoV1)
	if err == nil {
		p.modules[file.name] = module
		return nil
	}
	if _, v0Err := parseModule(file.name, text, ast.RegoV0); v0Err == nil {
		first := faultsOf(file.name, err)[0]
		first.Cause += `: this is Rego v0, and Sluice reads v1 ("deny contains reason if { ... }"): ` + upgradeAdvice
		return config.Faults{first}
	}
	return err
}

func (p *parsed) addDataFile(file sourceFile) error {
	text, err := textfile.Decode(file.content)
	if err != nil {
		return err
	}
	var document any
	unmarshal := util.Unmarshal
	if path.Ext(file.within) == ".json" {
		unmarshal = util.UnmarshalJSON
	}
	if err := unmarshal(text, &document); err != nil {
		return fmt.Errorf("not valid data: %w", err)
	}
	if document == nil {
		return errors.New("the file is empty: write {} for no data")
	}
	folders := strings.Split(file.within, "/")
	return p.addData(document, folders[:len(folders)-1])
}

// addData merges a decoded JSON document into data, below the given keys.
func (p *parsed) addData(document any, below []string) error {
	value, err := ast.InterfaceToValue(document)
	if err != nil {
		return err
	}
	for _, key := range slices.Backward(below) {
		value = ast.NewObject(field{ast.StringTerm(key), ast.NewTerm(value)})
	}
	object, ok := value.(ast.Object)
	if !ok {
		return errors.New("data at the top must be an object: give it a key, or move the file into a folder of that name")
	}
	if object.Get(ast.StringTerm("sluice")) != nil {
		return errors.New("data.sluice holds the rules and sluice.yaml: put this data under another name")
	}
	merged, ok := p.data.Merge(object)
	if !ok {
		return errors.New("it sets data that another source sets too: keep each value in one file")
	}
	p.data = merged
	return nil
}

// faultsOf gives OPA's errors the form of those in sluice.yaml.
func faultsOf(file string, err error) config.Faults {
	if faults, ok := errors.AsType[config.Faults](err); ok {
		return faults
	}
	list, ok := err.(ast.Errors)               //nolint:errorlint // a wrapped list has been worded already
	if one, isOne := err.(*ast.Error); isOne { //nolint:errorlint // likewise
		list, ok = ast.Errors{one}, true
	}
	if !ok || len(list) == 0 {
		return fault(file, err)
	}
	var faults config.Faults
	for _, problem := range list {
		entry := config.Fault{File: file, Cause: problem.Message}
		if problem.Location != nil && problem.Location.File != "" {
			entry.File, entry.Line = problem.Location.File, problem.Location.Row
		}
		switch details := problem.Details.(type) {
		case *ast.RefErrInvalidDetail:
			entry.Cause += refHint(details)
		case *ast.ParserErrorDetail:
			entry.Cause += fmt.Sprintf(", at %q", strings.TrimSpace(details.Line))
		case *ast.ArgErrDetail, *ast.UnificationErrDetail:
			entry.Cause += ": " + strings.Join(strings.Fields(strings.Join(details.Lines(), "; ")), " ")
		}
		faults = append(faults, entry)
	}
	return slices.Compact(faults)
}

func refHint(details *ast.RefErrInvalidDetail) string {
	name, ok := details.Ref[details.Pos].Value.(ast.String)
	if !ok || len(details.OneOf) == 0 {
		return ""
	}
	var known []string
	for _, value := range details.OneOf {
		if text, ok := value.(ast.String); ok {
			known = append(known, string(text))
		}
	}
	return ": " + suggest.Hint(string(name), known)
}
