package format

import (
	"cmp"
	"slices"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"
)

func (protobufCodec) canReplace(t *Tree, i int, with Replacement) bool {
	source := &t.proto.sources[i]
	switch {
	case source.value.ContainingMessage().FullName() == valueName:
		if with.Kind == Number {
			_, ok := parseFloat(with.Text)
			return ok && IsDecimal(with.Text)
		}
		return with.Kind == Bytes || utf8.Valid(with.Text)
	case source.value.Kind() == protoreflect.StringKind:
		return utf8.Valid(with.Text)
	}
	return source.value.Kind() == protoreflect.BytesKind
}

func (protobufCodec) splice(t *Tree, out []byte, l *layer, replacements []Replacement) []byte {
	if len(replacements) == 0 {
		return append(out, t.bytes(l.data)...)
	}
	w := writer{t, Edits{Replacements: replacements}}
	if t.Kind(l.root).IsScalar() { // the body is one Value
		return w.appendMessage(out, l.root, Replace, l.content.message)
	}
	// The tree has fields in the order of their numbers, which need not be that of the wire.
	nodes := t.slots[:0]
	for _, with := range replacements {
		nodes = append(nodes, int32(with.Node))
	}
	slices.SortFunc(nodes, func(a, b int32) int { return cmp.Compare(t.proto.sources[a].site.from, t.proto.sources[b].site.from) })
	t.slots = nodes
	out, _ = w.spliceFields(out, l.data, nodes)
	return out
}

// spliceFields copies the fields in a part of the body, and replaces those that
// are the sites of nodes. It returns the nodes that lie beyond the part.
func (w *writer) spliceFields(out []byte, part span, nodes []int32) ([]byte, []int32) {
	at := part.from
	for len(nodes) > 0 && w.proto.sources[nodes[0]].site.from < part.to {
		i, source := int(nodes[0]), &w.proto.sources[nodes[0]]
		number, _, size := protowire.ConsumeField(w.bytes(span{at, part.to}))
		field := span{at, at + uint32(size)}
		switch at = field.to; {
		case field.to <= source.site.from:
			out = append(out, w.bytes(field)...)
			continue
		case field == source.site && !source.isAbsent:
			out, nodes = w.appendField(out, i, Replace, source.field), nodes[1:]
			continue
		}
		_, _, tagSize := protowire.ConsumeTag(w.bytes(field))
		content, _ := protowire.ConsumeBytes(w.bytes(field)[tagSize:])
		var start int
		if out, start = openLength(out, number); field == source.site { // a map's entry that had no value
			out, nodes = w.appendField(append(out, content...), i, Replace, source.field), nodes[1:]
		} else {
			out, nodes = w.spliceFields(out, span{field.to - uint32(len(content)), field.to}, nodes)
		}
		out = closeLength(out, start)
	}
	return append(out, w.bytes(span{at, part.to})...), nodes
}
