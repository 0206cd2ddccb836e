package format

import (
	"encoding/binary"
	"math"
	"strconv"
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

// isWellKnownScalar reports whether message is a well-known type that stands for one scalar.
func isWellKnownScalar(message protoreflect.MessageDescriptor) bool {
	return isWrapper(message) || isTime(message)
}

func isWrapper(message protoreflect.MessageDescriptor) bool {
	switch message.FullName() {
	case "google.protobuf.StringValue", "google.protobuf.BytesValue", "google.protobuf.BoolValue",
		"google.protobuf.Int32Value", "google.protobuf.Int64Value", "google.protobuf.UInt32Value",
		"google.protobuf.UInt64Value", "google.protobuf.FloatValue", "google.protobuf.DoubleValue":
		return true
	}
	return false
}

func isTime(message protoreflect.MessageDescriptor) bool {
	return message.FullName() == "google.protobuf.Timestamp" || message.FullName() == "google.protobuf.Duration"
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
		t.isNonCanonical = t.isNonCanonical || bits != sent || len(data) > protowire.SizeVarint(bits)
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

// JSONName returns the JSON name of a protobuf field, whose [Tree.Key] is its name
// in the .proto file. It is "" for any other value. isUnique is false if the name
// is also the name or the JSON name of another field of the same message type.
func (t *Tree) JSONName(i int) (name string, isUnique bool) {
	if len(t.proto.sources) > 0 { // kept small, so that it is inlined for the other formats
		name, isUnique = t.proto.jsonName(i)
	}
	return
}

func (r *protoReader) jsonName(i int) (name string, isUnique bool) {
	field := r.sources[i].member
	if field == nil {
		return "", false
	}
	name = field.JSONName()
	isUnique, isKnown := r.isUnique[field]
	if isKnown {
		return name, isUnique
	}
	isUnique = true
	for fields, at := field.ContainingMessage().Fields(), 0; at < fields.Len() && isUnique; at++ {
		other := fields.Get(at)
		isUnique = other.Number() == field.Number() || string(other.Name()) != name && other.JSONName() != name
	}
	if r.isUnique == nil || len(r.isUnique) >= keptNodes { // each reload brings new descriptors
		r.isUnique = map[protoreflect.FieldDescriptor]bool{}
	}
	r.isUnique[field] = isUnique
	return name, isUnique
}

// EnumNumber returns the number of a protobuf enum, whose [Tree.Text] is its name.
func (t *Tree) EnumNumber(i int) (number int32, isEnum bool) {
	if len(t.proto.sources) == 0 || t.Kind(i) != Text || t.proto.sources[i].value == nil || t.proto.sources[i].value.Enum() == nil {
		return 0, false
	}
	bits, _ := protowire.ConsumeVarint(t.bytes(t.nodes[i].raw))
	return int32(bits), true
}

// IsWrapper reports whether scalar i is a protobuf wrapper, such as a StringValue.
func (t *Tree) IsWrapper(i int) bool { return t.nodes[i].flags&wrapper != 0 }

// IsTime reports whether object i is a protobuf Timestamp or Duration, which stands for one value.
func (t *Tree) IsTime(i int) bool { return t.nodes[i].flags&timeValue != 0 }

// IsTable reports whether the keys of object i are data, as those of a protobuf map are.
func (t *Tree) IsTable(i int) bool { return t.nodes[i].flags&table != 0 }
