package streams

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/nats-io/nats-server/v2/server"
)

// configPart is a member of a stream's or consumer's configuration that nobody needs in order to publish or
// consume. So it can be hidden from lower services, and takes the label of the service that wrote it.
type configPart[C any] struct {
	name string
	kind partKind
	// text returns the member as JSON, or "" if it is empty.
	text func(config *C) string
	copy func(to, from *C)
}

type partKind int

const (
	// A part that moves data is hidden from lower services, but they can infer it from what arrives where. So
	// it still counts as made public.
	moves partKind = iota
	// A placement has no effect that lower services could read back.
	placement
	// A note is free text: a description or metadata. Earlier releases dropped the notes of a raised service.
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

// labelParts labels each part of the wanted configuration, and returns the labels as a tag. Parts that the
// service has not been shown are copied from old. Otherwise it would erase them by writing back what it read,
// or learn from the server's refusal whether it had guessed them.
func labelParts[C any](p *planner, parts []configPart[C], wanted *C, old *predecessor[C]) tag {
	if !old.exists {
		p.gate.made.add(old.info)
	}
	// If an earlier release dropped this service's notes, its create at each start differs from what is
	// stored, and the server would refuse it. So drop them again.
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
