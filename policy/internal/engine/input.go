package engine

import (
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// inputTerm builds the document that input.schema.json describes.
func inputTerm(lattice *labels.Lattice, facts Facts, message []syntax.Field) *ast.Term {
	party := func(name string, clearance labels.Label) *ast.Term {
		return ast.ObjectTerm(syntax.Item("name", ast.StringTerm(name)), syntax.Item("clearance", builtin.LabelTerm(lattice, clearance)))
	}
	fields := append(make([]syntax.Field, 0, 14),
		syntax.Item("action", ast.StringTerm(string(facts.Action))),
		syntax.Item("service", party(facts.Service.Name, facts.Service.Clearance)),
		syntax.Item("from", ast.StringTerm(facts.From)),
		syntax.Item("label", builtin.LabelTerm(lattice, facts.Label)),
		syntax.Item("context", builtin.LabelTerm(lattice, facts.Context)),
		syntax.Item("params", paramsTerm(lattice, facts)),
		syntax.Item("unlisted", ast.InternedTerm(facts.Unlisted)),
		syntax.Item("queue", ast.StringTerm(facts.Queue)),
		syntax.Item("view", ast.InternedTerm(facts.View)),
	)
	if declared := facts.Declared; declared.Known {
		fields = append(fields, syntax.Item("declared", ast.ObjectTerm(
			syntax.Item("limit", builtin.LabelTerm(lattice, declared.Limit)),
			syntax.Item("ceiling", builtin.LabelTerm(lattice, declared.Ceiling)),
			syntax.Item("to", ast.StringTerm(declared.To)),
		)))
	}
	if destination := facts.Destination; destination.Known {
		fields = append(fields, syntax.Item("destination", party(destination.Name, destination.Clearance)))
	}
	return ast.ObjectTerm(append(fields, message...)...)
}

// paramsTerm reads Facts.Params. An entry that does not parse has the unknown
// label, and a field that is named twice has the join.
func paramsTerm(lattice *labels.Lattice, facts Facts) *ast.Term {
	fields := map[string]labels.Label{}
	for entry := range strings.SplitSeq(facts.Params, ";") {
		if strings.TrimSpace(entry) == "" {
			continue
		}
		name, text, _ := strings.Cut(entry, "=")
		name = strings.TrimSpace(name)
		label, _ := lattice.Parse(text)
		fields[name] = fields[name].Join(label)
	}
	params := ast.NewObject()
	for name, label := range fields {
		limit := facts.Declared.Limit
		if facts.Declared.Terms != nil {
			limit = facts.Declared.Terms.FieldLimit(name)
		}
		params.Insert(ast.StringTerm(name), ast.ObjectTerm(syntax.Item("label", builtin.LabelTerm(lattice, label)), syntax.Item("limit", builtin.LabelTerm(lattice, limit))))
	}
	return ast.NewTerm(params)
}
