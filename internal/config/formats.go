package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/suggest"
)

// format reads the format of a whole body, or else of one inside a field. It returns nil for plain JSON.
func (r *reader) format(node *yaml.Node, what string, isWhole bool) *format.Format {
	if r.resolve(node).Kind != yaml.MappingNode {
		return r.namedFormat(node, what)
	}
	var by *yaml.Node
	var cases map[string]*format.Format
	r.fields(node, what, keys{
		"by":    func(value *yaml.Node) { by = value },
		"cases": func(value *yaml.Node) { cases = r.cases(value, "the cases of "+what) },
	})
	if by == nil {
		r.fault(node.Line, "%s must be a format, or a mapping with the key by: write a nested field as a.b", what)
		return nil
	}
	if cases == nil && len(r.system.Protos) == 0 && !r.protosFailed {
		r.fault(by.Line, "%s goes by the name of a message, and there are none: list their files under the top-level key protos, or add cases", what)
	}
	text, ok := r.text(by, "by in "+what)
	name, isHeader := cutHeaderName(text)
	switch path := r.path(text, by.Line, what); {
	case !ok:
	case isHeader && (name == "" || strings.ContainsAny(name, ": \t") || strings.ContainsFunc(name, IsInvisible)):
		r.fault(by.Line, "%q in %s is not a valid header: write header:Name", text, what)
	case isHeader && strings.HasPrefix(strings.ToLower(name), "sluice-"):
		r.fault(by.Line, "%s goes by a Sluice-* header, which no service sets: name one of your own", what)
	case isHeader:
		return r.protos.Choose(name, nil, cases)
	case isWhole:
		r.fault(by.Line, "%s cannot go by a field, which is not read until the format is known: write by: \"header:Name\", or use inside", what)
	case !IsFieldName(text) || path.HasWildcard():
		r.fault(by.Line, "by in %s must name one field: write its path from the object that holds both, without wildcards", what)
	default:
		return r.protos.Choose(text, path, cases)
	}
	return nil
}

func (r *reader) cases(node *yaml.Node, what string) map[string]*format.Format {
	cases := map[string]*format.Format{}
	for _, pair := range r.entries(node, what) {
		cases[pair.key.Value] = r.namedFormat(pair.value, fmt.Sprintf("%q in %s", pair.key.Value, what))
	}
	if len(cases) == 0 {
		r.fault(node.Line, "%s are empty: give each value its format, or remove the key", what)
	}
	return cases
}

func (r *reader) namedFormat(node *yaml.Node, what string) *format.Format {
	text, ok := r.text(node, what)
	found, err := r.protos.Parse(text)
	switch unknown, isUnknown := errors.AsType[*format.UnknownName](err); {
	case err == nil || !ok || isUnknown && unknown.IsLast && r.protosFailed:
	case !isUnknown:
		r.fault(node.Line, "bad format %q for %s: %v", text, what, err)
	case !unknown.IsLast:
		r.fault(node.Line, "unknown wrapper %q for %s: %s", unknown.Name, what, suggest.Hint(unknown.Name, unknown.Known))
	case len(r.system.Protos) == 0:
		r.fault(node.Line, "unknown format %q for %s: write json, msgpack, cbor, or the full name of a protobuf message whose file is listed under the top-level key protos", unknown.Name, what)
	default:
		r.fault(node.Line, "unknown format %q for %s: %s", unknown.Name, what, suggest.Hint(unknown.Name, unknown.Known))
	}
	return found
}

// inside reads the fields that hold bodies of their own.
func (r *reader) inside(node *yaml.Node, what string) *format.Inside {
	var fields []format.InnerField
	for _, pair := range r.entries(node, what) {
		name, line := pair.key.Value, pair.key.Line
		field := format.InnerField{Name: name, Path: r.path(name, line, what), Format: r.format(pair.value, fmt.Sprintf("%q in %s", name, what), false)}
		r.warnOfPath(name, line, what)
		switch _, isHeader := cutHeaderName(name); {
		case isHeader || !IsFieldName(name):
			r.fault(line, "%q in %s is not the path of a field in the body: write a.b for a nested field", name, what)
		case field.Path.EndsInRest():
			r.fault(line, "%q in %s ends in >, and so names no one field: write * for each key of an object", name, what)
		case bodiesRound(field, fields) >= format.MaxInside:
			r.fault(line, "%q in %s makes more than %d bodies lie one inside the other, which is the most that are read: remove the innermost", name, what, format.MaxInside)
		default:
			fields = append(fields, field)
		}
	}
	return r.protos.Inside(fields)
}

