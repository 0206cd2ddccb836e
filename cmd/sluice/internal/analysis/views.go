package analysis

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/config"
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

// checkPaths finds a path that no protobuf message on the pattern has.
func (c *checker) checkPaths(n *node, release *config.Release, pattern string, isReply bool) {
	regions := c.divide(pattern)
	for _, field := range slices.Concat(release.Fields, release.When) {
		if !slices.ContainsFunc(regions, func(r *region) bool { return !r.terms.FormatOf(isReply).Lacks(field.Path) }) {
			c.warn(NoEffect, release.Line, n.Name, pattern,
				fmt.Sprintf("%s releases %s on %s, but %s has no such field", n.Name, field.Path, pattern, regions[0].terms.FormatOf(isReply)), "correct the path")
		}
	}
}

// checkViewOnly finds a receiver that is cleared for a whole message which its subject is too low to carry.
func (c *checker) checkViewOnly(n *node, release *config.Release, pattern string) {
	if release.Body != nil && release.Body.Kind != config.ShapeHidden {
		return // the view is the whole
	}
	for _, r := range c.divide(pattern) {
		found, exceeded := n.exceeds(r.terms.Level, r.terms.Level, n.limit(r.terms))
		if !exceeded || n.trustedWith(found) || !allows(n.Publishes, r.pattern) {
			continue
		}
		isCleared := func(other *node) bool { return other != n && found.label.FlowsTo(other.Clearance) }
		severity, at := Warning, slices.IndexFunc(c.nodes, func(other *node) bool {
			return isCleared(other) && (lists(other.Subscribes, r.pattern) || r.terms.To == other.Name)
		})
		if at < 0 { // the file does not say whether one without a list listens here
			severity, at = Note, slices.IndexFunc(c.nodes, func(other *node) bool { return isCleared(other) && other.Subscribes == nil })
		}
		if at < 0 || !c.goesTo(r.terms, found.label) {
			continue
		}
		receiver := c.nodes[at]
		c.findings = append(c.findings, Finding{
			Severity: severity, Kind: ViewOnly, Line: release.Line, Service: receiver.Name, Subject: r.pattern,
			Label: c.name(found.label), Path: c.path(found.cause),
			Message: fmt.Sprintf("%s is cleared for what %s publishes on %s, but gets only the view, as the subject allows %s",
				receiver.Name, n.Name, r.pattern, c.name(found.bound)),
			Fix: fmt.Sprintf("declare %s with max: %s and view: %s", r.pattern, c.name(found.bound.Join(found.label)), c.name(release.To.Join(r.terms.Level))),
		})
		return
	}
}

// checkViews looks at what the subjects promise.
func (c *checker) checkViews() {
	for _, entry := range c.system.Subjects {
		if isObjectStore(entry.Pattern) && (entry.HasView || len(entry.Params) > 0) {
			c.warn(NoEffect, entry.Line, "", entry.Pattern, fmt.Sprintf("%s has view or params, but is %s", entry.Pattern, objectsHaveNoFields),
				"give it a level or max alone, and keep public objects in a store of their own")
		}
		if keys, isKV := subject.Intersect(entry.Pattern, "$KV.>"); isKV && entry.HasView && entry.Pattern[0] == '$' {
			c.checkOverwrites(keys)
		}
	}
	if len(c.system.NeverRelease) > 0 && !slices.ContainsFunc(c.nodes, func(n *node) bool { return n.releaser() != nil }) {
		c.warn(NoEffect, 0, "", "", "never_release looks only at what releases list, and no service has any",
			"remove it; to search every message, write a classify rule")
	}
}

// checkOverwrites finds services whose read, change and put would lose the fields that they never saw.
func (c *checker) checkOverwrites(keys string) {
	for _, n := range c.nodes {
		at := slices.IndexFunc(c.divide(keys), func(r *region) bool {
			seesOnlyTheView := !r.terms.Ceiling.FlowsTo(n.Clearance) && r.terms.Readable.FlowsTo(n.Clearance)
			return seesOnlyTheView && n.Wrapped && allows(n.Subscribes, r.pattern) && allows(n.Publishes, r.pattern)
		})
		if at >= 0 {
			c.warn(OverwritesWhole, n.Line, n.Name, keys,
				fmt.Sprintf("%s sees only the view of a value in %s and may write there, which replaces the whole, with the fields that it never saw", n.Name, keys),
				fmt.Sprintf("give %s a list of publishes without those keys, and keys of its own to write", n.Name))
		}
	}
}
