package format

import (
	"encoding/binary"
	"math"
	"math/big"
	"slices"
	"strconv"
	"unicode/utf8"
)

// cborCodec reads CBOR as RFC 8949 has it. Keys are text or integers. A value with a
// plain tag counts as the value alone, and keeps its tag. Any other tag makes it opaque,
// since it may change what the value means, or refer to another.
type cborCodec struct{}

// The major types, as the top bits of a first byte.
const (
	cborUnsigned byte = iota << 5
	cborNegative
	cborBytes
	cborText
	cborArray
	cborMap
	cborTag
	cborSimple
)

// Some whole first bytes.
const (
	cborFalse     = 0xf4
	cborTrue      = 0xf5
	cborNull      = 0xf6
	cborUndefined = 0xf7
	cborFloat16   = 0xf9
	cborFloat32   = 0xfa
	cborFloat64   = 0xfb
	cborBreak     = 0xff
)

const (
	tagBignum, tagNegativeBignum = 2, 3
	tagSet, tagMap               = 258, 259
	// tagSelfDescribed says only that CBOR follows.
	tagSelfDescribed = 55799
	// longestBignum is in bytes. Spelling a number takes more than linear time.
	longestBignum = 48
)

// plainTags are those for times and dates, fractions, hints at an encoding, embedded CBOR,
// URIs and other kinds of text, UUIDs, byte arrays, sets and maps.
var plainTags = []uint64{0, 1, 100, 1004, 4, 5, 30, 21, 22, 23, 24, 32, 33, 34, 35, 36, 37, 64, tagSet, tagMap}

// cborHead is the start of an item.
type cborHead struct {
	first, major byte
	argument     uint64
	isIndefinite bool
}

func readCBORHead(data []byte) (head cborHead, rest []byte, err error) {
	if len(data) == 0 {
		return head, nil, errNotCBOR
	}
	head.first, head.major, rest = data[0], data[0]&0xe0, data[1:]
	switch info := data[0] & 0x1f; {
	case info < 24:
		head.argument = uint64(info)
	case info < 28 && len(rest) >= 1<<(info-24):
		for _, b := range rest[:1<<(info-24)] {
			head.argument = head.argument<<8 | uint64(b)
		}
		rest = rest[1<<(info-24):]
	case info == 31 && cborBytes <= head.major && head.major <= cborMap:
		head.isIndefinite = true
	default:
		err = errNotCBOR
	}
	return head, rest, err
}

func appendCBORHead(out []byte, major byte, argument uint64) []byte {
	switch {
	case argument < 24:
		return append(out, major|byte(argument))
	case argument <= math.MaxUint8:
		return append(out, major|24, byte(argument))
	case argument <= math.MaxUint16:
		return binary.BigEndian.AppendUint16(append(out, major|25), uint16(argument))
	case argument <= math.MaxUint32:
		return binary.BigEndian.AppendUint32(append(out, major|26), uint32(argument))
	}
	return binary.BigEndian.AppendUint64(append(out, major|27), argument)
}

// cutCBORTag takes apart an item that has been read and is not opaque. tag.major is cborTag only if it has one.
func cutCBORTag(data []byte) (tag, head cborHead, rest []byte) {
	for head, rest, _ = readCBORHead(data); head.major == cborTag; head, rest, _ = readCBORHead(rest) {
		if head.argument != tagSelfDescribed {
			tag = head
		}
	}
	return tag, head, rest
}

func (cborCodec) name() string { return "cbor" }

func (cborCodec) parse(t *Tree) error {
	rest, err := t.readCBOR(t.body, node{}, 0)
	if err == nil && len(rest) > 0 {
		return errNotCBOR
	}
	return err
}

