package analysis

import (
	"fmt"
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
)

// obstacle is a limit, such as a subject's max or a receiver's clearance, that a service's messages on some
// subjects can exceed.
type obstacle struct {
	sender *node
	region *region
	// receiver is the service whose clearance is the bound, or nil if the subject's is.
	receiver     *node
	label, bound labels.Label
	// cause is how the sender came by the label. It is nil if that is the subject's label.
	cause  *fact
	always bool
	// promised is set if the bound is the subject's view.
	promised bool
	// inBucket is set if the message has a view, but is a write to a bucket that does not accept a view in
	// place of the whole message.
	inBucket bool
}

// exceeds reports whether and why n's messages can be above bound, on a subject that labels them from floor
// up to top.
func (n *node) exceeds(floor, top, bound labels.Label) (obstacle, bool) {
	found := obstacle{sender: n, bound: bound, label: n.least(floor)}
	switch {
	case !found.label.FlowsTo(bound):
		if found.always = true; floor.FlowsTo(bound) {
			found.cause = n.above(bound)
		}
	case !top.FlowsTo(bound):
		found.label = found.label.Join(top)
	case n.Labelling != config.Declared && !n.mark.FlowsTo(bound):
		found.cause = n.above(bound)
		found.label = found.label.Join(found.cause.label)
	default:
		return found, false
	}
	return found, true
}

// publishObstacle returns the most certain obstacle that stops both n's whole message and its views from
// being published in a region.
func (c *checker) publishObstacle(n *node, r *region) (obstacle, bool) {
	terms := r.terms
	found, ok := c.wholeObstacle(n, r)
	faces := n.faces(r, r.pattern, false)
	sure, some := anyPasses(faces, func(label labels.Label) bool {
		return c.mayTravel(terms, label) && (!terms.HasView || label.FlowsTo(terms.View))
	})
	if found.inBucket = ok && some && c.needsWhole(r, faces); found.inBucket {
		return found, true
	}
	if terms.HasView && !found.always {
		if other, exceeded := n.exceeds(terms.Level, terms.Level, terms.View); exceeded && (!ok || other.always || n.trustedWith(found)) {
			found, ok = other, true
			found.region, found.promised = r, true
		}
	}
	found.always = found.always && !some
	return found, ok && !sure
}

// wholeObstacle returns the most certain obstacle to n's whole message, whatever views it has.
func (c *checker) wholeObstacle(n *node, r *region) (obstacle, bool) {
	terms := r.terms
	found, ok := n.exceeds(terms.Level, terms.Level, n.limit(terms))
	if to := c.byName[terms.To]; to != nil && !found.always {
		top := terms.Level
		if !terms.HasView || !terms.View.FlowsTo(to.Clearance) { // otherwise the receiver gets a view without those fields
			top = top.Join(config.JoinParams(unsealedParams(terms)))
		}
		if other, exceeded := n.exceeds(terms.Level, top, to.Clearance); exceeded && (!ok || other.always || n.trustedWith(found)) {
			found, ok = other, true
			found.receiver = to
		}
	}
	found.region = r
	return found, ok
}

// trustedWith reports whether n has labelling: tracked, so that the obstacle arises only if n itself labels a
// message that high.
func (n *node) trustedWith(o obstacle) bool { return n.Labelling == config.Tracked && o.cause != nil }

// prospect is the worst that can happen to what a service publishes on an outlet, and to the replies.
type prospect struct {
	// blockedIn is the region with the surest obstacle to publishing, or nil.
	blockedIn  *region
	everywhere bool
	// reply has no sender if every reply passes.
	reply obstacle
}

// prospectKey is everything that a prospect depends on, so that similar services share one.
type prospectKey struct {
	outlet *port
	stance stance
	mark   labels.Label
}

func (c *checker) checkPublishes(n *node) {
	if n.Publishes == nil {
		return
	}
	for _, outlet := range n.outlets {
		key := prospectKey{outlet, n.stance(), n.mark}
		ahead, known := c.prospects[key]
		if !known {
			ahead = c.prospect(n, outlet)
			c.prospects[key] = ahead
		}
		if ahead.blockedIn != nil {
			found, _ := c.publishObstacle(n, ahead.blockedIn)
			c.reportPublish(outlet, found, ahead.everywhere)
		}
		if ahead.reply.sender != nil {
			c.reportReply(n, outlet, ahead.reply)
		}
	}
}

func (c *checker) prospect(n *node, outlet *port) prospect {
	ahead, rank := prospect{everywhere: true, reply: c.replyObstacle(n, outlet)}, -1
	for _, r := range outlet.regions {
		found, ok := c.publishObstacle(n, r)
		if ok && found.rank() > rank {
			ahead.blockedIn, rank = r, found.rank()
		}
		ahead.everywhere = ahead.everywhere && found.always
	}
	return ahead
}

func (o obstacle) rank() int {
	switch {
	case o.always:
		return 2
	case o.sender.trustedWith(o):
		return 0
	}
	return 1
}

