package format

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/sluice/sluice/internal/protofile"
)

// Protos is the protobuf messages that a configuration knows. The zero value has
// the well-known types.
type Protos struct {
	formats map[string]*Format
}

// Add makes the messages of a file known. It refuses one that another file defines differently.
func (p *Protos) Add(file protoreflect.FileDescriptor) error {
	if p.formats == nil {
		p.formats = map[string]*Format{}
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
		default:
			if field := protofile.Difference(known.message, message); field != "" {
				return fmt.Errorf("%s defines %s, which %s defines differently, in the field %s: keep one",
					message.ParentFile().Path(), name, known.message.ParentFile().Path(), field)
			}
		}
		if err := p.addMessages(message.Messages()); err != nil {
			return err
		}
	}
	return nil
}

const wellKnownPrefix = "google.protobuf."

// wellKnown returns a message of the package google.protobuf, or nil. Package protofile links them all in.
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
	if own := wellKnown(string(name)); own == nil || protofile.Difference(own, message) != "" {
		return fmt.Errorf("it redefines the well-known type %s: import the standard file", name)
	}
	return nil
}

// Find returns the format of the message with the given full name, or nil.
func (p *Protos) Find(name string) *Format {
	if message := wellKnown(name); message != nil && p.formats[name] == nil {
		if p.formats == nil {
			p.formats = map[string]*Format{}
		}
		p.formats[name] = messageFormat(message)
	}
	return p.formats[name]
}

// Names returns the full names of the messages, sorted.
func (p *Protos) Names() []string { return slices.Sorted(maps.Keys(p.formats)) }
