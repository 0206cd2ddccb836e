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
	// wholeConsumer is the name in a tag that labels a whole consumer, its name included, and so makes it
	// private.
	wholeConsumer = "all"
)

// cutTag splits a stored description into its tag and the service's own text. A label that cannot be parsed
// becomes Unknown, which no service is shown; a tag that is not closed hides every part.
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

// before returns the description to store: the tag, followed by text. If text itself looks like a tag, an
// empty tag goes before it, so that a service can neither forge labels nor lose its words.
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
