package analysis

import (
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
)

// face is a view that one release can make of a service's messages on some subjects.
type face struct {
	release *config.Release
	label   labels.Label
	// sure is set if every such message has this view, so long as it fits the release's shapes.
	sure bool
}

// isOwn tells a release that the user wrote from one that a profile added.
func (f face) isOwn() bool { return f.release.Origin == "" }

// releaser returns n if it has releases, and otherwise nil, as for a nil n.
func (n *node) releaser() *node {
	if n == nil || len(n.Releases) == 0 {
		return nil
	}
	return n
}

// faces returns the views of what n sends, or answers, on the subjects that a region shares with pattern.
func (n *node) faces(r *region, pattern string, isReply bool) (faces []face) {
	if n.releaser() == nil {
		return nil
	}
	shared, _ := subject.Intersect(r.pattern, pattern)
	for _, offer := range n.rules.Offers(shared, r.terms, isReply) {
		// A release with when applies only to some messages. A profile's releases count as sure all the same,
		// since together their conditions cover every packet of the framework.
		faces = append(faces, face{offer.Release, offer.Label, offer.Covers && (len(offer.Release.When) == 0 || offer.Release.Origin != "")})
	}
	return faces
}

// anyPasses reports whether every message, and whether some, has a view whose label passes.
func anyPasses(faces []face, passes func(labels.Label) bool) (sure, some bool) {
	for _, face := range faces {
		if passes(face.label) {
			sure, some = sure || face.sure, true
		}
	}
	return sure, some
}

// mayTravel reports whether a view with a label may leave its sender.
func (w *network) mayTravel(terms *config.Terms, label labels.Label) bool {
	return label.FlowsTo(terms.Limit) && w.goesTo(terms, label)
}

// needsWhole reports whether a region is in a KV bucket or object store that refuses a write of which only
// these views could be stored. A value must read back as it was written, unless sluice.yaml lets the bucket
// hold nothing above the view.
func (w *network) needsWhole(r *region, faces []face) bool {
	var stored labels.Label
	for _, face := range faces {
		if !w.mayTravel(r.terms, face.label) {
			continue
		}
		if stored = stored.Join(face.label); !face.release.LeavesOut() && len(r.terms.Fields(false)) == 0 {
			return false
		}
	}
	return isObjectStore(r.pattern) || isBucket(r.pattern) && !r.terms.Ceiling.FlowsTo(stored)
}

// reaches reports whether n gets such a message, either the whole message or a view.
func (a arrival) reaches(n *node, inlet *port) bool {
	terms := a.step.region.terms
	sure, _ := anyPasses(a.step.sender.faces(a.step.region, inlet.pattern, false), func(label labels.Label) bool {
		return label.FlowsTo(n.Clearance) && label.FlowsTo(terms.Limit)
	})
	return sure || a.whole.FlowsTo(n.Clearance) || terms.HasView && terms.View.FlowsTo(n.Clearance)
}
