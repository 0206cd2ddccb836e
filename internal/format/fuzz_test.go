package format

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	ugorji "github.com/ugorji/go/codec"
)

// errNoOpinion is a decoder's answer for a body that it does not show as the reader does, on purpose.
var errNoOpinion = errors.New("no opinion")

// oracle is a decoder that shares no code with the reader.
type oracle struct {
	format *Format
	decode func(data []byte) (any, error)
	// replaced gives what the format makes of a replacement.
	replaced func(tree *Tree, with Replacement) scalar
}

var someReplacements = []Replacement{
	{Kind: Text, Text: []byte("sealed1abc")}, {Kind: Text}, {Kind: Text, Text: []byte("\"é\\\n\x01" + strings.Repeat("long", 40))},
	{Kind: Bytes, Text: []byte{0xff, 0}}, {Kind: Bytes, Text: []byte("ok")},
	{Kind: Number, Text: []byte("-300")}, {Kind: Number, Text: []byte("1.5")}, {Kind: Number, Text: []byte("x")},
}

// randomEdits gives each value some action. Splice takes the replacements alone.
func randomEdits(tree *Tree, seed uint64, actions ...Action) Edits {
	random, edits := rand.New(rand.NewPCG(seed, 0)), keepAll(tree)
	for i := 1; i < tree.Len(); i++ {
		with := someReplacements[random.IntN(len(someReplacements))]
		switch with.Node = i; {
		case tree.Kind(i) == Opaque:
			edits.Actions[i] = Drop
		case random.IntN(4) == 0:
			edits.Actions[i] = actions[random.IntN(len(actions))]
		case random.IntN(3) == 0 && tree.CanReplace(i, with):
			edits.Actions[i], edits.Replacements = Replace, append(edits.Replacements, with)
		}
	}
	return edits
}

// onlyReplacing returns the edits that say what Splice does.
func onlyReplacing(tree *Tree, replacements []Replacement) Edits {
	edits := Edits{keepAll(tree).Actions, replacements}
	for _, with := range replacements {
		edits.Actions[with.Node] = Replace
	}
	return edits
}

// edited is the plain meaning of edits.
func (o oracle) edited(tree *Tree, i int, edits Edits) any {
	kind, action := tree.Kind(i), edits.Actions[i]
	members, elements := map[string]any{}, []any{}
	for child := i + 1; child < tree.End(i) && action == Keep; child = tree.End(child) {
		if edits.Actions[child] != Drop {
			value := o.edited(tree, child, edits)
			members[string(tree.Key(child))], elements = value, append(elements, value)
		}
	}
	for _, with := range edits.Replacements {
		if with.Node == i {
			return o.replaced(tree, with)
		}
	}
	switch {
	case action == Hide:
		return scalar{Text, Withheld}
	case kind == Object:
		return members
	case kind == Array:
		return elements
	case action == Blank:
		return scalar{kind, map[Kind]string{Null: "null", Boolean: "false", Number: "0"}[kind]}
	}
	return valueOf(tree, i)
}

// check holds the reader, Append and Splice to the oracle, for a body that the reader has taken.
func (o oracle) check(t *testing.T, tree *Tree, body []byte, seed uint64, actions ...Action) {
	same := func(what string, data []byte, want any) {
		t.Helper()
		if got, err := o.decode(data); !errors.Is(err, errNoOpinion) && (err != nil || show(got) != show(want)) {
			t.Fatalf("%s of %q is %q\n got %v (%v)\nwant %s", what, body, data, got, err, show(want))
		}
	}
	same("the reading", body, valueOf(tree, 0))
	if _, err := o.decode(body); err != nil || tree.Kind(0) < Object {
		return
	}
	if spliced := tree.Splice(nil, nil); !bytes.Equal(spliced, body) {
		t.Fatalf("%q with nothing replaced is %q", body, spliced)
	}
	edits := randomEdits(tree, seed, actions...)
	same("a splice", tree.Splice(nil, edits.Replacements), o.edited(tree, 0, onlyReplacing(tree, edits.Replacements)))
	view := tree.Append(nil, edits)
	same("a view", view, o.edited(tree, 0, edits))
	if again := treeOf(t, o.format, view); again.IsNonCanonical() {
		t.Fatalf("the view %q of %q is not canonical", view, body)
	}
}

// plainValue converts what a general decoder gives.
func plainValue(decoded any) (value any, err error) {
	switch decoded := decoded.(type) {
	case nil:
		return scalar{Null, "null"}, nil
	case bool:
		return scalar{Boolean, fmt.Sprint(decoded)}, nil
	case json.Number, int64, uint64:
		return scalar{Number, fmt.Sprint(decoded)}, nil
	case float64:
		return floatValue(decoded, 64), nil
	case float32:
		return floatValue(float64(decoded), 32), nil
	case string:
		if !utf8.ValidString(decoded) {
			return nil, errNoOpinion
		}
		return scalar{Text, decoded}, nil
	case []byte:
		return scalar{Bytes, string(decoded)}, nil
	case []any:
		for i := 0; i < len(decoded) && err == nil; i++ {
			decoded[i], err = plainValue(decoded[i])
		}
		return decoded, err
	}
	if reflect.TypeOf(decoded).Kind() != reflect.Map {
		return nil, errNoOpinion
	}
	members := map[string]any{}
	for pair := reflect.ValueOf(decoded).MapRange(); pair.Next() && err == nil; {
		members[fmt.Sprint(pair.Key())], err = plainValue(pair.Value().Interface())
	}
	return members, err
}

