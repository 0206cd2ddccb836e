package format

import (
	"bytes"

	"google.golang.org/protobuf/encoding/protowire"
)

// layer is one body, either the whole one or one inside a field, with what is needed to write it again.
type layer struct {
	// root is the number of its first value, and data is what its codec read.
	root int
	data span
	// format is the declared format, with its wrappings, and content is the format of what is inside them.
	// They differ for an Any, whose typeURL names the content's type.
	format, content *Format
	typeURL         span
	variants        [maxWrappings]variant
}

// codec reads and writes one encoding.
type codec interface {
	// name is what sluice.yaml calls the encoding.
	name() string
	// parse adds the values of t.body to the empty tree.
	parse(t *Tree) error
	write(w writer, out []byte, l *layer) []byte
	// splice is given only replacements that fit, and canReplace only scalars.
	splice(t *Tree, out []byte, l *layer, replacements []Replacement) []byte
	canReplace(t *Tree, i int, with Replacement) bool
}

// read parses one layer into t, without looking inside its fields. The format must not be a choice. Each byte
// that is unpacked is subtracted from room. After an error, t.body is as much as could be unwrapped.
func (t *Tree) read(f *Format, data []byte, maxDepth int, room *int) (err error) {
	t.nodes, t.decoded, t.maxDepth, t.isNonCanonical, t.hasLongNumber = t.nodes[:0], t.decoded[:0], maxDepth, false, false
	t.proto.fields, t.proto.sources = t.proto.fields[:0], t.proto.sources[:0]
	t.body, t.whole = data, layer{format: f, content: f}
	under := ""
	for at := 0; f != nil && at < len(f.wrappings); at++ {
		wrapping, buffer := f.wrappings[at], &t.unpacked[at%2]
		*buffer, t.whole.variants[at], err = wrapping.undo((*buffer)[:0], data, room)
		if *room < 0 {
			return t.fail(errTooLarge, wrapping.name, wrapping.name, nil)
		} else if err != nil {
			return t.fail(nil, wrapping.name, under, data) // a library's error may quote the body
		}
		data, under, t.isNonCanonical = *buffer, wrapping.name, t.isNonCanonical || t.whole.variants[at]&mayHideData != 0
		t.body = data
	}
	t.whole.data = span{0, uint32(len(data))}
	if f != nil && f.types != nil {
		err = t.openAny(f.types)
	}
	if err == nil {
		err = t.whole.content.codecOf().parse(t)
	}
	if err != nil {
		return t.fail(err, t.whole.content.codecOf().name(), under, data)
	}
	return nil
}

// The fields of an Any.
const (
	anyTypeURL protowire.Number = 1
	anyValue   protowire.Number = 2
)

// usualHost starts nearly every type URL. Some encoders write the slash alone.
const usualHost = "type.googleapis.com/"

// openAny narrows the layer from an Any to the message in it.
func (t *Tree) openAny(types *catalog) error {
	fields, err := t.split(t.body)
	if err != nil {
		return errNotAny
	}
	defer t.release(fields)
	t.whole.data = span{}
	for at, field := range fields {
		switch {
		case field.wireType != protowire.BytesType || int(field.number) != at+1 || field.number > anyValue:
			return errNotAny
		case field.number == anyTypeURL:
			t.whole.typeURL = field.value
		default:
			t.whole.data = field.value
		}
	}
	url := t.bytes(t.whole.typeURL)
	host := url[:bytes.LastIndexByte(url, '/')+1]
	content := types.find(url[len(host):])
	if content == nil {
		return errUnknownType
	}
	t.whole.content, t.isNonCanonical = content, t.isNonCanonical || string(host) != usualHost && string(host) != "/"
	return nil
}

// wrap appends content, which the layer's codec has written, wrapped as the original was. The host in an
// Any's type URL could carry data, so it is kept only for a splice, whose reader gets all of the original
// anyway.
func (t *Tree) wrap(out []byte, l *layer, content []byte, keepsHost bool) []byte {
	spare := &t.nest.wrapped
	if l.format.types != nil {
		url, start := t.bytes(l.typeURL), 0
		name := url[bytes.LastIndexByte(url, '/')+1:]
		if spare[0], start = openLength(spare[0][:0], anyTypeURL); keepsHost || len(url) == len(name)+1 {
			spare[0] = append(spare[0], url...)
		} else {
			spare[0] = append(append(spare[0], usualHost...), name...)
		}
		if spare[0] = closeLength(spare[0], start); len(content) > 0 {
			spare[0] = protowire.AppendBytes(protowire.AppendTag(spare[0], anyValue, protowire.BytesType), content)
		}
		content = spare[0]
	}
	for at := len(l.format.wrappings) - 1; at > 0; at-- {
		spare[0], spare[1] = l.format.wrappings[at].redo(spare[1][:0], content, l.variants[at]), spare[0]
		content = spare[0]
	}
	if len(l.format.wrappings) == 0 {
		return append(out, content...)
	}
	return l.format.wrappings[0].redo(out, content, l.variants[0])
}

// isWrapped reports whether there is more to the layer than what its codec reads.
func (l *layer) isWrapped() bool {
	return l.format != nil && (len(l.format.wrappings) > 0 || l.format.types != nil)
}
