package analysis

import (
	"fmt"
	"slices"

	"github.com/sluice/sluice/internal/subject"
)

func (c *checker) checkSubscribes(n *node) {
	if n.Subscribes == nil {
		return
	}
	for _, inlet := range n.inlets {
		if !c.checkDeliveries(n, inlet) {
			c.noteRefusal(n, inlet)
		}
		c.checkQueue(n, inlet)
	}
}

// checkDeliveries reports whether any message can be withheld.
func (c *checker) checkDeliveries(n *node, inlet *port) bool {
	var withheld *arrival
	// If sluice.yaml names a sender, "always" counts only what its senders send, and not stored messages or
	// outside clients.
	hasSender := slices.ContainsFunc(inlet.arrivals, func(a arrival) bool { return a.step.sender != nil })
	always := true
	for i, a := range inlet.arrivals {
		switch {
		case a.reaches(n, inlet):
			always = always && hasSender && a.step.sender == nil
		case withheld == nil:
			withheld = &inlet.arrivals[i]
		}
	}
	if withheld == nil {
		return false
	}
	from := withheld.step
	finding := Finding{
		Severity: Warning, Kind: MayBeBlocked, Line: n.Line, Service: n.Name, Action: deliver,
		Subject: inlet.pattern, Rule: "clearance", Label: c.name(withheld.whole),
	}
	extent := "some messages can be"
	if always {
		extent = "every message is"
		finding.Severity, finding.Kind = c.certain(c.isDeclassified(inlet.pattern))
	}
	finding.Message = fmt.Sprintf("%s is cleared for %s, so on %s %s withheld from it", n.Name, c.name(n.Clearance), inlet.pattern, extent)
	if refused := c.refused(n, inlet); refused != "" && !always {
		finding.Message += ", and " + refused
	}
	var raised *node
	switch {
	case from.sender == nil:
		finding.Path = []string{fmt.Sprintf("sluice.yaml lets %s carry %s", from.region.pattern, finding.Label)}
	case from.how == inherited:
		raised = from.sender
		finding.Path = []string{fmt.Sprintf("the history of %s counts as sent by %s, which holds %s", from.region.pattern, raised.Name, c.name(raised.Holds))}
	default:
		cause := from.known
		if cause == nil && !from.sender.least(from.region.terms.Level).FlowsTo(n.Clearance.Join(from.region.terms.Level)) {
			cause = from.sender.above(n.Clearance)
		}
		if cause != nil {
			raised = from.sender
		}
		finding.Path = append(c.path(cause), fmt.Sprintf("%s publishes %s on %s", from.sender.Name, finding.Label, from.region.pattern))
	}
	if finding.Fix = c.deliveryFix(n, raised, from.region); raised != nil && c.refused(n, inlet) != "" && n.mayBePromised(from.region) {
		finding.Fix += fmt.Sprintf("; a queue group, consumer or watch also needs view: %s there", c.name(n.Clearance))
	}
	c.findings = append(c.findings, finding)
	return true
}

// refused describes the kinds of subscription that n is refused on an inlet whatever is sent there, or
// returns "".
func (c *checker) refused(n *node, inlet *port) string {
	switch {
	case n.firstUnreadable(inlet) < 0:
		return ""
	case isBucket(inlet.pattern):
		return "a watch or a listing of all its keys is refused outright, as is a get of a key that can be higher"
	case inlet.regions[0].terms.To == n.Name:
		return "a stream consumer there is refused outright"
	}
	return "a queue subscription or a stream consumer there is refused outright"
}

// noteRefusal notes that n is refused queue groups or consumers on an inlet, although no listed service sends
// anything too high there.
func (c *checker) noteRefusal(n *node, inlet *port) {
	refused := c.refused(n, inlet)
	if refused == "" {
		return
	}
	label := c.name(c.system.Reach(inlet.pattern).Readable)
	finding := Finding{
		Severity: Note, Kind: Refused, Line: n.Line, Service: n.Name, Subject: inlet.pattern, Label: label,
		Message: fmt.Sprintf("%s is cleared for %s and %s can carry %s, so %s", n.Name, c.name(n.Clearance), inlet.pattern, label, refused),
	}
	if r := inlet.regions[n.firstUnreadable(inlet)]; n.mayBePromised(r) {
		finding.Fix = "if it uses one, " + c.viewFix(r, n.Clearance)
	}
	c.findings = append(c.findings, finding)
}

// firstUnreadable returns the index of the first region of an inlet that can carry a message which n may not
// receive, or -1.
func (n *node) firstUnreadable(inlet *port) int {
	return slices.IndexFunc(inlet.regions, func(r *region) bool { return !r.terms.Readable.FlowsTo(n.Clearance) })
}

// mayBePromised reports whether a region could promise n a view.
func (n *node) mayBePromised(r *region) bool {
	return !isObjectStore(r.pattern) && r.terms.Level.FlowsTo(n.Clearance)
}

// checkQueue notes subscribers of unequal clearance. The file does not name queue
// groups, so it cannot tell whether they share one.
func (c *checker) checkQueue(n *node, inlet *port) {
	at := n.firstUnreadable(inlet)
	if at < 0 || inlet.regions[0].terms.To == n.Name {
		return
	}
	high := inlet.regions[at]
	for _, other := range c.listeners(high.pattern) {
		for _, peer := range other.members {
			if peer.Subscribes == nil || peer.Clearance == n.Clearance {
				continue
			}
			c.findings = append(c.findings, Finding{
				Severity: Note, Kind: MixedQueue, Line: n.Line, Service: n.Name, Subject: inlet.pattern,
				Rule: "queue", Label: c.name(high.terms.Ceiling),
				Message: fmt.Sprintf("%s (%s) cannot share a queue group with %s (%s) on %s, which carries up to %s",
					n.Name, c.name(n.Clearance), peer.Name, c.name(peer.Clearance), high.pattern, c.name(high.terms.Ceiling)),
			})
			return
		}
	}
}

// checkDestinations finds subjects whose messages can never reach the service in their own "to", whoever
// sends them.
func (c *checker) checkDestinations() {
	for _, entry := range c.system.Subjects {
		to := c.byName[entry.To]
		if to == nil {
			continue
		}
		finding := Finding{Line: entry.Line, Service: to.Name, Action: deliver, Subject: entry.Pattern}
		finding.Severity, finding.Kind = c.certain(c.isDeclassified(entry.Pattern))
		listens := func(inlet *port) bool { return subject.Overlaps(inlet.pattern, entry.Pattern) }
		switch level := c.region(entry.Pattern).terms.Level; {
		case !slices.ContainsFunc(to.inlets, listens):
			finding.Severity, finding.Kind, finding.Rule = Error, AlwaysBlocked, "interface"
			finding.Message = fmt.Sprintf("%s goes to %s, which does not list it under subscribes", entry.Pattern, to.Name)
			finding.Fix = "add it there, or correct the subject's to"
		case !level.FlowsTo(to.Clearance):
			finding.Rule, finding.Label = "destination", c.name(level)
			finding.Message = fmt.Sprintf("%s is %s, but goes to %s, which is cleared for %s", entry.Pattern, finding.Label, to.Name, c.name(to.Clearance))
			finding.Fix = c.levelFix(c.region(entry.Pattern), to)
		default:
			continue
		}
		c.findings = append(c.findings, finding)
	}
}

// isDeclassified reports whether a service with a declassify rule can publish within pattern.
func (c *checker) isDeclassified(pattern string) bool {
	return len(c.declassified.AppendOverlaps(nil, pattern)) > 0
}
