package format

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"

	"github.com/klauspost/compress/snappy"
	"github.com/klauspost/compress/zstd"
	"google.golang.org/protobuf/encoding/protowire"
)

// formatOf returns a format with inner fields, given as pairs of a path and a format.
func formatOf(t testing.TB, name string, inside ...string) *Format {
	t.Helper()
	protos := Protos{catalog: catalog{messages()}}
	parse := func(name string) *Format {
		if by, ok := strings.CutPrefix(name, "by header:"); ok {
			return protos.Choose(by, nil, nil)
		} else if by, ok := strings.CutPrefix(name, "by "); ok {
			return protos.Choose(by, ParsePath(by), map[string]*Format{"FREE": MessagePack, "1": nil})
		}
		f, err := protos.Parse(name)
		if err != nil {
			t.Fatal(err)
		}
		return f
	}
	var fields []InnerField
	for ; len(inside) > 0; inside = inside[2:] {
		fields = append(fields, InnerField{inside[0], ParsePath(inside[0]), parse(inside[1])})
	}
	return protos.Inside(fields).Onto(parse(name))
}

func base64Of(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }

// gzipOf uses the standard library, and leaves a secret in each place that gzip has for one.
func gzipOf(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	w.Name, w.Comment, w.Extra = "secret", "secret", []byte("secret")
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return out.String()
}

func streamed(open func(io.Writer) io.WriteCloser, piece string, times int) string {
	var out bytes.Buffer
	w := open(&out)
	for range times {
		_, _ = io.WriteString(w, piece)
	}
	_ = w.Close()
	return out.String()
}

func zstdWriter(out io.Writer) io.WriteCloser {
	w, _ := zstd.NewWriter(out, zstd.WithEncoderConcurrency(1), zstd.WithEncoderLevel(zstd.SpeedFastest))
	return w
}

func zstdOf(text string) string { return streamed(zstdWriter, text, 1) }

func field(number protowire.Number, content string) string {
	return string(protowire.AppendString(protowire.AppendTag(nil, number, protowire.BytesType), content))
}

func anyOf(url, content string) string { return field(1, url) + field(2, content) }

func TestEachWrappingIsWrittenBackAsItCame(t *testing.T) {
	const whole, view = `{"a":"???>>>","secret":10}`, `{"a":"???>>>"}`
	read := func(r io.Reader, err error) ([]byte, error) {
		if err != nil {
			return nil, err
		}
		return io.ReadAll(r)
	}
	gunzip := func(data string) ([]byte, error) { return read(gzip.NewReader(strings.NewReader(data))) }
	type row struct {
		format, body string
		undo         func(string) ([]byte, error)
		isRoomy      bool
	}
	rows := []row{
		{"base64", base64Of(whole)[:8] + "\r\n" + base64Of(whole)[8:], base64.StdEncoding.DecodeString, true},
		{"base64", strings.Replace(base64Of(whole), "0=", "1=", 1), base64.StdEncoding.DecodeString, true},
		{"gzip", gzipOf(whole), gunzip, true},
		{"gzip", gzipOf(whole[:5]) + gzipOf(whole[5:]), gunzip, true},
		{"zstd", zstdOf(whole) + "\x50\x2a\x4d\x18\x06\x00\x00\x00secret", func(data string) ([]byte, error) { return zstd.DecodeTo(nil, []byte(data)) }, true},
		{"snappy", string(snappy.Encode(nil, []byte(whole))), func(data string) ([]byte, error) { return snappy.DecodeStrict(nil, []byte(data)) }, true},
		{"snappy", streamed(func(out io.Writer) io.WriteCloser { return snappy.NewBufferedWriter(out) }, whole, 1),
			func(data string) ([]byte, error) { return read(snappy.NewReader(strings.NewReader(data)), nil) }, true},
		{"gzip+base64+gzip", gzipOf(base64Of(gzipOf(whole))), func(data string) ([]byte, error) {
			text, err := gunzip(data)
			packed, _ := base64.StdEncoding.DecodeString(string(text))
			if err != nil || bytes.Contains(packed, []byte("secret")) {
				return packed, err
			}
			return gunzip(string(packed))
		}, true},
	}
	for _, encoding := range base64Encodings {
		rows = append(rows, row{"base64", encoding.EncodeToString([]byte(whole)), encoding.Strict().DecodeString, false})
	}
	for _, c := range rows {
		tree := treeOf(t, formatOf(t, c.format+"+json"), []byte(c.body))
		edits := keepAll(tree)
		edits.Actions[nodeAt(t, tree, "secret")] = Drop
		written := string(tree.Append(nil, edits))
		if got, err := c.undo(written); err != nil || string(got) != view || strings.Contains(written, "secret") || tree.IsNonCanonical() != c.isRoomy {
			t.Errorf("%s %q: wrote %q, which is %q (%v); non-canonical is %v", c.format, c.body, written, got, err, tree.IsNonCanonical())
		}
	}
}

