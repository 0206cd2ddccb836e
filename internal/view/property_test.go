package view_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tinylib/msgp/msgp"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"
	"pgregory.net/rapid"

	"github.com/sluice/sluice/internal/view"
)

// plainFilter is what a list of paths releases of a decoded value, written for clarity alone.
func plainFilter(value any, paths [][]string, except string, isNamed bool) (kept any, ok bool) {
	ends := slices.ContainsFunc(paths, func(path []string) bool { return len(path) == 0 })
	hasRest := slices.ContainsFunc(paths, func(path []string) bool { return len(path) > 0 && path[0] == ">" })
	switch value := value.(type) {
	case map[string]any:
		object := map[string]any{}
		for key, member := range value {
			var below [][]string
			named := false
			for _, path := range paths {
				switch {
				case len(path) == 0 || strings.EqualFold(key, except):
				case path[0] == ">":
					below = append(below, path, nil)
				case path[0] == "*" || path[0] == key:
					below, named = append(below, path[1:]), named || path[0] != "*"
				}
			}
			if kept, ok := plainFilter(member, below, except, named); ok {
				object[key] = kept
			}
		}
		goesOn := slices.ContainsFunc(paths, func(path []string) bool { return len(path) > 0 })
		return object, len(object) > 0 || hasRest || isNamed && goesOn
	case []any:
		array := []any{}
		if hasRest {
			paths = append(slices.Clone(paths), nil)
		}
		for _, element := range value {
			if kept, ok := plainFilter(element, paths, except, len(paths) > 0); ok {
				array = append(array, kept)
			}
		}
		return array, len(array) > 0 || hasRest || isNamed || ends
	}
	return value, ends || value == nil && isNamed
}

// codec is a format as an ordinary library reads and writes it.
type codec struct {
	format string
	encode func(map[string]any) ([]byte, error)
	decode func([]byte) (any, error)
}

var codecs = []codec{
	{"json", func(v map[string]any) ([]byte, error) { return json.MarshalIndent(v, "", "  ") }, func(body []byte) (v any, err error) {
		decoder := json.NewDecoder(bytes.NewReader(body))
		decoder.UseNumber()
		return v, decoder.Decode(&v)
	}},
	{"msgpack", func(v map[string]any) ([]byte, error) { return msgp.AppendMapStrIntf(nil, v) }, func(body []byte) (any, error) {
		v, _, err := msgp.ReadIntfBytes(body)
		return v, err
	}},
	{"google.protobuf.Struct", func(v map[string]any) ([]byte, error) {
		message, err := structpb.NewStruct(v)
		if err != nil {
			return nil, err
		}
		return proto.Marshal(message)
	}, func(body []byte) (any, error) {
		var message structpb.Struct
		err := proto.Unmarshal(body, &message)
		return message.AsMap(), err
	}},
}

var keys = []string{"a", "b", "c", "A", "a.b", "é\"<", ""}

func objects(depth int) *rapid.Generator[map[string]any] {
	return rapid.MapOfN(rapid.SampledFrom(keys), values(depth), 0, 4)
}

func values(depth int) *rapid.Generator[any] {
	scalars := []*rapid.Generator[any]{
		rapid.Just[any](nil), rapid.Bool().AsAny(), rapid.Int64().AsAny(), rapid.Float64Range(-1e30, 1e30).AsAny(),
		rapid.StringOfN(rapid.RuneFrom([]rune("a\\\"\n<é😀 ")), 0, 200, -1).AsAny(),
	}
	if depth == 0 {
		return rapid.OneOf(scalars...)
	}
	return rapid.OneOf(objects(depth-1).AsAny(), rapid.SliceOfN(values(depth-1), 0, 3).AsAny(), rapid.OneOf(scalars...))
}

// drawRelease returns a release of paths over the given keys, as text and taken apart.
func drawRelease(t *rapid.T, keys []string, except string) (release string, paths [][]string) {
	var quoted []string
	for _, path := range rapid.SliceOfN(rapid.SliceOfN(rapid.SampledFrom(append(keys, "*", ">")), 1, 3), 0, 5).Draw(t, "paths") {
		if end := slices.Index(path, ">"); end >= 0 {
			path = path[:end+1]
		}
		paths, quoted = append(paths, path), append(quoted, `"`+strings.Join(path, ".")+`"`)
	}
	return fmt.Sprintf("fields: [%s], except: [%s]", strings.Join(quoted, ", "), except), paths
}

