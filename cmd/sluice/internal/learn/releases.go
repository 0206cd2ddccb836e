package learn

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/audit"
)

// entry is one drafted release.
type entry struct {
	family
	// names lists the subject patterns that the entry is for. If callPath is set, it lists the names of calls instead.
	names []string
	// lines has "path shape" for each field and header.
	lines, leftOut []string
	// hasNoSecret is set for a request in which nothing is sealed or left out.
	hasNoSecret bool
}

// family is what entries must have in common before they can be merged or share fields. Its pattern is empty unless
// callPath is set, so that entries for different subjects can be in one family.
type family struct {
	route
	callPath string
	isStrict bool
}

// addReleases drafts a release for each crossing that may have one and has something to release. If it drafts any, it
// also adds never_release to a file that lacks it.
func (d *drafter) addReleases() {
	var order []family
	families := map[family][]*entry{}
	for _, c := range d.crossings {
		parts := d.partsOf(c)
		if c.isDrafted = c.isOpen && len(c.shapes) > 0 && parts.makeARelease(); !c.isDrafted {
			continue
		}
		e := &entry{family: family{c.route, c.call.path, c.isRequest}, names: []string{cmp.Or(c.call.name, c.pattern)}, lines: parts.lines(), leftOut: parts.leftOut()}
		e.hasNoSecret = c.isRequest && !slices.ContainsFunc(parts, func(p *part) bool { return p.isSealed || p.objection != "" })
		if c.call.path == "" {
			e.pattern = ""
		}
		if families[e.family] == nil {
			order = append(order, e.family)
		}
		families[e.family] = append(families[e.family], e)
	}
	for _, f := range order {
		list := d.doc.root.block("services").block(f.sender).list("releases")
		for _, e := range shareFields(mergeEqual(families[f])) {
			list.Content = append(list.Content, d.nodeOf(e))
		}
	}
	if len(order) > 0 && d.doc.root.get("never_release") == nil {
		d.doc.root.setBefore("services", "never_release", flowSequence(d.detectors))
	}
}

// mergeEqual merges the entries that list the same paths with the same shapes.
func mergeEqual(entries []*entry) (merged []*entry) {
	first := map[string]*entry{}
	for _, e := range entries {
		listed := strings.Join(e.lines, "\n")
		if twin := first[listed]; twin != nil {
			twin.names, twin.leftOut = append(twin.names, e.names...), sortedSet(append(twin.leftOut, e.leftOut...))
			twin.hasNoSecret = twin.hasNoSecret && e.hasNoSecret
		} else {
			first[listed], merged = e, append(merged, e)
		}
	}
	return merged
}

// shareFields moves the fields that several entries have in common into a new entry for just those subjects or calls,
// if that shortens the file enough. A message gets the fields of every release that applies to it, so its view does not
// change.
func shareFields(entries []*entry) (all []*entry) {
	const fewestSaved = 8
	holders := map[string][]*entry{}
	for _, e := range entries {
		for _, line := range e.lines {
			holders[line] = append(holders[line], e)
		}
	}
	groups := map[string]*entry{}
	for _, line := range slices.Sorted(maps.Keys(holders)) {
		var names []string
		for _, e := range holders[line] {
			names = append(names, e.names...)
		}
		// A noMembers line is never moved: it must stay in one entry with the other paths through the same object.
		if key := strings.Join(names, " "); len(holders[line]) > 1 && !strings.HasSuffix(line, noMembers) {
			groups[key] = cmp.Or(groups[key], &entry{family: entries[0].family, names: sortedSet(names)})
			groups[key].lines = append(groups[key].lines, line)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(groups)) {
		shared := groups[key]
		sharers := holders[shared.lines[0]]
		if len(shared.lines)*(len(sharers)-1) < fewestSaved+len(shared.names)/2 {
			continue
		}
		all = append(all, shared)
		for _, e := range sharers {
			e.lines = slices.DeleteFunc(e.lines, func(line string) bool { _, isShared := slices.BinarySearch(shared.lines, line); return isShared })
		}
	}
	return append(all, entries...)
}

func (d *drafter) nodeOf(e *entry) *yaml.Node {
	node := newMapping()
	if e.callPath == "" {
		node.set(e.key(), oneOrMore(e.names))
	} else {
		node.set(e.key(), scalar(e.pattern))
		node.line("when").set(e.callPath, oneOrMore(e.names))
	}
	if !e.to.IsLowest() {
		node.set("to", scalar(d.system.Lattice.Format(e.to)))
	}
	if e.isStrict {
		node.set("strict", yes())
	}
	headers := newMapping()
	for _, line := range e.lines {
		path, shape := cutLine(line, e.lines)
		value := scalar(shape)
		if shape == noMembers {
			value = &yaml.Node{Kind: yaml.SequenceNode, Content: []*yaml.Node{{Kind: yaml.ScalarNode, Tag: "!!null", Value: "null"}}}
		}
		if name, ok := strings.CutPrefix(path, audit.HeaderPath("")); ok {
			headers.set(name, value)
		} else {
			node.line("fields").set(path, value)
		}
	}
	if len(headers.Content) > 0 {
		node.set("headers", headers.Node)
	}
	var comments []string
	if len(e.leftOut) > 0 {
		comments = wrap("left out: ", e.leftOut, "")
	}
	if e.hasNoSecret {
		comments = append(comments, `nothing here looks secret: fields: [">"] would let new fields pass, and so a new secret too`)
	}
	for i, comment := range comments {
		comments[i] = audit.Printable("# " + comment)
	}
	node.HeadComment = strings.Join(comments, "\n")
	return fitted(node.Node)
}
