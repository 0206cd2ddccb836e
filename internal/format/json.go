package format

import (
	"bytes"
	"encoding/base64"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// Tree finds repeated keys itself, in every format.
var jsonOptions = []jsontext.Options{jsontext.AllowDuplicateNames(true)}

// jsonKinds gives the kind of a value by its first byte.
var jsonKinds = [256]Kind{
	'n': Null, 't': Boolean, 'f': Boolean, '"': Text, '{': Object, '[': Array, '-': Number,
	'0': Number, '1': Number, '2': Number, '3': Number, '4': Number, '5': Number, '6': Number, '7': Number, '8': Number, '9': Number,
}

type jsonReader struct {
	source  bytes.Buffer
	decoder *jsontext.Decoder
	open    []int
	// escape is the place of the next backslash, so that most strings need no search.
	escape uint32
}

type jsonCodec struct{}

func (jsonCodec) name() string { return "json" }

func (jsonCodec) parse(t *Tree) error {
	r := &t.json
	if r.decoder == nil {
		r.decoder = new(jsontext.Decoder)
	}
	r.source, r.open = *bytes.NewBuffer(t.body), r.open[:0]
	r.decoder.Reset(&r.source, jsonOptions...)
	r.escape = t.nextEscape(0)
	var key span
	var keyFlags flags
	end, inObject, wantsKey := 0, false, false
	for len(t.nodes) == 0 || len(r.open) > 0 {
		if _, err := r.decoder.ReadToken(); err != nil {
			return errNotJSON
		}
		start := end
		if t.body[start] == ',' || t.body[start] == ':' {
			start++
		}
		if t.body[start] <= ' ' {
			start = t.skipGap(end)
		}
		end = int(r.decoder.InputOffset())
		first, token := t.body[start], span{uint32(start), uint32(end)}
		switch {
		case first == '}' || first == ']':
			t.close(r.open[len(r.open)-1])
			r.open = r.open[:len(r.open)-1]
			inObject = len(r.open) > 0 && t.nodes[r.open[len(r.open)-1]].kind == Object
			wantsKey = inObject
			continue
		case wantsKey:
			key, keyFlags = t.unquote(token, keyEscaped)
			wantsKey = false
			continue
		case len(t.nodes) == MaxValues:
			return errTooManyValues
		}
		// Filled in place, as copying a node there shows in profiles.
		t.nodes = append(t.nodes, node{})
		n := &t.nodes[len(t.nodes)-1]
		n.kind, n.end, n.key, n.text, n.raw = jsonKinds[first], int32(len(t.nodes)), key, token, token
		if n.kind == Text {
			n.text, n.flags = t.unquote(token, textEscaped)
		} else if n.kind >= Object {
			if r.open = append(r.open, len(t.nodes)-1); len(r.open) > MaxDepth {
				return errTooDeep
			}
			inObject = n.kind == Object
		}
		n.flags |= keyFlags
		key, keyFlags, wantsKey = span{}, 0, inObject
	}
	if len(bytes.TrimLeft(t.body[end:], " \t\r\n")) > 0 {
		return errNotJSON
	}
	t.skipSpace(end)
	return nil
}

// skipGap returns where the next token starts.
func (t *Tree) skipGap(at int) int {
	if t.body[at] <= ' ' {
		at = t.skipSpace(at)
	}
	if t.body[at] == ',' || t.body[at] == ':' {
		if at++; t.body[at] <= ' ' {
			at = t.skipSpace(at)
		}
	}
	return at
}

// skipSpace notes any spacing but a single space, or a line break with its indentation.
func (t *Tree) skipSpace(from int) int {
	to := from
	for to < len(t.body) && t.body[to] <= ' ' {
		to++
	}
	if space := t.body[from:to]; len(space) > 1 {
		const widestIndent = 8
		indent, broke := bytes.CutPrefix(bytes.TrimPrefix(space, []byte("\r")), []byte("\n"))
		isEven := len(bytes.Trim(indent, " ")) == 0 || len(bytes.Trim(indent, "\t")) == 0
		t.isNonCanonical = t.isNonCanonical || !broke || !isEven || len(indent) > widestIndent*len(t.json.open)
	}
	return to
}

// unquote returns the text of a valid string, and ifEscaped if it has escapes.
func (t *Tree) unquote(quoted span, ifEscaped flags) (span, flags) {
	if t.json.escape >= quoted.to {
		return span{quoted.from + 1, quoted.to - 1}, 0
	}
	return t.unescape(quoted), ifEscaped
}

func (t *Tree) nextEscape(from uint32) uint32 {
	if at := bytes.IndexByte(t.body[from:], '\\'); at >= 0 {
		return from + uint32(at)
	}
	return uint32(len(t.body))
}

func (t *Tree) unescape(quoted span) span {
	raw := t.body[quoted.from:quoted.to]
	t.json.escape = t.nextEscape(quoted.to)
	t.isNonCanonical = t.isNonCanonical || escapesALetter(raw)
	decoded, _ := jsontext.AppendUnquote(t.decoded, raw) // the decoder has checked it
	return t.extend(decoded)
}

// escapesALetter finds an ASCII letter or digit that is written as \u00XX.
func escapesALetter(quoted []byte) bool {
	for i := 0; i+6 < len(quoted); i++ {
		if quoted[i] != '\\' {
			continue
		}
		if i++; string(quoted[i:i+3]) != "u00" {
			continue
		}
		switch high, low := quoted[i+3], quoted[i+4]|0x20; high {
		case '3':
			if low <= '9' {
				return true
			}
		case '4', '6':
			if low != '0' {
				return true
			}
		case '5', '7':
			if low <= 'a' {
				return true
			}
		}
	}
	return false
}

func (jsonCodec) write(w writer, out []byte) []byte { return w.appendJSON(out, 0) }

func (jsonCodec) splice(t *Tree, out []byte, replacements []Replacement) []byte {
	return t.spliceInPlace(out, replacements, (*Tree).appendJSONReplacement)
}

func (jsonCodec) canReplace(_ *Tree, _ int, with Replacement) bool {
	return with.Kind == Bytes || with.Kind == Text && utf8.Valid(with.Text) || with.Kind == Number && IsDecimal(with.Text)
}

var jsonZeros = [...]string{Null: "null", Boolean: "false", Number: "0", Text: `""`, Object: "{}", Array: "[]"}

func (w *writer) appendJSON(out []byte, i int) []byte {
	n := &w.nodes[i]
	switch action := w.action(i); {
	case action == Blank:
		return append(out, jsonZeros[n.kind]...)
	case action == Hide:
		return append(out, `"`+Withheld+`"`...)
	case action == Replace:
		return w.appendJSONReplacement(out, w.replacement(i))
	case n.kind == Text:
		return appendQuoted(out, w.bytes(n.text), n.flags&textEscaped != 0)
	case n.kind.IsScalar():
		return append(out, w.bytes(n.raw)...)
	}
	brackets := jsonZeros[n.kind]
	out = append(out, brackets[0])
	empty := len(out)
	for child := i + 1; child < int(n.end); child = w.End(child) {
		if w.Actions[child] == Drop {
			continue
		}
		if len(out) > empty {
			out = append(out, ',')
		}
		if n.kind == Object {
			out = append(appendQuoted(out, w.Key(child), w.nodes[child].flags&keyEscaped != 0), ':')
		}
		out = w.appendJSON(out, child)
	}
	return append(out, brackets[1])
}

func (t *Tree) appendJSONReplacement(out []byte, with Replacement) []byte {
	switch with.Kind {
	case Number:
		return append(out, with.Text...)
	case Bytes:
		return append(base64.StdEncoding.AppendEncode(append(out, '"'), with.Text), '"')
	}
	return appendQuoted(out, with.Text, true)
}

func appendQuoted(out, text []byte, needsEscapes bool) []byte {
	if needsEscapes {
		out, _ = jsontext.AppendQuote(out, text) // it fails only on invalid UTF-8, which the decoder refused
		return out
	}
	return append(append(append(out, '"'), text...), '"')
}
