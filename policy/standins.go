package policy

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/util"

	"github.com/sluice/sluice/internal/config"
)

// StandInMark starts each file of [StandIns].
const StandInMark = "# Written by 'sluice policy helpers'"

// StandIns returns, by name, the files that give OPA's own tools what a sidecar
// provides: Sluice's functions, and system as data.sluice.config. Sluice itself
// uses neither, so a stale copy cannot change a verdict.
func StandIns(system *config.System) (map[string][]byte, error) {
	document, err := ast.JSON(systemDocument(system))
	if err != nil {
		return nil, err
	}
	text, err := foldedJSON(document, "")
	if err != nil {
		return nil, err
	}
	return map[string][]byte{
		"sluice_helpers.rego": slices.Concat([]byte(StandInMark+", for OPA's tools. Sluice uses its own copy.\n#\n"), builtInText("helpers.rego")),
		// As JSON it has no type, like the real one. A backtick would end the raw string.
		"sluice_config_test.rego": fmt.Appendf(nil, configStandIn, strings.ReplaceAll(text, "`", `\u0060`)),
	}, nil
}

const configStandIn = StandInMark + `, for OPA's tools: sluice.yaml as data.sluice.config.
# regal ignore:directory-package-mismatch,file-length
package sluice

# regal ignore:rule-length
config := json.unmarshal(` + "`%s`)\n"

// foldedJSON gives a line of its own to each value that fits on one.
func foldedJSON(value any, indent string) (string, error) {
	const width = 72
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil || line.Len() <= width {
		return strings.TrimSpace(line.String()), err
	}
	var items []string
	var errs []error
	add := func(prefix string, value any) {
		text, err := foldedJSON(value, indent+"\t")
		items, errs = append(items, indent+"\t"+prefix+text), append(errs, err)
	}
	switch value := value.(type) {
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(value)) {
			name, err := foldedJSON(key, "")
			errs = append(errs, err)
			add(name+": ", value[key])
		}
		return "{\n" + strings.Join(items, ",\n") + "\n" + indent + "}", errors.Join(errs...)
	case []any:
		for _, element := range value {
			add("", element)
		}
		return "[\n" + strings.Join(items, ",\n") + "\n" + indent + "]", errors.Join(errs...)
	}
	return strings.TrimSpace(line.String()), nil
}

var helperRules = sync.OnceValue(func() []*ast.Rule {
	module, err := parseModule("helpers.rego", builtInText("helpers.rego"), ast.RegoV1)
	if err != nil {
		panic(err) // embedded
	}
	return module.Rules
})

// dropStandIns takes unchanged copies of Sluice's functions out of module, and a
// test file's config. It reports whether there was nothing else.
func (p *parsed) dropStandIns(module *ast.Module, kind fileKind) bool {
	if !module.Package.Path.Equal(sluicePath) || len(module.Rules) == 0 {
		return false
	}
	rules := module.Rules
	keepRules(module, func(i int) bool {
		if kind == testFile && pathOf(module, rules[i]).Equal(configPath) {
			p.configCopy = rules[i]
			return false
		}
		return !slices.ContainsFunc(helperRules(), rules[i].Equal)
	})
	return len(module.Rules) == 0
}

// staleConfig reports whether the copy of sluice.yaml among the tests differs from
// the real one in something that rules read.
func (p *parsed) staleConfig(system *config.System, rules ruleSet) bool {
	if p.configCopy == nil {
		return false
	}
	var decoded any
	call, _ := p.configCopy.Head.Value.Value.(ast.Call)
	if len(call) != 2 || util.UnmarshalJSON([]byte(keysOf(ast.Ref(call[1:]))[0]), &decoded) != nil {
		return true
	}
	copied, err := ast.InterfaceToValue(decoded)
	if err != nil {
		return true
	}
	current := systemDocument(system)
	for rule := range rules {
		for _, ref := range refsOf(rule, configPath) {
			old, now := []ast.Value{copied}, []ast.Value{current}
			for _, part := range ref[len(configPath):] {
				old, _ = children(old, part)
				now, _ = children(now, part)
			}
			if !slices.EqualFunc(old, now, ast.ValueEqual) {
				return true
			}
		}
	}
	return false
}
