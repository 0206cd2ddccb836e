// Package format reads a message body in JSON, MessagePack or protobuf into one
// kind of [Tree], and writes chosen parts of it back in the same format.
//
// A body is hostile input. Time and memory are linear in its size, and one that
// two decoders could read differently is refused. No error quotes a body.
package format

import (
	"fmt"

	"google.golang.org/protobuf/reflect/protoreflect"
)

// Withheld stands for a value that a view hides.
const Withheld = "[withheld]"

// The limits beyond which a body cannot be read.
const (
	MaxDepth  = 100
	MaxValues = 1 << 20

	MaxSize = 64 << 20
)

// Format is how bodies are encoded. Pointers are comparable within one loaded
// configuration, and the nil pointer is JSON.
type Format struct {
	codec codec
	// message is set for protobuf.
	message protoreflect.MessageDescriptor
}

// codec reads and writes one encoding.
type codec interface {
	// name is what sluice.yaml calls the encoding.
	name() string
	// parse adds the values of t.body to the empty tree.
	parse(t *Tree) error
	write(w writer, out []byte) []byte
	// splice is given only replacements that fit, and canReplace only scalars.
	splice(t *Tree, out []byte, replacements []Replacement) []byte
	canReplace(t *Tree, i int, with Replacement) bool
}

// MessagePack is the format named msgpack.
var MessagePack = &Format{codec: messagePackCodec{}}

func messageFormat(message protoreflect.MessageDescriptor) *Format {
	return &Format{codec: protobufCodec{}, message: message}
}

func (f *Format) codecOf() codec {
	if f == nil {
		return jsonCodec{}
	}
	return f.codec
}

// HidesText reports whether text in such a body may be invisible to a search of its bytes.
func (f *Format) HidesText() bool { return false }

// IsProtobuf reports whether f is a protobuf message.
func (f *Format) IsProtobuf() bool { return f != nil && f.message != nil }

// String returns the name that f has in sluice.yaml.
func (f *Format) String() string {
	if !f.IsProtobuf() {
		return f.codecOf().name()
	}
	return string(f.message.FullName())
}

// Error says why a body cannot be read, as the end of a sentence that starts "the body".
type Error string

func (e Error) Error() string { return string(e) }

// ErrNotJSON is the error for a body that breaks the syntax of JSON.
var ErrNotJSON error = Error("is not valid JSON")

var (
	errNotMessagePack error = Error("is not valid MessagePack")
	errNotProtobuf    error = Error("is not the protobuf message that its subject declares")
	errRepeatedKey    error = Error("has the same key twice in one object")
	errKeyType        error = Error("has a key that is neither text nor an integer")
	errTooDeep        error = Error(fmt.Sprintf("is nested more than %d deep", MaxDepth))
	errTooManyValues  error = Error(fmt.Sprintf("has more than %d values", MaxValues))
	errTooLarge       error = Error(fmt.Sprintf("is larger than %d MiB", MaxSize>>20))
)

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
	// field, an Any, or a long MessagePack extension. It is never written back.
	Opaque
	Object
	Array
)

// IsScalar reports whether k is a value that can be read and has no parts.
func (k Kind) IsScalar() bool { return k < Opaque }

func (k Kind) String() string {
	return [...]string{"null", "boolean", "number", "text", "bytes", "opaque", "object", "array"}[k]
}
