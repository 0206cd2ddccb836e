package format

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"
)

// This file tells what a protobuf format allows a body to hold.

func fieldNamed(message protoreflect.MessageDescriptor, name string) protoreflect.FieldDescriptor {
	if field := message.Fields().ByName(protoreflect.Name(name)); field != nil {
		return field
	}
	return message.Fields().ByJSONName(name)
}

// alternatives returns the cases of a choice that has some, and else f alone.
func (f *Format) alternatives() []*Format {
	if c := f.choiceOf(); c != nil && c.cases != nil {
		return slices.Collect(maps.Values(c.cases))
	}
	return []*Format{f}
}

// Lacks reports whether no body in the format can have the dotted path. Only a
// protobuf message can tell, and only as far as the first wildcard.
func (f *Format) Lacks(path string) bool {
	holder, rest := f.holderOf(ParsePath(path).Keys)
	mayHave := func(each *Format) bool { return !each.IsProtobuf() || !messageLacks(each.message, rest) }
	return !slices.ContainsFunc(holder.alternatives(), mayHave)
}

// Holder names, for a sentence, the format of the innermost body that the dotted path leads into.
func (f *Format) Holder(path string) string {
	holder, _ := f.holderOf(ParsePath(path).Keys)
	if holder.choiceOf() != nil {
		return "each of the cases"
	}
	return holder.String()
}

func (f *Format) holderOf(keys []Key) (holder *Format, rest []Key) {
	holder, rest = f, keys
	for i := 0; f != nil && i < len(f.inside); i++ {
		outer := f.inside[i].Path.Keys
		if left := len(keys) - len(outer); 0 < left && left < len(rest) && slices.EqualFunc(outer, keys[:len(outer)], mayBeSameKey) {
			holder, rest = f.inside[i].Format, keys[len(outer):]
		}
	}
	return holder, rest
}

// mayBeSameKey allows for wildcards, and for the two names of a protobuf field.
func mayBeSameKey(a, b Key) bool {
	return a.IsWildcard || b.IsWildcard || strings.EqualFold(strings.ReplaceAll(a.Text, "_", ""), strings.ReplaceAll(b.Text, "_", ""))
}

func messageLacks(message protoreflect.MessageDescriptor, keys []Key) bool {
	for ; len(keys) > 0; keys = keys[1:] {
		switch {
		case keys[0].IsWildcard:
			return false
		case message == nil:
			return true
		case message.FullName() == structName || message.FullName() == valueName || message.FullName() == listName:
			return false
		}
		field := fieldNamed(message, keys[0].Text)
		if field == nil {
			return true
		}
		if field.IsMap() && len(keys) > 1 {
			field, keys = field.MapValue(), keys[1:]
		}
		message = field.Message()
	}
	return false
}

// Default returns what the protobuf field of object i with the given name is when a body
// leaves it out. It fails where absence means no value, as it does in the other formats.
func (t *Tree) Default(i int, name string) (kind Kind, text string, ok bool) {
	if len(t.proto.sources) == 0 || t.Kind(i) != Object || t.proto.sources[i].message == nil {
		return Null, "", false
	}
	return defaultOf(fieldNamed(t.proto.sources[i].message, name))
}

// Default is [Tree.Default] for the field at a dotted path in any body of the format.
func (f *Format) Default(path string) (kind Kind, text string, ok bool) {
	holder, keys := f.holderOf(ParsePath(path).Keys)
	if !holder.IsProtobuf() {
		return Null, "", false
	}
	field := fieldNamed(holder.message, keys[0].Text)
	for _, key := range keys[1:] {
		if field == nil || field.IsMap() || field.Message() == nil {
			return Null, "", false
		}
		field = fieldNamed(field.Message(), key.Text)
	}
	return defaultOf(field)
}

func defaultOf(field protoreflect.FieldDescriptor) (kind Kind, text string, ok bool) {
	if field == nil || field.HasPresence() || field.Cardinality() == protoreflect.Repeated {
		return Null, "", false
	}
	var zero Tree
	n, err := zero.readScalar(wireField{wireType: wireTypeOf(field)}, field)
	return n.kind, string(zero.bytes(n.text)), err == nil
}

// layers returns each format that a body, or one inside it, is declared to have.
func (f *Format) layers() []*Format {
	layers := f.alternatives()
	for i := 0; f != nil && i < len(f.inside); i++ {
		layers = append(layers, f.inside[i].Format.alternatives()...)
	}
	return layers
}

// mayName returns the formats that a body can name for itself, as an Any does, or a choice without cases.
func (f *Format) mayName() []*Format {
	var known *catalog
	if c := f.choiceOf(); c != nil {
		known = c.messages
	} else if f != nil && f.types != nil {
		known = f.types
	} else {
		return nil
	}
	return slices.SortedFunc(maps.Values(known.formats), func(a, b *Format) int { return cmp.Compare(a.message.FullName(), b.message.FullName()) })
}

// fields yields the protobuf fields that the format allows, at any depth, each with the type of its values if those are messages.
func (f *Format) fields() iter.Seq2[protoreflect.FieldDescriptor, protoreflect.MessageDescriptor] {
	return func(yield func(protoreflect.FieldDescriptor, protoreflect.MessageDescriptor) bool) {
		var pending []protoreflect.MessageDescriptor
		for _, layer := range f.layers() {
			if layer.IsProtobuf() {
				pending = append(pending, layer.message)
			}
			for _, named := range layer.mayName() {
				pending = append(pending, named.message)
			}
		}
		for seen := map[protoreflect.FullName]bool{}; len(pending) > 0; pending = pending[1:] {
			message := pending[0]
			if message == nil || seen[message.FullName()] {
				continue
			}
			seen[message.FullName()] = true
			for i := range message.Fields().Len() {
				field := message.Fields().Get(i)
				held := field.Message()
				if field.IsMap() {
					held = field.MapValue().Message()
				}
				if pending = append(pending, held); !yield(field, held) {
					return
				}
			}
		}
	}
}

// Keys returns the names of the protobuf fields at any depth, each followed by its name in JSON. It reports
// whether a body can have other keys too, as one with a map can, and any that is not all protobuf.
func (f *Format) Keys() (names []string, hasOthers bool) {
	for field := range f.fields() {
		names, hasOthers = append(names, string(field.Name()), field.JSONName()), hasOthers || field.IsMap()
	}
	return names, hasOthers || slices.ContainsFunc(f.layers(), func(layer *Format) bool { return !layer.IsProtobuf() })
}

// WrapperField is a protobuf field that holds wrappers, such as StringValue.
type WrapperField struct {
	Name, JSONName string
	// IsMap is set if the wrappers are the values of a map.
	IsMap bool
}

// WrapperFields returns the fields with wrappers that the format allows, at any depth.
func (f *Format) WrapperFields() (found []WrapperField) {
	for field, held := range f.fields() {
		if held != nil && isWrapper(held) {
			found = append(found, WrapperField{string(field.Name()), field.JSONName(), field.IsMap()})
		}
	}
	return found
}
