package analysis

import (
	"fmt"
	"slices"

	"github.com/sluice/sluice/labels"
)

// maxPathSteps bounds the steps that one finding lists. Without it, the report on a long chain of services
// would grow with the square of its length.
const maxPathSteps = 12

// fact says that a service can come to know data with a label.
type fact struct {
	node  *node
	label labels.Label
	from  *step
}

type manner int

const (
	held manner = iota
	unlisted
	published
	replied
	released
	opened
	// inherited is a message without a stamp on a subject with history.
	inherited
)

// step is how a label gets to a service.
type step struct {
	how manner
	// sender is nil for a stored message or a client outside the file.
	sender *node
	// known is how the sender came by the label, or nil if it is the subject's label.
	known  *fact
	region *region
}

// above returns the first thing n can know that does not flow to bound, or nil.
func (n *node) above(bound labels.Label) *fact {
	if n.mark.FlowsTo(bound) {
		return nil
	}
	return n.facts[slices.IndexFunc(n.facts, func(f *fact) bool { return !f.label.FlowsTo(bound) })]
}

// path tells how a service comes by a fact, from the source on.
func (w *network) path(f *fact) []string {
	var chain []*fact
	for ; f != nil; f = f.from.known {
		chain = append(chain, f)
	}
	slices.Reverse(chain)
	var lines []string
	for i, f := range chain {
		switch skipped := len(chain) - maxPathSteps; {
		case skipped < 2 || i < maxPathSteps/2 || i >= maxPathSteps/2+skipped:
			lines = append(lines, w.describe(f))
		case i == maxPathSteps/2:
			lines = append(lines, fmt.Sprintf("(%d more steps)", skipped))
		}
	}
	return lines
}

func (w *network) describe(f *fact) string {
	label, from := w.name(f.label), f.from
	switch {
	case from.how == held:
		return fmt.Sprintf("%s holds %s", f.node.Name, label)
	case from.how == unlisted:
		return fmt.Sprintf("%s lists no subscribes, so it can be handed %s", f.node.Name, label)
	case from.how == replied:
		return fmt.Sprintf("%s replies to %s on %s with %s", from.sender.Name, f.node.Name, from.region.pattern, label)
	case from.how == released:
		return fmt.Sprintf("%s releases %s to %s on %s", from.sender.Name, label, f.node.Name, from.region.pattern)
	case from.how == opened:
		return fmt.Sprintf("%s opens a sealed value on %s, which is %s", f.node.Name, from.region.pattern, label)
	case from.how == inherited:
		return fmt.Sprintf("%s reads %s, whose history counts as sent by %s, which holds %s", f.node.Name, from.region.pattern, from.sender.Name, label)
	case from.sender == nil:
		return fmt.Sprintf("%s reads %s, which sluice.yaml lets carry %s", f.node.Name, from.region.pattern, label)
	}
	return fmt.Sprintf("%s sends %s to %s on %s", from.sender.Name, label, f.node.Name, from.region.pattern)
}
