package learn

import (
	"slices"
	"strings"

	"github.com/sluice/sluice/cmd/sluice/internal/traffic"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/labels"
)

// facts is what all the shapes show of one place.
type facts struct {
	// label is the most that its messages have from their sender.
	label labels.Label
	kinds []string
	// matched has the detectors that matched the whole of a text, and inProse those that matched among other words.
	matched, inProse []string
	// hasPlainText is set if some text matched none, and hasOtherText if some was no host.
	hasPlainText, hasOtherText bool
	isEncoded, hasMembers      bool
	// isFrameworks is set if a profile or the server decides it.
	isFrameworks bool
}

func (f *facts) isText() bool {
	return slices.ContainsFunc(f.kinds, func(kind string) bool { return kind == "text" || kind == "bytes" || kind == "any" })
}

func (d *drafter) gatherFacts() {
	d.facts = map[traffic.Place]*facts{}
	at := func(m *traffic.Message, path string) *facts {
		f := d.facts[m.Place(path)]
		if f == nil {
			f = &facts{isFrameworks: d.isFrameworks(m, path)}
			d.facts[m.Place(path)] = f
		}
		f.label = f.label.Join(d.labelOf(m))
		return f
	}
	for _, m := range d.survey.Messages {
		if m.IsControl {
			continue
		}
		for _, path := range traffic.Paths(m.Shape) {
			at(m, path).add(m.Shape, path)
			for end := strings.LastIndexByte(path, '.'); end > 0 && !isHeader(path); end = strings.LastIndexByte(path[:end], '.') {
				at(m, path[:end]).hasMembers = true
			}
		}
	}
}

func (f *facts) add(shape *audit.Shape, path string) {
	kind, look, matched := kindAt(shape, path), shape.Looks[path], shape.Matched[path]
	if !slices.Contains(f.kinds, kind) {
		f.kinds = append(f.kinds, kind)
	}
	switch isText := kind == "text" || kind == "any"; {
	case look == audit.LooksLikeProse:
		f.inProse = sortedSet(append(f.inProse, matched...))
	case len(matched) > 0:
		f.matched = sortedSet(append(f.matched, matched...))
	case isText:
		f.hasPlainText, f.hasOtherText = true, f.hasOtherText || look != audit.LooksLikeHost
	}
	f.isEncoded = f.isEncoded || look == audit.LooksEncoded || kind == "bytes" || kind == format.Opaque.String()
}

// kindAt returns the type of a path. That of a header or a whole body is text.
func kindAt(shape *audit.Shape, path string) string {
	if kind := shape.Fields[path]; kind != "" {
		return kind
	}
	return "text"
}

// isFrameworks reports whether a profile's envelope has a path, or keeps it out of drafts, or the server reads it.
func (d *drafter) isFrameworks(m *traffic.Message, path string) bool {
	header, isHeader := strings.CutPrefix(path, audit.HeaderPath(""))
	if isHeader && (strings.HasPrefix(strings.ToLower(header), "nats-") || strings.EqualFold(header, "KV-Operation")) {
		return true
	}
	names := func(field config.Field) bool {
		if isHeader {
			return strings.EqualFold(field.Path, header)
		}
		listed := format.ParsePath(field.Path)
		return field.Shape.Kind != config.ShapeBlank && (listed.Overlaps(format.ParsePath(path)) && listed.Covers(format.ParsePath(path)))
	}
	lacks := func(field config.Field) bool { return m.Shape.Fields[field.Path] == "" }
	for _, framework := range d.survey.Frameworks[m.Sender] {
		for _, envelope := range framework.Envelopes {
			listed := slices.Concat(envelope.When, envelope.Fields)
			if isHeader {
				listed = envelope.Headers
			}
			if traffic.Covers(envelope, m.IsReply, m.Subject) && !slices.ContainsFunc(envelope.When, lacks) && slices.ContainsFunc(listed, names) {
				return true
			}
		}
	}
	return d.survey.IsWithheld(m.Sender, path)
}

// suspicion says why a place may hold a secret, and of what kind. Both are "" if nothing says so.
func (d *drafter) suspicion(place traffic.Place) (why, kind string) {
	f := d.facts[place]
	named, own := secretNamed(place.Path, f.isText()), strings.Join(wordsOf(lastKey(place.Path)), "_")
	isWhereAServiceIs := (own == "address" || own == "addr") && f.hasPlainText && !f.hasOtherText
	switch {
	case len(f.matched) > 0:
		return strings.Join(f.matched, ", "), kindDetected(f.matched[0], own)
	case named != "" && !isWhereAServiceIs:
		return "its name", named
	case f.isEncoded:
		return unreadable, own
	case len(f.inProse) > 0 && (!f.hasPlainText || !d.withholds(f.inProse)):
		return strings.Join(f.inProse, ", "), own
	}
	return "", ""
}

func kindDetected(detector, otherwise string) string {
	if kind := map[string]string{"email": "email", "card": "card", "iban": "account", "jwt": "token"}[detector]; kind != "" {
		return kind
	}
	return otherwise
}

// withholds reports whether the draft's never_release has all the detectors.
func (d *drafter) withholds(detectors []string) bool {
	return !slices.ContainsFunc(detectors, func(name string) bool { return !slices.Contains(d.detectors, name) })
}

// declaredAt returns the field of the file that is, or lies round, a place, or nil.
func (d *drafter) declaredAt(place traffic.Place) *config.Param {
	fields := d.system.Reach(place.Pattern).Fields(place.IsReply)
	for i := range fields {
		if traffic.Declares(fields[i], place.Path) {
			return &fields[i]
		}
	}
	return nil
}
