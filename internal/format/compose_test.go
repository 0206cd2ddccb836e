package format_test

import (
	"fmt"
	"testing"

	"github.com/sluice/sluice/internal/detect"
	"github.com/sluice/sluice/internal/format"
)

type members = map[string]*format.Value

func TestWhatIsComposedReadsBack(t *testing.T) {
	text := func(kind format.Kind, text string) *format.Value { return &format.Value{Kind: kind, Text: text} }
	plain := members{
		"a": text(format.Text, `"x"`), "b": text(format.Boolean, "true"), "c": text(format.Null, "null"),
		"d": {Kind: format.Array, Items: []*format.Value{{Kind: format.Object, Members: members{"e": text(format.Text, "y")}}}},
	}
	const plainValues = `a="x" b=true c=null d.e=y `
	for _, test := range []struct {
		read, written string
		members       members
		want          string
	}{
		{"json", "json", plain, plainValues},
		{"base64+gzip+msgpack", "base64+gzip+msgpack", plain, plainValues},
		{"zstd+cbor", "zstd+cbor", plain, plainValues},
		{"google.protobuf.Struct", "google.protobuf.Struct", plain, plainValues},
		{
			"google.protobuf.Any", "google.protobuf.Any+google.protobuf.Field",
			members{"kind": text(format.Text, "TYPE_BOOL"), "number": text(format.Number, "7"), "options": {Kind: format.Object, Members: members{"name": text(format.Text, "n")}}},
			"kind=TYPE_BOOL number=7 options.name=n ",
		},
	} {
		var protos format.Protos
		in, err := protos.Parse(test.read)
		if err != nil {
			t.Fatal(err)
		}
		body, err := protos.Compose(&format.Value{Kind: format.Object, Format: test.written, Members: test.members})
		var tree format.Tree
		if err != nil || tree.Parse(in, body) != nil {
			t.Fatalf("%s: %v, %q", test.written, err, body)
		}
		got := ""
		tree.WalkPaths(detect.Set{}, func(i int, _ []byte) bool {
			if tree.Kind(i).IsScalar() {
				got += fmt.Sprintf("%s=%s ", tree.Key(i), tree.Text(i))
			} else if tree.Kind(i) == format.Array {
				got += string(tree.Key(i)) + "."
			}
			return true
		})
		if got != test.want || tree.FormatOf(0) != test.written {
			t.Errorf("%s: got %s in %s", test.written, got, tree.FormatOf(0))
		}
	}
	if _, err := new(format.Protos).Compose(&format.Value{Kind: format.Object, Format: "shop.Order"}); err == nil {
		t.Error("an unknown message was written")
	}
}
