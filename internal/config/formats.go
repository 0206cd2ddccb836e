package config

import (
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/suggest"
)

// format returns nil for JSON.
func (r *reader) format(node *yaml.Node, what string) *format.Format {
	name, ok := r.text(node, what)
	switch strings.ToLower(name) {
	case "json":
		return nil
	case "msgpack":
		return format.MessagePack
	}
	found := r.protos.Find(strings.TrimPrefix(name, "."))
	switch {
	case found != nil || !ok || r.protosFailed:
	case len(r.system.Protos) == 0:
		r.fault(node.Line, "unknown format %q for %s: write json, msgpack, or the full name of a protobuf message whose file is listed under the top-level key protos", name, what)
	default:
		r.fault(node.Line, "unknown format %q for %s: %s", name, what, suggest.Hint(name, append([]string{"json", "msgpack"}, r.protos.Names()...)))
	}
	return found
}

// checkFormats finds two entries that give a subject different formats, with neither the narrower.
func (r *reader) checkFormats() {
	var earlier subject.Index[*Subject]
	for _, entry := range r.system.Subjects {
		if !entry.HasFormat && !entry.HasReturnsFormat {
			continue
		}
		for _, other := range earlier.AppendOverlaps(nil, entry.Pattern) {
			differ := entry.HasFormat && other.HasFormat && entry.Format != other.Format ||
				entry.HasReturnsFormat && other.HasReturnsFormat && entry.ReturnsFormat != other.ReturnsFormat
			if differ && !subject.Covers(entry.Pattern, other.Pattern) && !subject.Covers(other.Pattern, entry.Pattern) {
				r.fault(entry.Line, "subject %q overlaps %q on line %d, which has another format: make one pattern lie within the other, whose format it then overrides",
					entry.Pattern, other.Pattern, other.Line)
			}
		}
		earlier.Add(entry.Pattern, entry)
	}
}

// checkProtoPaths finds a field that a protobuf message does not have. A
// misspelt label would otherwise protect nothing. An entry with wildcards may
// cover several messages, so only its own format counts.
func (r *reader) checkProtoPaths() {
	for _, entry := range r.system.Subjects {
		terms := r.system.Floor(entry.Pattern)
		check := func(key string, params []Param, f *format.Format, isOwn bool) {
			for _, param := range params {
				if param.Path != nil && (isOwn || subject.IsLiteral(entry.Pattern)) && f.Lacks(param.Name) {
					r.fault(entry.Line, "%s of subject %q names the field %q, which %s does not have", key, entry.Pattern, param.Name, f)
				}
			}
		}
		check("params", entry.Params, terms.Format, entry.HasFormat)
		check("returns", entry.ReturnFields, terms.ReturnsFormat, entry.HasReturnsFormat)
		check("sealed", entry.Sealed, terms.Format, entry.HasFormat)
		check("returns_sealed", entry.ReturnsSealed, terms.ReturnsFormat, entry.HasReturnsFormat)
	}
}
