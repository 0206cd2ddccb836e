package analysis

import (
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
)

// face is a view that a service's messages on some subjects can have.
type face struct {
	release *config.Release
	label   labels.Label
	// sure is set if all of them have it, so long as they fit its shapes.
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
	for _, release := range n.Releases {
		patterns, label := release.Subjects, release.To.Join(r.terms.Level)
		if isReply {
			patterns, label = release.Replies, release.To
		}
		if slices.ContainsFunc(patterns, func(listed string) bool { return subject.Overlaps(listed, shared) }) {
			covers := slices.ContainsFunc(patterns, func(listed string) bool { return subject.Covers(listed, shared) })
			// A profile's conditions tell apart all the packets of its framework.
			faces = append(faces, face{release, label, covers && (len(release.When) == 0 || release.Origin != "")})
		}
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

// reaches reports whether n is given such a message, whole or as a view.
func (a arrival) reaches(n *node, inlet *port) bool {
	terms := a.step.region.terms
	sure, _ := anyPasses(a.step.sender.faces(a.step.region, inlet.pattern, false), func(label labels.Label) bool {
		return label.FlowsTo(n.Clearance) && label.FlowsTo(terms.Limit)
	})
	return sure || a.whole.FlowsTo(n.Clearance) || terms.HasView && terms.View.FlowsTo(n.Clearance)
}
