package analysis

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
)

// unsealedParams returns the fields under a subject's params that are not also sealed.
func unsealedParams(terms *config.Terms) []config.Param {
	if len(terms.Sealed) == 0 {
		return terms.Params
	}
	return slices.DeleteFunc(slices.Clone(terms.Params), func(param config.Param) bool { return isSealed(terms.Sealed, param.Name) })
}

func isSealed(sealed []config.Param, path string) bool {
	return slices.ContainsFunc(sealed, func(field config.Param) bool { return field.Path != nil && field.Path.Covers(format.ParsePath(path)) })
}

// checkSealer checks a service that neither has a secret's key nor can receive its sealed text. If
// sluice.yaml has it send at a sealed path, the value there can only be in clear and cannot be sealed, so
// checkSealer warns of who misses the message. It reports whether the service sends there.
func (c *checker) checkSealer(n *node, secret *config.Secret, places []Place) (sends bool) {
	for _, place := range places {
		isListed := lists(n.Publishes, place.Subject)
		if place.Reply {
			isListed = lists(n.Subscribes, place.Subject) || place.terms.To == n.Name
		}
		if !isListed || !slices.Contains(place.senders, n) {
			continue
		}
		sends = true
		at := slices.IndexFunc(place.receivers, func(other *node) bool { return other != n && !secret.Label.FlowsTo(other.Clearance) })
		var loss string
		switch {
		case !place.Reply && place.terms.HasView && !secret.Label.FlowsTo(place.terms.View):
			loss = "is refused, as the subject promises a view"
		case at >= 0:
			loss = "does not reach " + place.receivers[at].Name
		default:
			continue
		}
		c.warn(CannotSeal, n.Line, n.Name, place.Subject,
			fmt.Sprintf("%s sends on %s, but is not cleared for %s and is given none of its sealed text, so a message with a value at %s %s",
				n.Name, &place, secret.Name, strings.Join(place.Paths, " or "), loss),
			fmt.Sprintf("if %s only passes the value on, seal it where %[1]s receives it too; if the value starts there, %[1]s holds %s and the file must say so",
				n.Name, c.name(secret.Label)))
	}
	return sends
}

// noteOwner finds a service that holds high data and has no release where a secret travels, so that none of
// its messages there can reach a carrier. If the service has a publishes list, that is reported as a blocked
// flow instead.
func (c *checker) noteOwner(n *node, secret *config.Secret, places []Place, carriers map[*node]bool) {
	isReleased := func(place Place) bool {
		return slices.ContainsFunc(n.faces(c.region(place.Subject), ">", place.Reply), face.isOwn)
	}
	if n.Publishes == nil && n.Labelling == config.Floating && !n.Holds.IsLowest() && len(carriers) > 0 && !slices.ContainsFunc(places, isReleased) {
		c.findings = append(c.findings, Finding{
			Severity: Note, Kind: CannotSeal, Line: n.Line, Service: n.Name,
			Message: fmt.Sprintf("%s holds %s and has no release where %s travels, so nothing that it sends there reaches a carrier", n.Name, c.name(n.Holds), secret.Name),
			Fix:     "if it sends the secret, give it a release for that subject: sealed fields go with any release",
		})
	}
}

// checkOpener finds a service that may send back in clear a value that it has opened. Anyone who holds sealed
// text could then send it there to learn the value.
func (c *checker) checkOpener(n *node, secret *config.Secret, places []Place) {
	for _, place := range places {
		if !slices.Contains(place.receivers, n) {
			continue
		}
		if n.Labelling == config.Declared {
			c.warn(MayReveal, n.Line, n.Name, place.Subject,
				fmt.Sprintf("%s opens %s on %s and has labelling: declared, so a value that it quotes, as in an error, can go out unlabelled", n.Name, secret.Name, &place),
				"leave it floating, and list what is harmless under releases")
			return
		}
		if place.Reply {
			continue
		}
		c.checkAnswers(n, secret, &place, c.region(place.Subject), true)
		for _, pattern := range publishedAnswers(n, place.Subject) {
			c.checkAnswers(n, secret, &place, c.region(pattern), false)
		}
	}
}

