package lint

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/suggest"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/source"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// dataReads returns the references that rules make into data. It leaves out those to other rules, and those
// to documents that a "with" replaces.
func dataReads(graph *source.RuleGraph, rules source.RuleSet) (reads []ast.Ref) {
	var replaced []ast.Ref
	for _, rule := range graph.Rules {
		if !rules[rule] {
			continue
		}
		reads = append(reads, syntax.RefsOf(rule, ast.DefaultRootRef)...)
		ast.WalkWiths(rule, func(with *ast.With) bool {
			if target, ok := with.Target.Value.(ast.Ref); ok {
				replaced = append(replaced, target)
			}
			return false
		})
	}
	return slices.DeleteFunc(reads, func(ref ast.Ref) bool {
		return slices.ContainsFunc(replaced, ref.HasPrefix) || len(graph.Compiler.GetRulesForVirtualDocument(ref.GroundPrefix())) > 0
	})
}

// mayRead reports whether one of reads may lead into the given place in data.
func mayRead(reads []ast.Ref, place []string) bool {
	return slices.ContainsFunc(reads, func(ref ast.Ref) bool {
		for i, key := range place[:min(len(place), len(ref)-1)] {
			if part := ref[i+1].Value; ast.IsConstant(part) && part.Compare(ast.String(key)) != 0 {
				return false
			}
		}
		return !ref.HasPrefix(builtin.ConfigPath)
	})
}

// data checks what the evaluated rules read against what the sources set.
func (l *Linter) data(user *source.Parsed, document ast.Object, graph *source.RuleGraph, evaluated source.RuleSet) {
	reads := dataReads(graph, evaluated)
	for _, ref := range reads {
		if len(graph.At(ref)) == 0 {
			l.reference(ref, document, graph)
		}
	}
	for _, file := range user.SkippedData {
		if mayRead(reads, file.Folders()) {
			l.warnOf(file.Name, "this file is not loaded, though rules read data from its folder: name it data.json or data.yaml, list it under policy, or move it away")
		}
	}
	for _, data := range user.BundledData {
		if mayRead(reads, data.File.Folders()) {
			l.Faults, l.Warnings = append(l.Faults, data.Faults...), append(l.Warnings, data.Warnings...)
		}
	}
	for _, rule := range graph.Rules {
		if evaluated[rule] {
			syntax.WalkCalls(rule, func(call []*ast.Term) { l.types(call, document) })
		}
	}
}

// reference follows ref through the data, taking every branch that a variable in it could, and warns at the
// first part that no value has.
func (l *Linter) reference(ref ast.Ref, document ast.Object, graph *source.RuleGraph) {
	values := []ast.Value{document}
	for i, part := range ref[1:] {
		next, open := syntax.Children(values, part)
		if len(next) == 0 && graph.Compiler.RuleTree.Find(ref[:i+2]) == nil { // or a package goes on from here
			if !open {
				l.warn(ref[0].Location, "no source sets %s, so a rule that needs it never fires: %s", ref[:i+2], missingHint(ref[:i+2], values, document, graph))
			}
			return
		}
		values = next
	}
}

// missingHint says what may have been meant by ref, whose last part selects nothing from parents.
func missingHint(ref ast.Ref, parents []ast.Value, document ast.Object, graph *source.RuleGraph) string {
	parent, name := ref[:len(ref)-1], syntax.KeysOf(ref)[len(ref)-1]
	var known []string
	for _, value := range parents {
		switch value := value.(type) {
		case ast.Object:
			known = append(known, syntax.KeysOf(value.Keys())...)
		case *ast.Array:
			return fmt.Sprintf("%s is a list, so write '%s in %[1]s'", parent, ref[len(ref)-1])
		default:
			return fmt.Sprintf("%s is of type %s", parent, ast.ValueName(value))
		}
	}
	if node := graph.Compiler.RuleTree.Find(parent); node != nil {
		for key := range node.Children {
			known = append(known, syntax.KeysOf(ast.Ref{ast.NewTerm(key)})...)
		}
	}
	for _, top := range document.Keys() {
		if _, err := document.Get(top).Value.Find(ref[1:]); err == nil {
			return fmt.Sprintf("there is %s, as data goes under the name of its folder; pack a bundle from inside its top folder",
				slices.Insert(ref.Copy(), 1, top))
		}
	}
	if slices.Sort(known); suggest.IsNear(name, known) || parent.HasPrefix(builtin.ConfigPath) {
		return suggest.Hint(name, slices.Compact(known))
	}
	return "put it in a data.json or data.yaml, or load the package that defines it"
}

// types warns of an operand whose type keeps a comparison from meaning what it says.
func (l *Linter) types(call []*ast.Term, document ast.Object) {
	operator := call[0].String()
	for i, operand := range call[1:] {
		value, isData := operand.Value, false
		if ref, ok := value.(ast.Ref); ok && ref.HasPrefix(ast.DefaultRootRef) {
			if found, err := document.Find(ref[1:]); err == nil {
				value, isData = found, true
			}
		}
		text, _ := value.(ast.String)
		_, isNumber := syntax.ExactFloat([]byte(text))
		switch {
		case operator == ast.Member.Name && i == 1 && isData && ast.IsScalar(value):
			l.warn(operand.Location, "%s is of type %s, so nothing is in it: write it as a list, in [ ]", operand, ast.ValueName(value))
		case slices.Contains(syntax.Orderings, operator) && isNumber && json.Valid([]byte(text)):
			l.warn(operand.Location, "%s is text, which Rego puts above every number: take the quotes off %s", operand, text)
		}
	}
}
