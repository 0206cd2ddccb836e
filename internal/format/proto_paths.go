package format

import (
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"
)

func fieldNamed(message protoreflect.MessageDescriptor, name string) protoreflect.FieldDescriptor {
	if field := message.Fields().ByName(protoreflect.Name(name)); field != nil {
		return field
	}
	return message.Fields().ByJSONName(name)
}

// Lacks reports whether no body in the format can have the dotted path. Only a
// protobuf message can tell, and only as far as the first wildcard.
func (f *Format) Lacks(path string) bool {
	if !f.IsProtobuf() {
		return false
	}
	message := f.message
	for keys := strings.Split(path, "."); len(keys) > 0; keys = keys[1:] {
		switch {
		case keys[0] == "*" || keys[0] == ">":
			return false
		case message == nil:
			return true
		case message.FullName() == structName || message.FullName() == valueName || message.FullName() == listName:
			return false
		}
		field := fieldNamed(message, keys[0])
		if field == nil {
			return true
		}
		if field.IsMap() && len(keys) > 1 {
			field, keys = field.MapValue(), keys[1:]
		}
		message = field.Message()
	}
	return false
}

// Default returns what a protobuf field at the dotted path is when a body leaves
// it out. It fails where absence means no value, as it does in the other formats.
func (f *Format) Default(path string) (kind Kind, text string, ok bool) {
	if !f.IsProtobuf() {
		return Null, "", false
	}
	var field protoreflect.FieldDescriptor
	message := f.message
	for key := range strings.SplitSeq(path, ".") {
		if message == nil {
			return Null, "", false
		}
		if field = fieldNamed(message, key); field == nil || field.IsMap() {
			return Null, "", false
		}
		message = field.Message()
	}
	if field.HasPresence() || field.IsList() {
		return Null, "", false
	}
	var zero Tree
	n, err := zero.readScalar(wireField{wireType: wireTypeOf(field)}, field)
	return n.kind, string(zero.bytes(n.text)), err == nil
}

// WrapperField is a protobuf field that holds wrappers, such as StringValue.
type WrapperField struct {
	Name, JSONName string
	// IsMap is set if the wrappers are the values of a map.
	IsMap bool
}

// WrapperFields returns the fields with wrappers that a body in the format can have, at any depth.
func (f *Format) WrapperFields() (found []WrapperField) {
	seen := map[protoreflect.FullName]bool{}
	var visit func(message protoreflect.MessageDescriptor)
	visit = func(message protoreflect.MessageDescriptor) {
		if message == nil || seen[message.FullName()] {
			return
		}
		seen[message.FullName()] = true
		for i := range message.Fields().Len() {
			field := message.Fields().Get(i)
			held := field.Message()
			if field.IsMap() {
				held = field.MapValue().Message()
			}
			if held != nil && isWrapper(held) {
				found = append(found, WrapperField{string(field.Name()), field.JSONName(), field.IsMap()})
			}
			visit(held)
		}
	}
	if f != nil {
		visit(f.message)
	}
	return found
}