// checkAnswers warns of free text in what n answers to a message at a place: its replies in a region if isReply is
// set, and otherwise what it publishes there.
func (c *checker) checkAnswers(n *node, secret *config.Secret, place *Place, r *region, isReply bool) {
	answers, key, sealed := "replies", "returns_sealed", r.terms.ReturnsSealed
	if !isReply {
		answers, key, sealed = "answers on "+r.pattern, "sealed there", r.terms.Sealed
	}
	for _, face := range n.faces(r, ">", isReply) {
		if free := freeParts(face.release, sealed); face.isOwn() && len(free) > 0 && !secret.Label.FlowsTo(face.label) {
			c.warn(MayReveal, face.release.Line, n.Name, place.Subject,
				fmt.Sprintf("%s opens %s on %s and releases any text in its %s, at %s, so a value that it quotes there reaches a caller that may only carry it",
					n.Name, secret.Name, place, answers, strings.Join(free, " and ")),
				"give each a shape that cannot hold the value, such as [ok, failed] or a regexp of bounded length; or hide it, or put it under "+key)
		}
	}
}

// publishedAnswers returns the patterns on which n's frameworks publish their answers to a request on pattern.
// A profile names only its requests. Its answers are in the envelopes that are not for those, and name no call or event.
func publishedAnswers(n *node, pattern string) (answers []string) {
	for _, p := range n.Profiles {
		namesACall := func(field config.Field) bool { return slices.Contains(p.Learn.Calls, field.Path) }
		for _, request := range p.Learn.Requests {
			asked, ok := subject.Intersect(request, pattern)
			if !ok {
				continue
			}
			for _, envelope := range p.Envelopes {
				for _, answer := range envelope.Subjects {
					if !slices.ContainsFunc(envelope.Fields, namesACall) && !slices.Contains(p.Learn.Requests, answer) {
						answers = append(answers, inNamespaceOf(asked, answer))
					}
				}
			}
		}
	}
	slices.Sort(answers)
	return slices.Compact(answers)
}

// inNamespaceOf gives a pattern that starts with a wildcard the first token of a request, as a framework answers in
// the namespace where it was asked.
func inNamespaceOf(request, pattern string) string {
	if rest, ok := strings.CutPrefix(pattern, "*."); ok {
		namespace, _, _ := strings.Cut(request, ".")
		return namespace + "." + rest
	}
	return pattern
}

// freeParts names the parts of a release that take text of any length, and are not among the sealed fields.
func freeParts(release *config.Release, sealed []config.Param) (parts []string) {
	isFree := func(shape config.Shape) bool { return shape.Kind != config.ShapeNumber && math.IsInf(bitsOf(shape), 1) }
	for _, field := range release.Fields {
		hasFreeKeys := format.ParsePath(field.Path).HasWildcard()
		if hasFreeKeys || isFree(field.Shape) && !isSealed(sealed, field.Path) {
			parts = append(parts, field.Path)
		}
	}
	for _, header := range release.Headers {
		seals := func(field config.Param) bool { return strings.EqualFold(field.Header, header.Path) }
		if isFree(header.Shape) && !slices.ContainsFunc(sealed, seals) {
			parts = append(parts, "the header "+header.Path)
		}
	}
	if release.Body != nil && isFree(*release.Body) {
		parts = append(parts, "the body")
	}
	return parts
}

// checkPlace finds what keeps a value from being sealed, whoever sends it.
func (c *checker) checkPlace(place *Place, secret *config.Secret, carriers map[*node]bool) {
	in := place.terms.FormatOf(place.Reply)
	for _, path := range place.Paths {
		if kind, _, ok := in.Default(path); ok && (kind == format.Number || kind == format.Boolean) {
			c.warn(CannotSeal, place.entry.Line, "", place.Subject,
				fmt.Sprintf("%s on %s is a %s in %s, which has no room for sealed text, so a message with it has no view", path, place, kind, in),
				"make it a string or bytes, or put it under params or returns so that views leave it out")
		}
	}
	if at := slices.IndexFunc(place.receivers, func(n *node) bool { return carriers[n] }); at >= 0 && !place.Reply && place.terms.History != "" {
		c.findings = append(c.findings, Finding{
			Severity: Note, Kind: CannotSeal, Line: place.entry.Line, Subject: place.Subject,
			Message: fmt.Sprintf("what was stored on %s without a view reaches %s without %s, as its sidecar has no key to seal %s with",
				place.Subject, place.receivers[at].Name, strings.Join(place.Paths, " and "), secret.Name),
		})
	}
}
