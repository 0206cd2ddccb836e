package format

import (
	"strconv"
	"unicode/utf8"

	"github.com/tinylib/msgp/msgp"
)

func (t *Tree) parseMessagePack() error {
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
	n.raw = t.within(data[:len(data)-len(rest)])
	i, err := t.add(n)
	if err != nil || n.kind < Object {
		return rest, err
	}
	if depth == MaxDepth {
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
	t.close(i)
	return rest, nil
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
		if !utf8.Valid(value) { // encoders of the first specification write bytes so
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

// storeFloat spells a number as JSON encoders do, so that a shape reads alike in all formats.
func (t *Tree) storeFloat(value float64, bits int) span {
	notation := byte('f')
	if size := max(value, -value); size != 0 && (size < 1e-6 || size >= 1e21) {
		notation = 'e'
	}
	return t.extend(strconv.AppendFloat(t.decoded, value, notation, -1, bits))
}

func (t *Tree) appendMessagePack(out []byte, marks []Mark, i int) []byte {
	n := &t.nodes[i]
	switch {
	case marks[i] == Hide:
		return msgp.AppendString(out, Withheld)
	case n.kind == Text:
		return msgp.AppendStringFromBytes(out, t.bytes(n.text))
	case n.kind.IsScalar():
		return append(out, t.bytes(n.raw)...) // the width of a number is its type, to some decoders
	}
	length := uint32(0)
	for child := i + 1; child < int(n.end); child = t.End(child) {
		if marks[child] != Drop {
			length++
		}
	}
	if n.kind == Object {
		out = msgp.AppendMapHeader(out, length)
	} else {
		out = msgp.AppendArrayHeader(out, length)
	}
	for child := i + 1; child < int(n.end); child = t.End(child) {
		if marks[child] == Drop {
			continue
		}
		if n.kind == Object {
			out = appendPackedKey(out, t.Key(child), t.nodes[child].flags&integerKey != 0)
		}
		out = t.appendMessagePack(out, marks, child)
	}
	return out
}

func appendPackedKey(out, key []byte, isInteger bool) []byte {
	// The reader printed an integer key, so it parses.
	switch {
	case !isInteger:
		return msgp.AppendStringFromBytes(out, key)
	case key[0] == '-':
		value, _ := strconv.ParseInt(string(key), 10, 64)
		return msgp.AppendInt64(out, value)
	}
	value, _ := strconv.ParseUint(string(key), 10, 64)
	return msgp.AppendUint64(out, value)
}
