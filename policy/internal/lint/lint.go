// Package lint finds mistakes in a policy that OPA accepts, such as a rule that can never fire.
package lint

import (
	"bytes"
	"cmp"
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/source"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// ignoreComment, in a comment at the end of a line, silences the warnings on that line.
const ignoreComment = "sluice:ignore"

// Linter finds mistakes that compile, but leave a rule that never fires.
type Linter struct {
	System           *config.System
	Faults, Warnings config.Faults
	accepted         map[syntax.Position]bool
}

func (l *Linter) refuse(at *ast.Location, format string, args ...any) {
	l.Faults = append(l.Faults, syntax.Finding(at, format, args...))
}

func (l *Linter) warn(at *ast.Location, format string, args ...any) {
	if !l.accepted[syntax.PositionOf(at)] {
		l.Warnings = append(l.Warnings, syntax.Finding(at, format, args...))
	}
}

func (l *Linter) warnOf(file, cause string) {
	l.Warnings = append(l.Warnings, config.Fault{File: file, Cause: cause})
}

// Report returns the warnings, each once, by file and line.
func (l *Linter) Report() (warnings []string) {
	slices.SortFunc(l.Warnings, func(a, b config.Fault) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Cause, b.Cause))
	})
	for _, warning := range slices.Compact(l.Warnings) {
		warnings = append(warnings, audit.Printable(warning.String())) // a bundle chooses the names of its files
	}
	return warnings
}

// Survey checks the user's rules as a whole, and leaves in user only those that are to be compiled.
func (l *Linter) Survey(user *source.Parsed, document ast.Object) error {
	if len(user.Modules) == 0 {
		return nil
	}
	names := slices.Sorted(maps.Keys(user.Modules))
	first := user.Modules[names[0]].Package.Location
	l.accepted = map[syntax.Position]bool{}
	for _, name := range names {
		module := user.Modules[name]
		for _, comment := range module.Comments {
			if bytes.HasPrefix(bytes.TrimSpace(comment.Text), []byte(ignoreComment)) {
				l.accepted[syntax.Position{File: name, Line: comment.Location.Row}] = true
			}
		}
		if module.Package.Path.Equal(builtin.LevelsPath) {
			l.warn(module.Package.Location, "this package replaces the built-in level rules: labels now block only what it blocks")
		}
		for _, rule := range module.Rules {
			l.definition(syntax.PathOf(module, rule), rule)
		}
	}
	graph, err := source.NewRuleGraph(user)
	if err != nil {
		return err
	}
	if conflicts := ast.CheckPathConflicts(graph.Compiler, user.HasData); len(conflicts) > 0 {
		return conflicts
	}
	evaluated := graph.Evaluated()
	if err := graph.KeepOnly(user, graph.Compiled()); err != nil {
		return err
	}
	switch {
	case !slices.ContainsFunc(slices.Collect(maps.Values(user.Modules)), func(module *ast.Module) bool { return module.Package.Path.HasPrefix(builtin.SluicePath) }):
		l.warn(first, "no file is in package sluice, so none of these rules applies")
	case len(graph.Rules) == 0:
		l.warn(first, "the policy has no rules, so only the built-in ones apply")
	default:
		l.unused(graph, evaluated)
	}
	l.sources(user)
	l.data(user, document, graph, evaluated)
	for _, rule := range graph.Rules {
		if evaluated[rule] {
			l.conditions(rule)
		}
	}
	return nil
}

// definition checks the name and shape of a rule.
func (l *Linter) definition(path ast.Ref, rule *ast.Rule) {
	if len(path) < 3 || !path.HasPrefix(builtin.SluicePath) {
		return
	}
	text, _ := path[2].Value.(ast.String)
	switch name, head := string(text), rule.Head; {
	case slices.Contains(builtin.Provided, name):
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
