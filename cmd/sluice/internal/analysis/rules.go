package analysis

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
)

// checkPayloadRules finds the rules that a message can pass because they do not see what they look for.
func (c *checker) checkPayloadRules() {
	for _, at := range c.policy.BlindRules {
		c.warn(BlindRule, 0, "", "", fmt.Sprintf("the rule at %s reads input.payload and has no case for a body that is not JSON, so a change of serializer turns it off", at),
			"add a rule for `not input.payload` on the same subjects; if they carry MessagePack or protobuf, set their format")
	}
	for _, rule := range c.policy.ReceiverRules {
		if lack := c.findLack(rule); lack != "" {
			c.warn(BlindRule, 0, "", "", fmt.Sprintf("the rule at %s is applied by the receiver, to what it would be given, and %s", rule.Position, lack),
				"have the sender apply it, on publish or reply, which stops every view; or release that field; or give the rule a case for input.view")
		}
	}
}

// findLack describes the first view that a receiver's rule would judge, and that lacks a field or header
// which the rule reads. It returns "" if there is none.
func (c *checker) findLack(rule policy.ReceiverRule) string {
	for _, r := range c.regionsByRelease(rule.Subjects) {
		for _, isReply := range []bool{false, true} {
			seen := map[labels.Label]bool{}
			for _, reader := range c.nodes {
				receives := !rule.OnlyGets && allows(reader.Subscribes, r.pattern)
				if isReply { // a future's id can be handed to anyone
					receives = rule.OnlyGets || allows(reader.Publishes, r.pattern)
				}
				if !receives || seen[reader.Clearance] || rule.Services != nil && !slices.Contains(rule.Services, reader.Name) {
					continue
				}
				seen[reader.Clearance] = true
				if part, given := c.lackOf(rule, r, isReply, reader.Clearance); part != "" {
					return fmt.Sprintf("%s may be given %s without %s", reader.Name, given, part)
				}
			}
		}
	}
	return ""
}

// regionsByRelease divides some patterns by what is declared, and by what each release names.
func (c *checker) regionsByRelease(patterns []string) (regions []*region) {
	released := []string{">"}
	for _, n := range c.nodes {
		for _, release := range n.Releases {
			released = append(append(released, release.Subjects...), release.Replies...)
		}
	}
	for _, other := range slices.Compact(slices.Sorted(slices.Values(released))) {
		for _, pattern := range patterns {
			if shared, ok := subject.Intersect(pattern, other); ok {
				regions = append(regions, c.divide(shared)...)
			}
		}
	}
	return regions
}

// lackOf returns a field or header that a rule reads and that the view for a clearance lacks, and a
// description of that view.
func (c *checker) lackOf(rule policy.ReceiverRule, r *region, isReply bool, clearance labels.Label) (part, given string) {
	what := "the view of a message"
	if isReply {
		what = "the view of a reply"
	}
	for _, field := range r.terms.Fields(isReply) {
		isRead := slices.ContainsFunc(rule.Headers, func(name string) bool { return strings.EqualFold(name, field.Header) }) ||
			field.Path != nil && slices.ContainsFunc(rule.Fields, func(keys []string) bool {
				path := format.ParsePath(strings.Join(keys, "."))
				return len(keys) == 0 || field.Path.Covers(path) || path.Covers(field.Path)
			})
		if isRead && !field.Label.FlowsTo(clearance) && (isReply || r.terms.HasView || field.Secret != nil) {
			return "the value of " + field.Name, what + " on " + r.pattern
		}
	}
	for _, n := range c.nodes {
		if n.releaser() == nil || n.mark.FlowsTo(clearance) && (isReply || n.mark.FlowsTo(r.terms.Limit) && c.goesTo(r.terms, n.mark)) {
			continue
		}
		offers := slices.DeleteFunc(n.rules.Offers(r.pattern, r.terms, isReply), func(offer view.Offer) bool { return !offer.Covers })
		at := slices.IndexFunc(offers, func(offer view.Offer) bool { return offer.Release.Origin == "" && offer.Label.FlowsTo(clearance) })
		if at < 0 {
			continue
		}
		given = fmt.Sprintf("%s from %s, by the release on line %d,", what, n.Name, offers[at].Release.Line)
		for _, keys := range rule.Fields {
			switch path := strings.Join(keys, "."); {
			case offers.Show(clearance, keys) || isSealed(r.terms.SealedFields(isReply), path):
			case path == "":
				return "parts of its body", given
			default:
				return path, given
			}
		}
		for _, name := range rule.Headers {
			if !offers.ShowHeader(clearance, name) {
				return "the header " + name, given
			}
		}
	}
	return "", ""
}