// readCBOR adds the item that data starts with, under the key in n.
func (t *Tree) readCBOR(data []byte, n node, depth int) ([]byte, error) {
	tags, tag := 0, uint64(0)
	head, rest, err := readCBORHead(data)
	for ; err == nil && head.major == cborTag; head, rest, err = readCBORHead(rest) {
		if head.argument != tagSelfDescribed {
			tags, tag = tags+1, head.argument
		} else if depth > 0 || len(data)-len(rest) > 3 {
			t.isNonCanonical = true
		}
	}
	if n.kind = Array; head.major == cborMap {
		n.kind = Object
	} else if err == nil && head.major != cborArray {
		n.kind, n.text, rest, err = t.readCBORScalar(head, rest)
	}
	if err != nil {
		return nil, err
	}
	n.raw = t.within(data[:len(data)-len(rest)])
	i, err := t.add(n)
	if err == nil && n.kind >= Object {
		rest, err = t.readCBORChildren(i, head, rest, depth)
	}
	switch {
	case err != nil || tags == 0:
	case tags == 1 && (tag == tagBignum || tag == tagNegativeBignum) && n.kind == Bytes && len(t.Text(i)) <= longestBignum:
		t.nodes[i].kind, t.nodes[i].text = Number, t.storeBig(t.Text(i), tag == tagNegativeBignum)
	case tags > 1 || !slices.Contains(plainTags, tag):
		t.nodes = t.nodes[:i+1]
		t.nodes[i].kind, t.nodes[i].text, t.nodes[i].end = Opaque, span{}, int32(i+1)
	}
	if err == nil && n.kind.IsScalar() && t.Kind(i) != Opaque && !t.isNonCanonical {
		t.isNonCanonical = depth > 0 && !t.isShortestCBOR(i)
	}
	return rest, err
}

// isShortestCBOR reports whether scalar i is encoded as it would be written.
func (t *Tree) isShortestCBOR(i int) bool {
	raw := t.bytes(t.nodes[i].raw)
	if raw[0]&0x1f < 24 && raw[0]&0xe0 != cborTag {
		return true
	}
	written := t.appendCBORScalar(t.decoded, i)
	isSame := string(written[len(t.decoded):]) == string(raw)
	t.decoded = written[:len(t.decoded)]
	return isSame
}

func (t *Tree) readCBORChildren(i int, head cborHead, rest []byte, depth int) (_ []byte, err error) {
	if depth == t.maxDepth {
		return nil, errTooDeep
	}
	for left := head.argument; head.isIndefinite || left > 0; left-- {
		if head.isIndefinite && len(rest) > 0 && rest[0] == cborBreak {
			rest = rest[1:]
			break
		}
		var child node
		if head.major == cborMap {
			if child, rest, err = t.readCBORKey(rest); err != nil {
				return nil, err
			}
		}
		if rest, err = t.readCBOR(rest, child, depth+1); err != nil {
			return nil, err
		}
	}
	return rest, t.close(i)
}

func (t *Tree) readCBORKey(data []byte) (member node, rest []byte, err error) {
	head, rest, err := readCBORHead(data)
	switch {
	case err != nil:
		return member, nil, err
	case head.major == cborUnsigned || head.major == cborNegative && head.argument <= math.MaxInt64:
		member.flags = integerKey
	case head.major != cborText:
		return member, nil, errKeyType
	}
	var room [9]byte
	t.isNonCanonical = t.isNonCanonical || head.isIndefinite || len(data)-len(rest) != len(appendCBORHead(room[:0], head.major, head.argument))
	_, member.key, rest, err = t.readCBORScalar(head, rest)
	return member, rest, err
}

