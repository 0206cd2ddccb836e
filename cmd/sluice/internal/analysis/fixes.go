package analysis

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/sluice/sluice/labels"
)

// publishFix returns the advice for a blocked publish. Every fix in this file first names the change that
// gives away the least. A higher clearance gives a service every field of every such message, so it is
// suggested only where no view can reach the service.

func (c *checker) publishFix(o obstacle) string {
	pattern := o.region.pattern
	other := fmt.Sprintf("declare %s with max: %s", pattern, c.name(o.bound.Join(o.label)))
	switch {
	case o.promised:
		other = "take view off " + pattern
	case o.receiver != nil && !o.region.terms.Level.FlowsTo(o.bound):
		return c.levelFix(o.region, o.receiver)
	case o.receiver != nil && o.cause == nil:
		return c.viewFix(o.region, o.bound)
	case o.receiver != nil:
		other = fmt.Sprintf("seal those that %s only passes on", o.receiver.Name)
	case isBucket(pattern):
		return other
	}
	if o.cause == nil {
		return other
	}
	return fmt.Sprintf("%s; or %s; or split %s in two", releaseFix(o.sender, "subject", o.region), other, o.sender.Name)
}

func (c *checker) replyFix(o obstacle) string {
	return releaseFix(o.sender, "replies", o.region) + ", and put those that the caller only passes on under returns_sealed; " +
		"or call it as a future and hand the id to a service that is cleared"
}

// deliveryFix returns the advice for a message that is withheld from n. Sender is set if the message is high
// because of what its sender knows, and is nil if the subject's label is the cause.
func (c *checker) deliveryFix(n, sender *node, r *region) string {
	const narrow = "narrow its subscribes"
	switch {
	case isObjectStore(r.pattern):
		return fmt.Sprintf("%s, and keep the objects that it needs in a store of their own", narrow)
	case !r.terms.Level.FlowsTo(n.Clearance):
		return narrow + "; or, " + c.levelFix(r, n)
	case sender == nil:
		return c.viewFix(r, n.Clearance) + "; or " + narrow
	}
	return fmt.Sprintf("%s, and seal those that %s only passes on; or %s", releaseFix(sender, "subject", r), n.Name, narrow)
}

func releaseFix(sender *node, key string, r *region) string {
	return fmt.Sprintf("list the harmless fields under releases of %s, as {%s: %s, fields: [...]}", sender.Name, key, quoted(r.pattern))
}

func (c *checker) viewFix(r *region, clearance labels.Label) string {
	return fmt.Sprintf("give %s view: %s, and have its senders provide that view with releases, params or sealed fields", r.pattern, c.name(clearance))
}

// levelFix returns the advice for a subject whose level is above a receiver's clearance. A view cannot help
// there, as none goes below the subject's level.
func (c *checker) levelFix(r *region, receiver *node) string {
	return fmt.Sprintf("if only some fields on %s are %s, write max in place of level, and release or seal what %s needs; if it must read them all, raise its clearance to %s",
		r.pattern, c.name(r.terms.Level), receiver.Name, c.name(r.terms.Level.Join(receiver.Clearance)))
}

// quoted returns a pattern as YAML takes it.
func quoted(pattern string) string {
	if strings.ContainsAny(pattern[:1], "*>") {
		return strconv.Quote(pattern)
	}
	return pattern
}
