package learn

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/sluice/sluice/cmd/sluice/internal/traffic"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
)

// noSidecar names a caller without a sidecar.
const noSidecar = "a client without a sidecar"

// decisions returns everything that a person must settle. Blocked flows come before sealed values and releases, since
// they would stop the system from working.
func (d *drafter) decisions(rehearsal *traffic.Rehearsal) []Decision {
	return slices.Concat([]Decision{}, d.nothingProtected(), d.blockedDecisions(rehearsal), d.sealDecision(rehearsal), d.releaseDecisions(rehearsal))
}

func (d *drafter) nothingProtected() []Decision {
	if slices.ContainsFunc(d.system.Services, func(s *config.Service) bool { return !s.Holds.IsLowest() }) ||
		slices.ContainsFunc(d.survey.Flows, func(f traffic.Flow) bool { return f.Label != "" && f.Label != d.system.Lattice.Levels()[0] }) ||
		!d.system.Reach(">").Ceiling.Join(d.system.Reach(">").ReturnsCeiling).IsLowest() {
		return nil
	}
	return []Decision{{
		Action: hold, Subject: ">", Label: d.system.Lattice.Levels()[0],
		Remedy: "give holds and a clearance to each service that has sensitive data of its own, and learn again from the same logs",
	}}
}

// sealDecision returns a single decision for all drafted secrets, since the question is the same for each: whether the
// low readers can work with sealed text. It returns nil if no secret was drafted.
func (d *drafter) sealDecision(rehearsal *traffic.Rehearsal) []Decision {
	var names, stable, carriers, paths []string
	var label labels.Label
	for _, s := range d.draftedSecrets() {
		if names, label = append(names, s.name), label.Join(s.label); s.isStable() {
			stable = append(stable, s.name)
		}
	}
	if len(names) == 0 {
		return nil
	}
	for _, trip := range rehearsal.Trips {
		if len(trip.Sealed) > 0 {
			carriers, paths = sortedSet(append(carriers, trip.Reader)), sortedSet(append(paths, trip.Sealed...))
		}
	}
	remedy := "sealed text can be stored and passed on, but not read: clear a service that must read one of these, and learn again"
	if len(stable) > 0 {
		remedy += ". Equal values of " + joinNames(stable) + " give equal text, so that a service can look things up by it: take out stable if none does"
	}
	return []Decision{{
		Action: seal, Subject: strings.Join(names, ", "), Peer: strings.Join(carriers, ", "), Label: d.system.Lattice.Format(label), Sealed: paths, Remedy: remedy,
	}}
}

// releaseDecisions returns one decision for each service that releases fields to lower readers. It covers all of the
// service's subjects, since they raise the same question: which of its fields are harmless.
func (d *drafter) releaseDecisions(rehearsal *traffic.Rehearsal) (decisions []Decision) {
	for _, sender := range d.system.Services {
		decision := Decision{Service: sender.Name, Action: release, Risks: map[string][]string{}, Remedy: "read its releases: take out a field that is secret, and add one that a reader needs"}
		var patterns, readers []string
		var prose []traffic.Place
		var label labels.Label
		for _, c := range d.crossings {
			if c.sender == sender.Name && (c.isDrafted || d.isReleased(c.route)) {
				patterns, readers, label = append(patterns, c.pattern), sortedSet(append(readers, c.readers...)), label.Join(c.label)
				prose = append(prose, d.addRisks(decision.Risks, c)...)
			}
		}
		if len(patterns) == 0 {
			continue
		}
		for _, trip := range rehearsal.Trips {
			if trip.Sender == sender.Name && !trip.IsControl {
				lost := slices.DeleteFunc(slices.Clone(trip.LeftOut), func(path string) bool { return slices.Contains(prose, trip.Place(path)) })
				decision.LeftOut = sortedSet(append(decision.LeftOut, lost...))
			}
		}
		if len(decision.LeftOut) > 0 && decision.LeftOut[0] == "" {
			decision.LeftOut[0] = "a body without fields"
		}
		decision.Subject, decision.Peer, decision.Label = strings.Join(sortedSet(patterns), ", "), peers(readers), d.system.Lattice.Format(label)
		decision.LastResorts = d.lastResorts(sender, readers, label)
		decisions = append(decisions, decision)
	}
	return decisions
}

// addRisks adds to found the released paths of c that deserve a second look, keyed by the reason. It returns the places
// with free text, which never_release withholds only in messages where a detector matches.
func (d *drafter) addRisks(found map[string][]string, c *crossing) (prose []traffic.Place) {
	for _, p := range d.partsOf(c) {
		add := func(why, path string) { found[why] = sortedSet(append(found[why], path)) }
		switch f := d.facts[c.place(p.path)]; {
		case !c.isDrafted || p.objection != "" || p.isSealed || p.shape == noMembers:
		case len(f.inProse) > 0:
			prose = append(prose, c.place(p.path))
			add("free text that has held "+joinNames(f.inProse)+", and is withheld only when a detector matches", p.path)
		case p.shape == "any" && shapeFor(f.kinds) == "":
			add("always empty, so nothing is known of it", p.path)
		case strings.EqualFold(lastKey(p.path), "name") && f.isText():
			add("may be a person's name", p.path)
		case hasDataKey(p.path):
			add("its keys are data, and are released too", p.path[:strings.LastIndex(p.path, "*")+1])
		}
	}
	return prose
}

func peers(readers []string) string {
	names := make([]string, len(readers))
	for i, reader := range readers {
		names[i] = cmp.Or(reader, noSidecar)
	}
	return strings.Join(names, ", ")
}

// lastResorts returns the remedies that give up protection, each with what it gives up.
func (d *drafter) lastResorts(sender *config.Service, readers []string, label labels.Label) (resorts []string) {
	name := d.system.Lattice.Format(label)
	readers = slices.DeleteFunc(slices.Clone(readers), func(reader string) bool { return reader == "" || label.FlowsTo(d.clearanceOf(reader)) })
	if len(readers) > 0 {
		resorts = append(resorts, fmt.Sprintf("clear %s for %s: nothing %[2]s is then kept from there", joinNames(readers), name))
	}
	if sender != nil && sender.Labelling == config.Floating && !d.marks[sender.Name].IsLowest() {
		resorts = append(resorts, fmt.Sprintf("set labelling: declared on %s: no leak in its code is then caught", sender.Name))
	}
	return resorts
}
