package format

import (
	"cmp"
	"slices"
	"strconv"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// The well-known types that stand for JSON.
const (
	structName = "google.protobuf.Struct"
	valueName  = "google.protobuf.Value"
	listName   = "google.protobuf.ListValue"
	anyName    = "google.protobuf.Any"
)

// protoReader is the working memory for reading protobuf. It works on the wire format, since a decoded
// message no longer shows a value that a later one overwrote, although the bytes still hold it.
type protoReader struct {
	// fields is a stack with the fields of each open message.
	fields []wireField
	// sources has an entry for each node.
	sources []protoSource
	// isUnique remembers whether the JSON name of a field fits that field alone.
	isUnique map[protoreflect.FieldDescriptor]bool
}

type wireField struct {
	number   protowire.Number
	wireType protowire.Type
	// value is without its tag and length, and whole is with them.
	value, whole span
}

type protoSource struct {
	// member is the field that names a node, and value the one that gives a scalar its type.
	member, value protoreflect.FieldDescriptor
	// message is the type of an object that is one.
	message protoreflect.MessageDescriptor
	// field is what the node is one occurrence of, and site is where that lies in the body.
	field protoreflect.FieldDescriptor
	site  span
	// isAbsent marks the value of a map's entry that has none. Its site is the entry.
	isAbsent bool
}

// place is where a value goes in the tree.
type place struct {
	protoSource
	key   span
	depth int
}

type protobufCodec struct{}

func (protobufCodec) name() string { return "protobuf" }

func (protobufCodec) parse(t *Tree) error {
	if err := t.readMessage(t.bytes(t.whole.data), t.whole.content.message, place{}); err != nil {
		return err
	}
	// A message of another type often parses as nothing but unknown fields. Refuse a body in which no field
	// is known.
	for i := 1; i < t.Len(); i = t.End(i) {
		if t.Kind(i) != Opaque || t.proto.sources[i].member != nil {
			return nil
		}
	}
	if t.Len() > 1 {
		return errNotProtobuf
	}
	return nil
}

func (t *Tree) addAt(at place, n node, value protoreflect.FieldDescriptor) (int, error) {
	if n.kind >= Object && at.depth == t.maxDepth {
		return 0, errTooDeep
	}
	n.key, at.value = at.key, value
	t.proto.sources = append(t.proto.sources, at.protoSource)
	return t.add(n)
}

// split pushes the fields of a message on the stack, in the order of their
// numbers, and returns them. The caller pops them with release.
func (t *Tree) split(data []byte) ([]wireField, error) {
	base := len(t.proto.fields)
	for len(data) > 0 {
		number, wireType, tagSize := protowire.ConsumeTag(data)
		if tagSize < 0 || !number.IsValid() || wireType == protowire.StartGroupType {
			return nil, errNotProtobuf
		}
		size := protowire.ConsumeFieldValue(number, wireType, data[tagSize:])
		if size < 0 {
			return nil, errNotProtobuf
		}
		value := data[tagSize : tagSize+size]
		if wireType == protowire.BytesType {
			value, _ = protowire.ConsumeBytes(value)
			t.isNonCanonical = t.isNonCanonical || size != protowire.SizeBytes(len(value))
		}
		if len(t.proto.fields) == MaxValues {
			return nil, errTooManyValues
		}
		t.isNonCanonical = t.isNonCanonical || tagSize != protowire.SizeTag(number)
		t.proto.fields = append(t.proto.fields, wireField{number, wireType, t.within(value), t.within(data[:tagSize+size])})
		data = data[tagSize+size:]
	}
	fields := t.proto.fields[base:]
	if byNumber := func(a, b wireField) int { return cmp.Compare(a.number, b.number) }; !slices.IsSortedFunc(fields, byNumber) {
		slices.SortStableFunc(fields, byNumber)
	}
	return fields, nil
}

func (t *Tree) release(fields []wireField) {
	t.proto.fields = t.proto.fields[:len(t.proto.fields)-len(fields)]
}

func (t *Tree) readMessage(data []byte, message protoreflect.MessageDescriptor, at place) error {
	fields, err := t.split(data)
	if err != nil {
		return err
	}
	defer t.release(fields)
	switch message.FullName() {
	case anyName:
		_, err := t.addAt(at, node{kind: Opaque, flags: isAny, raw: t.within(data)}, nil)
		return err
	case valueName:
		if len(fields) != 1 || message.Fields().ByNumber(fields[0].number) == nil {
			return errNotProtobuf
		}
		return t.readValue(fields[0], message.Fields().ByNumber(fields[0].number), at)
	case structName, listName:
		if slices.ContainsFunc(fields, func(f wireField) bool { return f.number != 1 }) {
			return errNotProtobuf
		}
		return t.readRepeated(fields, message.Fields().Get(0), at)
	}
	n := node{kind: Object}
	if at.depth > 0 && isWrapper(message) {
		return t.readWrapper(fields, message.Fields().Get(0), at)
	} else if at.depth > 0 && isTime(message) {
		n.flags = timeValue
	}
	at.message = message
	i, err := t.addAt(at, n, nil)
	var oneofs []protoreflect.OneofDescriptor
	for rest := fields; len(rest) > 0 && err == nil; {
		length := 1
		for length < len(rest) && rest[length].number == rest[0].number {
			length++
		}
		field := message.Fields().ByNumber(rest[0].number)
		if field != nil && field.ContainingOneof() != nil {
			if slices.Contains(oneofs, field.ContainingOneof()) {
				return errRepeatedKey
			}
			oneofs = append(oneofs, field.ContainingOneof())
		}
		err, rest = t.readField(rest[:length], field, at.depth+1), rest[length:]
	}
	if err != nil {
		return err
	}
	return t.close(i)
}

// readWrapper adds a wrapper, such as a StringValue, as the scalar that it holds.
func (t *Tree) readWrapper(fields []wireField, field protoreflect.FieldDescriptor, at place) error {
	value := wireField{wireType: wireTypeOf(field)}
	switch {
	case slices.ContainsFunc(fields, func(f wireField) bool { return f.number != field.Number() }):
		return errNotProtobuf
	case len(fields) > 1:
		return errRepeatedKey
	case len(fields) == 1:
		value = fields[0]
	}
	if err := t.readValue(value, field, at); err != nil {
		return err
	}
	t.nodes[len(t.nodes)-1].flags |= wrapper
	return nil
}

// readField adds all the occurrences of one field, which is nil if it is unknown.
func (t *Tree) readField(occurrences []wireField, field protoreflect.FieldDescriptor, depth int) error {
	if field == nil {
		key := t.extend(strconv.AppendInt(append(t.decoded, '#'), int64(occurrences[0].number), 10))
		_, err := t.addAt(place{key: key}, node{kind: Opaque}, nil)
		return err
	}
	at := place{protoSource{member: field}, t.store(string(field.Name())), depth}
	switch {
	case field.Cardinality() == protoreflect.Repeated:
		return t.readRepeated(occurrences, field, at)
	case len(occurrences) > 1:
		return errRepeatedKey
	}
	return t.readValue(occurrences[0], field, at)
}

func (t *Tree) readRepeated(occurrences []wireField, field protoreflect.FieldDescriptor, at place) error {
	n := node{kind: Array}
	if field.IsMap() {
		if n.kind = Object; field.ContainingMessage().FullName() != structName {
			n.flags = table
		}
	}
	i, err := t.addAt(at, n, nil)
	for ; len(occurrences) > 0 && err == nil; occurrences = occurrences[1:] {
		switch next, inside := occurrences[0], (place{depth: at.depth + 1}); {
		case next.wireType != protowire.BytesType && field.IsMap():
			return errNotProtobuf
		case field.IsMap():
			err = t.readEntry(next, field, inside)
		case next.wireType == protowire.BytesType && wireTypeOf(field) != protowire.BytesType:
			err = t.readPackedList(t.bytes(next.value), field, inside)
		default:
			err = t.readValue(next, field, inside)
		}
	}
	if err != nil {
		return err
	}
	return t.close(i)
}

func (t *Tree) readPackedList(data []byte, field protoreflect.FieldDescriptor, at place) error {
	t.isNonCanonical = t.isNonCanonical || len(data) == 0
	for wireType := wireTypeOf(field); len(data) > 0; {
		size := protowire.ConsumeFieldValue(field.Number(), wireType, data)
		if size < 0 {
			return errNotProtobuf
		}
		if err := t.readValue(wireField{number: field.Number(), wireType: wireType, value: t.within(data[:size])}, field, at); err != nil {
			return err
		}
		data = data[size:]
	}
	return nil
}

// readEntry adds one entry of a map. A key or value that is absent has its zero value.
func (t *Tree) readEntry(entry wireField, field protoreflect.FieldDescriptor, at place) error {
	parts, err := t.split(t.bytes(entry.value))
	if err != nil {
		return err
	}
	defer t.release(parts)
	key, value := wireField{wireType: wireTypeOf(field.MapKey())}, wireField{wireType: wireTypeOf(field.MapValue())}
	for _, part := range parts {
		switch {
		case part.number == 1 && key.number == 0 && part.wireType == key.wireType:
			key = part
		case part.number == 2 && value.number == 0:
			value = part
		default:
			return errNotProtobuf
		}
	}
	scalar, err := t.readScalar(key, field.MapKey())
	if err != nil {
		return err
	}
	if at.key = scalar.text; value.number == 0 {
		value.whole, at.isAbsent = entry.whole, true
	}
	return t.readValue(value, field.MapValue(), at)
}

func (t *Tree) readValue(value wireField, field protoreflect.FieldDescriptor, at place) error {
	if at.field == nil { // not the field inside a wrapper or a Value
		at.field, at.site = field, value.whole
	}
	switch {
	case value.wireType != wireTypeOf(field):
		return errNotProtobuf
	case field.Message() != nil:
		return t.readMessage(t.bytes(value.value), field.Message(), at)
	}
	n, err := t.readScalar(value, field)
	if err == nil {
		_, err = t.addAt(at, n, field)
	}
	return err
}