func TestANamedKindOfBase64IsWrittenWhateverTheOriginalShows(t *testing.T) {
	for name, encoding := range map[string]*base64.Encoding{"base64raw": base64.RawStdEncoding, "base64url": base64.URLEncoding, "base64rawurl": base64.RawURLEncoding} {
		for _, start := range []string{"", "x", "xx"} {
			for _, secret := range []string{"", "s", "ss", "???"} {
				kept := `{"a":"` + start + `?"`
				tree := treeOf(t, formatOf(t, name+"+json"), []byte(encoding.EncodeToString([]byte(`{"secret":"`+secret+`",`+kept[1:]+`}`))))
				edits := keepAll(tree)
				edits.Actions[nodeAt(t, tree, "secret")] = Drop
				if got, want := string(tree.Append(nil, edits)), encoding.EncodeToString([]byte(kept+"}")); got != want {
					t.Errorf("%s with the secret %q: wrote %q, want %q", name, secret, got, want)
				}
			}
		}
	}
}

func TestInnerBodiesJoinTheTree(t *testing.T) {
	user := "\x08\x01" + field(2, "x")
	nested := `{"a":1}`
	for range MaxInside + 1 {
		nested = `{"a":"` + base64Of(nested) + `"}`
	}
	for _, c := range []struct {
		format     *Format
		body, want string
	}{
		{formatOf(t, "json", "a.b", "json"), `[{"a":{"b":["{\"c\":\"\\ud83d\"}",null,"","null"],"c":"{}"}}]`, "[{\"a\":{\"b\":[{\"c\":\"\ufffd\"},null,\"\",null],\"c\":\"{}\"}}]"},
		{formatOf(t, "json", "*", "base64+msgpack", "b", "json"), `{"a":"` + base64Of("\x81\x01\x02") + `","b":"[1]","c":"[withheld]"}`, `{"a":{"1":2},"b":[1],"c":"[withheld]"}`},
		{formatOf(t, "json", "a", "base64+gzip+shop.User"), `{"z":0,"a":"` + base64Of(gzipOf(user)) + `"}`, `{"a":{"display_name":"x","id":1},"z":0}`},
		{formatOf(t, "msgpack", "1", "cbor"), "\x82\x01\xc4\x04\xa1\x61a\x01\xa1b\x02", `{"1":{"a":1},"b":2}`},
		{formatOf(t, "zstd+cbor", "a", "cbor"), zstdOf("\xa1\x61a\xd8\x18\x45\xd9\x01\x02\x81\x01"), `{"a":[1]}`},
		{formatOf(t, "shop.User", "photo", "shop.User", "attachment", "json", "extra.a", "json", "notes.*", "json"),
			field(10, field(1, "k")+field(2, "[2]")) + field(12, "") + field(17, field(1, field(1, "a")+field(2, field(3, `{"b":3}`)))) + field(22, field(1, `{"c":4}`)),
			`{"attachment":{"c":4},"extra":{"a":{"b":3}},"notes":{"k":[2]},"photo":{}}`},
		{formatOf(t, "shop.User", "detail", "google.protobuf.Any", "detail.detail", "google.protobuf.Any"),
			field(20, anyOf("example.org/secret/shop.User", user+field(20, anyOf("/google.protobuf.Duration", "\x08\x02")))), `{"detail":{"detail":{"seconds":2},"display_name":"x","id":1}}`},
		{formatOf(t, "gzip+google.protobuf.Any"), gzipOf(anyOf(usualHost+"shop.User", user)), `{"display_name":"x","id":1}`},
		{formatOf(t, "shop.User", "photo", "by plan"), field(12, "\x91\x01"), `{"photo":[1]}`},
		{formatOf(t, "shop.User", "photo", "by plan"), "\x20\x01" + field(12, "[1]"), `{"photo":[1],"plan":"PRO"}`},
		{formatOf(t, "json", "a", "base64+json", "a.a", "base64+json", "a.a.a", "base64+json", "a.a.a.a", "base64+json", "*.*.*.*.*", "base64+json"), nested, `{"a":{"a":{"a":{"a":{"a":?}}}}}`},
	} {
		tree := treeOf(t, c.format, []byte(c.body))
		if got := show(valueOf(tree, 0)); got != c.want {
			t.Errorf("%q\n got %s\nwant %s", c.body, got, c.want)
		}
		if view := tree.Append(nil, keepAll(tree)); bytes.Contains(view, []byte("secret")) {
			t.Errorf("the view of %q is %q", c.body, view)
		}
		for seed := range uint64(100) {
			checkRewrites(t, c.format, tree, seed)
		}
	}
}

