package format

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"math/bits"
	"unicode/utf16"
	"unicode/utf8"
)

// jsonCodec reads JSON as RFC 8259 has it, after an optional byte-order mark.
//
// A string may hold half a surrogate pair, as JavaScript writes, or bytes that are
// not UTF-8. Its text has U+FFFD for each, as most decoders give, so two keys that
// differ only there are a repeated key. Such a string is written back with what it had.
type jsonCodec struct{}

// spelling says how a JSON string differs from its text.
type spelling uint8

const (
	plain spelling = iota
	escaped
	// lossy is a string with a part that is no character. Its spelling follows its text in Tree.decoded.
	lossy
)

const byteOrderMark = "\xef\xbb\xbf"

func (jsonCodec) name() string { return "json" }

func (jsonCodec) parse(t *Tree) error {
	at := 0
	if bytes.HasPrefix(t.body, []byte(byteOrderMark)) {
		at = len(byteOrderMark)
	}
	at, err := t.scanJSON(at)
	if err == nil && t.skipSpace(at, 0) != len(t.body) {
		return ErrNotJSON
	}
	return err
}

// scanJSON adds the value at the given offset, and returns the offset after it. It runs for most
// messages that are read at all, so it is one loop, with the common cases first and in line.
func (t *Tree) scanJSON(at int) (int, error) { //nolint:funlen // calls cost more here than the work in them
	body := t.body
	// While a container is open, its end holds the number of the one around it.
	open, depth, inObject := int32(-1), 0, false
	// looks has, for each open object, the keyBit of each key so far. It is a quick first test for a repeated
	// key.
	var looks [MaxDepth + 1]uint64
	for len(t.nodes) < MaxValues {
		t.nodes = append(t.nodes, node{})
		n := &t.nodes[len(t.nodes)-1]
		n.end = int32(len(t.nodes))
		if at = t.nextToken(at, depth); inObject {
			if at >= len(body) || body[at] != '"' {
				return 0, ErrNotJSON
			}
			var look uint64
			if end := skipPlain(body, at+1); end < len(body) && body[end] == '"' {
				look, n.key, at = keyBit(body[at+1:end]), span{uint32(at + 1), uint32(end)}, end+1
			} else if n.key, n.keySpelling, at = t.scanString(at+1, end); at < 0 {
				return 0, ErrNotJSON
			} else {
				look = keyBit(t.bytes(n.key))
			}
			if looks[depth]&look != 0 && t.repeatsLastKey(int(open)) {
				return 0, errRepeatedKey
			}
			looks[depth] |= look
			if at = t.nextToken(at, depth); at >= len(body) || body[at] != ':' {
				return 0, ErrNotJSON
			}
			at = t.nextToken(at+1, depth)
		}
		if at >= len(body) {
			return 0, ErrNotJSON
		}
		start := at
		switch first := body[at]; first {
		case '"':
			n.kind = Text
			if end := nextStop(body, at+1); end < len(body) && body[end] == '"' {
				n.text, at = span{uint32(at + 1), uint32(end)}, end+1
			} else {
				n.text, n.textSpelling, at = t.scanString(at+1, end)
			}
		case '{', '[':
			if depth++; depth > t.maxDepth {
				return 0, errTooDeep
			}
			if n.kind = Array; first == '{' {
				n.kind, looks[depth] = Object, 0
			}
			if at = t.nextToken(at+1, depth); at >= len(body) || body[at] != first+2 { // '}' and ']' come two after
				open, n.end, inObject = n.end-1, open, first == '{'
				continue
			}
			at, depth = at+1, depth-1
		default:
			n.kind, at = t.scanLiteral(at)
			n.text = span{uint32(start), uint32(at)}
		}
		if at < 0 {
			return 0, ErrNotJSON
		}
		for n.raw = (span{uint32(start), uint32(at)}); ; at++ {
			if depth == 0 {
				return at, nil
			}
			if at = t.nextToken(at, depth); at < len(body) && body[at] == ',' {
				at++
				break
			}
			if at >= len(body) || body[at] != ']' && body[at] != '}' || inObject != (body[at] == '}') {
				return 0, ErrNotJSON
			}
			closed := int(open)
			open, t.nodes[closed].end, depth = t.nodes[closed].end, int32(len(t.nodes)), depth-1
			if inObject && len(t.nodes)-closed > smallObject && t.repeatsAKey(closed) {
				return 0, errRepeatedKey
			}
			inObject = open >= 0 && t.nodes[open].kind == Object
		}
	}
	return 0, errTooManyValues
}

// smallObject is the most values in an object whose keys are checked as they come. Others are checked at their end.
const smallObject = 64

// repeatsLastKey reports whether a small object, which is still open, has had the key of the latest value before.
func (t *Tree) repeatsLastKey(object int) bool {
	return len(t.nodes)-object <= smallObject && t.repeatsKeyOf(object, len(t.nodes)-1)
}

