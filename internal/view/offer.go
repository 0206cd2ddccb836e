package view

import (
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
)

// This file tells "sluice check" what the releases would let into a view, without an actual message. It
// assumes that the message fits their shapes.

// Offer is what one release gives at one label.
type Offer struct {
	Release *config.Release
	Label   labels.Label
	// Covers is set if the release names all the subjects that were asked about.
	Covers bool

	entry     *entry
	paths     *step
	envelopes []*entry
}

// Offers is all that one sender's releases give on some subjects.
type Offers []Offer

// Offers returns what the releases give on the subjects of a pattern, which all have the given terms.
func (r *Rules) Offers(pattern string, terms *config.Terms, isReply bool) (offers Offers) {
	matches := r.index(isReply).AppendOverlaps(nil, pattern)
	slices.SortStableFunc(matches, func(a, b match) int { return a.order - b.order })
	w := work{Message: Message{IsReply: isReply, Terms: []*config.Terms{terms}, Body: new(format.Body)}}
	for _, m := range matches {
		if m.isEnvelope { // these come after all releases
			for i := range offers {
				offers[i].envelopes = append(offers[i].envelopes, m.entry)
			}
			continue
		}
		w.grants = w.grants[:0]
		w.addGrants(m.entry, w.narrowerThan(m.pattern))
		for _, g := range w.grants {
			offers = append(offers, Offer{Release: m.Release, Label: g.label, Covers: subject.Covers(m.pattern, pattern), entry: m.entry, paths: g.paths})
		}
	}
	return offers
}

// Show reports whether the view for a clearance has the value that some keys lead to, with all that is inside it.
func (all Offers) Show(clearance labels.Label, keys []string) bool {
	for _, offer := range all {
		if !offer.Label.FlowsTo(clearance) {
			continue
		}
		isShown, isNamed := offer.paths.shows(keys)
		if offer.entry.hasFreeBody() || isShown && (isNamed || !all.protect(offer, keys)) {
			return true
		}
		for _, envelope := range offer.envelopes {
			if isShown, _ := envelope.paths.shows(keys); isShown && !all.protect(offer, keys) {
				return true
			}
		}
	}
	return false
}

// ShowHeader is [Offers.Show] for a header that a release must list.
func (all Offers) ShowHeader(clearance labels.Label, name string) bool {
	lists := func(e *entry) bool {
		at := e.listing([]byte(name))
		return at >= 0 && !e.Headers[at].Shape.Conceals()
	}
	return slices.ContainsFunc(all, func(offer Offer) bool {
		return offer.Label.FlowsTo(clearance) && (lists(offer.entry) || slices.ContainsFunc(offer.envelopes, lists))
	})
}

// protect reports whether any release protects the value at keys from a wildcard of offer. With no keys, it
// reports whether any part of the body is protected.
func (all Offers) protect(offer Offer, keys []string) bool {
	path := format.ParsePath(strings.Join(keys, "."))
	isOnTheWay := func(name string) bool { return len(keys) == 0 || path.Names([]byte(name)) }
	isConcealed := func(concealed *format.Path) bool {
		return len(keys) == 0 || concealed.Covers(path) || path.Covers(concealed)
	}
	return slices.ContainsFunc(all, func(other Offer) bool {
		return offer.Label.FlowsTo(other.Label) && (slices.ContainsFunc(other.Release.Except, isOnTheWay) || slices.ContainsFunc(other.entry.concealed, isConcealed))
	})
}

// shows reports whether the paths from s release the value that some keys lead to, and whether they do so by name.
func (s *step) shows(keys []string) (isShown, isNamed bool) {
	switch {
	case s == nil:
		return false, false
	case len(keys) == 0 && s.shape != nil:
		return !s.shape.Conceals(), s.isLiteral
	case len(keys) == 0:
		return s.rest.shows(nil)
	}
	for _, next := range []*step{find(s, keys[0]), s.one, s.rest} {
		if isShown, isNamed = next.shows(keys[1:]); isShown {
			break
		}
	}
	return isShown, isNamed
}
