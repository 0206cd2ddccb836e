package learn

import (
	"cmp"
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
)

// relabel gives each flow the label that it can have under enforcement. The logged
// one depends on chance. It is too low if the sender had not yet been raised, and too
// high if a leak, which audit mode lets pass, had raised it above its clearance.
func (d *drafter) relabel() {
	given := map[string]labels.Label{}
	for _, service := range d.system.Services {
		d.knows[service.Name], given[service.Name] = service.Holds, service.Holds
	}
	for _, f := range d.flows {
		if label := d.label(f); f.raises() && !label.IsUnknown() {
			given[f.service] = given[f.service].Join(label)
		}
	}
	apart := make([]labels.Label, len(d.flows))
	for i, f := range d.flows {
		apart[i] = d.apartFromMark(f, given[f.origin()])
	}
	for rose := true; rose; {
		rose = false
		for i, f := range d.flows {
			receiver := d.system.Service(f.service)
			if !f.raises() || apart[i].IsUnknown() || d.isControl(f) {
				continue
			}
			// One that is not cleared for the whole may still get a view.
			knows := d.knows[f.service].Join(apart[i].Join(d.mark(f)).Meet(receiver.Clearance))
			rose, d.knows[f.service] = rose || knows != d.knows[f.service], knows
		}
	}
	for i, f := range d.flows {
		if !apart[i].IsUnknown() {
			d.flows[i].label = d.system.Lattice.Format(apart[i].Join(d.mark(f)))
		}
	}
	d.warnOfUnlabelledSecrets(given)
}

// raises reports whether f can hand its service data.
func (f flow) raises() bool { return f.action == deliver || f.action == get }

// mark returns what a floating sender adds to f's label, once it knows all that it can.
func (d *drafter) mark(f flow) (mark labels.Label) {
	if sender := d.system.Service(f.origin()); sender != nil && sender.Labelling == config.Floating && f.rule != "reserved" {
		return d.knows[sender.Name]
	}
	return mark
}

// apartFromMark returns f's label less what its sender's mark, which was at most given, explains.
func (d *drafter) apartFromMark(f flow, given labels.Label) labels.Label {
	label, sender := d.label(f), d.system.Service(f.origin())
	if label.IsUnknown() || sender == nil || sender.Labelling != config.Floating {
		return label
	}
	terms := d.system.Reach(f.subject)
	declared := terms.Level
	if f.isAnswer() {
		declared = terms.ReturnsCeiling
	} else {
		declared = declared.Join(config.JoinParams(terms.Params))
	}
	if !label.FlowsTo(given.Join(declared)) {
		return label // a header or a rule raised it, or a delivery that these logs lack
	}
	return label.Meet(declared)
}

// warnOfUnlabelledSecrets names the services that send what a detector knows, and
// were never given anything high. Nothing would protect that data.
func (d *drafter) warnOfUnlabelledSecrets(given map[string]labels.Label) {
	matched := map[string][]string{}
	for _, f := range d.flows {
		if f.shape != nil && given[f.service].IsLowest() && d.label(f).IsLowest() {
			for _, detectors := range f.shape.Matched {
				matched[f.service] = sortedSet(append(matched[f.service], detectors...))
			}
		}
	}
	for _, service := range d.system.Services {
		if found := matched[service.Name]; len(found) > 0 {
			d.warn("%s sends what looks like %s at the lowest level, where anyone may read it: if it is the source, give it holds and a clearance, and learn again",
				service.Name, joinNames(found))
		}
	}
}

// label reads a label from a log. One that the file cannot name flows nowhere.
func (d *drafter) label(f flow) labels.Label {
	label, _ := d.system.Lattice.Parse(cmp.Or(f.label, d.system.Lattice.Levels()[0]))
	return label
}

func sortedSet(items []string) []string { return slices.Compact(slices.Sorted(slices.Values(items))) }
