package protofile

import (
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
)

// qualifyTypes gives each field of f the full name of its type, and returns the other files that declare those types.
func (l *Loader) qualifyTypes(f *file, visible imports, remedy func(missing []string) string) (used dependencies, err error) {
	ownIsEnum, err := typeNames(f)
	if err != nil {
		return nil, err
	}
	declarer := func(name protoreflect.FullName) *file {
		if _, isOwn := ownIsEnum[name]; isOwn {
			return f
		}
		if i := slices.IndexFunc(l.declaredIn[name], func(other *file) bool { return visible.found[other] }); i >= 0 {
			return l.declaredIn[name][i]
		}
		return nil
	}
	for scope, message := range messagesOf(f.proto) {
		for _, field := range message.GetField() {
			written := field.GetTypeName()
			if written == "" {
				continue
			}
			name, in := lookUp(scope, written, declarer)
			suspects := visible.missing
			if in != nil {
				suspects = mayHide(visible.missing, f.proto.GetPackage(), written, name)
			}
			switch {
			case len(suspects) > 0:
				return nil, fmt.Errorf("%s has the type %s, which may be in an import that was not found (%s): %s",
					f.describe(scope, field), written, strings.Join(suspects, ", "), remedy(suspects))
			case in == nil:
				return nil, fmt.Errorf("%s has the unknown type %s: correct the name, or import the file that defines it", f.describe(scope, field), written)
			case in != f && !slices.Contains(used, in):
				used = append(used, in)
			}
			field.TypeName = new("." + string(name))
			if field.Type == nil {
				// protodesc would infer this, but too late for an edition's features to apply.
				field.Type = descriptorpb.FieldDescriptorProto_TYPE_MESSAGE.Enum()
				if _, isEnum := in.types[name].(protoreflect.EnumDescriptor); isEnum || ownIsEnum[name] {
					field.Type = descriptorpb.FieldDescriptorProto_TYPE_ENUM.Enum()
				}
			}
		}
	}
	return used, nil
}

// typeNames returns the full names of the types of a file that is not yet linked, each with whether it is an enum.
func typeNames(f *file) (map[protoreflect.FullName]bool, error) {
	names := map[protoreflect.FullName]bool{}
	var tooLong protoreflect.FullName
	add := func(name protoreflect.FullName, isEnum bool) {
		if names[name] = isEnum; len(name) > maxNameLength {
			tooLong = name
		}
	}
	addEnums := func(scope protoreflect.FullName, enums []*descriptorpb.EnumDescriptorProto) {
		for i := 0; i < len(enums) && tooLong == ""; i++ {
			add(scope.Append(protoreflect.Name(enums[i].GetName())), true)
		}
	}
	addEnums(protoreflect.FullName(f.proto.GetPackage()), f.proto.GetEnumType())
	for name, message := range messagesOf(f.proto) {
		add(name, false)
		if addEnums(name, message.GetEnumType()); tooLong != "" {
			break
		}
	}
	if tooLong != "" {
		return nil, fmt.Errorf("%s: the full name %.60s... is longer than %d bytes: shorten it", f.name, tooLong, maxNameLength)
	}
	return names, nil
}

// lookUp finds the type that a name means within a message, as protoc does: in the
// innermost scope that has it, unless it starts with a dot. The file is nil if none has.
func lookUp(scope protoreflect.FullName, written string, declarer func(protoreflect.FullName) *file) (protoreflect.FullName, *file) {
	if absolute, ok := strings.CutPrefix(written, "."); ok {
		scope, written = "", absolute
	}
	for ; ; scope = scope.Parent() {
		name := scope.Append(protoreflect.Name(written))
		if in := declarer(name); in != nil || scope == "" {
			return name, in
		}
	}
}

// mayHide returns the missing imports that could give a name another meaning than the type that was found.
//
// No import can hide a type that was found in the file's own package, or by an absolute name. Any can
// hide Money that was found in an outer package, by declaring a Money in a nearer one. To hide
// common.Money from the package shop, an import must be of the package shop.common, which its path shows.
func mayHide(missing []string, ownPackage, written string, found protoreflect.FullName) []string {
	if len(missing) == 0 || strings.HasPrefix(written, ".") || len(found)-len(written) >= len(ownPackage) {
		return nil
	}
	first, _, isQualified := strings.Cut(written, ".")
	if !isQualified {
		return missing
	}
	return slices.DeleteFunc(slices.Clone(missing), func(path string) bool {
		return !slices.ContainsFunc(strings.Split(ownPackage, "."), func(part string) bool {
			return strings.Contains("/"+strings.TrimSuffix(path, ".proto")+"/", "/"+part+"/"+first+"/")
		})
	})
}

// describe names a field and its place, as the start of a sentence.
func (f *file) describe(scope protoreflect.FullName, field *descriptorpb.FieldDescriptorProto) string {
	name := scope.Append(protoreflect.Name(field.GetName()))
	if line := f.lines[name]; line > 0 {
		return fmt.Sprintf("%s:%d: the field %s", f.name, line, name)
	}
	return fmt.Sprintf("%s: the field %s", f.name, name)
}
