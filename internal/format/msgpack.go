package format

import (
	"strconv"
	"unicode/utf8"

	"github.com/tinylib/msgp/msgp"
)

type messagePackCodec struct{}

func (messagePackCodec) name() string { return "msgpack" }

func (messagePackCodec) parse(t *Tree) error {
	rest, err := t.readPacked(t.body, node{}, 0)
	if _, known := err.(Error); err != nil && !known || err == nil && len(rest) > 0 { //nolint:errorlint // never wrapped
		return errNotMessagePack // the library's errors may quote the body
	}
	return err
}

// readPacked adds the value that data starts with, under the key in n.
func (t *Tree) readPacked(data []byte, n node, depth int) (rest []byte, err error) {
	var length uint32
	switch msgp.NextType(data) {
	case msgp.MapType:
		n.kind = Object
		length, rest, err = msgp.ReadMapHeaderBytes(data)
	case msgp.ArrayType:
		n.kind = Array
		length, rest, err = msgp.ReadArrayHeaderBytes(data)
	default:
		n.kind, n.text, rest, err = t.readPackedScalar(data)
	}
	if err != nil {
		return nil, err
	}
	if n.raw = t.within(data[:len(data)-len(rest)]); n.kind == Bytes && n.text == n.raw {
		n.flags |= isExtension
	}
	i, err := t.add(n)
	if err != nil || n.kind < Object {
		return rest, err
	}
	if depth == t.maxDepth {
		return nil, errTooDeep
	}
	for range length {
		var child node
		if n.kind == Object {
			if child, rest, err = t.readPackedKey(rest); err != nil {
				return nil, err
			}
		}
		if rest, err = t.readPacked(rest, child, depth+1); err != nil {
			return nil, err
		}
	}
	return rest, t.close(i)
}

func (t *Tree) readPackedKey(data []byte) (member node, rest []byte, err error) {
	switch msgp.NextType(data) {
	case msgp.IntType, msgp.UintType:
		member.flags = integerKey
	case msgp.StrType, msgp.InvalidType:
	default:
		return member, nil, errKeyType
	}
	kind, key, rest, err := t.readPackedScalar(data)
	if err == nil && kind == Bytes {
		err = errKeyType
	}
	member.key = key
	return member, rest, err
}

func (t *Tree) readPackedScalar(data []byte) (kind Kind, text span, rest []byte, err error) {
	switch msgp.NextType(data) {
	case msgp.StrType:
		value, rest, err := msgp.ReadStringZC(data)
		if !utf8.Valid(value) { // encoders of the first specification write bytes as a string
			return Bytes, t.within(value), rest, err
		}
		return Text, t.within(value), rest, err
	case msgp.BinType:
		value, rest, err := msgp.ReadBytesZC(data)
		return Bytes, t.within(value), rest, err
	case msgp.IntType:
		value, rest, err := msgp.ReadInt64Bytes(data)
		return Number, t.extend(strconv.AppendInt(t.decoded, value, 10)), rest, err
	case msgp.UintType:
		value, rest, err := msgp.ReadUint64Bytes(data)
		return Number, t.extend(strconv.AppendUint(t.decoded, value, 10)), rest, err
	case msgp.Float32Type:
		value, rest, err := msgp.ReadFloat32Bytes(data)
		return Number, t.storeFloat(float64(value), 32), rest, err
	case msgp.Float64Type:
		value, rest, err := msgp.ReadFloat64Bytes(data)
		return Number, t.storeFloat(value, 64), rest, err
	case msgp.BoolType:
		value, rest, err := msgp.ReadBoolBytes(data)
		return Boolean, t.store(strconv.FormatBool(value)), rest, err
	case msgp.NilType:
		return Null, t.store("null"), data[1:], nil
	case msgp.InvalidType:
		return Null, span{}, nil, errNotMessagePack
	}
	// An extension. The longest that holds a date, and so no fields, takes 15 bytes.
	const longestDate = 15
	if rest, err = msgp.Skip(data); len(data)-len(rest) > longestDate {
		return Opaque, span{}, rest, err
	}
	return Bytes, t.within(data[:len(data)-len(rest)]), rest, err
}

