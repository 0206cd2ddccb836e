package policy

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
)

// addBundle loads an OPA snapshot bundle. Its files go the way of loose ones, and
// not through OPA's reader, which passes over links, repeated keys and misnamed files.
func (p *parsed) addBundle(archive sourceFile, key []byte, opts Options) error {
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
	contents := &bundled{name: archive.name}
	if contents.manifest, err = manifestOf(entries); err != nil {
		return err
	}
	p.bundles = append(p.bundles, contents)
	var faults config.Faults
	for _, entry := range entries {
		file := sourceFile{kind: kindOf(entry.name, false), name: archive.name + "/" + entry.name, within: entry.name, content: entry.content}
		if p.unpacked += len(entry.content); p.unpacked > maxPolicySize {
			return errPolicyTooLarge
		}
		var err error
		switch {
		case entry.isLink:
			p.warn(file.name, "a link in a bundle is not followed: pack it with 'tar --dereference --hard-dereference'")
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
			faults = append(faults, faultsOf(file.name, err)...)
		}
	}
	if len(faults) > 0 {
		return faults
	}
	return nil
}

// bundled is what one bundle brought.
type bundled struct {
	name     string
	manifest bundle.Manifest
	modules  []string
	hasData  bool
}

func checkTarget(entries []archived) error {
	has := func(names ...string) bool {
		return slices.ContainsFunc(entries, func(entry archived) bool { return slices.Contains(names, path.Base(entry.name)) })
	}
	hasRego := slices.ContainsFunc(entries, func(entry archived) bool { return kindOf(entry.name, false) == regoFile })
	switch {
	case slices.ContainsFunc(entries, isPatch):
		return errors.New("this is a delta bundle: serve a snapshot bundle to a request without If-None-Match")
	// A Wasm bundle has Rego too, but without the rules that were compiled.
	case has(bundle.WasmFile), has(bundle.PlanFile, bundle.PlanProtoFile) && !hasRego:
		return errors.New("this bundle is compiled to Wasm or a plan: build it with 'opa build -t rego'")
	}
	return nil
}

func (p *parsed) addBundledModule(file sourceFile, from *bundled) error {
	version, err := regoVersionIn(&from.manifest, file.within)
	if err != nil {
		return err
	}
	module, err := p.addModule(file, version, `set "rego_version": 0 in the bundle's .manifest, or `+upgradeAdvice)
	if module == nil {
		return err
	}
	from.modules = append(from.modules, file.name)
	if strings.HasPrefix(file.within, "optimized/") && module.Package.Path.HasPrefix(sluicePath) {
		p.warn(from.name, "'opa build -O' drops a rule that needs data which the build lacked, and fixes data.sluice.config as it was then: build without it")
		// It has rewritten the copies of Sluice's functions too.
		rules := module.Rules
		keepRules(module, func(i int) bool {
			path := pathOf(module, rules[i])
			return len(path) != 3 || !slices.Contains(provided, keysOf(path)[2])
		})
	}
	return checkRoots(&from.manifest, keysOf(module.Package.Path[1:]), nil)
}

func (p *parsed) addBundledData(file sourceFile, from *bundled) error {
	// As in OPA, a hidden top folder loses its dots.
	file.within = strings.TrimLeft(file.within, "./")
	data, err := readData(file)
	if err != nil {
		return err
	}
	// Other programs' data is their affair, so its faults wait until a rule is seen to read it.
	p.bundledData = append(p.bundledData, data)
	if data.value == nil {
		return nil
	}
	if object, ok := data.value.(ast.Object); !ok || object.Len() > 0 {
		from.hasData = true
	}
	if err := checkRoots(&from.manifest, file.folders(), data.value); err != nil {
		return err
	}
	return p.addData(data.value, file.folders())
}

// checkRoots holds a package, or data, to the roots that its bundle claims.
func checkRoots(manifest *bundle.Manifest, at []string, data ast.Value) error {
	if manifest.Roots == nil || bundle.RootPathsContain(*manifest.Roots, strings.Join(at, "/")) {
		return nil
	}
	object, ok := data.(ast.Object)
	if !ok {
		return fmt.Errorf("%q lies outside the roots %q of the bundle's .manifest: add it to them", strings.Join(at, "/"), *manifest.Roots)
	}
	return object.Iter(func(key, value *ast.Term) error {
		return checkRoots(manifest, slices.Concat(at, keysOf(ast.Ref{key})), value.Value)
	})
}

// keysOf returns the text of each part of a path, and "" for one that is not text.
func keysOf(ref ast.Ref) []string {
	keys := make([]string, len(ref))
	for i, term := range ref {
		text, _ := term.Value.(ast.String)
		keys[i] = string(text)
	}
	return keys
}
