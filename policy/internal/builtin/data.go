package builtin

import (
	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// LatticeDocument is the part of data.sluice.config that the built-in rules read.
func LatticeDocument(lattice *labels.Lattice) ast.Object {
	rank := ast.NewObject()
	for i, level := range lattice.Levels() {
		rank.Insert(ast.StringTerm(level), ast.InternedTerm(i))
	}
	return ast.NewObject(
		syntax.Item("levels", syntax.StringsTerm(lattice.Levels())),
		syntax.Item("rank", ast.NewTerm(rank)),
		syntax.Item("tags", syntax.StringsTerm(lattice.Tags())),
	)
}

// SystemDocument is all of data.sluice.config: sluice.yaml with its defaults filled in.
func SystemDocument(system *config.System) ast.Object {
	terms := map[labels.Label]*ast.Term{}
	label := func(l labels.Label) *ast.Term {
		if terms[l] == nil {
			terms[l] = LabelTerm(system.Lattice, l)
		}
		return terms[l]
	}
	services, subjects := ast.NewObject(), ast.NewObject()
	for _, service := range system.Services {
		mode := "enforce"
		if service.Audit {
			mode = "audit"
		}
		entry := ast.NewObject(
			syntax.Item("clearance", label(service.Clearance)),
			syntax.Item("holds", label(service.Holds)),
			syntax.Item("labelling", ast.StringTerm(string(service.Labelling))),
			syntax.Item("mode", ast.StringTerm(mode)),
			syntax.Item("show_labels", ast.InternedTerm(service.ShowLabels)),
			syntax.Item("wrapped", ast.InternedTerm(service.Wrapped)),
		)
		for key, list := range map[string]*config.Interface{"publishes": service.Publishes, "subscribes": service.Subscribes} {
			if list != nil {
				entry.Insert(ast.StringTerm(key), syntax.StringsTerm(list.Patterns))
			}
		}
		services.Insert(ast.StringTerm(service.Name), ast.NewTerm(entry))
	}
	for _, subject := range system.Subjects {
		params := ast.NewObject()
		for _, param := range subject.Params {
			params.Insert(ast.StringTerm(param.Name), label(param.Label))
		}
		subjects.Insert(ast.StringTerm(subject.Pattern), ast.ObjectTerm(
			syntax.Item("level", label(subject.Level)),
			syntax.Item("max", label(subject.Max)),
			syntax.Item("returns", label(subject.Returns)),
			syntax.Item("params", ast.NewTerm(params)),
			syntax.Item("to", ast.StringTerm(subject.To)),
		))
	}
	document := LatticeDocument(system.Lattice)
	document.Insert(ast.StringTerm("services"), ast.NewTerm(services))
	document.Insert(ast.StringTerm("subjects"), ast.NewTerm(subjects))
	document.Insert(ast.StringTerm("api_prefixes"), syntax.StringsTerm(system.APIPrefixes))
	return document
}

// LabelTerm returns a label as rules see it.
func LabelTerm(lattice *labels.Lattice, label labels.Label) *ast.Term {
	level, tags := lattice.Names(label)
	return ast.ObjectTerm(syntax.Item("level", ast.StringTerm(level)), syntax.Item("tags", syntax.StringsTerm(tags)))
}
