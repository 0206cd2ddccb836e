package protofile

import (
	"fmt"
	"io/fs"
	"iter"
	"slices"

	"github.com/bufbuild/protocompile"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"
)

// file is a .proto file, a member of a descriptor set, or a built-in file.
type file struct {
	// name is unique within a Loader, and tells a person where the file is.
	name string
	// proto and lines are needed until the file is linked. A member of a set has no lines.
	proto *descriptorpb.FileDescriptorProto
	lines map[protoreflect.FullName]int

	linked protoreflect.FileDescriptor
	// types holds the file's messages and enums, once it is linked.
	types map[protoreflect.FullName]protoreflect.Descriptor
	// public is what an importer of this file gets besides the file itself.
	public imports
	// err says why the file cannot be imported.
	err error
}

// newFile returns a file whose err reports an import cycle until it has been linked. Only a cycle can import
// it before then.
func newFile(name string) *file {
	return &file{name: name, err: fmt.Errorf("%s imports itself, directly or through other files: remove one of the imports", name)}
}

// imports is the files whose types a file may name, and the imports that were not found.
type imports struct {
	found   map[*file]bool
	missing []string
}

// add takes in one import, which is nil if it was not found, with all that it imports publicly.
func (i *imports) add(name string, imported *file) {
	missing := []string{name}
	if imported != nil {
		if i.found == nil {
			i.found = map[*file]bool{}
		}
		i.found[imported], missing = true, imported.public.missing
		for public := range imported.public.found {
			i.found[public] = true
		}
	}
	for _, name := range missing {
		if !slices.Contains(i.missing, name) {
			i.missing = append(i.missing, name)
		}
	}
}

// importer supplies a file's imports.
type importer struct {
	// find returns nil if there is no such file.
	find func(name string) (*file, error)
	// remedy says how a user can supply imports that were not found.
	remedy func(missing []string) string
}

// link loads the imports of f, and builds its descriptor.
func (l *Loader) link(f *file, from importer) error {
	var visible imports
	for i, name := range f.proto.GetDependency() {
		imported, err := from.find(name)
		if err != nil {
			return err
		}
		if imported == nil {
			imported = l.standardFile(name)
		}
		visible.add(name, imported)
		if slices.Contains(f.proto.GetPublicDependency(), int32(i)) {
			f.public.add(name, imported)
		}
	}
	used, err := l.qualifyTypes(f, visible, from.remedy)
	if err != nil {
		return err
	}
	// The descriptor imports just the files whose types it names.
	f.proto.Name, f.proto.Dependency, f.proto.PublicDependency = &f.name, nil, nil
	for _, other := range used {
		f.proto.Dependency = append(f.proto.Dependency, other.name)
	}
	linked, err := protodesc.NewFile(f.proto, used)
	if err != nil {
		return fmt.Errorf("%s: %w", f.name, err)
	}
	l.declare(f, linked)
	l.fresh = append(l.fresh, linked)
	return nil
}

// declare makes the types of a linked file known.
func (l *Loader) declare(f *file, linked protoreflect.FileDescriptor) {
	f.linked, f.types, f.proto, f.lines = linked, map[protoreflect.FullName]protoreflect.Descriptor{}, nil, nil
	add := func(declared protoreflect.Descriptor) {
		f.types[declared.FullName()] = declared
		l.declaredIn[declared.FullName()] = append(l.declaredIn[declared.FullName()], f)
	}
	var addAll func(protoreflect.MessageDescriptors, protoreflect.EnumDescriptors)
	addAll = func(messages protoreflect.MessageDescriptors, enums protoreflect.EnumDescriptors) {
		for i := range enums.Len() {
			add(enums.Get(i))
		}
		for i := range messages.Len() {
			add(messages.Get(i))
			addAll(messages.Get(i).Messages(), messages.Get(i).Enums())
		}
	}
	addAll(linked.Messages(), linked.Enums())
}

var standardImports = protocompile.WithStandardImports(protocompile.ResolverFunc(func(string) (protocompile.SearchResult, error) {
	return protocompile.SearchResult{}, fs.ErrNotExist
}))

// standardFile returns one of the files that come with protoc, or nil.
func (l *Loader) standardFile(name string) *file {
	if found, err := standardImports.FindFileByPath(name); err == nil && l.standard[name] == nil {
		l.standard[name] = &file{name: name}
		l.declare(l.standard[name], found.Desc)
	}
	return l.standard[name]
}

// dependencies gives protodesc the files that one file uses.
type dependencies []*file

// FindFileByPath implements [protodesc.Resolver].
func (d dependencies) FindFileByPath(name string) (protoreflect.FileDescriptor, error) {
	for _, f := range d {
		if f.name == name {
			return f.linked, nil
		}
	}
	return nil, protoregistry.NotFound
}

// FindDescriptorByName implements [protodesc.Resolver].
func (d dependencies) FindDescriptorByName(name protoreflect.FullName) (protoreflect.Descriptor, error) {
	for _, f := range d {
		if found := f.types[name]; found != nil {
			return found, nil
		}
	}
	return nil, protoregistry.NotFound
}

// messagesOf yields each message of a file with its full name, nested ones too.
func messagesOf(file *descriptorpb.FileDescriptorProto) iter.Seq2[protoreflect.FullName, *descriptorpb.DescriptorProto] {
	return func(yield func(protoreflect.FullName, *descriptorpb.DescriptorProto) bool) {
		var walk func(protoreflect.FullName, []*descriptorpb.DescriptorProto) bool
		walk = func(scope protoreflect.FullName, messages []*descriptorpb.DescriptorProto) bool {
			for _, message := range messages {
				name := scope.Append(protoreflect.Name(message.GetName()))
				if !yield(name, message) || !walk(name, message.GetNestedType()) {
					return false
				}
			}
			return true
		}
		walk(protoreflect.FullName(file.GetPackage()), file.GetMessageType())
	}
}
