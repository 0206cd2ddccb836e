package format

import (
	"strings"
	"testing"
)

func TestAStringThatIsNotUnicodeKeepsWhatItHad(t *testing.T) {
	tree := treeOf(t, nil, []byte("{\"\\uD83D\": \"\\u0041\\ude00\\/\", \"b\": \"M\xfcller\\n\"}"))
	if got, want := show(valueOf(tree, 0)), "{\"b\":\"M\ufffdller\\n\",\"\ufffd\":\"A\ufffd/\"}"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if got, want := string(tree.Append(nil, keepAll(tree))), "{\"\\ud83d\":\"A\\ude00/\",\"b\":\"M\xfcller\\n\"}"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestSpellingsThatNoEncoderWrites(t *testing.T) {
	for body, want := range map[string]bool{
		`{"a": [1, "\u00e9\u003c\n"]}`: false, "{\r\n\t\"a\": [\n    1\n  ]\n}\n": false,
		`{"a":  1}`: true, `{"\u0061":1}`: true, "{\n \t\"a\":1}": true, "{}\n\n": true, "[\n         1]": true,
	} {
		if got := treeOf(t, nil, []byte(body)).IsNonCanonical(); got != want {
			t.Errorf("%q: %v", body, got)
		}
	}
}

func TestSpliceLeavesAllElseAsItWas(t *testing.T) {
	user, long := messages()["shop.User"], strings.Repeat("x", 200)
	for _, c := range []struct {
		format           *Format
		body, path       string
		kind             Kind
		text, wantResult string
	}{
		{nil, "\ufeff{ \"\\u0061\" :  1.50,\"b\":\"x\" }", "b", Number, "7", "\ufeff{ \"\\u0061\" :  1.50,\"b\":7 }"},
		{nil, `[1e0, 2]`, "1", Bytes, "\xff", `[1e0, "/w=="]`},
		{MessagePack, "\xde\x00\x02\xd9\x01a\xc4\x01x\xa1b\xd8\x05secret in an ext", "a", Text, "y", "\xde\x00\x02\xd9\x01a\xc4\x01y\xa1b\xd8\x05secret in an ext"},
		{MessagePack, "\x91\xa0", "0", Number, "18446744073709551616", "\x91\xcb\x43\xf0\x00\x00\x00\x00\x00\x00"},
		{user, "\xfa\x01\x01?\x42\x06\x12\x01x\x08\x81\x00\x08\x01", "friend.display_name", Text, long, "\xfa\x01\x01?\x42\xce\x01\x12\xc8\x01" + long + "\x08\x81\x00\x08\x01"},
		{user, "\x9a\x01\x00", "nickname", Number, "12", "\x9a\x01\x04\x0a\x0212"},
		{user, "\x52\x03\x0a\x01k", "notes.k", Text, "v", "\x52\x06\x0a\x01k\x12\x01v"},
	} {
		tree := treeOf(t, c.format, []byte(c.body))
		if got := string(tree.Splice(nil, []Replacement{{nodeAt(t, tree, c.path), c.kind, []byte(c.text)}})); got != c.wantResult {
			t.Errorf("%q\n got %q\nwant %q", c.body, got, c.wantResult)
		}
	}
}

func TestWhatCannotBeReplaced(t *testing.T) {
	user := treeOf(t, messages()["shop.User"], protobufOf(t, "shop.User", sampleUser))
	packed := treeOf(t, MessagePack, []byte("\x92\xd6\xff1234\x01"))
	text := treeOf(t, nil, []byte(`["\ud83d", "x", []]`))
	for _, c := range []struct {
		tree *Tree
		path string
		kind Kind
		text string
		want bool
	}{
		{user, "id", Text, "x", false}, {user, "plan", Text, "FREE", false}, {user, "active", Text, "x", false}, {user, "verified", Text, "x", false},
		{user, "detail", Text, "x", false}, {user, "display_name", Bytes, "\xff", false}, {user, "photo", Bytes, "\xff", true},
		{user, "extra.a.1", Text, "x", true}, {user, "extra.a.2", Number, "1e999", false}, {user, "extra.a.2", Number, "1", true},
		{packed, "0", Text, "x", false}, {packed, "1", Number, "NaN", true}, {packed, "1", Number, "0x1", false},
		{text, "0", Text, "x", false}, {text, "1", Number, "NaN", false}, {text, "1", Text, "\xff", false}, {text, "2", Text, "x", false},
	} {
		i := nodeAt(t, c.tree, c.path)
		if got := c.tree.CanReplace(i, Replacement{i, c.kind, []byte(c.text)}); got != c.want {
			t.Errorf("%s by %s %q: %v", c.path, c.kind, c.text, got)
		}
	}
	if got := string(text.Append(nil, Edits{Actions: []Action{Keep, Drop, Replace, Drop}})); got != `["[withheld]"]` {
		t.Errorf("a value without its replacement is written as %s", got)
	}
}

func TestAViewKeepsRequiredFields(t *testing.T) {
	order := messages()["legacy.Order"]
	tree := treeOf(t, order, protobufOf(t, "legacy.Order",
		`{"sku": "hat", "count": 2, "state": "PAID", "to": {"street": "Elm", "latitude": 1}, "stops": [{"street": "Oak", "latitude": 2}]}`))
	for _, action := range []Action{Drop, Blank} {
		edits := keepAll(tree)
		for _, path := range []string{"state", "to", "stops.0.street"} {
			edits.Actions[nodeAt(t, tree, path)] = action
		}
		edits.Actions[nodeAt(t, tree, "count")] = Hide
		view, err := decodeMessage(order, tree.Append(nil, edits))
		const want = `{"count":0,"sku":"hat","state":"PLACED","stops":[{"latitude":2,"street":""}],"to":{"latitude":0,"street":""}}`
		if got := show(messageValue(view)); err != nil || got != want {
			t.Errorf("got %s (%v)", got, err)
		}
	}
	endless := treeOf(t, messages()["legacy.Endless"], nil)
	if size := len(endless.Append(nil, keepAll(endless))); size > 3*maxZeroSize {
		t.Errorf("the zero of a message that requires itself has %d bytes", size)
	}
}

func TestAJSONNameThatFitsTwoFieldsIsNotUnique(t *testing.T) {
	tree := treeOf(t, messages()["legacy.Order"], []byte("\x0a\x01x\x32\x01x"))
	if name, isUnique := tree.JSONName(nodeAt(t, tree, "sku")); name != "sku" || !isUnique {
		t.Errorf("sku: %q, %v", name, isUnique)
	}
	if name, isUnique := tree.JSONName(nodeAt(t, tree, "card_number")); name != "cardNumber" || isUnique {
		t.Errorf("card_number: %q, %v", name, isUnique)
	}
}
