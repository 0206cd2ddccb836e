package format

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"
	ugorji "github.com/ugorji/go/codec"
)

func jsonOf(t testing.TB, value any) string {
	data, err := json.Marshal(value)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func cborOf(t testing.TB, value any) string {
	data, err := cbor.Marshal(value)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func unhex(t testing.TB, text string) []byte {
	data, err := hex.DecodeString(text)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

const oneTo25 = "0102030405060708090a0b0c0d0e0f101112131415161718181819"

// rfcExamples is Appendix A of RFC 8949, with each value as the tests show it.
var rfcExamples = map[string]string{
	"00": "0", "01": "1", "0a": "10", "17": "23", "1818": "24", "1819": "25", "1864": "100", "1903e8": "1000", "1a000f4240": "1000000",
	"1b000000e8d4a51000": "1000000000000", "1bffffffffffffffff": "18446744073709551615", "c249010000000000000000": "18446744073709551616",
	"3bffffffffffffffff": "-18446744073709551616", "c349010000000000000000": "-18446744073709551617", "20": "-1", "29": "-10", "3863": "-100", "3903e7": "-1000",
	"f90000": "0", "f98000": "-0", "f93c00": "1", "fb3ff199999999999a": "1.1", "f93e00": "1.5", "f97bff": "65504", "fa47c35000": "100000",
	"fa7f7fffff": "3.4028235e+38", "fb7e37e43c8800759c": "1e+300", "f90001": "5.960464477539063e-08", "f90400": "0.00006103515625", "f9c400": "-4",
	"fbc010666666666666": "-4.1", "f97c00": "+Inf", "f97e00": "NaN", "f9fc00": "-Inf", "fa7f800000": "+Inf", "fa7fc00000": "NaN", "faff800000": "-Inf",
	"fb7ff0000000000000": "+Inf", "fb7ff8000000000000": "NaN", "fbfff0000000000000": "-Inf",
	"f4": "false", "f5": "true", "f6": "null", "f7": "null", "f0": "?", "f8ff": "?",
	"c074323031332d30332d32315432303a30343a30305a": `"2013-03-21T20:04:00Z"`, "c11a514b67b0": "1363896240", "c1fb41d452d9ec200000": "1363896240.5",
	"d74401020304": "<AQIDBA==>", "d818456449455446": "<ZElFVEY=>", "d82076687474703a2f2f7777772e6578616d706c652e636f6d": `"http://www.example.com"`,
	"40": "<>", "4401020304": "<AQIDBA==>", "60": `""`, "6161": `"a"`, "6449455446": `"IETF"`, "62225c": `"\"\\"`, "62c3bc": `"ü"`, "63e6b0b4": `"水"`, "64f0908591": `"𐅑"`,
	"80": "[]", "83010203": "[1,2,3]", "8301820203820405": "[1,[2,3],[4,5]]", "9819" + oneTo25: "[1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25]",
	"a0": "{}", "a201020304": `{"1":2,"3":4}`, "a26161016162820203": `{"a":1,"b":[2,3]}`, "826161a161626163": `["a",{"b":"c"}]`,
	"a56161614161626142616361436164614461656145": `{"a":"A","b":"B","c":"C","d":"D","e":"E"}`,
	"5f42010243030405ff":                         "<AQIDBAU=>", "7f657374726561646d696e67ff": `"streaming"`, "9fff": "[]",
	"9f018202039f0405ffff": "[1,[2,3],[4,5]]", "9f01820203820405ff": "[1,[2,3],[4,5]]", "83018202039f0405ff": "[1,[2,3],[4,5]]", "83019f0203ff820405": "[1,[2,3],[4,5]]",
	"9f" + oneTo25 + "ff":    "[1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25]",
	"bf61610161629f0203ffff": `{"a":1,"b":[2,3]}`, "826161bf61626163ff": `["a",{"b":"c"}]`, "bf6346756ef563416d7421ff": `{"Amt":-2,"Fun":true}`,
}

// malformedCBOR has one or two of each kind of fault in Appendix F.
var malformedCBOR = strings.Fields(`18 1901 1b01020304050607 38 58 78 98 b8 d8 f8 f900 fb000000 41 5affffffff00 7b7fffffffffffffff010203 81 8200 a1 a100 a20102 c0
	5f4100 7f6100 9f 9f0102 bf bf01020102 9f8000 9f9f9f9f9fffffffff 1c 3d 5e 7c 9d be dc fd f800 f818 f81f 5f00ff 5f6100ff 7f4100ff 5f5f4100ffff
	ff 81ff 8200ff a1ff a100ff 9f81ff bf00ff bf000000ff 1f 3f df 0000`)

func TestTheExamplesOfRFC8949(t *testing.T) {
	for example, want := range rfcExamples {
		body := unhex(t, "81"+example)
		tree := treeOf(t, CBOR, body)
		if got := show(valueOf(tree, 1)); got != want {
			t.Errorf("%s is %s, want %s", example, got, want)
		}
		// All but those of indefinite length are written back byte for byte.
		isIndefinite := slices.ContainsFunc(tree.nodes, func(n node) bool { return body[n.raw.from]&0x1f == 31 })
		written := tree.Append(nil, keepAll(tree))
		if want != "?" && (show(valueOf(treeOf(t, CBOR, written), 1)) != want || !isIndefinite && (string(written) != string(body) || tree.IsNonCanonical())) {
			t.Errorf("%s is written as %x; non-canonical is %v", example, written[1:], tree.IsNonCanonical())
		}
	}
	for _, example := range malformedCBOR {
		if err := new(Tree).Parse(CBOR, unhex(t, example)); !errors.Is(err, errNotCBOR) {
			t.Errorf("%s: %v", example, err)
		}
	}
}

func TestNoSpellingOfCBORAddsToAView(t *testing.T) {
	for body, want := range map[string]string{
		"811801": "8101", "81780161": "816161", "817f616160ff": "816161", "a1180101": "a10101", "81c2420001": "81c24101", "81d9d9f701": "8101", "81d80001": "81c001",
		// A string reference, a record of cbor-x and two tags on one value are opaque.
		"8201d81900": "8101", "8201d9dfff820102": "8101", "8201c1c101": "8101",
	} {
		tree := treeOf(t, CBOR, unhex(t, body))
		edits, last := keepAll(tree), tree.Len()-1
		if tree.Kind(last) == Opaque {
			edits.Actions[last] = Drop
		} else if !tree.IsNonCanonical() {
			t.Errorf("%s is canonical", body)
		}
		if got := hex.EncodeToString(tree.Append(nil, edits)); got != want {
			t.Errorf("%s is written as %s, want %s", body, got, want)
		}
	}
	for body, want := range map[string]error{"a2616101616102": errRepeatedKey, "a20101613102": errRepeatedKey, "a1410001": errKeyType, "61ff": errNotCBOR, "7f61c361bcff": errNotCBOR} {
		if err := new(Tree).Parse(CBOR, unhex(t, body)); !errors.Is(err, want) {
			t.Errorf("%s: %v", body, err)
		}
	}
}

func TestCBOROfTwoEncoders(t *testing.T) {
	want, err := plainValue(map[any]any{"a": []any{1.5, "x\n", nil}, int64(-7): []byte{1}})
	if err != nil {
		t.Fatal(err)
	}
	document := map[any]any{"a": []any{1.5, "x\n", nil}, -7: []byte{1}}
	bodies := [][]byte{[]byte(cborOf(t, document))}
	for _, isStreamed := range []bool{false, true} {
		var body []byte
		ugorji.NewEncoderBytes(&body, &ugorji.CborHandle{IndefiniteLength: isStreamed}).MustEncode(document)
		bodies = append(bodies, body)
	}
	for _, body := range bodies {
		tree := treeOf(t, CBOR, body)
		var back any
		ugorji.NewDecoderBytes(tree.Append(nil, keepAll(tree)), new(ugorji.CborHandle)).MustDecode(&back)
		if got, err := plainValue(back); err != nil || show(got) != show(want) || show(valueOf(tree, 0)) != show(want) {
			t.Errorf("%x is %s, and is written as %v", body, show(valueOf(tree, 0)), back)
		}
	}
}

func FuzzCBOR(f *testing.F) {
	for example := range rfcExamples {
		f.Add(unhex(f, "82"+example+"a16161"+example), uint64(len(example)))
	}
	for seed := range uint64(50) {
		f.Add([]byte(cborOf(f, sampleDocument)), seed)
	}
	decoder, err := cbor.DecOptions{MaxNestedLevels: 2 * MaxDepth, MaxArrayElements: MaxValues, MaxMapPairs: MaxValues}.DecMode()
	if err != nil {
		f.Fatal(err)
	}
	o := oracle{format: CBOR, replaced: replacedInBinary, decode: func(data []byte) (value any, err error) {
		if err := decoder.Unmarshal(data, &value); err != nil {
			return nil, err
		}
		return plainValue(value)
	}}
	var tree Tree
	f.Fuzz(func(t *testing.T, body []byte, seed uint64) {
		err := tree.Parse(CBOR, body)
		if err == nil && decoder.Wellformed(body) != nil && !strings.Contains(fmt.Sprint(decoder.Wellformed(body)), "nested level") {
			t.Fatalf("%x is read: %v", body, decoder.Wellformed(body))
		}
		if err != nil {
			return
		}
		for i := range tree.Len() {
			// That decoder widens a float32, and makes tags into types of its own. The examples test those.
			if first := tree.bytes(tree.nodes[i].raw)[0]; tree.Kind(i) == Opaque || first == cborFloat32 || first&0xe0 == cborTag {
				treeOf(t, CBOR, tree.Append(nil, randomEdits(&tree, seed, Drop, Blank, Hide)))
				return
			}
		}
		o.check(t, &tree, body, seed, Drop, Blank, Hide)
	})
}
