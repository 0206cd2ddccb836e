package traffic

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
)

// dataKey is what a stand-in has in place of a "*" key or a wildcard token. It looks like an id, so the key turns back
// into "*" when the stand-in's paths are listed.
const dataKey = "7777"

// standIn builds a message with a recorded shape and made-up values.
type standIn struct {
	system *config.System
	shape  *audit.Shape
	// wanted has the shapes that the sender's releases ask of each path.
	wanted map[string][]config.Shape
	// sealed has the sealed text for each path at which the sender only passes on a value that it was given sealed.
	sealed map[string]string
}

func newStandIn(system *config.System, m *Message, sealed map[string]string) *standIn {
	s := &standIn{system: system, shape: m.Shape, wanted: map[string][]config.Shape{}, sealed: sealed}
	sender := cmp.Or(system.Service(m.Sender), new(config.Service))
	for _, release := range slices.Concat(sender.Releases, sender.Envelopes) {
		if !Covers(release, m.IsReply, m.Subject) {
			continue
		}
		for _, field := range slices.Concat(release.When, release.Fields) {
			s.wanted[field.Path] = append(s.wanted[field.Path], field.Shape)
		}
		for _, header := range release.Headers {
			path := strings.ToLower(audit.HeaderPath(header.Path))
			s.wanted[path] = append(s.wanted[path], header.Shape)
		}
		if release.Body != nil {
			s.wanted[audit.BodyPath] = append(s.wanted[audit.BodyPath], *release.Body)
		}
	}
	return s
}

// build returns the message's headers, each as "Name: value", and its body. Without a shape the message is empty.
func (s *standIn) build() (headers []string, payload []byte, err error) {
	if s.shape == nil {
		return nil, nil, nil
	}
	for _, name := range s.shape.Headers {
		path := audit.HeaderPath(name)
		if !format.IsName([]byte(name)) {
			name = dataKey
		}
		headers = append(headers, name+": "+strings.Join(strings.Fields(s.text(path, format.Text)), " "))
	}
	switch s.shape.Format {
	case audit.BodyEmpty:
		return headers, nil, nil
	case audit.BodyText:
		return headers, []byte(s.text(audit.BodyPath, format.Text)), nil
	case audit.BodyBinary:
		return headers, []byte("\xff\x00" + s.text(audit.BodyPath, format.Text)), nil
	}
	root := &format.Value{Kind: format.Object, Format: s.shape.Format, Members: map[string]*format.Value{}}
	for _, path := range slices.Sorted(maps.Keys(s.shape.Fields)) {
		s.add(root, path)
	}
	payload, err = s.system.Messages.Compose(root)
	return headers, payload, err
}

// add puts a made-up value at path. It must be called for a path before any path below it.
func (s *standIn) add(root *format.Value, path string) {
	keys, at := strings.SplitN(path, ".", format.MaxDepth/2), root
	for i, key := range keys {
		if key == "*" || key == ">" {
			key = dataKey
		}
		if i == len(keys)-1 {
			at.Members[key] = s.leaf(path)
			return
		}
		at = s.objectAt(at, key, strings.Join(keys[:i+1], "."))
	}
}

// objectAt returns the object under a key, and adds one if there is none. If the key already has a scalar, the real
// message had an array with both, so it builds such an array.
func (s *standIn) objectAt(parent *format.Value, key, path string) *format.Value {
	object := &format.Value{Kind: format.Object, Format: s.shape.Inside[path], Members: map[string]*format.Value{}}
	switch known := parent.Members[key]; {
	case known != nil && known.Kind == format.Object:
		return known
	case known != nil && len(known.Items) > 0 && known.Items[len(known.Items)-1].Kind == format.Object:
		return known.Items[len(known.Items)-1]
	case known == nil || known.Kind == format.Array && len(known.Items) == 0:
		parent.Members[key] = object
	default:
		parent.Members[key] = &format.Value{Kind: format.Array, Items: []*format.Value{known, object}}
	}
	return object
}

func (s *standIn) leaf(path string) *format.Value {
	scalar := func(kind format.Kind) *format.Value { return &format.Value{Kind: kind, Text: s.text(path, kind)} }
	switch s.shape.Fields[path] {
	case "object":
		return &format.Value{Kind: format.Object, Format: s.shape.Inside[path], Members: map[string]*format.Value{}}
	case "array":
		return &format.Value{Kind: format.Array, Format: s.shape.Inside[path]}
	case "null":
		return &format.Value{Kind: format.Null, Text: "null"}
	case "boolean":
		return scalar(format.Boolean)
	case "number":
		return scalar(format.Number)
	case "bytes", "opaque":
		return scalar(format.Bytes)
	case "any":
		return &format.Value{Kind: format.Array, Items: []*format.Value{scalar(format.Text), scalar(format.Number)}}
	}
	return scalar(format.Text)
}

// text returns a value for path: the sealed text that the sender passes on, the recorded word, or text that the
// recorded detectors match. Failing those, it makes up a value that fits the sender's releases.
func (s *standIn) text(path string, kind format.Kind) string {
	word, isRecorded := s.shape.Words[path]
	isTextual := kind == format.Text || kind == format.Bytes
	switch detectors := s.shape.Matched[path]; {
	case isTextual && s.sealed[path] != "":
		return s.sealed[path]
	case isRecorded && word != audit.OtherWord && canSpell(kind, word):
		return word
	case isTextual && len(detectors) > 0:
		return detectedText(detectors)
	}
	wanted := s.wanted[path]
	if strings.HasPrefix(path, audit.HeaderPath("")) {
		wanted = s.wanted[strings.ToLower(path)]
	}
	return fittingText(kind, path, wanted, isRecorded)
}

// leaves returns the text of each header, scalar and empty container in a message, keyed by its path as a shape would
// spell it. A body without fields is under audit.BodyPath.
func leaves(in *format.Format, header, payload []byte) map[string]string {
	found := map[string]string{}
	for line := range strings.Lines(string(header)) {
		name, text, _ := strings.Cut(line, ":")
		found[audit.HeaderPath(format.Name([]byte(name)))] = strings.TrimSpace(text)
	}
	var body format.Body
	body.Reset(in, header, payload)
	tree, err := body.Tree()
	if err != nil || tree.Kind(0) < format.Object {
		if len(payload) > 0 {
			found[audit.BodyPath] = string(payload)
		}
		return found
	}
	tree.WalkPaths(noKeys{}, func(i int, path []byte) bool {
		if kind := tree.Kind(i); kind.IsScalar() {
			found[string(path)] = string(tree.Text(i))
		} else if _, isFound := found[string(path)]; !isFound && tree.End(i) == i+1 {
			found[string(path)] = kind.String()
		}
		return true
	})
	return found
}

type noKeys struct{}

func (noKeys) Match([]byte) bool { return false }
