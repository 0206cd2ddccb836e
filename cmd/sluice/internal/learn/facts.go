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

// facts sums up what the recorded shapes show of one place: a field or header of what one service sends.
type facts struct {
	// label is the join of the labels that the sender gives to the messages with this place.
	label labels.Label
	kinds []string
	// matched has the detectors that matched the whole of a text, and inProse those that matched among other words.
	matched, inProse []string
	// hasPlainText is set if some text here matched no detector. hasOtherText is set if some of that text also did not
	// look like a host with a port.
	hasPlainText, hasOtherText bool
	isEncoded, hasMembers      bool
	// isFrameworks is set if the place belongs to a framework or to the NATS server, so the draft does not list it.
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
	f.isEncoded = f.isEncoded || look == audit.LooksEncoded || kind == "bytes" || kind == format.Opaque.String() || kind == "text" && isCalledBase64(shape, path)
}

// isCalledBase64 reports whether a message itself says that the text at a path is base64: by the field's name, or as
// CloudEvents 0.3 does. The text alone may not show it, since a few bytes without padding look like an id.
func isCalledBase64(shape *audit.Shape, path string) bool {
	return base64Name.MatchString(lastKey(path)) || path == "data" && shape.Fields["datacontentencoding"] == "text"
}

// kindAt returns the type that a shape records for a path. A header or a whole body counts as text.
func kindAt(shape *audit.Shape, path string) string {
	if kind := shape.Fields[path]; kind != "" {
		return kind
	}
	return "text"
}

// isFrameworks reports whether a path belongs to a framework or to NATS, and is not the service's own data. That is so
// if a profile lists it in an envelope or keeps it out of drafts, or if it is one of the headers of NATS itself.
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

// suspicion says why a place may hold a secret, and what kind of secret. Both results are "" if it looks harmless.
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

// withholds reports whether the draft's never_release lists every one of the given detectors.
func (d *drafter) withholds(detectors []string) bool {
	return !slices.ContainsFunc(detectors, func(name string) bool { return !slices.Contains(d.detectors, name) })
}

// declaredAt returns the declared field of the user's file that is at a place or contains it, or nil if there is none.
func (d *drafter) declaredAt(place traffic.Place) *config.Param {
	fields := d.system.Reach(place.Pattern).Fields(place.IsReply)
	for i := range fields {
		if traffic.Declares(fields[i], place.Path) {
			return &fields[i]
		}
	}
	return nil
}
