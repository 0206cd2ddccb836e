package analysis

import (
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
)

// This file works out how high each service's high-water mark can rise. A mark is a join of labels that
// sluice.yaml names, and a join passes a check exactly when each of its parts does. So each such label is
// followed through the system separately, breadth first. That finds every mark, and for each part of it a
// shortest path by which it got there.

// spreader holds the state of that search.
type spreader struct {
	*network
	queue   []*fact
	sent    map[attempt]bool
	arrived map[crossing]bool
}

// stance is everything about a service that decides what becomes of a label it sends. Services with the same
// stance behave alike, so the search does the work once for all of them.
type stance struct {
	labelling        config.Labelling
	holds, clearance labels.Label
	// releaser is the service itself if it has releases, which makes its stance unique.
	releaser *node
}

// attempt identifies a label leaving through a port from a service of some stance, so that it is followed
// only once.
type attempt struct {
	port *port
	// label is the one being followed. If declared is set, the subjects' own labels are followed instead.
	label    labels.Label
	declared bool
	stance   stance
}

// crossing identifies a label reaching the members of a port, in a message whose own label is at least whole.
type crossing struct {
	port         *port
	label, whole labels.Label
	listed       bool
	// viewed holds the sender and subject if a receiver may get a view instead of the whole message, since
	// that depends on both.
	viewed step
}

// arrival is a kind of message that can reach an inlet.
type arrival struct {
	whole labels.Label
	step  *step
}

func (n *node) stance() stance { return stance{n.Labelling, n.Holds, n.Clearance, n.releaser()} }

// least returns the lowest label that a message of n can have, if the subject's label is floor.
func (n *node) least(floor labels.Label) labels.Label {
	switch n.Labelling {
	case config.Tracked:
		return labels.Label{}
	case config.Declared:
		return floor
	}
	return floor.Join(n.Holds)
}

// limit returns the highest label of n's own knowledge that a message on a subject may carry. Only a tracked
// service can confine high data to the declared fields, so only it gets their higher bound.
func (n *node) limit(terms *config.Terms) labels.Label {
	if n.Labelling == config.Tracked {
		return terms.Ceiling
	}
	return terms.Limit
}

// declaredLabels returns each label that sluice.yaml gives to messages on a subject, and that can keep one
// from a receiver. Sealed fields are left out, as a view carries them to anyone.
func declaredLabels(terms *config.Terms) []labels.Label {
	all := []labels.Label{terms.Level}
	for _, param := range unsealedParams(terms) {
		all = append(all, param.Label)
	}
	return all
}

// spread raises every mark as far as it can go.
func (w *network) spread() {
	s := &spreader{network: w, sent: map[attempt]bool{}, arrived: map[crossing]bool{}}
	for _, n := range w.nodes {
		s.learn(n, n.Holds, &step{how: held})
	}
	for _, n := range w.nodes {
		s.sendAll(n, nil)
	}
	s.drain()
	// These come last so that a path names a sender wherever there is one.
	for _, inlet := range w.inlets {
		s.sendFromOutside(inlet)
	}
	atoms := atomsOf(w.system.Lattice)
	for _, n := range w.nodes {
		for _, atom := range atoms {
			if n.Subscribes == nil && atom.FlowsTo(n.Clearance) {
				s.learn(n, atom, &step{how: unlisted})
			}
		}
	}
	s.drain()
}

// atomsOf returns the labels of which every other is a join.
func atomsOf(lattice *labels.Lattice) (atoms []labels.Label) {
	names := lattice.Levels()
	for _, tag := range lattice.Tags() {
		names = append(names, names[0]+"+"+tag)
	}
	for _, name := range names {
		atom, _ := lattice.Parse(name) // the lattice's own names
		atoms = append(atoms, atom)
	}
	return atoms
}

func (s *spreader) learn(n *node, label labels.Label, from *step) {
	if label.IsLowest() || n.knows[label] {
		return
	}
	f := &fact{n, label, from}
	n.knows[label], n.facts, n.mark = true, append(n.facts, f), n.mark.Join(label)
	if n.Labelling != config.Declared {
		s.queue = append(s.queue, f)
	}
}

func (s *spreader) drain() {
	for i := 0; i < len(s.queue); i++ {
		s.sendAll(s.queue[i].node, s.queue[i])
	}
	s.queue = nil
}

// sendAll follows the fact known through everything that n sends. If known is nil, it follows the subjects'
// own labels.
func (s *spreader) sendAll(n *node, known *fact) {
	isNew := func(p *port, stance stance) bool {
		key := attempt{port: p, declared: known == nil, stance: stance}
		if known != nil {
			key.label = known.label
		}
		seen := s.sent[key]
		s.sent[key] = true
		return !seen
	}
	for _, outlet := range n.outlets {
		if isNew(outlet, stance{labelling: n.Labelling, holds: n.Holds, releaser: n.releaser()}) {
			for _, way := range outlet.routes {
				s.publish(n, known, way)
			}
		}
	}
	s.answer(n, known, n.answers)
	for _, inlet := range n.inlets {
		if isNew(inlet, n.stance()) {
			s.answer(n, known, inlet.calls)
		}
	}
}

