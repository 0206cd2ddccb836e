package learn

import (
	"cmp"
	"maps"
	"slices"

	"github.com/sluice/sluice/cmd/sluice/internal/traffic"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
)

// crossing is one kind of message that a service sends to readers that are not cleared for it.
type crossing struct {
	route
	call call
	// label is the join of the messages' labels.
	label   labels.Label
	readers []string
	shapes  map[*audit.Shape]bool
	// isRequest is set if messages on the pattern were answered, or a profile says that they are requests. isOpen is
	// set if the user's file lets the draft add a release for them: see mayDraft.
	isRequest, isOpen bool
	// isDrafted is set once the draft has a release for the crossing.
	isDrafted bool
}

// route identifies the messages or replies that one release applies to, and the label of the view that it makes.
type route struct {
	sender  string
	isReply bool
	pattern string
	// to is the label of the view: as much of the messages' label as the readers are cleared for.
	to labels.Label
}

// call tells apart the calls or events that a framework sends on one subject, by the name that a message has in the
// field at path. The zero value stands for every message on the subject.
type call struct{ path, name string }

func (r route) place(path string) traffic.Place {
	return traffic.Place{Sender: r.sender, IsReply: r.isReply, Pattern: r.pattern, Path: path}
}

// key returns the key under which a release names the route's pattern.
func (r route) key() string {
	if r.isReply {
		return "replies"
	}
	return "subject"
}

// labelOf returns the label that m gets from its sender alone. It ignores any label that the subject declares.
func (d *drafter) labelOf(m *traffic.Message) labels.Label {
	if sender := d.system.Service(m.Sender); sender != nil && sender.Labelling == config.Floating {
		return m.Claimed.Join(d.marks[m.Sender])
	}
	return m.Claimed
}

// clearanceOf returns a reader's clearance. The name "" stands for a caller without a sidecar, which has the lowest.
func (d *drafter) clearanceOf(reader string) labels.Label {
	return cmp.Or(d.system.Service(reader), new(config.Service)).Clearance
}

func (d *drafter) findCrossings() {
	type kind struct {
		route
		call
	}
	found, calls, isAnswered := map[kind]*crossing{}, map[string][]string{}, map[string]bool{}
	for _, m := range d.survey.Messages {
		calls[m.Pattern], isAnswered[m.Pattern] = sortedSet(append(calls[m.Pattern], d.callOf(m).name)), isAnswered[m.Pattern] || m.IsReply
	}
	for _, m := range d.survey.Messages {
		label := d.labelOf(m)
		for _, reader := range m.Readers {
			if m.IsControl || label.FlowsTo(d.clearanceOf(reader)) {
				continue
			}
			k := kind{route: route{m.Sender, m.IsReply, m.Pattern, label.Meet(d.clearanceOf(reader))}}
			if len(calls[m.Pattern]) > 1 || d.survey.Addresses[m.Pattern] {
				k.call = d.callOf(m)
			}
			if found[k] == nil {
				isRequest := !m.IsReply && (isAnswered[m.Pattern] || d.isFrameworkRequest(m))
				found[k] = &crossing{route: k.route, call: k.call, shapes: map[*audit.Shape]bool{}, isRequest: isRequest, isOpen: d.mayDraft(k.route)}
			}
			c := found[k]
			if c.label, c.readers = c.label.Join(label), sortedSet(append(c.readers, reader)); m.Shape != nil {
				c.shapes[m.Shape] = true
			}
		}
	}
	d.crossings = slices.SortedFunc(maps.Values(found), func(a, b *crossing) int {
		return cmp.Or(cmp.Compare(a.sender, b.sender), cmp.Compare(a.key(), b.key()), cmp.Compare(a.pattern, b.pattern),
			cmp.Compare(d.system.Lattice.Format(a.to), d.system.Lattice.Format(b.to)), cmp.Compare(a.call.name, b.call.name), cmp.Compare(a.call.path, b.call.path))
	})
}

func (d *drafter) callOf(m *traffic.Message) call {
	for _, framework := range d.survey.Frameworks[m.Sender] {
		for _, path := range framework.Learn.Calls {
			if m.Shape != nil && m.Shape.Fields[path] == "text" && isCallName(m.Shape.Words[path]) {
				return call{path, m.Shape.Words[path]}
			}
		}
	}
	return call{}
}

func (d *drafter) isFrameworkRequest(m *traffic.Message) bool {
	return slices.ContainsFunc(d.survey.Frameworks[m.Sender], func(p *config.Profile) bool {
		return slices.ContainsFunc(p.Learn.Requests, func(pattern string) bool { return subject.Covers(pattern, m.Subject) })
	})
}

// isReleased reports whether the user's file has a release for the route, not counting those of profiles.
func (d *drafter) isReleased(way route) bool {
	sender := d.system.Service(way.sender)
	return sender != nil && slices.ContainsFunc(sender.Releases, func(release *config.Release) bool {
		return release.Origin == "" && traffic.Covers(release, way.isReply, way.pattern) && release.To.FlowsTo(way.to)
	})
}

// mayDraft reports whether the draft may add a release for the route. It may only if the sender's mark is what makes
// the messages too high, and not if the file or the service itself labels them so. A release that the user wrote is
// never extended, or learning again would release a new leak. Object stores and patterns that start with a wildcard get
// none.
func (d *drafter) mayDraft(way route) bool {
	return d.system.Service(way.sender).Labelling == config.Floating && !d.marks[way.sender].FlowsTo(way.to) &&
		d.system.Reach(way.pattern).Least(way.isReply).FlowsTo(way.to) && !d.isReleased(way) &&
		traffic.FirstToken(way.pattern) != "$O" && !startsWithWildcard(way.pattern)
}

func startsWithWildcard(pattern string) bool { return pattern[0] == '*' || pattern[0] == '>' }
