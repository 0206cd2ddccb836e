package format

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tinylib/msgp/msgp"
	"google.golang.org/protobuf/encoding/protowire"
)

// This file builds a body from scratch. It makes stand-ins for recorded messages, of which only the shape is
// known.

// Value is a body to be written, or a part of one.
type Value struct {
	Kind Kind
	// Text is a scalar, spelled as [Tree.Text] spells it.
	Text    string
	Members map[string]*Value
	Items   []*Value
	// Format is set for the root, and for a body inside a field. It is spelled as [Tree.FormatOf] spells it.
	Format string
}

// FormatOf names the format of the body whose root is value i, or returns "" if i is no such root.
// It is the one that was chosen, and an Any is followed by the message in it.
func (t *Tree) FormatOf(i int) string {
	l := &t.whole
	if i > 0 {
		if t.nodes[i].flags&isEnvelope == 0 || t.Kind(i) < Object {
			return ""
		}
		l = &t.nest.envelopes[t.searchEnvelopes(i)].layer
	}
	if l.format != nil && l.format.types != nil {
		return l.format.String() + "+" + l.content.String()
	}
	return l.format.String()
}

// Compose writes a body in the Format of its root. A protobuf message leaves out the members that it does not define.
func (p *Protos) Compose(root *Value) ([]byte, error) {
	names := strings.Split(root.Format, "+")
	codec, content := names[len(names)-1], *root
	content.Format = ""
	body, err := p.encode(codec, &content)
	for at := len(names) - 2; at >= 0 && err == nil; at-- {
		switch which := slices.IndexFunc(wrappings, func(w *wrapping) bool { return w.name == names[at] }); {
		case which >= 0:
			body = wrappings[which].redo(nil, body, 0)
		case names[at] == anyName:
			url := protowire.AppendString(protowire.AppendTag(nil, anyTypeURL, protowire.BytesType), usualHost+codec)
			body = protowire.AppendBytes(protowire.AppendTag(url, anyValue, protowire.BytesType), body)
		default:
			err = &UnknownName{Name: names[at]}
		}
	}
	return body, err
}

// carrier returns the text or bytes that hold v, if it is a body of its own, and otherwise v.
func (p *Protos) carrier(v *Value) (*Value, error) {
	if v.Format == "" {
		return v, nil
	}
	body, err := p.Compose(v)
	if v.Format == "json" || strings.HasPrefix(v.Format, "base64") {
		return &Value{Kind: Text, Text: string(body)}, err
	}
	return &Value{Kind: Bytes, Text: string(body)}, err
}

// plainWriter is how a codec without a schema spells each part.
type plainWriter struct {
	scalar func(out []byte, v *Value) []byte
	open   func(out []byte, kind Kind, length int) []byte
	// JSON has these after a key, between two values, and at the end of an object and an array.
	colon, comma, endObject, endArray string
}

var plainWriters = map[string]plainWriter{
	"json": {
		scalar: func(out []byte, v *Value) []byte {
			if v.Kind <= Number {
				return append(out, v.Text...)
			}
			return append(appendEscaped(append(out, '"'), []byte(v.Text)), '"')
		},
		open:  func(out []byte, kind Kind, _ int) []byte { return append(out, "{["[kind-Object]) },
		colon: ":", comma: ",", endObject: "}", endArray: "]",
	},
	"msgpack": {
		scalar: func(out []byte, v *Value) []byte {
			switch v.Kind {
			case Null:
				return msgp.AppendNil(out)
			case Boolean:
				return msgp.AppendBool(out, v.Text == "true")
			case Number:
				return appendPackedNumber(out, []byte(v.Text))
			case Text:
				return msgp.AppendString(out, v.Text)
			}
			return msgp.AppendBytes(out, []byte(v.Text))
		},
		open: func(out []byte, kind Kind, length int) []byte {
			if kind == Object {
				return msgp.AppendMapHeader(out, uint32(length))
			}
			return msgp.AppendArrayHeader(out, uint32(length))
		},
	},
	"cbor": {
		scalar: func(out []byte, v *Value) []byte {
			switch v.Kind {
			case Null, Boolean:
				return append(out, map[string]byte{"false": 0xf4, "true": 0xf5, "null": 0xf6}[v.Text])
			case Number:
				return appendCBORNumber(out, []byte(v.Text))
			case Text:
				return appendCBORString(out, cborText, []byte(v.Text))
			}
			return appendCBORString(out, cborBytes, []byte(v.Text))
		},
		open: func(out []byte, kind Kind, length int) []byte {
			if kind == Object {
				return appendCBORHead(out, cborMap, uint64(length))
			}
			return appendCBORHead(out, cborArray, uint64(length))
		},
	},
}

func (p *Protos) encode(codec string, v *Value) ([]byte, error) {
	if w, isPlain := plainWriters[codec]; isPlain {
		return p.appendPlain(nil, w, v)
	}
	if f := p.find([]byte(codec)); f != nil {
		return p.composeMessage(nil, f.message, v)
	}
	return nil, fmt.Errorf("no file under protos defines %q", codec)
}

func (p *Protos) appendPlain(out []byte, w plainWriter, v *Value) (_ []byte, err error) {
	if v, err = p.carrier(v); err != nil || v.Kind < Object {
		return w.scalar(out, v), err
	}
	keys, children, end := slices.Sorted(maps.Keys(v.Members)), v.Items, w.endArray
	if v.Kind == Object {
		children, end = nil, w.endObject
		for _, key := range keys {
			children = append(children, v.Members[key])
		}
	}
	out = w.open(out, v.Kind, len(children))
	for at, child := range children {
		if at > 0 {
			out = append(out, w.comma...)
		}
		if v.Kind == Object {
			out = append(w.scalar(out, &Value{Kind: Text, Text: keys[at]}), w.colon...)
		}
		if out, err = p.appendPlain(out, w, child); err != nil {
			return nil, err
		}
	}
	return append(out, end...), nil
}
