package source

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/bundle"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/textfile"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// addBundle loads an OPA snapshot bundle. Its files are read by the same code as loose files, and not by
// OPA's reader, which silently skips links, repeated keys and misnamed files.
func (p *Parsed) addBundle(archive File, key []byte, opts Options) error {
	entries, err := unpack(archive.content)
	if err != nil {
		return err
	}
	if err := checkTarget(entries); err != nil {
		return err
	}
	if err := verifyBundle(entries, key, opts); err != nil {
		return err
	}
	contents := &bundled{Name: archive.Name}
	if contents.manifest, err = manifestOf(entries); err != nil {
		return err
	}
	p.Bundles = append(p.Bundles, contents)
	var faults config.Faults
	for _, entry := range entries {
		file := File{kind: kindOf(entry.name, false), Name: archive.Name + "/" + entry.name, within: entry.name, content: entry.content}
		if p.unpacked += len(entry.content); p.unpacked > maxPolicySize {
			return errPolicyTooLarge
		}
		var err error
		switch {
		case entry.isLink:
			p.warn(file.Name, "a link in a bundle is not followed: pack it with 'tar --dereference --hard-dereference'")
		case file.kind == otherFile || file.kind == bundleFile:
			if !bundle.IsSignaturesFile(entry.name) && path.Base(entry.name) != bundle.PlanFile {
				p.noteSkipped(file)
			}
		case len(file.content) > file.kind.sizeLimit():
			err = &textfile.SizeError{Limit: file.kind.sizeLimit()}
		case file.kind == dataFile:
			err = p.addBundledData(file, contents)
		default:
			err = p.addBundledModule(file, contents)
		}
		if err != nil {
			faults = append(faults, syntax.FaultsOf(file.Name, err)...)
		}
	}
	if len(faults) > 0 {
		return faults
	}
	return nil
}

// bundled is what one bundle brought.
type bundled struct {
	Name     string
	manifest bundle.Manifest
	Modules  []string
	HasData  bool
}

func checkTarget(entries []archived) error {
	has := func(names ...string) bool {
		return slices.ContainsFunc(entries, func(entry archived) bool { return slices.Contains(names, path.Base(entry.name)) })
	}
	hasRego := slices.ContainsFunc(entries, func(entry archived) bool { return IsRulesFile(entry.name) })
	switch {
	case slices.ContainsFunc(entries, isPatch):
		return errors.New("this is a delta bundle: serve a snapshot bundle to a request without If-None-Match")
	// A Wasm bundle has Rego too, but without the rules that were compiled.
	case has(bundle.WasmFile), has(bundle.PlanFile, bundle.PlanProtoFile) && !hasRego:
		return errors.New("this bundle is compiled to Wasm or a plan: build it with 'opa build -t rego'")
	}
	return nil
}

func (p *Parsed) addBundledModule(file File, from *bundled) error {
	version, err := regoVersionIn(&from.manifest, file.within)
	if err != nil {
		return err
	}
	module, err := p.addModule(file, version, `set "rego_version": 0 in the bundle's .manifest, or `+upgradeAdvice)
	if module == nil {
		return err
	}
	from.Modules = append(from.Modules, file.Name)
	if strings.HasPrefix(file.within, "optimized/") && module.Package.Path.HasPrefix(builtin.SluicePath) {
		p.warn(from.Name, "'opa build -O' drops a rule that needs data which the build lacked, and fixes data.sluice.config as it was then: build without it")
		// It has rewritten the copies of Sluice's functions too.
		rules := module.Rules
		syntax.KeepRules(module, func(i int) bool {
			path := syntax.PathOf(module, rules[i])
			return len(path) != 3 || !slices.Contains(builtin.Provided, syntax.KeysOf(path)[2])
		})
	}
	return checkRoots(&from.manifest, syntax.KeysOf(module.Package.Path[1:]), nil)
}

func (p *Parsed) addBundledData(file File, from *bundled) error {
	// As in OPA, a hidden top folder loses its dots.
	file.within = strings.TrimLeft(file.within, "./")
	data, err := readData(file)
	if err != nil {
		return err
	}
	// A bundle may hold other programs' data, so a fault in it is reported only if one of Sluice's rules
	// reads it.
	p.BundledData = append(p.BundledData, data)
	if data.value == nil {
		return nil
	}
	if object, ok := data.value.(ast.Object); !ok || object.Len() > 0 {
		from.HasData = true
	}
	if err := checkRoots(&from.manifest, file.Folders(), data.value); err != nil {
		return err
	}
	return p.addData(data.value, file.Folders())
}

// checkRoots fails if a package, or some data, lies outside the roots that its bundle's manifest claims.
func checkRoots(manifest *bundle.Manifest, at []string, data ast.Value) error {
	if manifest.Roots == nil || bundle.RootPathsContain(*manifest.Roots, strings.Join(at, "/")) {
		return nil
	}
	object, ok := data.(ast.Object)
	if !ok {
		return fmt.Errorf("%q lies outside the roots %q of the bundle's .manifest: add it to them", strings.Join(at, "/"), *manifest.Roots)
	}
	return object.Iter(func(key, value *ast.Term) error {
		return checkRoots(manifest, slices.Concat(at, syntax.KeysOf(ast.Ref{key})), value.Value)
	})
}