// bodiesRound returns how deeply inner bodies are certain to be nested, once field is added to the others.
func bodiesRound(field format.InnerField, others []format.InnerField) (most int) {
	all := append(slices.Clone(others), field)
	for _, inner := range all {
		count := 0
		for _, outer := range all {
			if len(outer.Path.Keys) < len(inner.Path.Keys) && !outer.Path.HasWildcard() && outer.Path.Covers(inner.Path) {
				count++
			}
		}
		most = max(most, count)
	}
	return most
}

// formatsOf returns the formats of messages and of replies, for entries with the most specific first.
func formatsOf(entries []*Subject) (request, reply *format.Format) {
	if at := slices.IndexFunc(entries, func(entry *Subject) bool { return entry.HasFormat }); at >= 0 {
		request = entries[at].Format
	}
	if at := slices.IndexFunc(entries, func(entry *Subject) bool { return entry.HasReturnsFormat }); at >= 0 {
		reply = entries[at].ReturnsFormat
	} else if !request.IsForOneDirection() {
		reply = request
	}
	for _, entry := range entries {
		request, reply = entry.Inside.Onto(request), entry.ReturnsInside.Onto(reply)
	}
	return request, reply
}

// checkFormats finds two entries that give a subject, or a field of it, different formats, with neither the narrower.
func (r *reader) checkFormats() {
	var earlier subject.Index[*Subject]
	for _, entry := range r.system.Subjects {
		if !entry.HasFormat && !entry.HasReturnsFormat && entry.Inside == nil && entry.ReturnsInside == nil {
			continue
		}
		for _, other := range earlier.AppendOverlaps(nil, entry.Pattern) {
			differ := entry.HasFormat && other.HasFormat && entry.Format != other.Format ||
				entry.HasReturnsFormat && other.HasReturnsFormat && entry.ReturnsFormat != other.ReturnsFormat ||
				disagree(entry.Inside, other.Inside) || disagree(entry.ReturnsInside, other.ReturnsInside)
			if differ && !subject.Covers(entry.Pattern, other.Pattern) && !subject.Covers(other.Pattern, entry.Pattern) {
				r.fault(entry.Line, "subject %q overlaps %q on line %d, which has another format: make one pattern lie within the other, whose format it then overrides",
					entry.Pattern, other.Pattern, other.Line)
			}
		}
		earlier.Add(entry.Pattern, entry)
	}
}

// disagree reports whether a and b give one field two formats.
func disagree(a, b *format.Inside) bool {
	return slices.ContainsFunc(a.Fields(), func(one format.InnerField) bool {
		return slices.ContainsFunc(b.Fields(), func(other format.InnerField) bool {
			return one.Format != other.Format && one.Path.Overlaps(other.Path)
		})
	})
}

// checkProtoPaths finds a path to a field that the subject's protobuf message does not have, since a misspelt
// path would protect nothing. An entry with wildcards may cover several message types, so it is checked only
// against a format that it sets itself.
func (r *reader) checkProtoPaths() {
	for _, entry := range r.system.Subjects {
		terms := r.system.Floor(entry.Pattern)
		check := func(key, path string, isReply bool) {
			f, isOwn := terms.Format, entry.HasFormat || entry.Inside != nil && !terms.Format.IsProtobuf()
			if isReply {
				f, isOwn = terms.ReturnsFormat, entry.HasReturnsFormat || entry.ReturnsInside != nil && !terms.ReturnsFormat.IsProtobuf()
			}
			if (isOwn || subject.IsLiteral(entry.Pattern)) && f.Lacks(path) {
				r.fault(entry.Line, "%s of subject %q names the field %q, which %s does not have", key, entry.Pattern, path, f.Holder(path))
			}
		}
		checkParams := func(key string, params []Param, isReply bool) {
			for _, param := range params {
				if param.Path != nil {
					check(key, param.Name, isReply)
				}
			}
		}
		checkInside := func(key string, inside *format.Inside, isReply bool) {
			for _, field := range inside.Fields() {
				if check(key, field.Name, isReply); field.By() != "" {
					check("by in "+key, field.By(), isReply)
				}
			}
		}
		checkParams("params", entry.Params, false)
		checkParams("returns", entry.ReturnFields, true)
		checkParams("sealed", entry.Sealed, false)
		checkParams("returns_sealed", entry.ReturnsSealed, true)
		checkInside("inside", entry.Inside, false)
		checkInside("returns_inside", entry.ReturnsInside, true)
	}
}
