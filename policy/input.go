package policy

import (
	"bytes"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sluice/sluice/labels"
)

type field = [2]*ast.Term

func item(key string, value *ast.Term) field { return field{ast.InternedTerm(key), value} }

func stringsTerm(texts []string) *ast.Term {
	terms := make([]*ast.Term, len(texts))
	for i, text := range texts {
		terms[i] = ast.StringTerm(text)
	}
	return ast.ArrayTerm(terms...)
}

func labelTerm(lattice *labels.Lattice, label labels.Label) *ast.Term {
	level, tags := lattice.Names(label)
	return ast.ObjectTerm(item("level", ast.StringTerm(level)), item("tags", stringsTerm(tags)))
}

// inputTerm builds the document that input.schema.json describes.
func inputTerm(lattice *labels.Lattice, facts Facts, message []field) *ast.Term {
	party := func(name string, clearance labels.Label) *ast.Term {
		return ast.ObjectTerm(item("name", ast.StringTerm(name)), item("clearance", labelTerm(lattice, clearance)))
	}
	fields := append(make([]field, 0, 14),
		item("action", ast.StringTerm(string(facts.Action))),
		item("service", party(facts.Service.Name, facts.Service.Clearance)),
		item("from", ast.StringTerm(facts.From)),
		item("label", labelTerm(lattice, facts.Label)),
		item("context", labelTerm(lattice, facts.Context)),
		item("params", paramsTerm(lattice, facts)),
		item("unlisted", ast.InternedTerm(facts.Unlisted)),
		item("queue", ast.StringTerm(facts.Queue)),
		item("view", ast.InternedTerm(facts.View)),
	)
	if declared := facts.Declared; declared.Known {
		fields = append(fields, item("declared", ast.ObjectTerm(
			item("limit", labelTerm(lattice, declared.Limit)),
			item("ceiling", labelTerm(lattice, declared.Ceiling)),
			item("to", ast.StringTerm(declared.To)),
		)))
	}
	if destination := facts.Destination; destination.Known {
		fields = append(fields, item("destination", party(destination.Name, destination.Clearance)))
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
		params.Insert(ast.StringTerm(name), ast.ObjectTerm(item("label", labelTerm(lattice, label)), item("limit", labelTerm(lattice, limit))))
	}
	return ast.NewTerm(params)
}

func headersTerm(block []byte) *ast.Term {
	values := map[string][]string{}
	for len(block) > 0 {
		var name, value []byte
		if name, value, block = cutHeader(block); len(name) > 0 {
			lower := string(appendLower(nil, name))
			values[lower] = append(values[lower], string(value))
		}
	}
	headers := ast.NewObject()
	for name, list := range values {
		headers.Insert(ast.StringTerm(name), stringsTerm(list))
	}
	return ast.NewTerm(headers)
}

// cutHeader takes the first line off block. The input and the cache's key are
// both made with it, so they cannot disagree about a header.
func cutHeader(block []byte) (name, value, rest []byte) {
	line, rest, _ := bytes.Cut(block, []byte("\n"))
	name, value, _ = bytes.Cut(line, []byte(":"))
	return bytes.TrimSpace(name), bytes.TrimSpace(value), rest
}

func appendLower(to, name []byte) []byte {
	for _, c := range name {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		to = append(to, c)
	}
	return to
}
