package source

import (
	"io"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/textfile"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// startSize is how much of a skipped file is searched for a package line.
const startSize = 8 << 10

// setAside lists the endings of files that are skipped without a warning: backups, files that were switched
// off, and files in other languages.
var setAside = []string{"~", ".bak", ".orig", ".old", ".off", ".disabled", ".example", ".tmpl", ".tmp", ".go", ".md"}

var (
	opensSluice = regexp.MustCompile(`\A(?:\s*#.*\n)*\s*package\s+sluice\b`)
	inSluice    = regexp.MustCompile(`(?m)^\s*package\s+sluice[\s.#]`)
)

func readStart(name string) ([]byte, error) {
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, startSize))
}

// noteSkipped warns of a file that looks like rules or a bundle. Whether one that
// looks like data was meant for Sluice shows only in what the rules read.
func (p *Parsed) noteSkipped(file File) {
	name := strings.ToLower(path.Base(file.within))
	// Only ASCII is searched for, so dropping zero bytes decodes UTF-16 well enough, even if the text was cut
	// off.
	start := strings.NewReplacer("\x00", "", "\r", "\n").Replace(strings.ToValidUTF8(string(file.content[:min(len(file.content), startSize)]), ""))
	switch extension := path.Ext(name); {
	case slices.ContainsFunc(setAside, func(ending string) bool { return strings.HasSuffix(name, ending) }):
	case extension == ".rego" || strings.HasSuffix(name, ".rego.txt") || opensSluice.MatchString(strings.TrimPrefix(start, "\ufeff")):
		p.warn(file.Name, "these rules are not loaded: end the file's name in .rego, or in .off to set it aside")
	case slices.Contains([]string{".tar", ".tgz", ".gz", ".zip"}, extension):
		p.warn(file.Name, "this archive is not loaded: a bundle is a .tar.gz file, and cannot hold another")
	case slices.Contains(dataExtensions, extension):
		p.SkippedData = append(p.SkippedData, file)
	}
}

// noteRulesAmongTests warns of a file such as load_test.rego, whose rules pass
// their tests and never reach a sidecar.
func (p *Parsed) noteRulesAmongTests(file File) {
	text, err := textfile.Decode(file.content)
	if err != nil || !inSluice.Match(text) {
		return // a sidecar does not depend on tests: 'sluice policy test' reports their faults
	}
	for _, version := range []ast.RegoVersion{ast.RegoV1, ast.RegoV0, ast.RegoV2} {
		module, err := syntax.ParseModule(file.Name, text, version)
		if err != nil {
			continue
		}
		for _, rule := range module.Rules {
			if at := syntax.PathOf(module, rule); slices.ContainsFunc(builtin.EntryPaths, at.HasPrefix) {
				p.Warnings = append(p.Warnings, syntax.Finding(rule.Location,
					"sidecars skip files that end in _test.rego, so this %s has no effect: rename the file", rule.Head.Ref()[0]))
			}
		}
		return
	}
}

var helperRules = sync.OnceValue(func() []*ast.Rule {
	module, err := syntax.ParseModule("helpers.rego", []byte(builtin.HelpersText), ast.RegoV1)
	if err != nil {
		panic(err) // embedded
	}
	return module.Rules
})

// dropStandIns takes unchanged copies of Sluice's functions out of module, and a
// test file's config. It reports whether there was nothing else.
func (p *Parsed) dropStandIns(module *ast.Module, kind fileKind) bool {
	if !module.Package.Path.Equal(builtin.SluicePath) || len(module.Rules) == 0 {
		return false
	}
	rules := module.Rules
	syntax.KeepRules(module, func(i int) bool {
		if kind == testFile && syntax.PathOf(module, rules[i]).Equal(builtin.ConfigPath) {
			p.ConfigCopy = rules[i]
			return false
		}
		return !slices.ContainsFunc(helperRules(), rules[i].Equal)
	})
	return len(module.Rules) == 0
}
