package format

import (
	"slices"
	"strconv"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// appendMessage writes value i as the fields of a message.
func (t *Tree) appendMessage(out []byte, marks []Mark, i int, message protoreflect.MessageDescriptor) []byte {
	fields := message.Fields()
	switch name := message.FullName(); {
	case name == valueName:
		// The numbers of null_value, bool_value and so on, by kind.
		numbers := [...]protowire.Number{Null: 1, Boolean: 4, Number: 2, Text: 3, Object: 5, Array: 6}
		if marks[i] == Hide {
			return t.appendValue(out, marks, i, fields.ByNumber(numbers[Text]))
		}
		return t.appendValue(out, marks, i, fields.ByNumber(numbers[t.Kind(i)]))
	case marks[i] == Hide: // a StringValue, as canHide says
		return t.appendValue(out, marks, i, fields.Get(0))
	case name == structName || name == listName:
		return t.appendRepeated(out, marks, i, fields.Get(0))
	}
	for child := i + 1; child < t.End(i); child = t.End(child) {
		switch field := t.proto.sources[child].member; {
		case marks[child] == Drop || field == nil:
		case field.Cardinality() != protoreflect.Repeated:
			out = t.appendValue(out, marks, child, field)
		case marks[child] == Keep:
			out = t.appendRepeated(out, marks, child, field)
		}
	}
	return out
}

func canHide(field protoreflect.FieldDescriptor) bool {
	if message := field.Message(); message != nil {
		return message.FullName() == valueName || message.FullName() == "google.protobuf.StringValue"
	}
	return wireTypeOf(field) == protowire.BytesType
}

func (t *Tree) appendRepeated(out []byte, marks []Mark, i int, field protoreflect.FieldDescriptor) []byte {
	if field.IsPacked() {
		if !slices.Contains(marks[i+1:t.End(i)], Keep) {
			return out
		}
		out, start := openLength(out, field)
		for child := i + 1; child < t.End(i); child++ {
			if marks[child] == Keep {
				out = append(out, t.bytes(t.nodes[child].raw)...)
			}
		}
		return closeLength(out, start)
	}
	for child := i + 1; child < t.End(i); child = t.End(child) {
		switch {
		case marks[child] == Drop:
		case !field.IsMap():
			out = t.appendValue(out, marks, child, field)
		case marks[child] == Keep || canHide(field.MapValue()):
			var start int
			out, start = openLength(out, field)
			out = appendMapKey(out, t.Key(child), field.MapKey())
			out = closeLength(t.appendValue(out, marks, child, field.MapValue()), start)
		}
	}
	return out
}

// appendValue writes value i as one occurrence of field.
func (t *Tree) appendValue(out []byte, marks []Mark, i int, field protoreflect.FieldDescriptor) []byte {
	if marks[i] == Hide && !canHide(field) {
		return out
	}
	if field.Message() != nil {
		out, start := openLength(out, field)
		return closeLength(t.appendMessage(out, marks, i, field.Message()), start)
	}
	wireType := wireTypeOf(field)
	out = protowire.AppendTag(out, field.Number(), wireType)
	switch {
	case marks[i] == Hide:
		return protowire.AppendString(out, Withheld)
	case wireType == protowire.BytesType:
		return protowire.AppendBytes(out, t.bytes(t.nodes[i].raw))
	}
	return append(out, t.bytes(t.nodes[i].raw)...)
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
	case key[0] == '-':
		signed, _ := strconv.ParseInt(string(key), 10, 64)
		bits = uint64(signed)
	default:
		bits, _ = strconv.ParseUint(string(key), 10, 64)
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
func openLength(out []byte, field protoreflect.FieldDescriptor) ([]byte, int) {
	out = append(protowire.AppendTag(out, field.Number(), protowire.BytesType), 0)
	return out, len(out)
}

func closeLength(out []byte, start int) []byte {
	var room [10]byte
	length := protowire.AppendVarint(room[:0], uint64(len(out)-start))
	return slices.Replace(out, start-1, start, length...)
}
