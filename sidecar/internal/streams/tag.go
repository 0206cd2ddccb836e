package streams

import (
	"maps"
	"slices"
	"strings"

	"github.com/sluice/sluice/labels"
)

// tag holds the labels of the parts of a configuration that a raised service
// wrote, by their JSON names. The server keeps it at the start of the description:
//
//	[sluice: description=high metadata=high+phi] the service's own text
//
// Metadata would be a neater place, but a 2.9 server drops metadata and keeps
// the description, and a server in another domain does not say its version.
// Streams store tags, so every release must read this form.
type tag map[string]labels.Label

const (
	tagStart = "[sluice:"
	// wholeConsumer is the part that stands for a private consumer, name and all.
	wholeConsumer = "all"
)

// cutTag splits a stored description. What cannot be read in a tag withholds every part.
func cutTag(description string, lattice *labels.Lattice) (found tag, text string) {
	rest, tagged := strings.CutPrefix(description, tagStart)
	if !tagged {
		return nil, description
	}
	items, text, closed := strings.Cut(rest, "]")
	if found = (tag{}); !closed {
		found[wholeConsumer] = labels.Unknown()
	}
	for item := range strings.FieldsSeq(items) {
		name, value, _ := strings.Cut(item, "=")
		label, _ := lattice.Parse(value) // Unknown on error
		found[name] = found[name].Join(label)
	}
	return found, strings.TrimPrefix(text, " ")
}

// privacyOf returns the label of a private consumer, and the lowest for any other.
func privacyOf(description string, lattice *labels.Lattice) labels.Label {
	found, _ := cutTag(description, lattice)
	return found[wholeConsumer]
}

// of returns the label of a part.
func (t tag) of(part string) labels.Label { return t[part].Join(t[wholeConsumer]) }

// before returns the description to store. Text that looks like a tag gets an
// empty one, so that a service can neither forge labels nor lose its words.
func (t tag) before(text string, lattice *labels.Lattice) string {
	var items strings.Builder
	for _, name := range slices.Sorted(maps.Keys(t)) {
		if !t[name].IsLowest() {
			items.WriteString(" " + name + "=" + lattice.Format(t[name]))
		}
	}
	if items.Len() == 0 && !strings.HasPrefix(text, tagStart) {
		return text
	}
	if text != "" {
		text = " " + text
	}
	return tagStart + items.String() + "]" + text
}
