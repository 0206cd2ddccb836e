package learn

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/sluice/sluice/cmd/sluice/internal/traffic"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
)

// part is a field or header that a crossing's messages had, or their body as a whole.
type part struct {
	path string
	// shape is what a release lists it with, or "" if it is not listed.
	shape string
	// objection says why its value is not released, or is "".
	objection string
	// isData is false of headers, of what is always empty, and of what a profile decides.
	isData, isSealed bool
}

// parts is sorted by path.
type parts []*part

// The objections and shapes that more than one place knows.
const (
	textBody   = "text without fields"
	binaryBody = "in no declared format"
	unreadable = "cannot be read"
	dataKeys   = "its keys are data"
	// noMembers is the shape under which an empty object passes, and one with anything in it does not.
	noMembers = "[null]"
	// orObject follows the shape of a path that is an object at times.
	orObject = "|object"
)

func (d *drafter) partsOf(c *crossing) (all parts) {
	kinds, isBinary := map[string][]string{}, false
	for shape := range c.shapes {
		for _, path := range traffic.Paths(shape) {
			kinds[path] = sortedSet(append(kinds[path], kindAt(shape, path)))
		}
		isBinary = isBinary || shape.Format == audit.BodyBinary
	}
	paths := slices.Sorted(maps.Keys(kinds))
	for _, path := range paths {
		at, _ := slices.BinarySearch(paths, path+".")
		hasMembers := at < len(paths) && traffic.IsWithin(paths[at], path)
		p := d.newPart(c, path, kinds[path], hasMembers)
		if path == audit.BodyPath && isBinary {
			p.objection = binaryBody
		}
		if p != nil {
			all = append(all, p)
		}
	}
	d.guardWildcards(c, all)
	return all
}

// newPart returns nil for what needs no word in a release.
func (d *drafter) newPart(c *crossing, path string, kinds []string, hasMembers bool) *part {
	place, shape := c.place(path), shapeFor(kinds)
	f, p := d.facts[place], &part{path: path, isData: shape != "" && !isHeader(path)}
	switch field := d.declaredAt(place); {
	case path == audit.BodyPath:
		p.objection = textBody
	case f.isFrameworks, shape == "" && (hasMembers || d.envelopeGoesInto(c, path)):
		return nil
	case d.sealed[anySender(place)] != nil, field != nil && field.Secret != nil:
		p.isSealed = true
	case field != nil && !field.Label.FlowsTo(c.to):
		p.objection = "declared " + d.system.Lattice.Format(field.Label)
	case !isListable(path):
		p.objection = "an odd name"
	case isErrorText(path) && (f.isText() || shape == ""):
		p.objection, p.shape = "an error's text", "hidden" // left out, an error would look like none
	case slices.Equal(kinds, []string{"object"}) && c.isRequest:
		p.path, p.shape = path+".*", noMembers
	case slices.Equal(kinds, []string{"object"}):
		p.shape = "blank"
	case d.secretAt[place] != nil:
		why, _ := d.suspicion(place)
		if p.objection = cmp.Or(why, "the same value as "+d.secretAt[place].seenAt); c.isRequest && !isHeader(path) {
			p.shape = "hidden" // a strict release must foresee it
		}
	case shape == "":
		p.shape = "any"
	case hasMembers || slices.Contains(kinds, "object"):
		p.shape = shape + orObject
	default:
		p.shape = shape
	}
	return p
}

// envelopeGoesInto reports whether a profile has a field inside path, and so keeps the object there.
func (d *drafter) envelopeGoesInto(c *crossing, path string) bool {
	goesInto := func(envelope *config.Release) bool {
		return traffic.Covers(envelope, c.isReply, c.pattern) &&
			slices.ContainsFunc(envelope.Fields, func(field config.Field) bool { return strings.HasPrefix(field.Path, path+".") })
	}
	return slices.ContainsFunc(d.survey.Frameworks[c.sender], func(p *config.Profile) bool { return slices.ContainsFunc(p.Envelopes, goesInto) })
}

// shapeFor returns the tightest shape that fits values of the given types, or "" if all were null or empty.
func shapeFor(kinds []string) (shape string) {
	for _, kind := range kinds {
		switch {
		case kind == "null" || kind == "object" || kind == "array":
		case shape == "" && (kind == "text" || kind == "number" || kind == "boolean"):
			shape = kind
		default:
			shape = "any"
		}
	}
	return shape
}

// guardWildcards takes back each path through keys that are data which could release more than was seen: one
// that ends in such a key and has text or named keys beside it, and one that leads to a field that is left out.
func (d *drafter) guardWildcards(c *crossing, all parts) {
	for _, p := range all {
		if !hasDataKey(p.path) || p.objection != "" || p.isSealed || p.shape == noMembers {
			continue
		}
		path, endsInKey := format.ParsePath(p.path), lastKey(p.path) == "*"
		isRisky := endsInKey && p.shape != "number" && p.shape != "boolean"
		for other := range d.facts {
			if isRisky || other.Path == p.path || other != c.place(other.Path) || !path.Overlaps(format.ParsePath(other.Path)) {
				continue
			}
			isRisky = endsInKey || d.secretAt[other] != nil || !d.isData(other)
		}
		if isRisky {
			p.objection, p.shape = dataKeys, ""
		}
	}
}

// makeARelease is false if a view would have none of the service's own data:
// a reader is better served by a refusal than by an empty message.
func (all parts) makeARelease() bool {
	keepsData := func(p *part) bool {
		return p.isData && (p.objection == "" || p.shape == "hidden" && isErrorText(p.path))
	}
	return slices.ContainsFunc(all, keepsData) || !slices.ContainsFunc(all, func(p *part) bool { return p.isData })
}

// leftOut names each part whose value a draft does not release, with the reason.
func (all parts) leftOut() (left []string) {
	for _, p := range all {
		if p.objection != "" {
			left = append(left, cmp.Or(p.path, "the body")+" ("+p.objection+")")
		}
	}
	return left
}

// lines returns the "path shape" of each part that a release lists.
func (all parts) lines() (lines []string) {
	for _, p := range all {
		if p.shape != "" {
			lines = append(lines, p.path+" "+p.shape)
		}
	}
	return lines
}

// cutLine takes apart one of an entry's lines. An object fits a shape other than any only if a path of that entry goes into it.
func cutLine(line string, all []string) (path, shape string) {
	path, shape, _ = strings.Cut(line, " ")
	shape, isObjectToo := strings.CutSuffix(shape, orObject)
	if isObjectToo && !slices.ContainsFunc(all, func(other string) bool { return strings.HasPrefix(other, path+".") }) {
		return path, "any"
	}
	return path, shape
}
