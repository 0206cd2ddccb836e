package learn

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
)

// decisions returns what is left to a person: first each service's releases, then what stays blocked.
func (d *drafter) decisions() []Decision {
	return slices.Concat([]Decision{}, d.nothingProtected(), d.releaseDecisions(), d.blockedDecisions())
}

func (d *drafter) nothingProtected() []Decision {
	if slices.ContainsFunc(d.system.Services, func(s *config.Service) bool { return !s.Holds.IsLowest() }) ||
		slices.ContainsFunc(d.flows, func(f flow) bool { return !d.label(f).IsLowest() }) ||
		!d.system.Reach(">").Ceiling.Join(d.system.Reach(">").ReturnsCeiling).IsLowest() {
		return nil
	}
	return []Decision{{
		Action: hold, Subject: ">", Label: d.system.Lattice.Levels()[0],
		Remedy: "give holds and a clearance to each service that has sensitive data of its own, and learn again from the same logs",
	}}
}

// releaseDecisions has one for each service that releases to others. Its subjects are one
// matter: which of its fields are harmless.
func (d *drafter) releaseDecisions() (decisions []Decision) {
	for _, sender := range d.system.Services {
		var patterns, readers, left []string
		var label labels.Label
		for _, c := range d.crossings {
			if c.sender != sender.Name || !d.isReleased(c.route) {
				continue
			}
			patterns, readers, label = append(patterns, c.pattern), append(readers, c.readers...), label.Join(c.label)
			releases := d.releasesFor(c.route)
			for _, p := range d.partsOf(c) {
				if !p.isFramework && !slices.ContainsFunc(releases, func(r *config.Release) bool { return names(r, p.path) }) {
					left = append(left, cmp.Or(p.path, "a body without fields"))
				}
			}
		}
		if len(patterns) == 0 {
			continue
		}
		readers = sortedSet(readers)
		decisions = append(decisions, Decision{
			Service: sender.Name, Action: release, Subject: strings.Join(sortedSet(patterns), ", "), Peer: strings.Join(readers, ", "),
			Label: d.system.Lattice.Format(label), LeftOut: sortedSet(left),
			Remedy:      "read its releases: take out a field that is secret, and add one that a reader needs",
			LastResorts: d.lastResorts(sender, readers, label),
		})
	}
	return decisions
}

// matter is what one decision is about. Both ends of a flow, all its readers and all its labels share one.
type matter struct{ service, action, pattern, remedy string }

// blockage gathers the blocked flows of one matter.
type blockage struct {
	rule    string
	label   labels.Label
	unknown string
	readers []string
}

func (d *drafter) blockedDecisions() (decisions []Decision) {
	found := map[matter]*blockage{}
	for _, f := range d.flows {
		why := d.judge(f)
		if why.rule == "" {
			continue
		}
		about, label := matter{f.service, f.action, d.folded[f.subject], why.remedy}, d.label(f)
		if why.remedy == "" && f.raises() && d.system.Service(f.sender) != nil {
			about.service, about.action = f.sender, publish
			if f.isAnswer() {
				about.action = reply
			}
		} else if f.isRead() && !label.IsUnknown() {
			label = d.system.Reach(f.subject).Ceiling // which the draft may have raised
		}
		if found[about] == nil {
			found[about] = &blockage{}
		}
		b := found[about]
		// The sender's rule is the first that a message meets, and these sort last.
		if b.rule, b.label = max(b.rule, why.rule), b.label.Join(label); label.IsUnknown() {
			b.unknown = max(b.unknown, f.label)
		}
		if why.reader != nil {
			b.readers = sortedSet(append(b.readers, why.reader.Name))
		}
	}
	d.mergeReads(found)
	for about, b := range found {
		decisions = append(decisions, d.decide(about, b))
	}
	slices.SortFunc(decisions, func(a, b Decision) int {
		return cmp.Or(cmp.Compare(a.String(), b.String()), cmp.Compare(a.Remedy, b.Remedy))
	})
	return decisions
}

// mergeReads drops a refused read where a sender's decision already has that reader on that subject.
func (d *drafter) mergeReads(found map[matter]*blockage) {
	var sent subject.Index[*blockage]
	for about, b := range found {
		if about.action == publish && about.remedy == "" {
			sent.Add(about.pattern, b)
		}
	}
	maps.DeleteFunc(found, func(about matter, _ *blockage) bool {
		return about.remedy == "" && (about.action == subscribe || about.action == stream) &&
			slices.ContainsFunc(sent.AppendOverlaps(nil, about.pattern), func(b *blockage) bool { return slices.Contains(b.readers, about.service) })
	})
}

func (d *drafter) decide(about matter, b *blockage) Decision {
	decision := Decision{
		Service: about.service, Action: about.action, Subject: about.pattern, Rule: b.rule, Remedy: about.remedy,
		Label: cmp.Or(b.unknown, d.system.Lattice.Format(b.label)),
	}
	if about.remedy != "" {
		return decision
	}
	var sender *config.Service
	switch about.action {
	case publish, reply:
		sender = d.system.Service(about.service)
		decision.Remedy, decision.LeftOut = d.sendersRemedy(about, b)
		decision.Peer = strings.Join(b.readers, ", ")
	case subscribe:
		decision.Remedy = "subscribe outside the queue group, or give the subject a view"
	case stream:
		decision.Remedy = "narrow its filter, or give the subject a view"
	default:
		decision.Remedy = "learn again with the sender's log, to draft a release for it"
	}
	decision.LastResorts = d.lastResorts(sender, b.readers, b.label)
	return decision
}

// sendersRemedy says how a message can pass for which no release was drafted.
func (d *drafter) sendersRemedy(about matter, b *blockage) (remedy string, left []string) {
	way := route{isReply: about.action == reply}
	entry := fmt.Sprintf("give %s a release such as {%s: %s, ", about.service, way.key(), yamlText(about.pattern))
	remedy = entry + "fields: [...]}"
	for _, c := range d.crossings {
		if c.sender != about.service || c.isReply != way.isReply || c.pattern != about.pattern {
			continue
		}
		b.readers = sortedSet(append(b.readers, c.readers...))
		if !way.isReply && !d.system.Floor(c.pattern).Level.FlowsTo(c.to) {
			return "declare the subject with max in place of level, and learn again", nil
		}
		for _, p := range d.partsOf(c) {
			switch {
			case p.objection == binaryBody:
				return "declare the subject's format, with protos for protobuf, and audit again, so that its fields can be released", nil
			case p.objection == textBody:
				remedy = entry + "body: [...]}, with the texts that are harmless"
			case !p.isFramework && !p.isHarmless():
				left = append(left, p.String())
			}
		}
	}
	if len(b.readers) == 0 {
		remedy = fmt.Sprintf("declare the subject with max: %s, or %s", d.system.Lattice.Format(b.label), remedy)
	}
	return remedy, sortedSet(left)
}

// lastResorts returns the remedies that give up protection, each with what it gives up.
func (d *drafter) lastResorts(sender *config.Service, readers []string, label labels.Label) (resorts []string) {
	name := d.system.Lattice.Format(label)
	readers = slices.DeleteFunc(slices.Clone(readers), func(reader string) bool { return d.system.Service(reader) == nil })
	if len(readers) > 0 {
		resorts = append(resorts, fmt.Sprintf("clear %s for %s: nothing %[2]s is then kept from there", joinNames(readers), name))
	}
	if sender != nil && sender.Labelling == config.Floating && !d.knows[sender.Name].IsLowest() {
		resorts = append(resorts, fmt.Sprintf("set labelling: declared on %s: no leak in its code is then caught", sender.Name))
	}
	return resorts
}
