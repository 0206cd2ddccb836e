package analysis

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
)

// noteViewOnly notes a flow in which the whole message may not leave its sender, so that only a view is sent
// and the other fields reach nobody. That is often intended, so it is a warning only if some receiver is
// cleared for more: see reportViewOnly.

func (c *checker) noteViewOnly(line int, service, pattern, format string, args ...any) {
	c.findings = append(c.findings, Finding{Severity: Note, Kind: ViewOnly, Line: line, Service: service, Subject: pattern, Message: fmt.Sprintf(format, args...)})
}

// checkViewOnly finds the subjects on which only the view of a release is published, and not the whole
// message.
func (c *checker) checkViewOnly(n *node, release *config.Release, pattern string) {
	regions := c.divide(pattern)
	for _, r := range regions {
		if !release.LeavesOut() || !allows(n.Publishes, r.pattern) || !c.mayTravel(r.terms, release.To.Join(r.terms.Level)) {
			continue
		}
		if refusal, _ := c.publishObstacle(n, r); refusal.inBucket {
			if n.Publishes == nil { // with a list, checkPublishes reports it
				c.reportPublish(&port{pattern: pattern}, refusal, len(regions) == 1)
			}
			continue
		}
		if found, exceeded := c.wholeObstacle(n, r); exceeded && !n.trustedWith(found) {
			c.reportViewOnly(release, found)
			return
		}
	}
}

func (c *checker) reportViewOnly(release *config.Release, found obstacle) {
	n, r := found.sender, found.region
	isCleared := func(other *node) bool { return other != n && found.label.FlowsTo(other.Clearance) }
	severity, at := Warning, slices.IndexFunc(c.nodes, func(other *node) bool {
		return isCleared(other) && (lists(other.Subscribes, r.pattern) || r.terms.To == other.Name)
	})
	if at < 0 { // a service without a subscribes list may or may not listen here
		severity, at = Note, slices.IndexFunc(c.nodes, func(other *node) bool { return isCleared(other) && other.Subscribes == nil })
	}
	if at < 0 || !c.goesTo(r.terms, found.label) {
		c.noteViewOnly(release.Line, n.Name, r.pattern, "only a view is sent of what %s publishes on %s, as the whole message %s %s and %s",
			n.Name, r.pattern, found.verb(), c.name(found.label), c.describeBound(found))
		return
	}
	receiver := c.nodes[at]
	c.findings = append(c.findings, Finding{
		Severity: severity, Kind: ViewOnly, Line: release.Line, Service: receiver.Name, Subject: r.pattern,
		Label: c.name(found.label), Path: c.path(found.cause),
		Message: fmt.Sprintf("%s is cleared for what %s publishes on %s, but gets only the view, as %s", receiver.Name, n.Name, r.pattern, c.describeBound(found)),
		Fix:     fmt.Sprintf("declare %s with max: %s and view: %s", r.pattern, c.name(found.bound.Join(found.label)), c.name(release.To.Join(r.terms.Level))),
	})
}

// callersBetween names the callers of a pattern that are cleared for a view of its replies, but not for the
// whole reply.
func (c *checker) callersBetween(pattern string, view, whole labels.Label) (names []string) {
	for _, n := range c.nodes {
		if view.FlowsTo(n.Clearance) && !whole.FlowsTo(n.Clearance) && allows(n.Publishes, pattern) {
			names = append(names, n.Name)
		}
	}
	return names
}

// noteReleasedReplies gives one note for all the replies of n of which some caller is sent only a view.
func (c *checker) noteReleasedReplies(n *node) {
	var patterns, callers []string
	for _, release := range n.Releases {
		for _, pattern := range release.Replies {
			if release.Origin != "" || !release.LeavesOut() || !allows(n.Subscribes, pattern) {
				continue
			}
			whole := c.system.Reach(pattern).ReturnsCeiling
			if n.Labelling != config.Declared {
				whole = whole.Join(n.mark)
			}
			if found := c.callersBetween(pattern, release.To, whole); len(found) > 0 {
				patterns, callers = append(patterns, pattern), append(callers, found...)
			}
		}
	}
	if len(patterns) > 0 {
		c.noteViewOnly(n.Line, n.Name, "", "only a view is sent of what %s replies on %s, where the caller is %s", n.Name, someOf(patterns, "and"), someOf(callers, "or"))
	}
}

// noteDeclaredViews finds where a subject's declared fields are too high for the one receiver of a message.
func (c *checker) noteDeclaredViews(entry *config.Subject) {
	if len(entry.Params)+len(entry.Sealed)+len(entry.ReturnFields)+len(entry.ReturnsSealed) == 0 {
		return
	}
	terms := c.region(entry.Pattern).terms
	hasView := terms.HasView || c.goesTo(terms, config.JoinParams(unsealedParams(terms)))
	if hasView && c.goesTo(terms, terms.Level) && !c.goesTo(terms, config.JoinParams(slices.Concat(entry.Params, entry.Sealed))) {
		c.noteViewOnly(entry.Line, "", entry.Pattern, "only a view is sent on %s of a message with a declared field that %s, the service in the subject's to, is not cleared for", entry.Pattern, terms.To)
	}
	if callers := c.callersBetween(entry.Pattern, terms.Returns, config.JoinParams(slices.Concat(entry.ReturnFields, entry.ReturnsSealed))); len(callers) > 0 {
		c.noteViewOnly(entry.Line, "", entry.Pattern, "only a view is sent of a reply on %s with a declared field, where the caller is %s", entry.Pattern, someOf(callers, "or"))
	}
}

// someOf lists the first few distinct names.
func someOf(names []string, conjunction string) string {
	const most = 5
	names = slices.Compact(slices.Sorted(slices.Values(names)))
	if len(names) > most+1 {
		names = append(names[:most], fmt.Sprintf("%d more", len(names)-most))
	}
	if last := len(names) - 1; last > 0 {
		return strings.Join(names[:last], ", ") + " " + conjunction + " " + names[last]
	}
	return names[0]
}