func TestAViewIsWhatAPlainDecodeFilterAndEncodeGives(t *testing.T) {
	bodies := objects(3)
	for _, c := range codecs {
		t.Run(c.format, rapid.MakeCheck(func(t *rapid.T) {
			release, paths := drawRelease(t, []string{"a", "b"}, "c")
			r := newRig(t, "format: "+c.format, release)
			for range 5 { // a Maker is reused
				body, err := c.encode(bodies.Draw(t, "body"))
				whole, decodeErr := c.decode(body)
				views, whyNot := r.send("", body)
				if err != nil || decodeErr != nil || len(views) != 1 {
					t.Fatalf("%v, %v, %s", err, decodeErr, whyNot)
				}
				want, _ := plainFilter(whole, paths, "c", true)
				if got, err := c.decode(views[0].Body); err != nil || !reflect.DeepEqual(got, want) {
					t.Fatalf("%s\n got %#v (%v)\nwant %#v", release, got, err, want)
				}
				if (views[0].Kind == view.Whole) != reflect.DeepEqual(whole, want) || (views[0].Kind == view.Whole) != (len(views[0].Changes.LeftOut()) == 0) {
					t.Fatalf("%s: whole is %v, less %q", release, views[0].Kind == view.Whole, views[0].Changes.LeftOut())
				}
			}
		}))
	}
}

func drawUser(t *rapid.T, depth int) map[string]any {
	text := rapid.StringOfN(rapid.RuneFrom([]rune("aé ")), 0, 150, -1)
	fields := map[string]func() any{
		"id":     func() any { return fmt.Sprint(rapid.Int64().Draw(t, "id")) },
		"plan":   func() any { return rapid.Int32Range(-1, 2).Draw(t, "plan") },
		"zone":   func() any { return rapid.Uint32().Draw(t, "zone") },
		"rating": func() any { return rapid.Float64Range(-1e9, 1e9).Draw(t, "rating") },
		"phone":  func() any { return text.Draw(t, "phone") },
		"roles":  func() any { return rapid.SliceOfN(text, 0, 3).Draw(t, "roles") },
		"scores": func() any { return rapid.SliceOfN(rapid.Int32(), 0, 40).Draw(t, "scores") },
		"notes": func() any {
			return rapid.MapOfN(rapid.SampledFrom([]string{"id", "zone", ""}), text, 0, 3).Draw(t, "notes")
		},
		"extra":  func() any { return objects(1).Draw(t, "extra") },
		"friend": func() any { return drawUser(t, depth-1) },
		"team":   func() any { return []any{drawUser(t, depth-1), drawUser(t, depth-1)} },
		"by_id":  func() any { return map[string]any{fmt.Sprint(rapid.Int64().Draw(t, "key")): drawUser(t, depth-1)} },
	}
	names := []string{"id", "plan", "zone", "rating", "phone", "roles", "scores", "notes", "extra", "friend", "team", "by_id"}
	drawn := map[string]any{}
	for _, name := range rapid.SliceOfN(rapid.SampledFrom(names), 0, 3*depth).Draw(t, "names") {
		drawn[name] = fields[name]()
	}
	return drawn
}

func TestAViewOfATypedMessageIsWhatItsJSONGives(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		release, paths := drawRelease(t, []string{"id", "friend", "team", "notes", "scores", "by_id", "extra"}, "zone")
		drawn, _ := json.Marshal(drawUser(t, 3))
		message := user(t, string(drawn))
		text, _ := protojson.MarshalOptions{UseProtoNames: true}.Marshal(message)
		whole, _ := codecs[0].decode(text)
		kept, _ := plainFilter(whole, paths, "zone", true)
		want, _ := json.Marshal(kept)
		views, whyNot := newRig(t, "format: shop.User", release).send("", marshal(t, message))
		if len(views) != 1 {
			t.Fatalf("%s", whyNot)
		}
		if got := unmarshalUser(t, views[0].Body); !proto.Equal(got, user(t, string(want))) {
			t.Fatalf("%s\n got %v\nwant %s", release, got, want)
		}
	})
}
