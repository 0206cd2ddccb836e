package learn

import (
	"maps"
	"slices"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/format"
)

// addFormats declares MessagePack where a service that can be raised sends it, as views need to know.
func (d *drafter) addFormats() {
	// seen holds the formats of a pattern's messages, and of its replies.
	type formats struct{ sent, replied []string }
	seen := map[string]formats{}
	for _, f := range d.flows {
		if !f.isOutgoing() || f.shape == nil || f.shape.Format == audit.BodyEmpty || d.label(f).IsLowest() {
			continue
		}
		pattern := d.folded[f.subject]
		if d.hasNoLists(f.service) && (d.addresses[pattern] || d.isControl(f)) {
			pattern = firstToken(pattern) + ".>" // a framework has one serializer
		}
		found := seen[pattern]
		if f.action == reply {
			found.replied = sortedSet(append(found.replied, f.shape.Format))
		} else {
			found.sent = sortedSet(append(found.sent, f.shape.Format))
		}
		seen[pattern] = found
	}
	packed := []string{format.MessagePack.String()}
	for _, pattern := range slices.Sorted(maps.Keys(seen)) {
		found, terms := seen[pattern], d.system.Reach(pattern)
		sends, replies := slices.Equal(found.sent, packed), slices.Equal(found.replied, packed)
		switch {
		case terms.Format != nil || terms.ReturnsFormat != nil || startsWithWildcard(pattern):
		case sends:
			entry := d.doc.root.block("subjects").line(pattern)
			if entry.set("format", scalar(packed[0])); slices.Equal(found.replied, []string{"json"}) {
				entry.set("returns_format", scalar("json"))
			}
		case replies:
			d.doc.root.block("subjects").line(pattern).set("returns_format", scalar(packed[0]))
		case slices.Contains(found.sent, packed[0]) || slices.Contains(found.replied, packed[0]):
			d.warn("%s carries MessagePack and other formats, and only one can have views: declare its format yourself", pattern)
		}
	}
}
