package format

import "google.golang.org/protobuf/reflect/protoreflect"

// Keys returns the names of the fields of a protobuf message at any depth, each followed by its name in JSON.
// It reports whether a body can have other keys too, as one with a map can, and any that is not protobuf.
func (f *Format) Keys() (names []string, hasOthers bool) {
	if !f.IsProtobuf() {
		return nil, true
	}
	seen := map[protoreflect.FullName]bool{}
	for pending := []protoreflect.MessageDescriptor{f.message}; len(pending) > 0; pending = pending[1:] {
		message := pending[0]
		if message == nil || seen[message.FullName()] {
			continue
		}
		seen[message.FullName()] = true
		for i := range message.Fields().Len() {
			field := message.Fields().Get(i)
			if names = append(names, string(field.Name()), field.JSONName()); field.IsMap() {
				field, hasOthers = field.MapValue(), true
			}
			pending = append(pending, field.Message())
		}
	}
	return names, hasOthers
}
