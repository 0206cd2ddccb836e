package learn

import (
	"maps"
	"regexp"
	"slices"

	"github.com/sluice/sluice/cmd/sluice/internal/traffic"
	"github.com/sluice/sluice/internal/format"
)

// plainFormat matches the formats that need no .proto file.
var plainFormat = regexp.MustCompile(`^((base64(raw)?(url)?|gzip|zstd|snappy)\+){0,2}(json|msgpack|cbor)$`)

// outerBase64 matches the base64 that a format starts with.
var outerBase64 = regexp.MustCompile(`^base64(raw)?(url)?`)

// withOneBase64 gives all the formats that start with base64 the same kind of it. One text may show that its sender
// leaves out padding, another that it takes the URL alphabet, and a third neither.
func withOneBase64(formats []string) (joined []string) {
	var raw, url string
	for _, name := range formats {
		if shown := outerBase64.FindStringSubmatch(name); shown != nil {
			raw, url = max(raw, shown[1]), max(url, shown[2])
		}
	}
	for _, name := range formats {
		joined = append(joined, outerBase64.ReplaceAllLiteralString(name, "base64"+raw+url))
	}
	return joined
}

// addFormats declares the formats of bodies, and of fields that hold a body of their own. It does so only where a
// sidecar may have to read the body: if the sender labels it above the lowest level, or the draft seals a field in it.
func (d *drafter) addFormats() {
	isSealed := map[traffic.Place]bool{}
	for place := range d.sealed {
		isSealed[traffic.Place{IsReply: place.IsReply, Pattern: place.Pattern}] = true
	}
	// seen lists the formats that were recorded at each path. The empty path stands for the whole body.
	seen := map[traffic.Place][]string{}
	add := func(at traffic.Place, name string) {
		if plainFormat.MatchString(name) {
			seen[at] = sortedSet(withOneBase64(append(seen[at], name)))
		}
	}
	for _, m := range d.survey.Messages {
		whole := anySender(m.Place(""))
		if m.Shape == nil || d.labelOf(m).IsLowest() && !isSealed[whole] || startsWithWildcard(m.Pattern) {
			continue
		}
		for path, name := range m.Shape.Inside {
			if !m.IsControl && isListable(path) && !isHeader(path) && !d.isFrameworks(m, path) {
				add(anySender(m.Place(path)), name)
			}
		}
		if d.survey.HasNoLists(m.Sender) && (d.survey.Addresses[m.Pattern] || m.IsControl) {
			whole.Pattern = traffic.FirstToken(m.Pattern) + ".>" // a framework has one serializer
		}
		add(whole, m.Shape.Format)
	}
	for _, at := range slices.SortedFunc(maps.Keys(seen), comparePlaces) {
		if len(seen[at]) > 1 {
			d.warn("%s carries %s%s, and only one format can have views: declare it yourself", at.Pattern, joinNames(seen[at]), inField(at.Path))
		}
		if at.Path == "" {
			d.addFormat(at, seen)
		} else if !d.isDeclaredInside(at) {
			d.subjectEntry(at.Pattern).line(replyKey(at, "inside")).set(at.Path, scalar(seen[at][0]))
		}
	}
}

// addFormat declares the format of a subject's messages or replies, unless it is what they have by default.
func (d *drafter) addFormat(at traffic.Place, seen map[traffic.Place][]string) {
	terms, usual := d.system.Reach(at.Pattern), []string{"json"}
	if sent := seen[traffic.Place{Pattern: at.Pattern}]; at.IsReply && len(sent) == 1 {
		usual = sent
	}
	isDeclared := false
	for _, entry := range terms.Entries {
		isDeclared = isDeclared || entry.HasFormat || entry.HasReturnsFormat
	}
	if !isDeclared && len(seen[at]) == 1 && !slices.Equal(seen[at], usual) {
		d.subjectEntry(at.Pattern).set(replyKey(at, "format"), scalar(seen[at][0]))
	}
}

func (d *drafter) isDeclaredInside(at traffic.Place) bool {
	for _, entry := range d.system.Reach(at.Pattern).Entries {
		inside := entry.Inside
		if at.IsReply {
			inside = entry.ReturnsInside
		}
		if slices.ContainsFunc(inside.Fields(), func(field format.InnerField) bool { return field.Path.Overlaps(format.ParsePath(at.Path)) }) {
			return true
		}
	}
	return false
}

// replyKey returns the key under which a subject declares something for a place: key itself for a message, and
// "returns_" followed by key for a reply.
func replyKey(at traffic.Place, key string) string {
	if at.IsReply {
		return "returns_" + key
	}
	return key
}

func inField(path string) string {
	if path == "" {
		return ""
	}
	return " in " + path
}
