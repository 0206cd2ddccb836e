package streams

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/nats-io/nats-server/v2/server"
)

// configPart is a member of a configuration that nobody needs in order to publish
// or consume. It takes the label of the service that wrote it.
type configPart[C any] struct {
	name string
	kind partKind
	// text returns the member as JSON, or "" if it is empty.
	text func(config *C) string
	copy func(to, from *C)
}

type partKind int

const (
	// If a part moves data, lower services can tell it by what arrives where. It
	// is withheld from them, and still counts as made public.
	moves partKind = iota
	// A placement does nothing that they could read back.
	placement
	// A note is free text, which earlier sidecars dropped if a raised service sent it.
	note
)

func partAt[C, V any](name string, kind partKind, member func(*C) *V) configPart[C] {
	return configPart[C]{
		name: name, kind: kind,
		copy: func(to, from *C) { *member(to) = *member(from) },
		text: func(config *C) string {
			text, _ := json.Marshal(member(config)) // it was decoded from JSON
			if isEmpty(text) {
				return ""
			}
			return string(text)
		},
	}
}

func isEmpty(value json.RawMessage) bool {
	switch string(value) {
	case "", "null", `""`, "{}", "[]", "0", "false":
		return true
	}
	return false
}

var streamParts = []configPart[server.StreamConfig]{
	partAt("description", note, func(c *server.StreamConfig) *string { return &c.Description }),
	partAt("metadata", note, func(c *server.StreamConfig) *map[string]string { return &c.Metadata }),
	partAt("placement", placement, func(c *server.StreamConfig) **server.Placement { return &c.Placement }),
	partAt("sources", moves, func(c *server.StreamConfig) *[]*server.StreamSource { return &c.Sources }),
	partAt("republish", moves, func(c *server.StreamConfig) **server.RePublish { return &c.RePublish }),
	partAt("subject_transform", moves, func(c *server.StreamConfig) **server.SubjectTransformConfig { return &c.SubjectTransform }),
}

var consumerParts = []configPart[server.ConsumerConfig]{
	partAt("description", note, func(c *server.ConsumerConfig) *string { return &c.Description }),
	partAt("metadata", note, func(c *server.ConsumerConfig) *map[string]string { return &c.Metadata }),
}

// serverKeys starts the metadata that the server adds.
const serverKeys = "_nats."

// usersMetadata returns metadata without the keys that the server adds.
func usersMetadata(metadata map[string]string) map[string]string {
	own := maps.Clone(metadata)
	maps.DeleteFunc(own, func(key, _ string) bool { return strings.HasPrefix(key, serverKeys) })
	return own
}

// predecessor is the configuration that a request would replace, without its tag
// and the server's metadata. Its config is empty if there is none.
type predecessor[C any] struct {
	config C
	tag    tag
	// info is the subject that looks it up, and exists whether that found it.
	info   string
	exists bool
	// mustMatch is set for a request that the server refuses if it changes anything.
	mustMatch bool
}

// labelParts returns the tag for wanted. Parts that the service has not been shown
// are filled in from old: it must not erase them by writing back what it read, nor
// learn from a refusal whether it has guessed them.
func labelParts[C any](p *planner, parts []configPart[C], wanted *C, old *predecessor[C]) tag {
	if !old.exists {
		p.gate.made.add(old.info)
	}
	// A service whose notes an earlier sidecar dropped sends them again at each start, and that must still work.
	hasNotes := slices.ContainsFunc(parts, func(part configPart[C]) bool { return part.kind == note && part.text(&old.config) != "" })
	lostNotes := old.mustMatch && !p.Label.IsLowest() && !hasNotes && old.tag == nil && !p.gate.made.has(old.info)
	next := tag{}
	for _, part := range parts {
		label, text, oldText := old.tag.of(part.name), part.text(wanted), part.text(&old.config)
		unknown := !p.knows(label)
		secret := unknown && part.kind != moves
		switch {
		case old.mustMatch && secret, !old.mustMatch && unknown && text == "":
			part.copy(wanted, &old.config)
			next[part.name], p.withheld = label, p.withheld.Join(label)
		case lostNotes && part.kind == note:
			part.copy(wanted, &old.config)
		case text == "":
		case text == oldText && !secret:
			next[part.name] = label
		default:
			next[part.name] = p.Label
		}
	}
	return next
}
