package protofile

import (
	"fmt"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"
)

// Difference returns the name of a field that two definitions of a message
// do not agree on, or "" if a body means the same under both.
func Difference(a, b protoreflect.MessageDescriptor) protoreflect.Name {
	if a.Fields().Len() < b.Fields().Len() {
		a, b = b, a
	}
	for i := range a.Fields().Len() {
		field := a.Fields().Get(i)
		if other := b.Fields().ByName(field.Name()); other == nil || meaning(field) != meaning(other) {
			return field.Name()
		}
	}
	return ""
}

// meaning writes out all that decides how a field is read and written. A message type stands by its name.
func meaning(field protoreflect.FieldDescriptor) string {
	var text strings.Builder
	fmt.Fprintln(&text, field.Number(), field.JSONName(), field.Kind(), field.Cardinality(), field.HasPresence(), field.IsPacked(), field.Default())
	if oneof := field.ContainingOneof(); oneof != nil && !oneof.IsSynthetic() {
		fmt.Fprintln(&text, "oneof", oneof.Name())
	}
	switch {
	case field.IsMap():
		fmt.Fprintln(&text, "map", meaning(field.MapKey()), meaning(field.MapValue()))
	case field.Message() != nil:
		fmt.Fprintln(&text, field.Message().FullName())
	case field.Enum() != nil:
		values := field.Enum().Values()
		for i := range values.Len() {
			fmt.Fprintln(&text, values.Get(i).FullName(), values.Get(i).Number())
		}
	}
	return text.String()
}
