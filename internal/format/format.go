// Package format is the only code that reads or rewrites a message's body. It reads JSON,
// MessagePack, CBOR or protobuf into one kind of [Tree], through wrappings such as base64 and
// gzip and into the bodies inside fields, and writes chosen parts of it back as they came.
//
// A body is hostile input. Time and memory are linear in its unpacked size, and one
// that two decoders could read differently is refused. No error quotes a body.
package format

import (
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"
)

// Withheld stands for a value that a view hides.
const Withheld = "[withheld]"

// The limits beyond which a body cannot be read. They hold for a body together with all that is inside it.
const (
	MaxDepth  = 100
	MaxValues = 1 << 20
	// MaxSize bounds a body, and also all that is unpacked from it.
	MaxSize = 64 << 20
)

// MaxInside is how deeply bodies may be nested inside one another and still be read.
const MaxInside = 4

// Format is how bodies are encoded. Pointers are comparable within one loaded
// configuration, and the nil pointer is plain JSON.
type Format struct {
	// wrappings has the outermost first.
	wrappings []*wrapping
	codec     codec
	// A protobuf format has a message type or, if it is an Any, the catalog of types that it may hold.
	message protoreflect.MessageDescriptor
	types   *catalog
	// choice is set, instead of all the above, if a header or field chooses the format.
	choice *choice
	// inside is set only in the format of a whole body, as its paths go through the inner ones.
	inside []InnerField
}

// The formats named msgpack and cbor.
var (
	MessagePack = &Format{codec: messagePackCodec{}}
	CBOR        = &Format{codec: cborCodec{}}
)

func messageFormat(message protoreflect.MessageDescriptor) *Format {
	return &Format{codec: protobufCodec{}, message: message}
}

func (f *Format) codecOf() codec {
	if f == nil {
		return jsonCodec{}
	}
	return f.codec
}

func (f *Format) choiceOf() *choice {
	if f == nil {
		return nil
	}
	return f.choice
}

// IsProtobuf reports whether f is one protobuf message.
func (f *Format) IsProtobuf() bool { return f != nil && f.message != nil }

// IsForOneDirection reports whether f is too specific to assume for replies as well as requests: it names a
// protobuf type, or a header chooses it.
func (f *Format) IsForOneDirection() bool {
	return f != nil && (f.message != nil || f.types != nil || f.choice != nil)
}

// isText reports whether all that is written in the format is text.
func (f *Format) isText() bool {
	if f != nil && len(f.wrappings) > 0 {
		return f.wrappings[0].isText
	}
	return f.codecOf() == jsonCodec{}
}

// HidesText reports whether text in such a body may be invisible to a search of its bytes. CBOR may cut text into chunks.
func (f *Format) HidesText() bool {
	if f == nil {
		return false
	}
	return len(f.wrappings) > 0 || f.HasInside() || f.codec == cborCodec{} || f.choice != nil && f.choice.cases != nil
}

// HasInside reports whether such a body has inner fields.
func (f *Format) HasInside() bool { return f != nil && len(f.inside) > 0 }

// HasChoice reports whether a header or a field chooses the format of such a body, or of one inside it.
func (f *Format) HasChoice() bool {
	for i := 0; f != nil && i < len(f.inside); i++ {
		if f.inside[i].Format.choiceOf() != nil {
			return true
		}
	}
	return f.choiceOf() != nil
}

// String returns the name that f has in sluice.yaml, without its inner fields.
func (f *Format) String() string {
	switch {
	case f == nil:
		return "json"
	case f.choice != nil && f.choice.path == nil:
		return "by header:" + f.choice.by
	case f.choice != nil:
		return "by " + f.choice.by
	}
	name := f.codec.name()
	if f.message != nil {
		name = string(f.message.FullName())
	} else if f.types != nil {
		name = anyName
	}
	var layers strings.Builder
	for _, wrapping := range f.wrappings {
		layers.WriteString(wrapping.name + "+")
	}
	return layers.String() + name
}

// Kind is the type of a value.
type Kind uint8

// The kinds.
const (
	Null Kind = iota
	Boolean
	Number
	Text
	Bytes
	// Opaque is data that may have fields which cannot be seen: an unknown protobuf
	// field, an Any that is not under inside, a long MessagePack extension, an unknown CBOR
	// tag, or an inner body that cannot be read. It is never written back.
	Opaque
	Object
	Array
)

// IsScalar reports whether k is a value that can be read and has no parts.
func (k Kind) IsScalar() bool { return k < Opaque }

func (k Kind) String() string {
	return [...]string{"null", "boolean", "number", "text", "bytes", "opaque", "object", "array"}[k]
}