// scanLiteral reads null, a boolean or a number, and returns the offset after it, or -1.
func (t *Tree) scanLiteral(at int) (Kind, int) {
	switch rest := t.body[at:]; {
	case rest[0] <= '9':
		end, hasExponent := skipNumber(t.body, at)
		t.hasLongNumber = t.hasLongNumber || hasExponent || end-at > shortNumber
		return Number, end
	case len(rest) >= 4 && string(rest[:4]) == "true":
		return Boolean, at + 4
	case len(rest) >= 5 && string(rest[:5]) == "false":
		return Boolean, at + 5
	case len(rest) >= 4 && string(rest[:4]) == "null":
		return Null, at + 4
	}
	return Null, -1
}

func (t *Tree) nextToken(at, depth int) int {
	if uint(at) < uint(len(t.body)) && t.body[at] > ' ' {
		return at
	}
	return t.skipSpace(at, depth)
}

// skipSpace returns the offset after any white space. It sets isNonCanonical unless that is a single space,
// or a line break with ordinary indentation.
func (t *Tree) skipSpace(from, depth int) int {
	body, to := t.body, from
	for to < len(body) && (body[to] == ' ' || body[to] == '\n' || body[to] == '\t' || body[to] == '\r') {
		to++
	}
	if to-from > 1 && !t.isNonCanonical {
		const widestIndent = 8
		indent, broke := bytes.CutPrefix(bytes.TrimPrefix(body[from:to], []byte("\r")), []byte("\n"))
		isEven := len(bytes.Trim(indent, " ")) == 0 || len(bytes.Trim(indent, "\t")) == 0
		t.isNonCanonical = !broke || !isEven || len(indent) > widestIndent*depth
	}
	return to
}

// isPlain holds the ASCII that stands for itself in a string.
var isPlain = func() (table [256]bool) {
	for c := ' '; c < utf8.RuneSelf; c++ {
		table[c] = c != '"' && c != '\\'
	}
	return table
}()

// skipPlain is nextStop, and quicker over a few bytes, such as a key.
func skipPlain(body []byte, at int) int {
	for uint(at) < uint(len(body)) && isPlain[body[at]] {
		at++
	}
	return at
}

// nextStop returns the offset of the next quote, backslash, control character or byte beyond ASCII, or len(body).
func nextStop(body []byte, at int) int {
	const lowBits, highBits = 0x0101010101010101, 0x8080808080808080
	for ; at+8 <= len(body); at += 8 {
		// Subtracting n from each byte borrows into the top bit first where one is below n.
		// Flipping bit 1 turns a quote into a space, and control characters into each other.
		word := binary.LittleEndian.Uint64(body[at : at+8])
		quoteOrControl := (word ^ (lowBits * 2)) - lowBits*(' '+1)
		backslash := (word ^ (lowBits * '\\')) - lowBits
		if stops := (quoteOrControl | backslash | word) & highBits; stops != 0 {
			return at + bits.TrailingZeros64(stops)/8
		}
	}
	return skipPlain(body, at)
}

// scanString reads a string whose text starts at from, and is plain ASCII up to at.
// It returns the offset after the closing quote, or -1.
func (t *Tree) scanString(from, at int) (text span, how spelling, end int) {
	body, decoded, copied := t.body, t.decoded, from
	for at < len(body) && body[at] != '"' {
		if isPlain[body[at]] {
			at = nextStop(body, at)
			continue
		}
		r, size, isLost := nextRune(body[at:])
		if size == 0 {
			return span{}, plain, -1
		}
		if isLost {
			how = lossy
		}
		if isLost || body[at] == '\\' {
			isLetter := '0' <= r && r <= '9' || 'a' <= r|0x20 && r|0x20 <= 'z'
			t.isNonCanonical = t.isNonCanonical || isLetter
			decoded, copied = utf8.AppendRune(append(decoded, body[copied:at]...), r), at+size
			how = max(how, escaped)
		}
		at += size
	}
	switch {
	case at == len(body):
		return span{}, plain, -1
	case how == plain:
		return span{uint32(from), uint32(at)}, plain, at + 1
	}
	if text = t.extend(append(decoded, body[copied:at]...)); how == lossy {
		t.decoded = append(t.decoded, body[from:at+1]...) // for appendLossy
	}
	return text, how, at + 1
}

