package format

import (
	"bytes"
	"fmt"
	"strings"
)

// Error says why a body cannot be read, as the end of a sentence that starts "the body".
type Error string

func (e Error) Error() string { return string(e) }

// Is reports whether e is target, with or without more said after it.
func (e Error) Is(target error) bool {
	cause, ok := target.(Error) //nolint:errorlint // errors.Is does the unwrapping
	return ok && strings.HasPrefix(string(e), string(cause))
}

// ErrNotJSON is the error for a body that breaks the syntax of JSON.
var ErrNotJSON error = Error("is not valid JSON")

var (
	errNotMessagePack error = Error("is not valid MessagePack")
	errNotCBOR        error = Error("is not valid CBOR")
	errNotProtobuf    error = Error("is not the protobuf message that its subject declares")
	errNotAny         error = Error("is not a google.protobuf.Any")
	errUnknownType    error = Error("is an Any of a type that is not in protos")
	errRepeatedKey    error = Error("has the same key twice in one object")
	errKeyType        error = Error("has a key that is neither text nor an integer")

	errTooDeep       error = Error(fmt.Sprintf("is nested more than %d deep", MaxDepth))
	errTooManyValues error = Error(fmt.Sprintf("has more than %d values", MaxValues))
	errTooLarge      error = Error(fmt.Sprintf("is larger than %d MiB", MaxSize>>20))
)

// isBeyondLimit reports whether err refuses the whole body, wherever inside it that came up.
func isBeyondLimit(err error) bool {
	cause, _ := err.(Error) //nolint:errorlint // never wrapped
	return cause.Is(errTooDeep) || cause.Is(errTooManyValues) || cause.Is(errTooLarge)
}

// failure is everything that an error may say about a layer that cannot be read. It holds nothing of the
// body.
type failure struct {
	// cause is nil if the layer is a wrapping.
	cause error
	// layer names the wrapping or codec that failed, under names the wrapping around it, and seems is a guess
	// at the real format.
	layer, under, seems string
}

// fail returns the error for data that cannot be read as the named layer. A run of bodies that fail alike allocates nothing.
func (t *Tree) fail(cause error, layer, under string, data []byte) error {
	now := failure{cause: cause, layer: layer, under: under}
	if !isBeyondLimit(cause) {
		now.seems = guess(data, layer)
	}
	if now == t.failure {
		return t.failureErr
	}
	text := "is not valid " + layer
	if cause != nil {
		text = cause.Error()
	}
	if under != "" {
		text += " under its " + under
	}
	if now.seems != "" {
		text += " (it seems to be " + now.seems + ")"
	}
	t.failure, t.failureErr = now, Error(text)
	return t.failureErr
}

// signatures tells formats by how they start.
var signatures = []struct{ start, name string }{
	{"\x1f\x8b\x08", "gzip"}, {"\x28\xb5\x2f\xfd", "zstd"}, {snappyFrame, "snappy"}, {"\xd9\xd9\xf7", "cbor"},
	{"H4sI", "base64+gzip"}, {"KLUv", "base64+zstd"}, {"eyJ", "base64+json"}, {"W3si", "base64+json"},
	{`{"`, "json"}, {`[{"`, "json"}, {"Obj\x01", "Avro, which Sluice cannot read"},
}

// guess returns the format that data obviously has, going by its first bytes. It returns "" if that is not
// obvious, or is the one that has just failed.
func guess(data []byte, failed string) (name string) {
	const msgpackrRecord, gobStruct = "\xd4\x72", "\x03\x01"
	start := data[:min(len(data), 8)]
	for _, known := range signatures {
		if len(start) > 0 && start[0] == known.start[0] && bytes.HasPrefix(data, []byte(known.start)) {
			name = known.name
		}
	}
	switch {
	case name != "" || len(start) < 3:
	case start[0] >= 0x80 && bytes.Contains(start, []byte(msgpackrRecord)):
		name = "msgpackr's records, which Sluice cannot read: set useRecords to false"
	case bytes.Contains(start[2:], []byte(gobStruct)) && (start[1] == 0x7f || bytes.IndexByte(start[:3], 0xff) >= 0):
		name = "gob, which Sluice cannot read"
	case start[0]&0xf0 == 0x80 && start[1]&0xe0 == 0xa0: // a small map, and a short key
		name = "msgpack"
	case start[0]&0xe0 == 0xa0 && start[1]&0xe0 == 0x60:
		name = "cbor"
	}
	if outermost, _, _ := strings.Cut(name, "+"); outermost == failed {
		return ""
	}
	return name
}
