package format

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bufbuild/protocompile"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/sluice/sluice/internal/textfile"
)

const maxFileSize = 64 << 20

// Protos is the protobuf messages that a configuration knows. The zero value has
// the well-known types.
type Protos struct {
	formats map[string]*Format
	// files holds every file that was read, imports too, by path.
	files map[string][]byte
}

// Load adds the messages of a .proto file or a descriptor set, and of all that it
// imports. An import is looked for beside the file, then in each folder above it, up to root.
func (p *Protos) Load(root, file string) error {
	if p.formats == nil {
		p.formats, p.files = map[string]*Format{}, map[string][]byte{}
	}
	data, err := textfile.ReadAtMost(file, maxFileSize)
	if err != nil {
		return err
	}
	p.files[file] = data
	resolver, names := p.sourcesAround(root, file)
	if !strings.EqualFold(filepath.Ext(file), ".proto") {
		if resolver, names, err = descriptorSet(data); err != nil {
			return err
		}
	}
	compiler := protocompile.Compiler{Resolver: protocompile.WithStandardImports(resolver), MaxParallelism: 1}
	compiled, err := compiler.Compile(context.Background(), names...)
	seen := map[string]bool{}
	for _, file := range compiled {
		if err == nil {
			err = p.addFile(file, seen)
		}
	}
	return err
}

func (p *Protos) sourcesAround(root, file string) (protocompile.Resolver, []string) {
	folders := []string{filepath.Dir(file)}
	for folder := folders[0]; ; {
		if below, err := filepath.Rel(root, folder); err != nil || below == "." || !filepath.IsLocal(below) {
			break
		}
		folder = filepath.Dir(folder)
		folders = append(folders, folder)
	}
	open := func(path string) (io.ReadCloser, error) {
		data, err := textfile.ReadAtMost(path, maxFileSize)
		if err != nil {
			return nil, err
		}
		p.files[path] = data
		// A file in an old code page compiles as it is, if only its comments show that.
		if text, err := textfile.Decode(data); err == nil {
			data = text
		}
		return io.NopCloser(bytes.NewReader(data)), nil
	}
	return &protocompile.SourceResolver{ImportPaths: append(folders, root), Accessor: open}, []string{filepath.Base(file)}
}

func descriptorSet(data []byte) (resolver protocompile.Resolver, names []string, err error) {
	var set descriptorpb.FileDescriptorSet
	if proto.Unmarshal(data, &set) != nil || len(set.GetFile()) == 0 {
		return nil, nil, errors.New("it is not a descriptor set, and its name does not end in .proto: write one with protoc --include_imports --descriptor_set_out")
	}
	byName := map[string]*descriptorpb.FileDescriptorProto{}
	for _, file := range set.GetFile() {
		byName[file.GetName()], names = file, append(names, file.GetName())
	}
	return protocompile.ResolverFunc(func(name string) (protocompile.SearchResult, error) {
		if byName[name] == nil {
			return protocompile.SearchResult{}, fmt.Errorf("it lacks the import %q: write it with protoc --include_imports", name)
		}
		return protocompile.SearchResult{Proto: byName[name]}, nil
	}), names, nil
}

func (p *Protos) addFile(file protoreflect.FileDescriptor, seen map[string]bool) error {
	if seen[file.Path()] {
		return nil
	}
	seen[file.Path()] = true
	for i := range file.Imports().Len() {
		if err := p.addFile(file.Imports().Get(i).FileDescriptor, seen); err != nil {
			return err
		}
	}
	return p.addMessages(file.Messages())
}

func (p *Protos) addMessages(messages protoreflect.MessageDescriptors) error {
	for i := range messages.Len() {
		message := messages.Get(i)
		name := string(message.FullName())
		switch known := p.formats[name]; {
		case message.IsMapEntry():
			continue
		case strings.HasPrefix(name, wellKnownPrefix):
			if err := checkWellKnown(message); err != nil {
				return err
			}
			continue
		case known == nil:
			p.formats[name] = messageFormat(message)
		case !proto.Equal(protodesc.ToDescriptorProto(known.message), protodesc.ToDescriptorProto(message)):
			return fmt.Errorf("it defines %s, which %s defines differently: keep one", name, known.message.ParentFile().Path())
		}
		if err := p.addMessages(message.Messages()); err != nil {
			return err
		}
	}
	return nil
}

const wellKnownPrefix = "google.protobuf."

// wellKnown returns a message of the package google.protobuf, or nil. protocompile links them all in.
func wellKnown(name string) protoreflect.MessageDescriptor {
	if !strings.HasPrefix(name, wellKnownPrefix) {
		return nil
	}
	found, _ := protoregistry.GlobalFiles.FindDescriptorByName(protoreflect.FullName(name)) // nil on error
	message, _ := found.(protoreflect.MessageDescriptor)
	return message
}

// checkWellKnown refuses an altered copy of a type whose fields the reader and writer know by number.
func checkWellKnown(message protoreflect.MessageDescriptor) error {
	name := message.FullName()
	if name != structName && name != valueName && name != listName && !isBox(message) {
		return nil
	}
	if own := wellKnown(string(name)); own == nil || !proto.Equal(protodesc.ToDescriptorProto(own), protodesc.ToDescriptorProto(message)) {
		return fmt.Errorf("it redefines the well-known type %s: import the standard file", name)
	}
	return nil
}

// Find returns the format of the message with the given full name, or nil.
func (p *Protos) Find(name string) *Format {
	if message := wellKnown(name); message != nil && p.formats[name] == nil {
		if p.formats == nil {
			p.formats, p.files = map[string]*Format{}, map[string][]byte{}
		}
		p.formats[name] = messageFormat(message)
	}
	return p.formats[name]
}

// Names returns the full names of the messages, sorted.
func (p *Protos) Names() []string { return slices.Sorted(maps.Keys(p.formats)) }

// Files returns the path of every file that was read, sorted.
func (p *Protos) Files() []string { return slices.Sorted(maps.Keys(p.files)) }

// Digest is a hash of what the files hold, wherever they lie, or "" if there are none.
func (p *Protos) Digest() string {
	if len(p.files) == 0 {
		return ""
	}
	var sums []string
	for _, data := range p.files {
		sum := sha256.Sum256(data)
		sums = append(sums, string(sum[:]))
	}
	slices.Sort(sums)
	sum := sha256.Sum256([]byte(strings.Join(sums, "")))
	return hex.EncodeToString(sum[:])
}
