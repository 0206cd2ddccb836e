package format

import (
	"context"
	"encoding/base64"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/bufbuild/protocompile"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"
)

// messages holds the formats of the messages in testdata.
var messages = sync.OnceValue(func() map[string]*Format {
	compiler := protocompile.Compiler{Resolver: protocompile.WithStandardImports(&protocompile.SourceResolver{ImportPaths: []string{"testdata"}})}
	files, err := compiler.Compile(context.Background(), "shop.proto", "legacy.proto")
	if err != nil {
		panic(err)
	}
	formats := map[string]*Format{}
	for _, file := range files {
		for i := range file.Messages().Len() {
			formats[string(file.Messages().Get(i).FullName())] = messageFormat(file.Messages().Get(i))
		}
	}
	return formats
})

// protobufOf encodes a message that is given in protobuf's JSON form.
func protobufOf(t testing.TB, name, text string) []byte {
	t.Helper()
	message := dynamicpb.NewMessage(messages()[name].message)
	if err := protojson.Unmarshal([]byte(text), message); err != nil {
		t.Fatal(err)
	}
	data, err := proto.MarshalOptions{Deterministic: true}.Marshal(message)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func treeOf(t testing.TB, f *Format, data []byte) *Tree {
	t.Helper()
	tree := new(Tree)
	if err := tree.Parse(f, data); err != nil {
		t.Fatalf("%.200q %v", data, err)
	}
	return tree
}

// nodeAt returns the value at a dotted path, in which a number is an index into an array.
func nodeAt(t testing.TB, tree *Tree, path string) (i int) {
	t.Helper()
	for key := range strings.SplitSeq(path, ".") {
		child := i + 1
		for index := 0; child < tree.End(i) && string(tree.Key(child)) != key && (tree.Kind(i) != Array || fmt.Sprint(index) != key); index++ {
			child = tree.End(child)
		}
		if child == tree.End(i) {
			t.Fatalf("%s has no %s", show(valueOf(tree, 0)), path)
		}
		i = child
	}
	return i
}

func keepAll(tree *Tree) Edits { return Edits{Actions: slices.Repeat([]Action{Keep}, tree.Len())} }

// A value in the tests is a scalar, a map[string]any or a []any.
type scalar struct {
	kind Kind
	text string
}

func valueOf(tree *Tree, i int) any {
	members, elements := map[string]any{}, []any{}
	for child := i + 1; child < tree.End(i); child = tree.End(child) {
		if tree.Kind(i) == Object {
			members[string(tree.Key(child))] = valueOf(tree, child)
		} else {
			elements = append(elements, valueOf(tree, child))
		}
	}
	switch tree.Kind(i) {
	case Object:
		return members
	case Array:
		return elements
	}
	return scalar{tree.Kind(i), string(tree.Text(i))}
}

// show spells a value much as JSON does, with sorted keys, bytes as <base64> and an opaque value as ?.
func show(value any) string {
	var parts []string
	switch value := value.(type) {
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(value)) {
			parts = append(parts, fmt.Sprintf("%q:%s", key, show(value[key])))
		}
		return "{" + strings.Join(parts, ",") + "}"
	case []any:
		for _, element := range value {
			parts = append(parts, show(element))
		}
		return "[" + strings.Join(parts, ",") + "]"
	}
	switch s := value.(scalar); s.kind {
	case Text:
		return fmt.Sprintf("%q", s.text)
	case Bytes:
		return "<" + base64.StdEncoding.EncodeToString([]byte(s.text)) + ">"
	case Opaque:
		return "?"
	default:
		return s.text
	}
}

// decodeMessage reads a message with the protobuf library, which checks required fields.
func decodeMessage(f *Format, data []byte) (protoreflect.Message, error) {
	message := dynamicpb.NewMessage(f.message)
	return message, proto.Unmarshal(data, message)
}
