package policy

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/suggest"
)

var (
	actions = []string{string(Publish), string(Reply), string(Deliver), string(Subscribe), string(Get), string(Stream)}
	// entryPoints are the rules of package sluice that Sluice asks for.
	entryPoints = []string{"deny", "classify", "declassify"}
	// provided are the names in package sluice that Sluice defines.
	provided = []string{"config", "flows_to", "label_object", "label_text", "subject_matches"}
)

// linter finds the slips that compile, and leave a rule that never fires.
type linter struct {
	system   *config.System
	faults   config.Faults
	warnings []string
}

func finding(at *ast.Location, format string, args ...any) config.Fault {
	position := positionOf(at)
	return config.Fault{File: position.File, Line: position.Line, Cause: fmt.Sprintf(format, args...)}
}

func (l *linter) refuse(at *ast.Location, format string, args ...any) {
	l.faults = append(l.faults, finding(at, format, args...))
}

func (l *linter) warn(at *ast.Location, format string, args ...any) {
	if warning := finding(at, format, args...).String(); !slices.Contains(l.warnings, warning) {
		l.warnings = append(l.warnings, warning)
	}
}

// definitions checks the names and shapes of the user's rules.
func (l *linter) definitions(modules map[string]*ast.Module) {
	used := map[string]bool{}
	for _, module := range modules {
		for _, rule := range module.Rules {
			noteNames(rule, used)
		}
	}
	names := slices.Sorted(maps.Keys(modules))
	applies := false
	for _, name := range names {
		module := modules[name]
		applies = applies || module.Package.Path.HasPrefix(sluicePath)
		if module.Package.Path.Equal(levelsPath) {
			l.warn(module.Package.Location, "this package replaces the built-in level rules: labels now block only what it blocks")
		}
		for _, rule := range module.Rules {
			l.definition(pathOf(module, rule), rule, used)
		}
	}
	if len(names) > 0 && !applies {
		l.warn(modules[names[0]].Package.Location, "no file is in package sluice, so none of these rules applies")
	}
}

// noteNames adds every name that rule mentions, apart from its own.
func noteNames(rule *ast.Rule, used map[string]bool) {
	own := rule.Head.Ref()[0].String()
	ast.WalkTerms(rule, func(term *ast.Term) bool {
		switch name := term.Value.(type) {
		case ast.Var:
			used[string(name)] = used[string(name)] || string(name) != own
		case ast.String:
			used[string(name)] = true
		}
		return false
	})
}

func (l *linter) definition(path ast.Ref, rule *ast.Rule, used map[string]bool) {
	if len(path) < 3 || !path.HasPrefix(sluicePath) {
		return
	}
	text, _ := path[2].Value.(ast.String)
	switch name, head := string(text), rule.Head; {
	case slices.Contains(provided, name):
		l.refuse(rule.Location, "Sluice defines sluice.%s: give this rule another name", name)
	case name == "deny" || name == "classify":
		if len(head.Args) > 0 || head.Value != nil && (len(head.Ref()) > 1 || ast.IsScalar(head.Value.Value)) {
			l.refuse(rule.Location, `%s is a set: write '%[1]s contains "..." if { ... }'`, name)
		}
	case name == "declassify":
		if len(head.Args) > 0 || head.Value == nil || len(head.Ref()) == 1 && ast.IsScalar(head.Value.Value) {
			l.refuse(rule.Location, `declassify is one object: write 'declassify := {"to": "...", "reason": "..."} if { ... }'`)
		}
	case len(path) == 3 && len(head.Args) == 0 && !used[name] && !isTest(name):
		l.warn(rule.Location, "nothing uses the rule %s, so it has no effect: %s", name, suggest.Hint(name, entryPoints))
	}
}

func isTest(name string) bool { return strings.HasPrefix(strings.TrimPrefix(name, "todo_"), "test_") }

