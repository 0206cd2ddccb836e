package format

import (
	"encoding/binary"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"
)

func wireTypeOf(field protoreflect.FieldDescriptor) protowire.Type {
	switch field.Kind() {
	case protoreflect.StringKind, protoreflect.BytesKind, protoreflect.MessageKind:
		return protowire.BytesType
	case protoreflect.Fixed32Kind, protoreflect.Sfixed32Kind, protoreflect.FloatKind:
		return protowire.Fixed32Type
	case protoreflect.Fixed64Kind, protoreflect.Sfixed64Kind, protoreflect.DoubleKind:
		return protowire.Fixed64Type
	case protoreflect.GroupKind:
		return protowire.StartGroupType
	}
	return protowire.VarintType
}

// isBox reports whether message is a well-known type that stands for one scalar.
func isBox(message protoreflect.MessageDescriptor) bool {
	switch name := message.FullName(); {
	case name.Parent() != "google.protobuf" || name == valueName || name == listName:
		return false
	case name.Name() == "Timestamp" || name.Name() == "Duration":
		return true
	default:
		return strings.HasSuffix(string(name), "Value") && message.Fields().Len() == 1
	}
}

func (t *Tree) readScalar(value wireField, field protoreflect.FieldDescriptor) (node, error) {
	data := t.bytes(value.value)
	switch field.Kind() {
	case protoreflect.StringKind:
		if !utf8.Valid(data) {
			return node{}, errNotProtobuf
		}
		return node{kind: Text, text: value.value, raw: value.value}, nil
	case protoreflect.BytesKind:
		return node{kind: Bytes, text: value.value, raw: value.value}, nil
	}
	var n node
	var bits uint64
	var fixed [8]byte
	if value.wireType == protowire.VarintType {
		// A decoder ignores spare bits and bytes, so they could carry anything.
		sent, _ := protowire.ConsumeVarint(data)
		bits = withoutSpareBits(sent, field)
		t.isOdd = t.isOdd || bits != sent || len(data) > protowire.SizeVarint(bits)
		n.raw = t.extend(protowire.AppendVarint(t.decoded, bits))
	} else {
		copy(fixed[:], data)
		bits = binary.LittleEndian.Uint64(fixed[:])
		size := 8
		if value.wireType == protowire.Fixed32Type {
			size = 4
		}
		n.raw = t.extend(append(t.decoded, fixed[:size]...))
	}
	n.kind, n.text = t.spell(bits, field)
	return n, nil
}

func withoutSpareBits(bits uint64, field protoreflect.FieldDescriptor) uint64 {
	switch field.Kind() {
	case protoreflect.BoolKind:
		return min(bits, 1)
	case protoreflect.EnumKind, protoreflect.Int32Kind:
		if isNull(field) {
			return 0
		}
		return uint64(int32(bits))
	case protoreflect.Uint32Kind, protoreflect.Sint32Kind:
		return uint64(uint32(bits))
	}
	return bits
}

func isNull(field protoreflect.FieldDescriptor) bool {
	return field.Enum() != nil && field.Enum().FullName() == "google.protobuf.NullValue"
}

func (t *Tree) spell(bits uint64, field protoreflect.FieldDescriptor) (Kind, span) {
	signed := int64(bits)
	switch field.Kind() {
	case protoreflect.BoolKind:
		return Boolean, t.store(strconv.FormatBool(bits != 0))
	case protoreflect.FloatKind:
		return Number, t.storeFloat(float64(math.Float32frombits(uint32(bits))), 32)
	case protoreflect.DoubleKind:
		return Number, t.storeFloat(math.Float64frombits(bits), 64)
	case protoreflect.Uint32Kind, protoreflect.Uint64Kind, protoreflect.Fixed32Kind, protoreflect.Fixed64Kind:
		return Number, t.extend(strconv.AppendUint(t.decoded, bits, 10))
	case protoreflect.Sint32Kind, protoreflect.Sint64Kind:
		signed = protowire.DecodeZigZag(bits)
	case protoreflect.Sfixed32Kind:
		signed = int64(int32(bits))
	case protoreflect.EnumKind:
		if isNull(field) {
			return Null, t.store("null")
		}
		if value := field.Enum().Values().ByNumber(protoreflect.EnumNumber(bits)); value != nil {
			return Text, t.store(string(value.Name()))
		}
	}
	return Number, t.extend(strconv.AppendInt(t.decoded, signed, 10))
}

// OtherKey returns the JSON name of a protobuf field, whose [Tree.Key] is its
// name in the .proto file. It is "" for any other value.
func (t *Tree) OtherKey(i int) string {
	if len(t.proto.sources) == 0 {
		return "" // kept small, so that it is inlined for the other formats
	}
	return t.proto.sources[i].jsonName()
}

func (s *protoSource) jsonName() string {
	if s.member == nil {
		return ""
	}
	return s.member.JSONName()
}

// EnumNumber returns the number of a protobuf enum, whose [Tree.Text] is its name.
func (t *Tree) EnumNumber(i int) (number int32, isEnum bool) {
	if !t.format.IsProtobuf() || t.Kind(i) != Text || t.proto.sources[i].value.Enum() == nil {
		return 0, false
	}
	bits, _ := protowire.ConsumeVarint(t.bytes(t.nodes[i].raw))
	return int32(bits), true
}

// IsBox reports whether object i stands for one scalar, as a protobuf Timestamp or StringValue does.
func (t *Tree) IsBox(i int) bool { return t.nodes[i].flags&boxed != 0 }

// IsTable reports whether the keys of object i are data, as those of a protobuf map are.
func (t *Tree) IsTable(i int) bool { return t.nodes[i].flags&table != 0 }