func (messagePackCodec) write(w writer, out []byte, l *layer) []byte {
	return w.appendPacked(out, l.root)
}

func (messagePackCodec) splice(t *Tree, out []byte, l *layer, replacements []Replacement) []byte {
	return t.spliceInPlace(out, l, replacements, (*Tree).appendPackedReplacement)
}

func (messagePackCodec) canReplace(t *Tree, i int, with Replacement) bool {
	switch {
	case t.isPackedExtension(i):
		return false
	case with.Kind == Number:
		_, ok := parseFloat(with.Text)
		return ok
	}
	return true
}

// isPackedExtension reports whether value i is a short extension, whose text is its whole encoding.
func (t *Tree) isPackedExtension(i int) bool {
	return t.nodes[i].flags&isExtension != 0
}

func (w *writer) appendPacked(out []byte, i int) []byte {
	n := &w.nodes[i]
	switch action := w.action(i); {
	case action == Hide:
		return msgp.AppendString(out, Withheld)
	case action == Replace:
		return w.appendPackedReplacement(out, w.replacement(i))
	case action == Blank || n.kind == Opaque:
		return w.appendPackedZero(out, i)
	case n.kind == Text:
		return msgp.AppendStringFromBytes(out, w.bytes(n.text))
	case n.kind.IsScalar():
		return append(out, w.bytes(n.raw)...) // keep its width, which some decoders take as its type
	case n.kind == Object:
		out = msgp.AppendMapHeader(out, uint32(w.written(i)))
	default:
		out = msgp.AppendArrayHeader(out, uint32(w.written(i)))
	}
	for child := i + 1; child < int(n.end); child = w.End(child) {
		if w.Actions[child] == Drop {
			continue
		}
		if n.kind == Object && w.nodes[child].flags&integerKey != 0 {
			out = appendPackedNumber(out, w.Key(child))
		} else if n.kind == Object {
			out = msgp.AppendStringFromBytes(out, w.Key(child))
		}
		out = w.appendPacked(out, child)
	}
	return out
}

// appendPackedZero writes the zero of a value's type. It never keeps the width
// of an integer or of a date, since that would tell the size of the value.
func (t *Tree) appendPackedZero(out []byte, i int) []byte {
	switch kind := t.Kind(i); {
	case kind == Object:
		return msgp.AppendMapHeader(out, 0)
	case kind == Array:
		return msgp.AppendArrayHeader(out, 0)
	case kind == Opaque || t.isPackedExtension(i):
		return msgp.AppendNil(out)
	}
	switch msgp.NextType(t.bytes(t.nodes[i].raw)) {
	case msgp.StrType:
		return msgp.AppendString(out, "")
	case msgp.BinType:
		return msgp.AppendBytes(out, nil)
	case msgp.BoolType:
		return msgp.AppendBool(out, false)
	case msgp.Float32Type:
		return msgp.AppendFloat32(out, 0)
	case msgp.Float64Type:
		return msgp.AppendFloat64(out, 0)
	case msgp.IntType, msgp.UintType:
		return msgp.AppendInt64(out, 0)
	}
	return msgp.AppendNil(out)
}

func (t *Tree) appendPackedReplacement(out []byte, with Replacement) []byte {
	switch {
	case with.Kind == Number:
		return appendPackedNumber(out, with.Text)
	case with.Kind == Bytes || t.Kind(with.Node) == Bytes:
		return msgp.AppendBytes(out, with.Text)
	}
	return msgp.AppendStringFromBytes(out, with.Text)
}

func appendPackedNumber(out, text []byte) []byte {
	switch bits, isNegative, ok := parseInteger(text); {
	case ok && isNegative:
		return msgp.AppendInt64(out, int64(bits))
	case ok:
		return msgp.AppendUint64(out, bits)
	}
	value, _ := parseFloat(text) // canReplace has checked it
	return msgp.AppendFloat64(out, value)
}
