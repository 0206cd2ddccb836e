package learn

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
)

// part is a field or header that a crossing's messages had, or their body as a whole.
type part struct {
	// path is as in [audit.Shape.Matched].
	path string
	// shape is the tightest that fits all its values, or "" if it was only null or empty.
	shape   string
	matched []string
	// objection says why no draft releases it, unless a detector does.
	objection string
	// isFramework is set if a profile has decided it.
	isFramework bool
}

func (p *part) isHarmless() bool {
	return p.objection == "" && len(p.matched) == 0 && !p.isFramework && !p.isEmpty()
}

// isEmpty is true of a field that never had a value, so that nothing is known of it.
func (p *part) isEmpty() bool { return p.shape == "" && !p.isHeader() && p.path != audit.BodyPath }

// parts is sorted by path.
type parts []*part

// The objections that tell a body without fields.
const (
	textBody   = "text without fields"
	binaryBody = "in no declared format"
)

func (d *drafter) partsOf(c *crossing) (all parts) {
	found := map[string]*part{}
	add := func(shape *audit.Shape, path, kind string) *part {
		name, isFramework := d.asFrameworkPart(c, path)
		if found[name] == nil {
			found[name] = &part{path: name, isFramework: isFramework, objection: d.objectionTo(c, name)}
		}
		p := found[name]
		p.shape, p.matched = widerShape(p.shape, kind), sortedSet(append(p.matched, shape.Matched[path]...))
		return p
	}
	for shape := range c.shapes {
		for path, kind := range shape.Fields {
			if p := add(shape, path, kind); kind == format.Opaque.String() {
				p.objection = "not readable"
			}
		}
		for _, name := range shape.Headers {
			add(shape, audit.HeaderPath(name), "")
		}
		switch shape.Format {
		case audit.BodyText:
			add(shape, audit.BodyPath, "")
		case audit.BodyBinary:
			add(shape, audit.BodyPath, "").objection = binaryBody
		}
		if shape.Partial {
			found["…"] = &part{path: "…", objection: "more names than the log holds"}
		}
	}
	paths := slices.Sorted(maps.Keys(found))
	for _, path := range paths {
		at, _ := slices.BinarySearch(paths, path+".")
		if hasMembers := at < len(paths) && isWithin(paths[at], path); !hasMembers || !found[path].isEmpty() {
			all = append(all, found[path])
		}
	}
	return all
}

// widerShape returns the shape of a release that fits both shape and a value of the given type.
func widerShape(shape, kind string) string {
	switch {
	case slices.Contains([]string{"", "null", "object", "array"}, kind):
		return shape
	case !slices.Contains([]string{"text", "number", "boolean"}, kind), shape != "" && shape != kind:
		return "any"
	}
	return kind
}

// asFrameworkPart returns the name under which a profile or the server has decided a part, or else path.
func (d *drafter) asFrameworkPart(c *crossing, path string) (name string, isFramework bool) {
	header, isHeader := strings.CutPrefix(path, audit.HeaderPath(""))
	if isHeader && strings.HasPrefix(header, "Nats-") {
		return path, true
	}
	for _, framework := range d.frameworks[c.sender] {
		for _, withheld := range framework.Learn.Withhold {
			if isWithin(path, withheld) {
				return withheld, true
			}
		}
		for _, envelope := range framework.Envelopes {
			if covers(envelope, c.isReply, c.pattern) && c.meets(envelope.When) && names(envelope, path) {
				return path, true
			}
		}
	}
	return path, false
}

// meets reports whether one of the messages has every field of a condition.
func (c *crossing) meets(when []config.Field) bool {
	var sign config.Sign
	for _, field := range when {
		sign.Fields = append(sign.Fields, field.Path)
	}
	return slices.ContainsFunc(slices.Collect(maps.Keys(c.shapes)), func(shape *audit.Shape) bool { return holds(shape, sign) })
}

// names reports whether a release keeps a part, with its value or hidden.
func names(release *config.Release, path string) bool {
	if header, ok := strings.CutPrefix(path, audit.HeaderPath("")); ok {
		return slices.ContainsFunc(release.Headers, func(field config.Field) bool { return strings.EqualFold(field.Path, header) })
	}
	if path == audit.BodyPath {
		return release.Body != nil
	}
	keys := strings.Split(path, ".")
	for _, key := range keys {
		if slices.ContainsFunc(release.Except, func(except string) bool { return strings.EqualFold(except, key) }) {
			return false
		}
	}
	return slices.ContainsFunc(slices.Concat(release.Fields, release.When), func(field config.Field) bool {
		listed := strings.Split(field.Path, ".")
		for i, key := range listed {
			if i == len(keys) || key != "*" && key != ">" && key != keys[i] {
				return false
			}
		}
		return len(listed) == len(keys) || listed[len(listed)-1] == ">" || field.Shape.Kind == config.ShapeHidden
	})
}

// makeARelease is false if there is nothing to go by, or if a view would have none of the
// service's own data: a reader is better served by a refusal than by an empty message.
func (all parts) makeARelease() bool {
	isData := func(p *part) bool { return !p.isFramework && !p.isHeader() && !p.isEmpty() }
	keepsData := func(p *part) bool { return isData(p) && p.isHarmless() }
	return slices.ContainsFunc(all, keepsData) || !slices.ContainsFunc(all, isData)
}

func (p *part) isHeader() bool { return strings.HasPrefix(p.path, audit.HeaderPath("")) }

func (all parts) fieldsNode() *yaml.Node {
	fields := asMapping(&yaml.Node{Style: yaml.FlowStyle})
	for _, p := range all {
		if p.isHarmless() && !p.isHeader() {
			fields.set(p.path, scalar(p.shape))
		}
	}
	if len(fields.Content) == 0 {
		return nil
	}
	return fields.Node
}

func (all parts) headers() (names []string) {
	for _, p := range all {
		if p.isHarmless() && p.isHeader() {
			names = append(names, strings.TrimPrefix(p.path, audit.HeaderPath("")))
		}
	}
	return names
}

// leftOut names each part that a draft does not release, with the reason. Of a
// framework's parts it names those that held a secret.
func (all parts) leftOut() (left []string) {
	for _, p := range all {
		if len(p.matched) > 0 || !p.isHarmless() && !p.isFramework {
			left = append(left, p.String())
		}
	}
	return left
}

func (p *part) String() string {
	return cmp.Or(p.path, "the body") + " (" + cmp.Or(strings.Join(p.matched, ", "), p.objection, "always empty") + ")"
}
