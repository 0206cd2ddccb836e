package view_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/sluice/sluice/internal/view"
)

const fuzzedRelease = `fields: [a, b.a, "*.b", b.b.>], except: [c]`

var fuzzedPaths = [][]string{{"a"}, {"b", "a"}, {"*", "b"}, {"b", "b", ">"}}

// fuzzCodec holds the view of any bytes to the plain filter, wherever both readers take them.
func fuzzCodec(f *testing.F, c codec, check func(t *testing.T, body []byte)) {
	seed, err := c.encode(map[string]any{"a": []any{1.5, "x\n", nil}, "b": map[string]any{"a": true, "b": map[string]any{"c": 1, "d": "é"}}, "e": "secret"})
	if err != nil {
		f.Fatal(err)
	}
	f.Add(seed)
	r := rigOf(f, "subjects: {s: {format: "+c.format+"}}\nservices: {a: {clearance: high, releases: {subject: s, "+fuzzedRelease+"}}}")
	f.Fuzz(func(t *testing.T, body []byte) {
		views, whyNot := r.send("", body)
		if len(views) == 0 || len(body) == 0 {
			if len(body) > 0 && whyNot == "" {
				t.Fatal("no view and no reason")
			}
			return
		}
		check(t, body)
		made, paths := slices.Clone(views[0].Body), views[0].Changes.LeftOut()
		if again, whyNot := r.send("", made); len(again) != 1 || again[0].Kind != view.Whole {
			t.Fatalf("the view %q is not its own view: %s", made, whyNot)
		}
		whole, err := c.decode(body)
		// The plain filter knows neither extensions nor dotted exceptions.
		if err != nil || c.format == "msgpack" && len(paths) > 0 && hasExtension(body) || bytes.Contains(body, []byte(".")) && hasDottedKey(whole) {
			return
		}
		want, _ := plainFilter(whole, fuzzedPaths, "c", true)
		if got, err := c.decode(made); err != nil || spell(got) != spell(want) {
			t.Fatalf("%q\n got %#v (%v)\nwant %#v", body, got, err, want)
		}
	})
}

// spell makes values comparable that hold NaN or pointers.
func spell(value any) string {
	if text, err := json.Marshal(value); err == nil {
		return string(text)
	}
	return fmt.Sprint(value)
}

func hasExtension(body []byte) bool {
	return slices.ContainsFunc(body, func(b byte) bool { return b >= 0xc7 && b <= 0xc9 || b >= 0xd4 && b <= 0xd8 })
}

func hasDottedKey(value any) bool {
	switch value := value.(type) {
	case []any:
		return slices.ContainsFunc(value, hasDottedKey)
	case map[string]any:
		for key, member := range value {
			if bytes.ContainsRune([]byte(key), '.') || hasDottedKey(member) {
				return true
			}
		}
	}
	return false
}

func FuzzJSON(f *testing.F) {
	fuzzCodec(f, codecs[0], func(t *testing.T, body []byte) {
		if !json.Valid(body) {
			t.Fatalf("%q has a view", body)
		}
	})
}

func FuzzMessagePack(f *testing.F) { fuzzCodec(f, codecs[1], func(*testing.T, []byte) {}) }

func FuzzStruct(f *testing.F) {
	fuzzCodec(f, codecs[2], func(t *testing.T, body []byte) {
		if _, err := codecs[2].decode(body); err != nil {
			t.Fatalf("%q has a view: %v", body, err)
		}
	})
}

func FuzzProtobuf(f *testing.F) {
	f.Add(marshal(f, user(f, `{"id": 1, "cardNumber": "x", "plan": "PRO", "scores": [1, -2], "notes": {"a": "b"}, "byId": {"-1": {"zone": 1}},
		"pager": 3, "rating": 1.5, "createdAt": "2026-01-02T03:04:05Z", "team": [{"cardNumber": "y"}]}`)))
	r := rigOf(f, "protos: shop.proto\nsubjects: {s: {format: shop.User}}\n"+
		"services: {a: {clearance: high, releases: {subject: s, fields: [id, plan, active, scores, notes.*, pager, rating, roles]}}}")
	f.Fuzz(func(t *testing.T, body []byte) {
		views, _ := r.send("", body)
		if len(views) == 0 {
			return
		}
		want := user(t, "{}")
		if proto.Unmarshal(body, want) != nil {
			return // inside an Any, which is not read and not released
		}
		want.SetUnknown(nil)
		for _, name := range []protoreflect.Name{"display_name", "card_number", "friend", "team", "by_id", "photo", "zone", "phone", "extra", "created_at", "nickname", "detail"} {
			want.Clear(userType().Fields().ByName(name))
		}
		if got := unmarshalUser(t, views[0].Body); !proto.Equal(got, want) {
			t.Fatalf("%q\n got %v\nwant %v", body, got, want)
		}
	})
}