// checkRewrites holds what is written of a tree with inner bodies to the plain meaning of the edits. It reads
// that back with the reader, since each codec and wrapping is held to an independent decoder by itself.
func checkRewrites(t *testing.T, f *Format, tree *Tree, seed uint64) {
	t.Helper()
	edits := randomEdits(tree, seed, Drop, Blank)
	for _, chooser := range tree.Choosers() {
		edits.Actions[chooser.Node] = Keep
	}
	o := oracle{replaced: func(tree *Tree, with Replacement) scalar {
		switch codec := tree.layerOf(with.Node).content.codecOf(); {
		case codec == jsonCodec{} || codec == protobufCodec{} && tree.proto.sources[with.Node].value.ContainingMessage().FullName() == valueName:
			return replacedInJSON(tree, with)
		case codec == protobufCodec{}:
			return scalar{tree.Kind(with.Node), string(with.Text)}
		}
		return replacedInBinary(tree, with)
	}}
	same := func(what string, data []byte, want any) {
		t.Helper()
		var again Tree
		err := again.Parse(f, data)
		if err != nil {
			t.Fatalf("%s of %s is %q, which %v", what, show(valueOf(tree, 0)), data, err)
		}
		if got, want := show(withoutZeros(valueOf(&again, 0))), show(withoutZeros(want)); got != want {
			t.Fatalf("%s of %s is %q\n got %s\nwant %s", what, show(valueOf(tree, 0)), data, got, want)
		}
	}
	same("a splice", tree.Splice(nil, edits.Replacements), o.edited(tree, 0, onlyReplacing(tree, edits.Replacements)))
	same("a view", tree.Append(nil, edits), o.edited(tree, 0, edits))
}

func FuzzInside(f *testing.F) {
	format := formatOf(f, "json", "a", "json", "a.b", "base64+json", "b", "base64+shop.User", "b.detail", "google.protobuf.Any", "b.photo", "json", "*.c", "json")
	inner := "\x08\x01" + field(12, `{"x":[1,"y"]}`) + field(20, anyOf("/shop.User", field(2, "x")))
	for seed := range uint64(20) {
		f.Add([]byte(`{"a":["{\"b\":\"`+base64Of(`{"k":"v"}`)+`\",\"c\":\"[1]\"}"],"b":"`+base64Of(inner)+`","d":{"c":"{\"e\":true}"},"A":{"b":1}}`), seed)
	}
	var tree Tree
	f.Fuzz(func(t *testing.T, body []byte, seed uint64) {
		if tree.Parse(format, body) == nil && tree.Kind(0) >= Object {
			checkRewrites(t, format, &tree, seed)
		}
	})
}

