package view

import (
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
)

// grant is the part of one message that one release lets into views at one label.
type grant struct {
	*entry
	label labels.Label
	paths *step
	// isMet is set if the message meets the release's when. applies is set if it also fits all of the
	// release's shapes.
	isMet, applies bool
	// isMetInPart is set if the message, or just one item of a batch, meets the when. That is enough for the
	// release to protect fields, and to be strict.
	isMetInPart bool
	selection
}

// envelopeUse is an envelope that names the message's subject.
type envelopeUse struct {
	*entry
	isMet bool
}

// findGrants lists the releases and envelopes for the message, in the file's order.
func (w *work) findGrants() {
	w.matches = w.rules.index(w.IsReply).AppendMatches(w.matches[:0], w.Subject)
	slices.SortFunc(w.matches, func(a, b match) int { return a.order - b.order })
	w.grants, w.envelopes = w.grants[:0], w.envelopes[:0]
	for rest := w.matches; len(rest) > 0; {
		// An entry is listed once for each of its patterns that matches. A subject counts as narrower than
		// the entry only as far as it is narrower than all of those.
		e, narrower := rest[0].entry, w.narrowerThan(rest[0].pattern)
		for rest = rest[1:]; len(rest) > 0 && rest[0].entry == e; rest = rest[1:] {
			narrower = narrower.Meet(w.narrowerThan(rest[0].pattern))
		}
		switch w.Releases = 31*w.Releases + e.order + 1; {
		case e.isEnvelope && len(w.grants) > 0:
			w.envelopes = append(w.envelopes, envelopeUse{e, w.meets(e, false)})
		case !e.isEnvelope:
			w.addGrants(e, narrower)
		}
	}
}

// narrowerThan returns the label that the subject's replies get from entries under "subjects" which cover
// only a part of a release's pattern. Whoever wrote that release may not have had those subjects in mind.
func (w *work) narrowerThan(pattern string) (label labels.Label) {
	if !w.IsReply {
		return label // no view of a message goes below its subject's level at all
	}
	for _, declared := range w.Terms[0].Entries {
		if own := declared.Level.Join(declared.Returns); !own.FlowsTo(label) && !subject.Covers(declared.Pattern, pattern) {
			label = label.Join(own)
		}
	}
	return label
}

// addGrants adds what an entry gives. Narrower is the result of [work.narrowerThan]. If that is above the
// entry's label, its wildcards release only at narrower, and a second grant has what the user lists by name.
// The same holds for [work.unseenInside].
func (w *work) addGrants(e *entry, narrower labels.Label) {
	label := e.To
	if !w.IsReply {
		label = label.Join(w.Terms[0].Level)
	}
	isMet, unseen := w.meets(e, false), w.unseenInside()
	if narrower = narrower.Join(unseen); narrower.FlowsTo(label) || e.isUserWritten() && e.namedPaths == e.paths {
		w.addGrant(e, label, e.paths, isMet)
		return
	}
	if isMet && !unseen.FlowsTo(label) {
		w.explain("the request was passed on from a subject that declares fields of its replies, so no wildcard applies until both have the same returns_inside and format", false)
	}
	if w.addGrant(e, label.Join(narrower), e.paths, isMet); e.isUserWritten() && e.namedPaths != nil {
		w.addGrant(e, label, e.namedPaths, isMet)
	} else if isMet {
		w.explain(e.why("a narrower subject has a higher label, and a wildcard does not undo that; list the fields by name"), true)
	}
}

func (w *work) addGrant(e *entry, label labels.Label, paths *step, isMet bool) {
	w.grants = slices.Grow(w.grants, 1)[:len(w.grants)+1] // its memory is reused
	g := &w.grants[len(w.grants)-1]
	g.entry, g.label, g.paths, g.isMet, g.applies = e, label, paths, isMet, false
	g.isMetInPart = isMet || w.meets(e, true)
}

