package protofile

import (
	"errors"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// maxNesting is twice as deep as protoc lets messages nest.
const maxNesting = 64

var errMalformed = errors.New("the descriptor is malformed")

// keptOptions are the options that decide how a message is read, or whether its definition is valid.
var keptOptions = map[protoreflect.Name]bool{
	"allow_alias": true, "default": true, "features": true, "json_name": true, "map_entry": true, "packed": true,
}

// isKept reports whether a field of a descriptor has a bearing on reading a message.
func isKept(field protoreflect.FieldDescriptor) bool {
	if strings.HasSuffix(string(field.ContainingMessage().Name()), "Options") {
		return keptOptions[field.Name()]
	}
	switch field.Name() {
	case "service", "extension", "source_code_info", "weak_dependency", "option_dependency":
		return false
	}
	return true
}

// unmarshalTrimmed decodes the parts of a descriptor that are kept. It counts them
// while they are still encoded, since two bytes can decode to a hundred times as many.
func (l *Loader) unmarshalTrimmed(encoded []byte, into proto.Message) error {
	trimmed, err := l.trim(encoded, into.ProtoReflect().Descriptor(), 0)
	if err == nil && proto.Unmarshal(trimmed, into) != nil {
		return errMalformed
	}
	return err
}

func (l *Loader) trim(encoded []byte, kind protoreflect.MessageDescriptor, depth int) (trimmed []byte, err error) {
	for len(encoded) > 0 {
		number, wireType, size := protowire.ConsumeField(encoded)
		if size < 0 || depth > maxNesting {
			return nil, errMalformed
		}
		whole, field := encoded[:size], kind.Fields().ByNumber(number)
		if encoded = encoded[size:]; field == nil || !isKept(field) {
			continue
		}
		if field.IsList() {
			if l.definitions++; l.definitions > maxDefinitions {
				return nil, errDefinitions
			}
		}
		if field.Message() == nil {
			trimmed = append(trimmed, whole...)
			continue
		}
		if wireType != protowire.BytesType {
			return nil, errMalformed
		}
		_, _, tagSize := protowire.ConsumeTag(whole)
		inner, _ := protowire.ConsumeBytes(whole[tagSize:])
		if inner, err = l.trim(inner, field.Message(), depth+1); err != nil {
			return nil, err
		}
		if len(inner) > 0 || field.IsList() {
			trimmed = protowire.AppendBytes(protowire.AppendTag(trimmed, number, wireType), inner)
		}
	}
	return trimmed, nil
}
