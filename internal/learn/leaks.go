package learn

import (
	"maps"
	"slices"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
)

// discountLeaks takes out of the flows what only audit mode put there. A leak that
// passes raises its receiver's mark above its clearance, and with it all that the
// receiver sends. Enforcement would stop the leak and leave the rest low, so the
// rest must neither be marked nor be given a max.
func (d *drafter) discountLeaks() {
	raised := map[string]*config.Service{}
	for _, f := range d.flows {
		service, label := d.system.Service(f.service), d.label(f)
		if service != nil && service.Labelling == config.Floating && f.verdict == audit.Audited &&
			(f.action == deliver || f.action == get) && !label.IsUnknown() && !label.FlowsTo(service.Clearance) {
			raised[service.Name] = service
		}
	}
	lowered := map[string]bool{}
	for i, f := range d.flows {
		sender, label := raised[f.origin()], d.label(f)
		if sender == nil || label.IsUnknown() {
			continue
		}
		// What the file declares for the subject may be the label's cause too.
		terms := d.system.Reach(f.subject)
		if own := label.Meet(sender.Clearance.Join(terms.Ceiling).Join(terms.Returns)); own != label {
			d.flows[i].label, lowered[sender.Name] = d.system.Lattice.Format(own), true
		}
	}
	for _, name := range slices.Sorted(maps.Keys(lowered)) {
		d.warn("a leak raised %s above its clearance, so what it sent is taken at its clearance; if you clear it for more, learn again", name)
	}
}

// origin returns the service that sent the flow's message, or "".
func (f flow) origin() string {
	if f.action == publish || f.action == reply {
		return f.service
	}
	return f.sender
}