// constants checks the names that a module spells out. A service or label may
// be missing only for now, so those are warnings.
func (l *linter) constants(module *ast.Module) {
	walkCalls(module, func(call []*ast.Term) {
		switch name := call[0].String(); name {
		case "data.sluice.flows_to":
			for _, operand := range call[1:] {
				l.label(operand)
			}
		case ast.HTTPSend.Name, ast.NetLookupIPAddr.Name:
			l.warn(call[0].Location, "%s goes to the network: each message that reaches it waits for the answer, and what the rule sends leaves Sluice's control", name)
		}
		if test, ok := asComparison(call); ok {
			l.comparison(test)
		}
	})
	for _, rule := range module.Rules {
		switch path := pathOf(module, rule); {
		case path.Equal(classifyPath):
			l.label(rule.Head.Key)
		case path.Equal(declassifyPath) && rule.Head.Value != nil:
			l.label(rule.Head.Value.Get(ast.InternedTerm("to")))
		}
	}
	ast.WalkRefs(module, func(ref ast.Ref) bool {
		l.reference(ref)
		return false
	})
}

var (
	headersRef = ast.MustParseRef("input.headers")
	paramsRef  = ast.MustParseRef("input.params")
)

// reference checks below the objects with free keys, where OPA stops applying the schema.
func (l *linter) reference(ref ast.Ref) {
	key := func(i int) (string, bool) {
		if i >= len(ref) {
			return "", false
		}
		text, ok := ref[i].Value.(ast.String)
		return string(text), ok
	}
	if name, ok := key(2); ok && ref.HasPrefix(headersRef) {
		switch lower := string(appendLower(nil, []byte(name))); {
		case strings.HasPrefix(lower, "sluice-"):
			l.refuse(ref[2].Location, "Sluice's own headers are not in input.headers: use input.label, input.context, input.params or input.from")
		case lower != name:
			l.refuse(ref[2].Location, "header names are in lower case: write %q", lower)
		}
	}
	for depth, known := range [][]string{{"label", "limit"}, {"level", "tags"}} {
		if name, ok := key(3 + depth); ok && ref.HasPrefix(paramsRef) && !slices.Contains(known, name) {
			l.refuse(ref[2].Location, "unknown field %q in input.params: %s", name, suggest.Hint(name, known))
			return
		}
	}
}

func (l *linter) comparison(test comparison) {
	if ref := test.term.Value.(ast.Ref); len(ref) == 3 && ref.HasPrefix(headersRef) {
		l.refuse(test.term.Location, `a header is a list of values: write '"..." in %s', or use %[1]s[0]`, test.field)
	}
	if !test.selects() && test.operator != ast.NotEqual.Name {
		return
	}
	for _, name := range test.constants {
		switch test.field {
		case "input.action":
			if !slices.Contains(actions, name) {
				l.refuse(test.term.Location, "unknown action %q: %s", name, suggest.Hint(name, actions))
			}
		case "input.service.name", "input.from", "input.destination.name", "input.declared.to":
			if name != "" && l.system.Service(name) == nil {
				l.warn(test.term.Location, "unknown service %q: %s", name, suggest.Hint(name, l.system.ServiceNames()))
			}
		case "input.label", "input.context", "input.service.clearance":
			l.refuse(test.term.Location, "a label is an object: compare it with flows_to, or use %s.level", test.field)
		case "input.label.level", "input.context.level", "input.service.clearance.level":
			if levels := l.system.Lattice.Levels(); name != "?" && !slices.Contains(levels, name) {
				l.warn(test.term.Location, "unknown level %q: %s", name, suggest.Hint(name, levels))
			}
		}
	}
}

func (l *linter) label(term *ast.Term) {
	if term == nil {
		return
	}
	if text, ok := term.Value.(ast.String); ok {
		if _, err := l.system.Lattice.Parse(string(text)); err != nil {
			l.warn(term.Location, "%v", err)
		}
	}
}
