package format

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/reflect/protoreflect"
)

// messageValue converts a decoded message. It shows each field that can be set, whether or not it is.
func messageValue(message protoreflect.Message) any {
	fields, name := message.Descriptor().Fields(), string(message.Descriptor().FullName())
	switch {
	case name == "google.protobuf.Any":
		return scalar{kind: Opaque}
	case name == "google.protobuf.Value":
		set := message.WhichOneof(message.Descriptor().Oneofs().Get(0))
		return fieldValue(set, message.Get(set))
	case strings.HasPrefix(name, "google.protobuf.") && fields.Len() == 1:
		return fieldValue(fields.Get(0), message.Get(fields.Get(0)))
	}
	members := map[string]any{}
	for field, value := range message.Range {
		members[string(field.Name())] = fieldValue(field, value)
	}
	return members
}

func fieldValue(field protoreflect.FieldDescriptor, value protoreflect.Value) any {
	switch held := value.Interface().(type) {
	case protoreflect.Map:
		members := map[string]any{}
		for key, value := range held.Range {
			members[key.String()] = fieldValue(field.MapValue(), value)
		}
		return members
	case protoreflect.List:
		elements := []any{}
		for i := range held.Len() {
			elements = append(elements, fieldValue(field, held.Get(i)))
		}
		return elements
	case protoreflect.Message:
		return messageValue(held)
	case protoreflect.EnumNumber:
		if field.Enum().Name() == "NullValue" {
			return scalar{Null, "null"}
		} else if named := field.Enum().Values().ByNumber(held); named != nil {
			return scalar{Text, string(named.Name())}
		}
	case string, []byte, bool, float32, float64:
		converted, _ := plainValue(held) // it knows these
		return converted
	}
	return scalar{Number, fmt.Sprint(value.Interface())}
}

// withoutZeros leaves out the members that protobuf cannot tell from absent ones, and unknown fields.
func withoutZeros(value any) any {
	switch value := value.(type) {
	case map[string]any:
		for key, member := range value {
			value[key] = withoutZeros(member)
		}
		maps.DeleteFunc(value, func(_ string, member any) bool {
			return slices.Contains([]string{`""`, `<>`, `0`, `false`, `"FREE"`, `[]`, `{}`, `?`}, show(member))
		})
	case []any:
		for i := range value {
			value[i] = withoutZeros(value[i])
		}
	}
	return value
}

const sampleUser = `{"id": 1, "displayName": "x", "email": "", "plan": "PRO", "active": true, "roles": ["a", ""], "scores": [1, -2], "notes": {"a": "b", "": ""},
	"byId": {"-1": {"zone": 1, "phone": "1"}}, "photo": "/w==", "pager": 3, "rating": 1.5, "createdAt": "2026-01-02T03:04:05Z", "team": [{"displayName": "y"}, {}],
	"extra": {"a": [null, 1.5, "x", true, {"b": "c"}]}, "nickname": "n", "verified": false, "attachment": "", "labels": {"a": "", "b": "c"},
	"detail": {"@type": "type.googleapis.com/google.protobuf.StringValue", "value": "secret"}}`

func FuzzProtobuf(f *testing.F) {
	user := messages()["shop.User"]
	for seed := range uint64(50) {
		f.Add(protobufOf(f, "shop.User", sampleUser), seed)
		// Fields out of order, an unknown one, and entries that lack a value or have nothing at all.
		f.Add([]byte("\x32\x01a\x52\x03\x0a\x01k\xfa\x01\x01?\x52\x00\x12\x81\x00x\x32\x00\xba\x01\x03\x0a\x01k\x42\x03\x12\x01y"), seed)
	}
	o := oracle{format: user, replaced: func(tree *Tree, with Replacement) scalar {
		if tree.proto.sources[with.Node].value.ContainingMessage().FullName() == valueName {
			return replacedInJSON(tree, with)
		}
		return scalar{tree.Kind(with.Node), string(with.Text)}
	}}
	var tree Tree
	f.Fuzz(func(t *testing.T, body []byte, seed uint64) {
		if tree.Parse(user, body) != nil {
			return
		}
		same := func(what string, data []byte, want any) {
			message, err := decodeMessage(user, data)
			if err != nil && slices.ContainsFunc(tree.nodes, func(n node) bool { return n.kind == Opaque }) && what != "a view" {
				return // inside an Any, which is not read
			}
			if err != nil {
				t.Fatalf("%s of %q is %q: %v", what, body, data, err)
			}
			if got, want := show(withoutZeros(messageValue(message))), show(withoutZeros(want)); got != want {
				t.Fatalf("%s of %q is %q\n got %s\nwant %s", what, body, data, got, want)
			}
		}
		same("the reading", body, valueOf(&tree, 0))
		edits := randomEdits(&tree, seed, Drop, Blank)
		same("a splice", tree.Splice(nil, edits.Replacements), o.edited(&tree, 0, onlyReplacing(&tree, edits.Replacements)))
		same("a view", tree.Append(nil, edits), o.edited(&tree, 0, edits))
	})
}