func (c *checker) reportPublish(outlet *port, o obstacle, everywhere bool) {
	n := o.sender
	finding := c.blocked(o, everywhere)
	finding.Service, finding.Line, finding.Action, finding.Subject = n.Name, n.Line, publish, outlet.pattern
	finding.Rule, finding.Fix = "interface", c.publishFix(o)
	if o.receiver != nil {
		finding.Rule = "destination"
	}
	finding.Message = fmt.Sprintf("what %s publishes on %s %s %s, but %s", n.Name, where(outlet, o.region), o.verb(), finding.Label, c.describeBound(o))
	if o.inBucket {
		finding.Message += ", so the write is refused: a value must read back whole, and a view cannot take its place"
	}
	c.findings = append(c.findings, finding)
}

func (c *checker) describeBound(o obstacle) string {
	switch {
	case o.promised:
		return "the subject promises a view at " + c.name(o.bound)
	case o.receiver != nil:
		return fmt.Sprintf("%s, which answers it, is cleared for %s", o.receiver.Name, c.name(o.bound))
	}
	return "the subject allows " + c.name(o.bound)
}

// replyObstacle returns the most certain obstacle to a reply reaching caller. It considers only subjects that
// sluice.yaml shows to be requests, by "to", "returns" or a release of replies.
func (c *checker) replyObstacle(caller *node, outlet *port) (worst obstacle) {
	for _, way := range outlet.routes {
		terms := way.region.terms
		responders := way.inlet.members
		if to := c.byName[terms.To]; to != nil {
			if responders = []*node{to}; !slices.Contains(to.inlets, way.inlet) {
				continue
			}
		} else if terms.ReturnsCeiling.IsLowest() && !way.inlet.releasesReplies {
			continue
		}
		for _, n := range responders {
			faces := n.faces(way.region, way.inlet.pattern, true)
			if terms.To == "" && terms.ReturnsCeiling.IsLowest() && !slices.ContainsFunc(faces, face.isOwn) {
				continue
			}
			found, ok := n.exceeds(terms.Returns, terms.Returns, caller.Clearance)
			sure, some := anyPasses(faces, func(label labels.Label) bool { return label.FlowsTo(caller.Clearance) })
			if found.always = found.always && !some; !ok || sure || worst.sender != nil && found.rank() <= worst.rank() {
				continue
			}
			isCleared := func(label labels.Label) bool { return label.FlowsTo(n.Clearance) }
			_, getsView := anyPasses(caller.faces(way.region, way.inlet.pattern, false), isCleared)
			if request, _ := c.publishObstacle(caller, way.region); !request.always && (getsView || isCleared(caller.least(terms.Level))) {
				worst, worst.region = found, way.region
			}
		}
		if worst.always {
			break
		}
	}
	return worst
}

func (c *checker) reportReply(caller *node, outlet *port, o obstacle) {
	finding := c.blocked(o, o.always && len(outlet.regions) == 1 && o.region.terms.To != "")
	if finding.Severity == Error {
		finding.Severity = Warning // the caller may want no reply, or only a future to hand on
	}
	finding.Service, finding.Line, finding.Action, finding.Subject = caller.Name, caller.Line, reply, outlet.pattern
	finding.Rule = "destination"
	finding.Message = fmt.Sprintf("a reply from %s on %s %s %s, but its caller %s is cleared for %s",
		o.sender.Name, where(outlet, o.region), o.verb(), finding.Label, caller.Name, c.name(o.bound))
	if o.cause == nil {
		finding.Path[0] = fmt.Sprintf("sluice.yaml labels replies on %s as %s", o.region.pattern, finding.Label)
	}
	finding.Fix = c.replyFix(o)
	c.findings = append(c.findings, finding)
}

// blocked starts the finding for an obstacle at the sender.
func (c *checker) blocked(o obstacle, always bool) Finding {
	finding := Finding{Severity: Warning, Kind: MayBeBlocked, Label: c.name(o.label), Path: c.path(o.cause)}
	if o.cause == nil {
		finding.Path = []string{fmt.Sprintf("sluice.yaml lets %s carry %s", o.region.pattern, finding.Label)}
	}
	if c.policy.Declassifiers[o.sender.Name] {
		finding.Path = append(finding.Path, "only what the policy declassifies gets through")
	}
	switch {
	case always:
		finding.Severity, finding.Kind = c.certain(c.policy.Declassifiers[o.sender.Name])
	case o.sender.trustedWith(o):
		finding.Severity = Note
	}
	return finding
}

// certain returns the severity and kind for a flow that the built-in level rules always block. It is only a
// warning if the user's policy could let it through.
func (c *checker) certain(declassified bool) (Severity, Kind) {
	if declassified || c.policy.ReplacesLevels {
		return Warning, MayBeBlocked
	}
	return Error, AlwaysBlocked
}

func (o obstacle) verb() string {
	if o.always {
		return "is always at least"
	}
	return "can be"
}

// where names a region for a reader who knows the pattern that the port lists.
func where(p *port, r *region) string {
	switch {
	case r.pattern != p.pattern:
		return fmt.Sprintf("%s (under %s)", r.pattern, p.pattern)
	case len(r.inner) > 0:
		return r.pattern + " (where no narrower entry applies)"
	}
	return r.pattern
}