// meets reports whether the message meets an entry's when. For inPart, see [condition.isMetBy].
func (w *work) meets(e *entry, inPart bool) bool {
	switch {
	case len(e.conditions) == 0:
		return true
	case w.IsBodyCutOff || !w.readBody(): // in protobuf, a missing body would read as a message with every field at its default
		return false
	}
	return !slices.ContainsFunc(e.conditions, func(c condition) bool { return !c.isMetBy(w.tree, 0, c.keys, inPart) })
}

// applyGrant works out what a grant selects. If the message does not fit the release's shapes, the grant
// gives nothing, so that an unexpected message is blocked and not passed on in part.
func (w *work) applyGrant(g *grant) {
	g.reset(len(w.headers.all))
	why := w.selectHeaders(g)
	if why == "" {
		why = w.selectBody(g)
	}
	if why == "" {
		why = w.selectChoosers(g)
	}
	if g.applies = why == ""; !g.applies {
		w.explain(why, why == g.unmet)
	}
}

func (w *work) selectBody(g *grant) (whyNot string) {
	isEmpty := len(w.Body.Data()) == 0
	switch {
	case isEmpty && w.headers.isMarker, // a reader that missed a delete would keep the value for ever
		isEmpty && len(g.When) == 0 && (g.Body == nil || w.headers.isError):
		g.text = format.Keep
		return ""
	case g.Body != nil:
		return w.selectText(g)
	case isEmpty && !g.isMet:
		return g.unmet
	case !w.readBody():
		return "no release of fields applies: the body " + w.unreadable + "; set the subject's format, or release it by a shape in body"
	case !g.isMet:
		return g.unmet
	}
	return w.selectFields(g)
}

// selectText applies an entry that takes the body as one piece of text.
func (w *work) selectText(g *grant) (whyNot string) {
	text := w.Body.Data()
	switch {
	case !textFits(g.Body, text):
		return g.badBody
	case len(text) == 0:
		g.text = format.Keep
	case g.Body.Conceals():
		g.text = concealment(g.Body)
	case g.Body.Kind != config.ShapeValues && w.holdsProtectedField(g):
		return g.protectedBody
	case w.hasDetectedText():
		g.text = format.Hide
	default:
		g.text = format.Keep
	}
	return ""
}

// holdsProtectedField reports whether giving the body as text could undo the protection of a field in it.
func (w *work) holdsProtectedField(g *grant) bool {
	if !w.readBody() { // then it could hold any field, unless a regexp says what it is
		return g.hasFreeBody() && (w.Body.Format().HasInside() || !w.declared.anyField.label.FlowsTo(g.label) || w.mayProtectAgainst(g))
	}
	if slices.ContainsFunc(w.declared.sealed, func(value sealedValue) bool { return value.trait == isClear }) {
		return true
	}
	w.markProtections(g)
	for i := 1; i < w.tree.Len(); i++ {
		if w.traits[i]&(isLabelled|isConcealed) != 0 || w.isExcepted(i, g) || w.tree.Unread(i) != nil {
			return true
		}
	}
	return false
}

// selectFields applies an entry's paths, and then adds the sealed values and the envelopes.
func (w *work) selectFields(g *grant) (whyNot string) {
	w.markProtections(g)
	w.markPaths(g.verbatim, format.Exactly, isVerbatim)
	g.values = zeroed(g.values, w.tree.Len())
	if whyNot = w.filter.run(w, g, g.entry, g.paths); whyNot != "" {
		return whyNot
	}
	w.selectSealed(g)
	for _, envelope := range w.envelopesOf(g) {
		if !envelope.isMet {
			continue
		}
		w.markPaths(envelope.verbatim, format.Exactly, isVerbatim)
		if whyNot = w.filter.run(w, g, envelope.entry, envelope.paths); whyNot != "" {
			return whyNot
		}
	}
	return ""
}

// envelopesOf returns the envelopes that may add to a grant. A profile's own releases get none.
func (w *work) envelopesOf(g *grant) []envelopeUse {
	if !g.isUserWritten() {
		return nil
	}
	return w.envelopes
}

func concealment(shape *config.Shape) format.Action {
	if shape.Kind == config.ShapeBlank {
		return format.Blank
	}
	return format.Hide
}
