package format

import (
	"maps"
	"slices"
	"strconv"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// composeMessage appends the fields of a message. Of a oneof it writes only the first member that v has.
func (p *Protos) composeMessage(out []byte, message protoreflect.MessageDescriptor, v *Value) (_ []byte, err error) {
	members := v.Members
	switch name := message.FullName(); {
	case isWrapper(message):
		members = map[string]*Value{"value": v}
	case name == structName:
		members = map[string]*Value{"fields": v}
	case name == listName:
		members = map[string]*Value{"values": v}
	case name == valueName:
		kinds := [...]string{"null_value", "bool_value", "number_value", "string_value", "string_value", "string_value", "struct_value", "list_value"}
		members = map[string]*Value{kinds[v.Kind]: v}
	}
	written := map[protoreflect.OneofDescriptor]bool{}
	for at := 0; at < message.Fields().Len() && err == nil; at++ {
		field := message.Fields().Get(at)
		if member, oneof := members[string(field.Name())], field.ContainingOneof(); member != nil && (oneof == nil || !written[oneof]) {
			written[oneof] = true
			out, err = p.composeValues(out, field, member)
		}
	}
	return out, err
}

// composeValues appends each entry of a map, each item of a list, or else the one value.
func (p *Protos) composeValues(out []byte, field protoreflect.FieldDescriptor, v *Value) (_ []byte, err error) {
	values := []*Value{v}
	switch {
	case field.IsMap():
		values = nil
		for _, key := range slices.Sorted(maps.Keys(v.Members)) {
			values = append(values, &Value{Kind: Object, Members: map[string]*Value{"key": {Kind: Text, Text: key}, "value": v.Members[key]}})
		}
	case field.IsList() && v.Kind == Array:
		values = v.Items
	}
	for at := 0; at < len(values) && err == nil; at++ {
		out, err = p.composeField(out, field, values[at])
	}
	return out, err
}

func (p *Protos) composeField(out []byte, field protoreflect.FieldDescriptor, v *Value) (_ []byte, err error) {
	if v, err = p.carrier(v); err != nil {
		return nil, err
	}
	wireType := wireTypeOf(field)
	if wireType == protowire.StartGroupType {
		return out, nil // no body with a group can be read, so no shape has one
	}
	out = protowire.AppendTag(out, field.Number(), wireType)
	switch {
	case wireType == protowire.Fixed32Type:
		return protowire.AppendFixed32(out, 0), nil
	case wireType == protowire.Fixed64Type:
		return protowire.AppendFixed64(out, 0), nil
	case wireType == protowire.VarintType:
		return protowire.AppendVarint(out, varintOf(field, v.Text)), nil
	case field.Message() == nil, field.Message().FullName() == anyName && v.Kind == Bytes:
		return protowire.AppendString(out, v.Text), nil
	}
	inner, err := p.composeMessage(nil, field.Message(), v)
	return protowire.AppendBytes(out, inner), err
}

// varintOf returns a boolean, an enum or a whole number as it is on the wire. An unknown name is the enum's last value.
func varintOf(field protoreflect.FieldDescriptor, text string) uint64 {
	if enum := field.Enum(); enum != nil {
		value := enum.Values().ByName(protoreflect.Name(text))
		if value == nil {
			value = enum.Values().Get(enum.Values().Len() - 1)
		}
		return uint64(value.Number())
	}
	number, _ := strconv.ParseInt(text, 10, 64) // anything else is 0
	switch kind := field.Kind(); {
	case text == "true":
		return 1
	case kind == protoreflect.Sint32Kind || kind == protoreflect.Sint64Kind:
		return protowire.EncodeZigZag(number)
	}
	return uint64(number)
}