// unescaped gives the character that a backslash and one letter stand for.
var unescaped = [256]byte{'"': '"', '\\': '\\', '/': '/', 'b': '\b', 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t'}

// nextRune reads one character of a string, or has size 0. isLost is set if U+FFFD stands for what is no character.
func nextRune(data []byte) (r rune, size int, isLost bool) {
	switch {
	case data[0] < ' ':
		return 0, 0, false
	case data[0] != '\\':
		r, size = utf8.DecodeRune(data)
		return r, size, r == utf8.RuneError && size == 1
	case len(data) > 1 && unescaped[data[1]] != 0:
		return rune(unescaped[data[1]]), 2, false
	}
	if r = readEscape(data); r < 0 {
		return 0, 0, false
	} else if !utf16.IsSurrogate(r) {
		return r, escapeSize, false
	}
	if r = utf16.DecodeRune(r, readEscape(data[escapeSize:])); r == utf8.RuneError {
		return r, escapeSize, true
	}
	return r, 2 * escapeSize, false
}

const escapeSize = len(`\u0000`)

// readEscape returns the code unit of the \uXXXX that data starts with, or -1.
func readEscape(data []byte) (unit rune) {
	if len(data) < escapeSize || data[0] != '\\' || data[1] != 'u' {
		return -1
	}
	for _, c := range data[2:escapeSize] {
		switch {
		case c-'0' < 10:
			unit = unit<<4 | rune(c-'0')
		case (c|0x20)-'a' < 6:
			unit = unit<<4 | rune((c|0x20)-'a'+10)
		default:
			return -1
		}
	}
	return unit
}

func (jsonCodec) write(w writer, out []byte, l *layer) []byte { return w.appendJSON(out, l.root) }

func (jsonCodec) splice(t *Tree, out []byte, l *layer, replacements []Replacement) []byte {
	return t.spliceInPlace(out, l, replacements, (*Tree).appendJSONReplacement)
}

// canReplace refuses a lossy string. Its text lacks a part of the original, so sealing and then opening it
// could not restore that.
func (jsonCodec) canReplace(t *Tree, i int, with Replacement) bool {
	return t.nodes[i].textSpelling != lossy &&
		(with.Kind == Bytes || with.Kind == Text && utf8.Valid(with.Text) || with.Kind == Number && IsDecimal(with.Text))
}

var jsonZeros = [...]string{Null: "null", Boolean: "false", Number: "0", Text: `""`, Opaque: "null", Object: "{}", Array: "[]"}

func (w *writer) appendJSON(out []byte, i int) []byte {
	n := &w.nodes[i]
	switch action := w.action(i); {
	case action == Hide:
		return append(out, `"`+Withheld+`"`...)
	case action == Replace:
		return w.appendJSONReplacement(out, w.replacement(i))
	case action == Blank || n.kind == Opaque:
		return append(out, jsonZeros[n.kind]...)
	case n.kind == Text:
		return w.appendString(out, n.text, n.textSpelling)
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
		if member := &w.nodes[child]; n.kind == Object {
			out = append(w.appendString(out, member.key, member.keySpelling), ':')
		}
		out = w.appendJSON(out, child)
	}
	return append(out, brackets[1])
}

func (*Tree) appendJSONReplacement(out []byte, with Replacement) []byte {
	switch with.Kind {
	case Number:
		return append(out, with.Text...)
	case Bytes:
		return append(base64.StdEncoding.AppendEncode(append(out, '"'), with.Text), '"')
	}
	return append(appendEscaped(append(out, '"'), with.Text), '"')
}

// appendString writes a string in one spelling, whichever it came in.
func (t *Tree) appendString(out []byte, text span, how spelling) []byte {
	switch out = append(out, '"'); how {
	case plain:
		out = append(out, t.bytes(text)...)
	case escaped:
		out = appendEscaped(out, t.bytes(text))
	default:
		out = appendLossy(out, t.decoded[int(text.to)-len(t.body):])
	}
	return append(out, '"')
}

// appendLossy writes a string from its spelling, which ends at a quote, and keeps the parts that are no characters.
func appendLossy(out, spelled []byte) []byte {
	var room [utf8.UTFMax]byte
	for spelled[0] != '"' {
		r, size, isLost := nextRune(spelled)
		switch {
		case !isLost:
			out = appendEscaped(out, utf8.AppendRune(room[:0], r))
		case size == 1:
			out = append(out, spelled[0])
		default:
			out = appendEscape(out, readEscape(spelled))
		}
		spelled = spelled[size:]
	}
	return out
}

// escapeLetters is the reverse of unescaped, for what must be escaped.
var escapeLetters = [utf8.RuneSelf]byte{'"': '"', '\\': '\\', '\b': 'b', '\f': 'f', '\n': 'n', '\r': 'r', '\t': 't'}

func appendEscaped(out, text []byte) []byte {
	for {
		at := nextStop(text, 0)
		for at < len(text) && text[at] >= utf8.RuneSelf {
			at++
		}
		if out = append(out, text[:at]...); at == len(text) {
			return out
		}
		switch c := text[at]; {
		case escapeLetters[c] != 0:
			out = append(out, '\\', escapeLetters[c])
		case c < ' ':
			out = appendEscape(out, rune(c))
		default:
			out = append(out, c)
		}
		text = text[at+1:]
	}
}

func appendEscape(out []byte, unit rune) []byte {
	const digits = "0123456789abcdef"
	return append(out, '\\', 'u', digits[unit>>12&15], digits[unit>>8&15], digits[unit>>4&15], digits[unit&15])
}
