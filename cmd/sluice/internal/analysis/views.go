package analysis

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
)

const objectsHaveNoFields = "an object store, whose chunks have no fields"

func isObjectStore(pattern string) bool { return strings.HasPrefix(pattern, "$O.") }

func (c *checker) warn(kind Kind, line int, service, pattern, message, fix string) {
	c.findings = append(c.findings, Finding{Severity: Warning, Kind: kind, Line: line, Service: service, Subject: pattern, Message: message, Fix: fix})
}

// lists reports whether a list that is present has a subject of pattern.
func lists(list *config.Interface, pattern string) bool {
	return list != nil && slices.ContainsFunc(list.Patterns, func(listed string) bool { return subject.Overlaps(listed, pattern) })
}

func allows(list *config.Interface, pattern string) bool { return list == nil || lists(list, pattern) }

// checkReleases finds those of the user's own releases that cannot do what they seem to.
func (c *checker) checkReleases(n *node) {
	for _, release := range n.Releases {
		if release.Origin != "" {
			continue
		}
		for _, pattern := range release.Subjects {
			switch {
			case isObjectStore(pattern):
				c.warn(NoEffect, release.Line, n.Name, pattern, fmt.Sprintf("%s releases fields of %s, %s", n.Name, pattern, objectsHaveNoFields),
					"remove it, and put the public part in an object or a KV entry of its own")
			case !allows(n.Publishes, pattern):
				c.warn(NoEffect, release.Line, n.Name, pattern, fmt.Sprintf("%s releases %s, which it does not list under publishes", n.Name, pattern),
					"list it there; or, if the service answers that subject, write replies in place of subject")
			default:
				c.checkPaths(n, release, pattern, false)
				c.checkViewOnly(n, release, pattern)
			}
		}
		for _, pattern := range release.Replies {
			if c.checkPaths(n, release, pattern, true); !allows(n.Subscribes, pattern) {
				c.warn(NoEffect, release.Line, n.Name, pattern, fmt.Sprintf("%s releases replies on %s, which it does not list under subscribes", n.Name, pattern),
					"list it there; or, if the service sends on that subject, write subject in place of replies")
			}
		}
	}
}

// checkPaths checks a release's paths against the protobuf messages on a pattern.
func (c *checker) checkPaths(n *node, release *config.Release, pattern string, isReply bool) {
	regions := c.divide(pattern)
	for _, r := range regions {
		if release.Strict && r.terms.FormatOf(isReply).IsProtobuf() {
			c.checkStrict(n, release, r, isReply)
		}
	}
	for _, field := range slices.Concat(release.Fields, release.When) {
		if !slices.ContainsFunc(regions, func(r *region) bool { return !r.terms.FormatOf(isReply).Lacks(field.Path) }) {
			c.warn(NoEffect, release.Line, n.Name, pattern,
				fmt.Sprintf("%s releases %s on %s, but %s has no such field", n.Name, field.Path, pattern, regions[0].terms.FormatOf(isReply)), "correct the path")
		}
	}
}

// checkStrict finds the fields of a protobuf message that a strict release does not mention. A message that
// sets one has no view.
func (c *checker) checkStrict(n *node, release *config.Release, r *region, isReply bool) {
	var foreseen []string
	for _, face := range n.faces(r, r.pattern, isReply) {
		whole, _ := withEnvelopes(face.release, n.Envelopes)
		foreseen = append(foreseen, whole.Except...)
		for _, field := range slices.Concat(whole.Fields, whole.When) {
			foreseen = append(foreseen, format.ParsePath(field.Path).Keys[0].Text)
		}
	}
	for _, field := range r.terms.Fields(isReply) {
		foreseen = append(foreseen, format.ParsePath(field.Name).Keys[0].Text)
	}
	in := r.terms.FormatOf(isReply)
	names, _ := in.Keys()
	var lost []string
	for spellings := range slices.Chunk(names, 2) {
		if !in.Lacks(spellings[0]) && !slices.ContainsFunc(foreseen, func(key string) bool {
			return key == "*" || key == ">" || strings.EqualFold(key, spellings[0]) || strings.EqualFold(key, spellings[1])
		}) {
			lost = append(lost, spellings[0])
		}
	}
	if len(lost) > 0 && release.Body == nil && in.IsProtobuf() {
		c.warn(MayBeBlocked, release.Line, n.Name, r.pattern,
			fmt.Sprintf("the release of %s on %s is strict, so a %s that sets %s has no view", n.Name, r.pattern, in, someOf(lost, "or")),
			"list each under fields or except, or seal it")
	}
}

// checkViews looks at what the subjects promise.
func (c *checker) checkViews() {
	for _, entry := range c.system.Subjects {
		if isObjectStore(entry.Pattern) && (entry.HasView || len(entry.Params)+len(entry.Sealed) > 0) {
			c.warn(NoEffect, entry.Line, "", entry.Pattern, fmt.Sprintf("%s has view, params or sealed, but is %s", entry.Pattern, objectsHaveNoFields),
				"give it a level or max alone, and keep public objects in a store of their own")
		}
		if keys, isKV := subject.Intersect(entry.Pattern, "$KV.>"); isKV && entry.HasView && entry.Pattern[0] == '$' {
			c.checkOverwrites(keys)
		}
		c.noteDeclaredViews(entry)
	}
	if len(c.system.NeverRelease) > 0 && !slices.ContainsFunc(c.nodes, func(n *node) bool { return n.releaser() != nil }) {
		c.warn(NoEffect, 0, "", "", "never_release looks only at what releases list, and no service has any",
			"remove it; to search every message, write a classify rule")
	}
}

// checkOverwrites finds services that see only a view of a KV value and may write it back, which would lose
// the fields that they never saw.
func (c *checker) checkOverwrites(keys string) {
	for _, n := range c.nodes {
		at := slices.IndexFunc(c.divide(keys), func(r *region) bool {
			seesOnlyTheView := !r.terms.Ceiling.FlowsTo(n.Clearance) && r.terms.Readable.FlowsTo(n.Clearance)
			return seesOnlyTheView && n.Wrapped && allows(n.Subscribes, r.pattern) && allows(n.Publishes, r.pattern) && !c.onlySeals(r, n)
		})
		if at >= 0 {
			c.warn(OverwritesWhole, n.Line, n.Name, keys,
				fmt.Sprintf("%s sees only the view of a value in %s and may write there, which replaces the whole value and loses the fields that it never saw", n.Name, keys),
				fmt.Sprintf("seal those fields, and have the releases there leave nothing out, so that %s hands them back; or give it a list of publishes without those keys", n.Name))
		}
	}
}

// onlySeals reports whether the view that reader gets in a region has every field, some as sealed text.
func (c *checker) onlySeals(r *region, reader *node) bool {
	// A strict release gives no view at all, rather than one without a field that it does not mention.
	loses := func(f face) bool {
		mentions := len(f.release.Except) > 0 || slices.ContainsFunc(f.release.Fields, func(field config.Field) bool { return field.Shape.Conceals() })
		return f.release.LeavesOut() && (!f.release.Strict || mentions || !f.label.FlowsTo(reader.Clearance))
	}
	return len(r.terms.Sealed) > 0 && r.terms.History == "" && config.JoinParams(unsealedParams(r.terms)).FlowsTo(reader.Clearance) &&
		!slices.ContainsFunc(c.nodes, func(n *node) bool { return slices.ContainsFunc(n.faces(r, r.pattern, false), loses) })
}
