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
	// shape is the shape that the release gives the path, or "" if the release does not list it.
	shape string
	// objection says why its value is not released, or is "".
	objection string
	// isData is set if the part is the service's own data, which a header or an always empty field is not. isSealed is
	// set if low readers get it as sealed text.
	isData, isSealed bool
}

// parts is sorted by path.
type parts []*part

// These are the values of part.objection and part.shape that have a meaning to other code.
const (
	textBody   = "text without fields"
	binaryBody = "in no declared format"
	unreadable = "cannot be read"
	dataKeys   = "its keys are data"
	// noMembers is the shape for "path.*" that lets an empty object pass, but no value inside it other than null.
	noMembers = "[null]"
	// orObject is appended to the shape of a path that holds an object in some messages. cutLine removes it.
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

// newPart decides how a release treats one path of c. It returns nil if the release need not mention the path: it
// belongs to a framework, or is only a container for other paths.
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
		p.objection, p.shape = "an error's text", "hidden" // if left out, a failure would look like success
	case slices.Equal(kinds, []string{"object"}) && c.isRequest:
		p.path, p.shape = path+".*", noMembers
	case slices.Equal(kinds, []string{"object"}):
		p.shape = "blank"
	case d.secretAt[place] != nil:
		why, _ := d.suspicion(place)
		if p.objection = cmp.Or(why, "the same value as "+d.secretAt[place].seenAt); c.isRequest && !isHeader(path) {
			p.shape = "hidden" // a strict release refuses a field that it does not list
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

// guardWildcards withdraws each path with a "*" key that could release more than was seen. A path that ends in "*" is
// withdrawn unless it holds only numbers or booleans and overlaps no other recorded path. Any other is withdrawn if it
// overlaps a path that holds a secret, or that is not plain data of the service.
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

// makeARelease reports whether the parts are worth a release. They are not if the messages have data of the service's
// own and a view would keep none of it: a reader is better served by a refusal than by an empty message.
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

// cutLine splits a "path shape" line of an entry, whose lines are all. A path that is sometimes an object gets the
// shape any, unless the entry also lists a path inside it, because the object would not fit otherwise.
func cutLine(line string, all []string) (path, shape string) {
	path, shape, _ = strings.Cut(line, " ")
	shape, isObjectToo := strings.CutSuffix(shape, orObject)
	if isObjectToo && !slices.ContainsFunc(all, func(other string) bool { return strings.HasPrefix(other, path+".") }) {
		return path, "any"
	}
	return path, shape
}
