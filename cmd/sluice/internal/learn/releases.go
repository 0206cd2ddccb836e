package learn

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/detect"
	"github.com/sluice/sluice/labels"
)

// crossing is what a service sends on one pattern to readers that are not cleared for it.
type crossing struct {
	route
	// label is that of the messages.
	label   labels.Label
	readers []string
	shapes  map[*audit.Shape]bool
}

// route is what one release is for.
type route struct {
	sender  string
	isReply bool
	pattern string
	// to is the most that the readers may be given.
	to labels.Label
}

func (d *drafter) findCrossings() {
	found, readers := map[route]*crossing{}, d.newAudience()
	for _, f := range d.flows {
		label := d.label(f)
		if !f.isOutgoing() || label.IsLowest() || label.IsUnknown() || d.isControl(f) {
			continue
		}
		for _, reader := range readers.of(f) {
			if label.FlowsTo(reader.Clearance) {
				continue
			}
			way := route{f.service, f.action == reply, d.folded[f.subject], label.Meet(reader.Clearance)}
			if found[way] == nil {
				found[way] = &crossing{route: way, shapes: map[*audit.Shape]bool{}}
			}
			c := found[way]
			c.label, c.readers = c.label.Join(label), sortedSet(append(c.readers, reader.Name))
			if f.shape != nil {
				c.shapes[f.shape] = true
			}
		}
	}
	d.crossings = slices.SortedFunc(maps.Values(found), func(a, b *crossing) int {
		return cmp.Or(cmp.Compare(a.sender, b.sender), cmp.Compare(a.key(), b.key()), cmp.Compare(a.pattern, b.pattern),
			cmp.Compare(d.system.Lattice.Format(a.to), d.system.Lattice.Format(b.to)))
	})
}

// key returns the key under which a release names the route's pattern.
func (r route) key() string {
	if r.isReply {
		return "replies"
	}
	return "subject"
}

// releasesFor returns the sender's releases that give a view on the route.
func (d *drafter) releasesFor(way route) (releases []*config.Release) {
	sender := d.system.Service(way.sender)
	if sender == nil || !way.isReply && !d.system.Floor(way.pattern).Level.FlowsTo(way.to) {
		return nil
	}
	for _, release := range sender.Releases {
		if covers(release, way.isReply, way.pattern) && release.To.FlowsTo(way.to) {
			releases = append(releases, release)
		}
	}
	return releases
}

// isReleased reports whether the sender has a release of its own on the route.
func (d *drafter) isReleased(way route) bool {
	return slices.ContainsFunc(d.releasesFor(way), func(release *config.Release) bool { return release.Origin == "" })
}

// addReleases drafts a release for each crossing that has none. One that is there is
// a person's choice and never grows, or learning again would release a new leak.
func (d *drafter) addReleases() {
	d.findCrossings()
	services, drafted := d.doc.root.block("services"), false
	for _, c := range d.crossings {
		parts := d.partsOf(c)
		if d.isReleased(c.route) || !d.mayDraft(c) || len(c.shapes) == 0 || !parts.makeARelease() {
			continue
		}
		entry := asMapping(&yaml.Node{Style: yaml.FlowStyle})
		entry.set(c.key(), scalar(c.pattern))
		if !c.to.IsLowest() {
			entry.set("to", scalar(d.system.Lattice.Format(c.to)))
		}
		if fields := parts.fieldsNode(); fields != nil {
			entry.set("fields", fields)
		}
		if headers := parts.headers(); len(headers) > 0 {
			entry.set("headers", flowSequence(headers))
		}
		if left := parts.leftOut(); len(left) > 0 {
			entry.HeadComment = audit.Printable("# left out: " + strings.Join(left, ", "))
		}
		list := services.block(c.sender).list("releases")
		list.Content, drafted = append(list.Content, entry.Node), true
	}
	if drafted && d.doc.root.get("never_release") == nil {
		d.doc.root.setBefore("services", "never_release", flowSequence(detect.Builtin().Names()))
	}
}

// mayDraft is false where the file or the service itself says that the data is high.
func (d *drafter) mayDraft(c *crossing) bool {
	terms := d.system.Reach(c.pattern)
	declared := terms.Level
	if c.isReply {
		declared = terms.Returns
	}
	return d.system.Service(c.sender).Labelling == config.Floating && declared.FlowsTo(c.to) &&
		!d.knows[c.sender].FlowsTo(c.to) && firstToken(c.pattern) != "$O" && !startsWithWildcard(c.pattern)
}

func startsWithWildcard(pattern string) bool { return pattern[0] == '*' || pattern[0] == '>' }