func floatValue(number float64, bits int) scalar {
	if size := max(number, -number); size != 0 && (size < 1e-6 || size >= 1e21) {
		return scalar{Number, strconv.FormatFloat(number, 'e', -1, bits)}
	}
	return scalar{Number, strconv.FormatFloat(number, 'f', -1, bits)}
}

func replacedInJSON(_ *Tree, with Replacement) scalar {
	if with.Kind == Bytes {
		return scalar{Text, base64.StdEncoding.EncodeToString(with.Text)}
	}
	return scalar{with.Kind, string(with.Text)}
}

func replacedInBinary(tree *Tree, with Replacement) scalar {
	if with.Kind == Text && tree.Kind(with.Node) == Bytes {
		with.Kind = Bytes
	}
	return scalar{with.Kind, string(with.Text)}
}

// repeatsAJSONKey reads the value that tokens is at.
func repeatsAJSONKey(tokens *json.Decoder) (repeats bool) {
	first, _ := tokens.Token()
	if _, isContainer := first.(json.Delim); !isContainer {
		return false
	}
	for seen := map[json.Token]bool{}; tokens.More(); repeats = repeatsAJSONKey(tokens) || repeats {
		if first == json.Delim('{') {
			key, _ := tokens.Token()
			repeats, seen[key] = repeats || seen[key], true
		}
	}
	_, _ = tokens.Token()
	return repeats
}

func jsonDecoder(data []byte) *json.Decoder {
	decoder := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(data, []byte("\ufeff"))))
	decoder.UseNumber()
	return decoder
}

func FuzzJSON(f *testing.F) {
	var wide strings.Builder
	for i := range 200 {
		fmt.Fprintf(&wide, `"k%03dk":%[1]d,`, i)
	}
	for seed, value := range []string{
		`"x"`, `""`, `"\u0078\"\\\/\b\f\n\r\t\u0000"`, `"é\u00e9😀\ud83d\ude00"`, "\"a\xff\\n\xe2\x82\"", `"\ud83d"`, `"\ude00\ud83d\u0041"`, `"\ud83d\u12"`,
		`0`, `-0`, `1.50`, `-1e+400`, `01`, `1.`, `-`, `1e`, `+1`, `true`, `false`, `null`, `tru`, `NaN`, `[]`, `[ ]`, `[1,]`, `[1 2]`, `[1}`, `{]`, `{,}`, `{"k"}`,
		`[[1,{"k":[null]}],"x"]`, `{"k":1,"\u006b":2}`, `{"\ud800":1,"\ud801":2}`, "{\"\xfe\":1,\"\ufffd\":2}", `{"":1,"":1}`, `{"k":{"k":1},"kk":1}`,
		"{" + wide.String() + `"k":0}`, "{" + wide.String() + `"k199k":0}`, `{"k":{` + wide.String() + `"k":0},"k":0}`, `1} {"a":1`,
	} {
		f.Add([]byte(value), uint64(seed))
		f.Add([]byte(`{"a":`+value+`}`), uint64(seed))
		f.Add([]byte("\ufeff{\r\n\t\"eight or more\": \"bytes !#[]^ \u007f\",  \"a\" : {\"b\": "+value+"}}\n"), uint64(seed))
	}
	for c := range 256 {
		f.Add([]byte{byte(c), '1'}, uint64(c))
		f.Add(fmt.Appendf(nil, `{"k%s":"abc%[1]sdefghijk"}`, []byte{byte(c)}), uint64(c))
	}
	o := oracle{replaced: replacedInJSON, decode: func(data []byte) (value any, err error) {
		if err := jsonDecoder(data).Decode(&value); err != nil {
			return nil, err
		}
		return plainValue(value)
	}}
	var tree Tree
	f.Fuzz(func(t *testing.T, body []byte, seed uint64) {
		err := tree.Parse(nil, body)
		isReadable := json.Valid(bytes.TrimPrefix(body, []byte("\ufeff"))) && !repeatsAJSONKey(jsonDecoder(body))
		if isReadable != (err == nil) && !errors.Is(err, errTooDeep) {
			t.Fatalf("%q: %v", body, err)
		}
		if err == nil {
			o.check(t, &tree, body, seed, Drop, Blank, Hide)
		}
	})
}

// sampleDocument has a value of each kind that MessagePack and CBOR share.
var sampleDocument = map[any]any{
	"a": []any{1.5, "x\n", nil, -200, uint64(1 << 63), []byte{0xff}, strings.Repeat("long", 70)}, 7: true, -7: map[string]any{},
	"b": map[string]any{"a": false, "b": map[string]any{"c": 1, "d": "é", "e": []any{}}}, "": "",
}

func FuzzMessagePack(f *testing.F) {
	handle := &ugorji.MsgpackHandle{WriteExt: true}
	handle.Canonical = true
	var sample []byte
	ugorji.NewEncoderBytes(&sample, handle).MustEncode(sampleDocument)
	for seed := range uint64(50) {
		f.Add(sample, seed)
	}
	o := oracle{format: MessagePack, replaced: replacedInBinary, decode: func(data []byte) (value any, err error) {
		if err := ugorji.NewDecoderBytes(data, handle).Decode(&value); err != nil {
			return nil, err
		}
		return plainValue(value)
	}}
	var tree Tree
	f.Fuzz(func(t *testing.T, body []byte, seed uint64) {
		if tree.Parse(MessagePack, body) != nil {
			return
		}
		for i := range tree.Len() {
			// That decoder widens a float32, and looks into the extensions that it knows.
			if tree.Kind(i) == Opaque || tree.isPackedExtension(i) || tree.bytes(tree.nodes[i].raw)[0] == 0xca {
				return
			}
		}
		o.check(t, &tree, body, seed, Drop, Blank, Hide)
	})
}
