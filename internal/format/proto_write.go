package format

import (
	"encoding/base64"
	"math"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// Required fields may hold messages with required fields, even in a cycle. These limits bound the zero value
// that is written for one field.
const (
	maxZeroDepth = 16
	maxZeroSize  = 4 << 10
)

// valueFields gives the field of a Value that holds each kind.
var valueFields = [...]protowire.Number{Null: 1, Opaque: 1, Number: 2, Text: 3, Bytes: 3, Boolean: 4, Object: 5, Array: 6}

func (protobufCodec) write(w writer, out []byte, l *layer) []byte {
	action := w.action(l.root)
	if action == Drop {
		action = Keep
	}
	return w.appendMessage(out, l.root, action, l.content.message)
}

// appendMessage writes value i as the fields of a message.
func (w *writer) appendMessage(out []byte, i int, action Action, message protoreflect.MessageDescriptor) []byte {
	fields := message.Fields()
	switch name := message.FullName(); {
	case name == valueName:
		kind := w.Kind(i)
		switch action {
		case Hide:
			kind = Text
		case Replace:
			kind = w.replacement(i).Kind
		}
		return w.appendField(out, i, action, fields.ByNumber(valueFields[kind]))
	case name == anyName && action == Replace: // an inner body, wrapped already
		return append(out, w.replacement(i).Text...)
	case w.IsWrapper(i) || action != Keep && isWrapper(message):
		if action == Blank || action == Keep && w.isZero(i) {
			return out // as encoders write it
		}
		return w.appendField(out, i, action, fields.Get(0))
	case action != Keep:
		return appendRequired(out, message, maxZeroDepth, len(out)+maxZeroSize)
	case name == structName || name == listName:
		return w.appendRepeated(out, i, fields.Get(0))
	}
	for child := i + 1; child < w.End(i); child = w.End(child) {
		switch field, action := w.proto.sources[child].member, w.action(child); {
		case action == Drop || field == nil:
		case field.Cardinality() != protoreflect.Repeated:
			out = w.appendField(out, child, action, field)
		case action == Keep:
			out = w.appendRepeated(out, child, field)
		}
	}
	for required, at := message.RequiredNumbers(), 0; at < required.Len(); at++ {
		if field := fields.ByNumber(required.Get(at)); !w.writesField(i, field) {
			out = appendZero(out, field, maxZeroDepth, len(out)+maxZeroSize)
		}
	}
	return out
}

func (t *Tree) isZero(i int) bool {
	raw := t.bytes(t.nodes[i].raw)
	if t.Kind(i) == Text || t.Kind(i) == Bytes {
		return len(raw) == 0
	}
	return !slices.ContainsFunc(raw, func(b byte) bool { return b != 0 })
}

// writesField reports whether message i is written with the field.
func (w *writer) writesField(i int, field protoreflect.FieldDescriptor) bool {
	for child := i + 1; child < w.End(i); child = w.End(child) {
		if member := w.proto.sources[child].member; member != nil && member.Number() == field.Number() {
			return isWritten(w.action(child), field)
		}
	}
	return false
}

func isWritten(action Action, field protoreflect.FieldDescriptor) bool {
	switch {
	case action != Hide:
		return action != Drop
	case field.Message() != nil:
		return field.Message().FullName() == valueName || field.Message().FullName() == "google.protobuf.StringValue"
	}
	return wireTypeOf(field) == protowire.BytesType
}

func (w *writer) appendRepeated(out []byte, i int, field protoreflect.FieldDescriptor) []byte {
	if field.IsPacked() {
		return w.appendPackedList(out, i, field)
	}
	for child := i + 1; child < w.End(i); child = w.End(child) {
		if action := w.action(child); !field.IsMap() {
			out = w.appendField(out, child, action, field)
		} else if isWritten(action, field.MapValue()) {
			var start int
			out, start = openLength(out, field.Number())
			out = appendMapKey(out, w.Key(child), field.MapKey())
			out = closeLength(w.appendField(out, child, action, field.MapValue()), start)
		}
	}
	return out
}

func (w *writer) appendPackedList(before []byte, i int, field protoreflect.FieldDescriptor) []byte {
	out, start := openLength(before, field.Number())
	for child := i + 1; child < w.End(i); child++ {
		switch w.Actions[child] {
		case Keep:
			out = append(out, w.bytes(w.nodes[child].raw)...)
		case Blank:
			out = appendZeroScalar(out, field)
		}
	}
	if len(out) == start {
		return out[:len(before)]
	}
	return closeLength(out, start)
}

// appendField writes value i as one occurrence of field.
func (w *writer) appendField(out []byte, i int, action Action, field protoreflect.FieldDescriptor) []byte {
	if !isWritten(action, field) {
		return out
	}
	if field.Message() != nil {
		out, start := openLength(out, field.Number())
		return closeLength(w.appendMessage(out, i, action, field.Message()), start)
	}
	wireType := wireTypeOf(field)
	out = protowire.AppendTag(out, field.Number(), wireType)
	switch {
	case action == Blank:
		return appendZeroScalar(out, field)
	case action == Hide:
		return protowire.AppendString(out, Withheld)
	case action == Replace:
		return appendProtoReplacement(out, w.replacement(i), field)
	case wireType == protowire.BytesType:
		return protowire.AppendBytes(out, w.bytes(w.nodes[i].raw))
	}
	return append(out, w.bytes(w.nodes[i].raw)...)
}

func appendProtoReplacement(out []byte, with Replacement, field protoreflect.FieldDescriptor) []byte {
	switch {
	case field.Kind() == protoreflect.DoubleKind:
		value, _ := parseFloat(with.Text) // canReplace has checked it
		return protowire.AppendFixed64(out, math.Float64bits(value))
	case with.Kind == Bytes && field.ContainingMessage().FullName() == valueName: // a Value is JSON
		out = protowire.AppendVarint(out, uint64(base64.StdEncoding.EncodedLen(len(with.Text))))
		return base64.StdEncoding.AppendEncode(out, with.Text)
	}
	return protowire.AppendBytes(out, with.Text)
}

// appendRequired writes the zero of each required field of message, until out is size long.
func appendRequired(out []byte, message protoreflect.MessageDescriptor, depth, size int) []byte {
	for required, at := message.RequiredNumbers(), 0; at < required.Len() && depth > 0 && len(out) < size; at++ {
		out = appendZero(out, message.Fields().ByNumber(required.Get(at)), depth-1, size)
	}
	return out
}

// appendZero writes one occurrence of field with its zero value.
func appendZero(out []byte, field protoreflect.FieldDescriptor, depth, size int) []byte {
	switch wireType := wireTypeOf(field); {
	case wireType == protowire.StartGroupType:
		out = appendRequired(protowire.AppendTag(out, field.Number(), wireType), field.Message(), depth, size)
		return protowire.AppendTag(out, field.Number(), protowire.EndGroupType)
	case field.Message() == nil:
		return appendZeroScalar(protowire.AppendTag(out, field.Number(), wireType), field)
	}
	out, start := openLength(out, field.Number())
	if field.Message().FullName() == valueName { // a Value must have a kind
		out = appendZero(out, field.Message().Fields().ByNumber(valueFields[Null]), depth, size)
	}
	return closeLength(appendRequired(out, field.Message(), depth, size), start)
}

func appendZeroScalar(out []byte, field protoreflect.FieldDescriptor) []byte {
	switch wireType := wireTypeOf(field); {
	case wireType == protowire.Fixed32Type:
		return protowire.AppendFixed32(out, 0)
	case wireType == protowire.Fixed64Type:
		return protowire.AppendFixed64(out, 0)
	case field.Enum() != nil: // a closed enum need not have a 0, and an open one starts with it
		return protowire.AppendVarint(out, uint64(field.Enum().Values().Get(0).Number()))
	}
	return append(out, 0)
}

// appendMapKey encodes a key that the reader spelled out, and which therefore parses.
func appendMapKey(out, key []byte, field protoreflect.FieldDescriptor) []byte {
	wireType := wireTypeOf(field)
	out = protowire.AppendTag(out, field.Number(), wireType)
	var bits uint64
	switch {
	case wireType == protowire.BytesType:
		return protowire.AppendBytes(out, key)
	case field.Kind() == protoreflect.BoolKind:
		bits = protowire.EncodeBool(string(key) == "true")
	default:
		bits, _, _ = parseInteger(key)
	}
	switch {
	case wireType == protowire.Fixed32Type:
		return protowire.AppendFixed32(out, uint32(bits))
	case wireType == protowire.Fixed64Type:
		return protowire.AppendFixed64(out, bits)
	case field.Kind() == protoreflect.Sint32Kind || field.Kind() == protoreflect.Sint64Kind:
		bits = protowire.EncodeZigZag(int64(bits))
	}
	return protowire.AppendVarint(out, bits)
}

// openLength starts a field whose length is not known yet, and returns where its content starts.
func openLength(out []byte, number protowire.Number) ([]byte, int) {
	out = append(protowire.AppendTag(out, number, protowire.BytesType), 0)
	return out, len(out)
}

func closeLength(out []byte, start int) []byte {
	var room [10]byte
	length := protowire.AppendVarint(room[:0], uint64(len(out)-start))
	return slices.Replace(out, start-1, start, length...)
}
