package format

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/sluice/sluice/internal/protofile"
)

// Protos is the protobuf messages that a configuration knows. The zero value has
// the well-known types.
type Protos struct {
	catalog
	// spelled and insides hold what has been declared, so that equal declarations share a pointer.
	spelled map[string]*Format
	insides map[string]*Inside
}

// catalog finds a message by a name that comes in a body or a header. It does not change once the files are loaded.
type catalog struct{ formats map[string]*Format }

// find returns the format of the named message, or nil if it is unknown. It returns nil for Any too, since
// that does not say what the body holds.
func (c *catalog) find(name []byte) *Format {
	if f := c.formats[string(name)]; f != nil {
		return f
	}
	return wellKnownFormats()[string(name)]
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

// wellKnownFormats has the messages of the package google.protobuf, but for Any. Package protofile links them all in.
var wellKnownFormats = sync.OnceValue(func() map[string]*Format {
	formats := map[string]*Format{}
	var add func(messages protoreflect.MessageDescriptors)
	add = func(messages protoreflect.MessageDescriptors) {
		for i := range messages.Len() {
			if message := messages.Get(i); !message.IsMapEntry() && message.FullName() != anyName {
				formats[string(message.FullName())] = messageFormat(message)
				add(message.Messages())
			}
		}
	}
	for file := range protoregistry.GlobalFiles.RangeFiles {
		if strings.HasPrefix(string(file.Package())+".", wellKnownPrefix) {
			add(file.Messages())
		}
	}
	return formats
})

// checkWellKnown refuses an altered copy of a type whose fields the reader and writer know by number.
func checkWellKnown(message protoreflect.MessageDescriptor) error {
	name := message.FullName()
	if name != structName && name != valueName && name != listName && !isWellKnownScalar(message) {
		return nil
	}
	if own := wellKnownFormats()[string(name)]; own == nil || protofile.Difference(own.message, message) != "" {
		return fmt.Errorf("it redefines the well-known type %s: import the standard file", name)
	}
	return nil
}

// Find returns the format of the message with the given full name, or nil.
func (p *Protos) Find(name string) *Format {
	if name == anyName {
		return intern(&p.spelled, name, &Format{codec: protobufCodec{}, types: &p.catalog})
	}
	return p.find([]byte(name))
}

// Names returns the full names of the messages, sorted.
func (p *Protos) Names() []string { return slices.Sorted(maps.Keys(p.formats)) }
