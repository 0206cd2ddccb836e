package policy

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
)

var (
	actions = []string{string(Publish), string(Reply), string(Deliver), string(Subscribe), string(Get), string(Stream)}
	// entryPoints are the rules of package sluice that Sluice asks for.
	entryPoints = []string{"deny", "classify", "declassify"}
	// provided are the names in package sluice that Sluice defines.
	provided = []string{"config", "flows_to", "label_object", "label_text", "subject_matches"}
)

// acceptMark, in a comment at the end of a line, accepts the warnings on that line.
const acceptMark = "sluice:ignore"

// linter finds the slips that compile, and leave a rule that never fires.
type linter struct {
	system           *config.System
	faults, warnings config.Faults
	accepted         map[Position]bool
}

func finding(at *ast.Location, format string, args ...any) config.Fault {
	position := positionOf(at)
	return config.Fault{File: position.File, Line: position.Line, Cause: fmt.Sprintf(format, args...)}
}

func (l *linter) refuse(at *ast.Location, format string, args ...any) {
	l.faults = append(l.faults, finding(at, format, args...))
}

func (l *linter) warn(at *ast.Location, format string, args ...any) {
	if !l.accepted[positionOf(at)] {
		l.warnings = append(l.warnings, finding(at, format, args...))
	}
}

func (l *linter) warnOf(file, cause string) {
	l.warnings = append(l.warnings, config.Fault{File: file, Cause: cause})
}

// report returns the warnings, each once, by file and line.
func (l *linter) report() (warnings []string) {
	slices.SortFunc(l.warnings, func(a, b config.Fault) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Cause, b.Cause))
	})
	for _, warning := range slices.Compact(l.warnings) {
		warnings = append(warnings, audit.Printable(warning.String())) // a bundle chooses the names of its files
	}
	return warnings
}

// survey checks the user's rules as a whole, and leaves in user only those that are to be compiled.
func (l *linter) survey(user *parsed, document ast.Object) error {
	if len(user.modules) == 0 {
		return nil
	}
	names := slices.Sorted(maps.Keys(user.modules))
	first := user.modules[names[0]].Package.Location
	l.accepted = map[Position]bool{}
	for _, name := range names {
		module := user.modules[name]
		for _, comment := range module.Comments {
			if bytes.HasPrefix(bytes.TrimSpace(comment.Text), []byte(acceptMark)) {
				l.accepted[Position{name, comment.Location.Row}] = true
			}
		}
		if module.Package.Path.Equal(levelsPath) {
			l.warn(module.Package.Location, "this package replaces the built-in level rules: labels now block only what it blocks")
		}
		for _, rule := range module.Rules {
			l.definition(pathOf(module, rule), rule)
		}
	}
	graph, err := newRuleGraph(user)
	if err != nil {
		return err
	}
	if conflicts := ast.CheckPathConflicts(graph.compiler, user.hasData); len(conflicts) > 0 {
		return conflicts
	}
	evaluated := graph.evaluated()
	if err := graph.keepOnly(user, graph.compiled()); err != nil {
		return err
	}
	switch {
	case !slices.ContainsFunc(slices.Collect(maps.Values(user.modules)), func(module *ast.Module) bool { return module.Package.Path.HasPrefix(sluicePath) }):
		l.warn(first, "no file is in package sluice, so none of these rules applies")
	case len(graph.rules) == 0:
		l.warn(first, "the policy has no rules, so only the built-in ones apply")
	default:
		l.unused(graph, evaluated)
	}
	l.sources(user)
	l.data(user, document, graph, evaluated)
	for _, rule := range graph.rules {
		if evaluated[rule] {
			l.conditions(rule)
		}
	}
	return nil
}

// definition checks the name and shape of a rule.
func (l *linter) definition(path ast.Ref, rule *ast.Rule) {
	if len(path) < 3 || !path.HasPrefix(sluicePath) {
		return
	}
	text, _ := path[2].Value.(ast.String)
	switch name, head := string(text), rule.Head; {
	case slices.Contains(provided, name):
		l.refuse(rule.Location, "Sluice defines sluice.%s: give this rule another name, or renew a copy with 'sluice policy helpers'", name)
	case name == "deny" || name == "classify":
		if len(head.Args) > 0 || head.Value != nil && (len(head.Ref()) > 1 || ast.IsScalar(head.Value.Value)) {
			l.refuse(rule.Location, `%s is a set: write '%[1]s contains "..." if { ... }'`, name)
		}
	case name == "declassify":
		if len(head.Args) > 0 || head.Value == nil || len(head.Ref()) == 1 && ast.IsScalar(head.Value.Value) {
			l.refuse(rule.Location, `declassify is one object: write 'declassify := {"to": "...", "reason": "..."} if { ... }'`)
		}
	}
}