func (t *Tree) readCBORScalar(head cborHead, data []byte) (kind Kind, text span, rest []byte, err error) {
	switch {
	case head.major == cborUnsigned:
		return Number, t.extend(strconv.AppendUint(t.decoded, head.argument, 10)), data, nil
	case head.major == cborNegative && head.argument <= math.MaxInt64:
		return Number, t.extend(strconv.AppendInt(t.decoded, -1-int64(head.argument), 10)), data, nil
	case head.major == cborNegative:
		return Number, t.storeBig(binary.BigEndian.AppendUint64(nil, head.argument), true), data, nil
	case head.major == cborBytes:
		text, rest, err = t.readCBORString(head, data)
		return Bytes, text, rest, err
	case head.major == cborText:
		text, rest, err = t.readCBORString(head, data)
		return Text, text, rest, err
	}
	switch head.first {
	case cborFalse, cborTrue:
		return Boolean, t.store(strconv.FormatBool(head.first == cborTrue)), data, nil
	case cborNull, cborUndefined:
		return Null, t.store("null"), data, nil
	case cborFloat16:
		return Number, t.storeFloat(halfFloat(uint16(head.argument)), 64), data, nil
	case cborFloat32:
		return Number, t.storeFloat(float64(math.Float32frombits(uint32(head.argument))), 32), data, nil
	case cborFloat64:
		return Number, t.storeFloat(math.Float64frombits(head.argument), 64), data, nil
	}
	if head.first == cborSimple|24 && head.argument < 32 {
		err = errNotCBOR
	}
	return Opaque, span{}, data, err // a simple value without a meaning
}

// readCBORString reads text or bytes, which may come in chunks.
func (t *Tree) readCBORString(head cborHead, data []byte) (text span, rest []byte, err error) {
	if !head.isIndefinite {
		if head.argument > uint64(len(data)) || head.major == cborText && !utf8.Valid(data[:head.argument]) {
			return span{}, nil, errNotCBOR
		}
		return t.within(data[:head.argument]), data[head.argument:], nil
	}
	decoded := t.decoded
	for len(data) == 0 || data[0] != cborBreak {
		chunk, rest, err := readCBORHead(data)
		if err != nil || chunk.major != head.major || chunk.isIndefinite {
			return span{}, nil, errNotCBOR
		}
		if text, data, err = t.readCBORString(chunk, rest); err != nil {
			return span{}, nil, err
		}
		decoded = append(decoded, t.bytes(text)...)
	}
	return t.extend(decoded), data[1:], nil
}

func (t *Tree) storeBig(digits []byte, isNegative bool) span {
	number := new(big.Int).SetBytes(digits)
	if t.hasLongNumber = true; isNegative {
		number.Not(number) // -1 - number
	}
	return t.extend(number.Append(t.decoded, 10))
}

// halfFloat widens a float of 16 bits: a sign, 5 of exponent and 10 of fraction.
func halfFloat(bits uint16) float64 {
	exponent, fraction := int(bits>>10&0x1f), float64(bits&0x3ff)
	size := math.Ldexp(fraction+1024, exponent-25)
	switch {
	case exponent == 0:
		size = math.Ldexp(fraction, -24)
	case exponent == 0x1f && fraction == 0:
		size = math.Inf(1)
	case exponent == 0x1f:
		return math.NaN()
	}
	return math.Copysign(size, float64(int16(bits)))
}

func (cborCodec) write(w writer, out []byte, l *layer) []byte { return w.appendCBOR(out, l.root) }

func (cborCodec) splice(t *Tree, out []byte, l *layer, replacements []Replacement) []byte {
	return t.spliceInPlace(out, l, replacements, (*Tree).appendCBORReplacement)
}

// canReplace refuses a value with a tag, which its text could not bring back.
func (cborCodec) canReplace(t *Tree, i int, with Replacement) bool {
	switch tag, _, _ := cutCBORTag(t.bytes(t.nodes[i].raw)); {
	case tag.major == cborTag:
		return false
	case with.Kind == Number:
		_, ok := parseFloat(with.Text)
		return ok
	}
	return with.Kind == Bytes || t.Kind(i) == Bytes || utf8.Valid(with.Text)
}