func TestAnErrorNamesTheLayerAndWhatItSeemsToBe(t *testing.T) {
	var gobbed bytes.Buffer
	if err := gob.NewEncoder(&gobbed).Encode(struct{ Secret string }{"secret"}); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ format, header, body, want string }{
		{"json", "", gzipOf("{}"), "is not valid JSON (it seems to be gzip)"},
		{"json", "", gobbed.String(), "is not valid JSON (it seems to be gob, which Sluice cannot read)"},
		{"json", "", base64Of(`{"a":1}`), "is not valid JSON (it seems to be base64+json)"},
		{"json", "", `{"a":`, "is not valid JSON"},
		{"msgpack", "", "\xd4\x72\x40\x91\xa1a\x01", "is not valid MessagePack (it seems to be msgpackr's records, which Sluice cannot read: set useRecords to false)"},
		{"base64+json", "", `{"a":1}`, "is not valid base64 (it seems to be json)"},
		{"base64+gzip+json", "", base64Of(zstdOf("{}")), "is not valid gzip under its base64 (it seems to be zstd)"},
		{"gzip+json", "", gzipOf("{}") + "trailer", "is not valid gzip"},
		{"zstd+shop.User", "", "", "is not valid zstd"},
		{"zstd+cbor", "", zstdOf("\x81\xa1a\x01"), "is not valid CBOR under its zstd (it seems to be msgpack)"},
		{"snappy+json", "", "\xff\xff\xff\x1f\x00", "is not valid snappy"},
		{"google.protobuf.Any", "", anyOf("/shop.Secret", ""), "is an Any of a type that is not in protos"},
		{"google.protobuf.Any", "", anyOf("/shop.User", "") + field(3, "secret"), "is not a google.protobuf.Any"},
		{"by header:Type", "", "", "has no format, as the header Type is missing"},
		{"by header:Type", "Type: shop.User\r\ntype: legacy.Order\r\n", "", "has no format, as the header Type has two values"},
		{"by header:Type", "Type: secret\r\n", "", "has no format, as the header Type names none of the messages in protos"},
	} {
		var body Body
		body.Reset(formatOf(t, c.format), []byte(c.header), []byte(c.body))
		if _, err := body.Tree(); err == nil || err.Error() != c.want {
			t.Errorf("%s %q\n got %v\nwant %s", c.format, c.body, err, c.want)
		}
	}
}

func TestAFieldThatCannotBeWrittenBackIsNotRead(t *testing.T) {
	for _, c := range []struct {
		format     *Format
		body, path string
		want       error
	}{
		{formatOf(t, "json", "a", "json"), "{\"a\":\"[\\\"M\xfcller\\\"]\"}", "a", errNotUnicode},
		{formatOf(t, "json", "a", "shop.User"), `{"a":"\b\u0001"}`, "a", errCarrierIsText},
		{formatOf(t, "shop.User", "detail", "shop.User"), field(20, field(2, "x")), "detail", errCarrierIsAny},
		{formatOf(t, "shop.User", "attachment.value", "json"), field(22, field(1, "{}")), "attachment", errCarrierIsWrapper},
		{formatOf(t, "shop.User", "plan", "base64+json"), "\x20\x01", "plan", errNoCarrier},
	} {
		tree := treeOf(t, c.format, []byte(c.body))
		if err := tree.Unread(nodeAt(t, tree, c.path)); !errors.Is(err, c.want) {
			t.Errorf("%q: %v", c.body, err)
		}
	}
}