func (s *spreader) publish(n *node, known *fact, way route) {
	terms := way.region.terms
	if known == nil {
		s.publishViews(n, way)
	}
	least := n.least(terms.Level)
	if !least.FlowsTo(terms.Limit) {
		return
	}
	send := func(label labels.Label) {
		whole := least.Join(label)
		if s.goesTo(terms, whole) {
			s.arrive(way.inlet, label, whole, step{how: published, sender: n, known: known, region: way.region})
		}
	}
	switch {
	case known == nil:
		send(labels.Label{})
		for _, label := range declaredLabels(terms) {
			send(label)
		}
	case known.label.FlowsTo(n.limit(terms)):
		send(known.label)
	}
}

// goesTo reports whether the subject's "to", if it has one, is cleared for label.
func (w *network) goesTo(terms *config.Terms, label labels.Label) bool {
	to := w.byName[terms.To]
	return to == nil || label.FlowsTo(to.Clearance)
}

// publishViews sends each view as a message of its own, which holds nothing that n knows beyond its label.
func (s *spreader) publishViews(n *node, way route) {
	terms := way.region.terms
	for _, face := range n.faces(way.region, way.inlet.pattern, false) {
		if s.mayTravel(terms, face.label) {
			s.arrive(way.inlet, face.label, face.label, step{how: released, sender: n, region: way.region})
		}
	}
}

// sendFromOutside accounts for stored messages and for clients that the file does not list.
func (s *spreader) sendFromOutside(inlet *port) {
	for _, r := range inlet.regions {
		all := declaredLabels(r.terms)
		if isBucket(r.pattern) {
			all = append(all, r.terms.Ceiling)
		}
		for _, label := range all {
			s.arrive(inlet, label, r.terms.Level.Join(label), step{how: published, region: r})
		}
		// A sealed field keeps no message from a receiver. It raises the mark of whoever opens it, even if
		// the message itself is low.
		for _, field := range r.terms.Sealed {
			s.raise(inlet, field.Label, r.terms.Level.Join(field.Label), &step{how: opened, region: r})
		}
		if sender := s.byName[r.terms.History]; sender != nil {
			s.arrive(inlet, sender.Holds, r.terms.Level.Join(sender.Holds), step{how: inherited, sender: sender, region: r})
			s.publishViews(sender, route{r, inlet})
		}
	}
}

func isBucket(pattern string) bool {
	return strings.HasPrefix(pattern, "$KV.") || strings.HasPrefix(pattern, "$O.")
}

func (s *spreader) arrive(inlet *port, label, whole labels.Label, from step) {
	key := crossing{port: inlet, label: label, whole: whole, listed: from.sender != nil}
	if releaser := from.sender.releaser(); releaser != nil || from.region.terms.HasView {
		key.viewed = step{sender: releaser, region: from.region}
	}
	if s.arrived[key] {
		return
	}
	s.arrived[key] = true
	kept := from // copied here, so that only a new arrival allocates
	inlet.arrivals = append(inlet.arrivals, arrival{whole, &kept})
	s.raise(inlet, label, whole, &kept)
}

func (s *spreader) raise(p *port, label, whole labels.Label, from *step) {
	for _, member := range p.members {
		if whole.FlowsTo(member.Clearance) {
			s.learn(member, label, from)
		}
	}
}

func (s *spreader) answer(n *node, known *fact, calls []call) {
	for _, back := range calls {
		if !back.reaches(n) {
			continue
		}
		terms := back.region.terms
		send := func(label, whole labels.Label, how manner) {
			if key := (crossing{port: back.outlet, label: label, whole: whole, listed: true}); !label.IsLowest() && !s.arrived[key] {
				s.arrived[key] = true
				s.raise(back.outlet, label, whole, &step{how: how, sender: n, known: known, region: back.region})
			}
		}
		least := n.least(terms.Returns)
		if known != nil {
			send(known.label, least.Join(known.label), replied)
			continue
		}
		send(terms.Returns, least.Join(terms.Returns), replied)
		for _, field := range terms.ReturnFields {
			send(field.Label, least.Join(field.Label), replied)
		}
		carriers := []labels.Label{least}
		for _, face := range n.faces(back.region, ">", true) {
			send(face.label, face.label, released)
			carriers = append(carriers, face.label)
		}
		for _, field := range terms.ReturnsSealed {
			for _, carrier := range carriers {
				send(field.Label, carrier.Join(field.Label), opened)
			}
		}
	}
}

// reaches reports whether n is cleared for some request of the call.
func (c call) reaches(n *node) bool {
	return c.outlet.tracked || c.region.terms.Level.FlowsTo(n.Clearance)
}