func (w *writer) appendCBOR(out []byte, i int) []byte {
	n := &w.nodes[i]
	switch action := w.action(i); {
	case action == Hide:
		return appendCBORString(out, cborText, []byte(Withheld))
	case action == Replace:
		return w.appendCBORReplacement(out, w.replacement(i))
	case n.kind == Opaque:
		return append(out, cborNull)
	case action == Blank:
		return w.appendCBORZero(out, i)
	case n.kind.IsScalar():
		return w.appendCBORScalar(out, i)
	}
	tag, head, _ := cutCBORTag(w.bytes(n.raw))
	out = appendCBORHead(appendCBORTag(out, tag), head.major, uint64(w.written(i)))
	for child := i + 1; child < int(n.end); child = w.End(child) {
		if w.Actions[child] == Drop {
			continue
		}
		if n.kind == Object && w.nodes[child].flags&integerKey != 0 {
			out = appendCBORNumber(out, w.Key(child))
		} else if n.kind == Object {
			out = appendCBORString(out, cborText, w.Key(child))
		}
		out = w.appendCBOR(out, child)
	}
	return out
}

func appendCBORTag(out []byte, tag cborHead) []byte {
	if tag.major != cborTag {
		return out
	}
	return appendCBORHead(out, cborTag, tag.argument)
}

// appendCBORScalar writes scalar i with the shortest heads. A float keeps its width, which is its type to some decoders.
func (t *Tree) appendCBORScalar(out []byte, i int) []byte {
	raw := t.bytes(t.nodes[i].raw)
	tag, head, rest := cutCBORTag(raw)
	switch out = appendCBORTag(out, tag); {
	case head.major == cborSimple && head.first >= cborFloat16:
		return append(out, raw[len(raw)-len(rest)-1-1<<(head.first&0x1f-24):]...)
	case head.major != cborBytes && head.major != cborText:
		return appendCBORHead(out, head.major, head.argument)
	case t.Kind(i) != Number:
		return appendCBORString(out, head.major, t.Text(i))
	}
	number, _ := new(big.Int).SetString(string(t.Text(i)), 10) // a bignum, which the reader spelled
	if tag.argument == tagNegativeBignum {
		number.Not(number)
	}
	return appendCBORString(out, cborBytes, number.Bytes())
}

// appendCBORZero writes the zero of a value's type. That of a date or a UUID, which its tag would not allow, is null.
func (t *Tree) appendCBORZero(out []byte, i int) []byte {
	tag, head, _ := cutCBORTag(t.bytes(t.nodes[i].raw))
	switch kind := t.Kind(i); {
	case kind == Null:
		return append(out, head.first)
	case kind == Boolean:
		return append(out, cborFalse)
	case kind == Number && head.major == cborSimple && tag.major != cborTag:
		return append(out, cborFloat16, 0, 0)
	case kind == Number && (tag.major != cborTag || head.major == cborBytes):
		return append(out, cborUnsigned)
	case tag.argument == tagSet || tag.argument == tagMap:
		out = appendCBORTag(out, tag)
	case tag.major == cborTag:
		return append(out, cborNull)
	}
	return append(out, head.major)
}

func (t *Tree) appendCBORReplacement(out []byte, with Replacement) []byte {
	tag, _, _ := cutCBORTag(t.bytes(t.encodingOf(with.Node))) // the carrier of an inner body may have one
	switch out = appendCBORTag(out, tag); {
	case with.Kind == Number:
		return appendCBORNumber(out, with.Text)
	case with.Kind == Bytes || t.Kind(with.Node) == Bytes:
		return appendCBORString(out, cborBytes, with.Text)
	}
	return appendCBORString(out, cborText, with.Text)
}

func appendCBORString(out []byte, major byte, text []byte) []byte {
	return append(appendCBORHead(out, major, uint64(len(text))), text...)
}

func appendCBORNumber(out, text []byte) []byte {
	switch bits, isNegative, ok := parseInteger(text); {
	case ok && isNegative:
		return appendCBORHead(out, cborNegative, ^bits)
	case ok:
		return appendCBORHead(out, cborUnsigned, bits)
	}
	value, _ := parseFloat(text) // canReplace has checked it
	return binary.BigEndian.AppendUint64(append(out, cborFloat64), math.Float64bits(value))
}