func TestABombIsRefusedInBoundedMemory(t *testing.T) {
	mebibyte := strings.Repeat(" ", 1<<20)
	gzipBomb, zstdBomb := strings.Repeat(gzipOf(mebibyte), 4096), strings.Repeat(streamed(zstdWriter, mebibyte, 16), 256)
	deep := func(levels int, inner string) string {
		return strings.Repeat("[", levels) + inner + strings.Repeat("]", levels)
	}
	list := func(item string, times int) string { return "[" + strings.Repeat(item+",", times-1) + item + "]" }
	carried := func(inner string) string { return `{"a":"` + base64Of(inner) + `"}` }
	for name, c := range map[string]struct {
		format *Format
		body   string
		want   error
		// mostMiB is all that may be allocated.
		mostMiB uint64
	}{
		"4 GiB in gzip":       {formatOf(t, "gzip+json"), gzipBomb, errTooLarge, 16},
		"4 GiB in zstd":       {formatOf(t, "zstd+json"), zstdBomb, errTooLarge, 32},
		"4 GiB in two layers": {formatOf(t, "json", "a", "base64+zstd+zstd+json"), carried(zstdOf(zstdBomb)), errTooLarge, 32},
		"a 1 GiB window":      {formatOf(t, "zstd+json"), "\x28\xb5\x2f\xfd\x00\xa0\x01\x00\x00", errTooLarge, 1},
		"many broken ones":    {formatOf(t, "json", "a", "base64+zstd+json"), list(carried(streamed(zstdWriter, mebibyte, 16)+"x"), 100), errTooLarge, 32},
		"many small ones":     {formatOf(t, "json", "a", "base64+zstd+json"), list(carried(zstdOf(mebibyte+"x")), 100), errTooLarge, 32},
		"nested on inside":    {formatOf(t, "json", "a", "base64+json"), deep(50, carried(deep(50, ""))), errTooDeep, 1},
		"nested to the limit": {formatOf(t, "json", "a", "base64+json"), deep(50, carried(deep(49, ""))), nil, 1},
		"nested without end":  {formatOf(t, "zstd+cbor"), zstdOf(strings.Repeat("\x81", 1<<20)), errTooDeep, 32},
		"values in all":       {formatOf(t, "json", "a", "base64+zstd+json"), list(carried(zstdOf(list("0", 1<<14))), 64), errTooManyValues, 256},
	} {
		var before, after runtime.MemStats
		body := []byte(c.body)
		runtime.ReadMemStats(&before)
		err := new(Tree).Parse(c.format, body)
		runtime.ReadMemStats(&after)
		if took := (after.TotalAlloc - before.TotalAlloc) >> 20; !errors.Is(err, c.want) || took > c.mostMiB {
			t.Errorf("%s: %v, after %d MiB", name, err, took)
		}
	}
	large := `["` + strings.Repeat(mebibyte, 3) + `"]`
	if tree := treeOf(t, formatOf(t, "gzip+json"), []byte(gzipOf(large))); len(tree.Text(1)) != 3<<20 {
		t.Errorf("a large body has %d bytes of text", len(tree.Text(1)))
	}
}

func TestAnEnvelopeIsRewrittenWithoutAllocating(t *testing.T) {
	f, data := formatOf(t, "json", "Body", "base64+json"), []byte(`{"Header":{"a":"b"},"Body":"`+base64Of(`{"id":1,"name":"é\n"}`)+`"}`)
	var body Body
	edits, out := keepAll(treeOf(t, f, data)), []byte(nil)
	run := func() {
		body.Reset(f, nil, data)
		tree, _ := body.Tree()
		out = tree.Append(out[:0], edits)
	}
	run()
	run()
	if allocations := testing.AllocsPerRun(10, run); allocations != 0 || !bytes.Equal(out, data) {
		t.Errorf("%v allocations for %s", allocations, out)
	}
}

// BenchmarkFormats reads a list of records, and writes every other field of each. Sizes are as unpacked.
func BenchmarkFormats(b *testing.B) {
	for _, c := range []struct {
		name   string
		format *Format
		encode func(records []map[string]any) string
	}{
		{"json", nil, func(records []map[string]any) string { return jsonOf(b, records) }},
		{"cbor", CBOR, func(records []map[string]any) string { return cborOf(b, records) }},
		{"gzip+json", formatOf(b, "gzip+json"), func(records []map[string]any) string { return gzipOf(jsonOf(b, records)) }},
		{"zstd+cbor", formatOf(b, "zstd+cbor"), func(records []map[string]any) string { return zstdOf(cborOf(b, records)) }},
		{"inside-base64+json", formatOf(b, "json", "Body", "base64+json"), func(records []map[string]any) string { return `{"Body":"` + base64Of(jsonOf(b, records)) + `"}` }},
	} {
		for _, size := range []int{1 << 10, 100 << 10, 1 << 20} {
			b.Run(fmt.Sprintf("%s/%dKiB", c.name, size>>10), func(b *testing.B) {
				records := make([]map[string]any, size/100)
				for i := range records {
					records[i] = map[string]any{"id": 1e6 + i, "name": fmt.Sprint("Customer ", 1e6+i*7), "card": fmt.Sprint(4111111111111111 + i*i*7919), "phone": "+44 20 7946 0000"}
				}
				data := []byte(c.encode(records))
				tree, out := treeOf(b, c.format, data), []byte(nil)
				edits := keepAll(tree)
				for i := 0; i < tree.Len(); i += 2 {
					if tree.Kind(i).IsScalar() {
						edits.Actions[i] = Drop
					}
				}
				b.SetBytes(int64(size))
				b.ReportAllocs()
				for b.Loop() {
					if err := tree.Parse(c.format, data); err != nil {
						b.Fatal(err)
					}
					out = tree.Append(out[:0], edits)
				}
			})
		}
	}
}
