package policy

import (
	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
)

// latticeDocument is the part of data.sluice.config that the built-in rules read.
func latticeDocument(lattice *labels.Lattice) ast.Object {
	rank := ast.NewObject()
	for i, level := range lattice.Levels() {
		rank.Insert(ast.StringTerm(level), ast.InternedTerm(i))
	}
	return ast.NewObject(
		item("levels", stringsTerm(lattice.Levels())),
		item("rank", ast.NewTerm(rank)),
		item("tags", stringsTerm(lattice.Tags())),
	)
}

// systemDocument is all of data.sluice.config: sluice.yaml with its defaults filled in.
func systemDocument(system *config.System) ast.Object {
	terms := map[labels.Label]*ast.Term{}
	label := func(l labels.Label) *ast.Term {
		if terms[l] == nil {
			terms[l] = labelTerm(system.Lattice, l)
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
			item("clearance", label(service.Clearance)),
			item("holds", label(service.Holds)),
			item("labelling", ast.StringTerm(string(service.Labelling))),
			item("mode", ast.StringTerm(mode)),
			item("show_labels", ast.InternedTerm(service.ShowLabels)),
			item("wrapped", ast.InternedTerm(service.Wrapped)),
		)
		for key, list := range map[string]*config.Interface{"publishes": service.Publishes, "subscribes": service.Subscribes} {
			if list != nil {
				entry.Insert(ast.StringTerm(key), stringsTerm(list.Patterns))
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
			item("level", label(subject.Level)),
			item("max", label(subject.Max)),
			item("returns", label(subject.Returns)),
			item("params", ast.NewTerm(params)),
			item("to", ast.StringTerm(subject.To)),
		))
	}
	document := latticeDocument(system.Lattice)
	document.Insert(ast.StringTerm("services"), ast.NewTerm(services))
	document.Insert(ast.StringTerm("subjects"), ast.NewTerm(subjects))
	document.Insert(ast.StringTerm("api_prefixes"), stringsTerm(system.APIPrefixes))
	return document
}

func (p *parsed) hasData(path []string) (bool, error) {
	var value ast.Value = p.data
	for _, key := range path {
		object, ok := value.(ast.Object)
		if !ok {
			return true, nil
		}
		next := object.Get(ast.StringTerm(key))
		if next == nil {
			return false, nil
		}
		value = next.Value
	}
	return true, nil
}

// document returns all of data that is not a rule.
func (p *parsed) document(system *config.System) ast.Object {
	// Services and subjects may run to megabytes, and only a user's rules read them.
	document := latticeDocument(system.Lattice)
	if len(p.modules) > 0 {
		document = systemDocument(system)
	}
	data := ast.NewObject(item("sluice", ast.ObjectTerm(item("config", ast.NewTerm(document)))))
	data, _ = data.Merge(p.data) // addData has kept data.sluice.config free
	return data
}
