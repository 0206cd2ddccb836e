package learn

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/sluice/sluice/cmd/sluice/internal/traffic"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/policy"
)

// matter is the topic of one decision. Blocked flows with the same service, action and pattern share a decision,
// whatever their readers and labels, and whichever end blocked them.
type matter struct{ service, action, pattern string }

// blockage gathers the blocked flows of one matter.
type blockage struct {
	matter
	traffic.Block
	// recorded is the label as the log spells it. It is set only if the file lacks that level or one of its tags.
	recorded string
	readers  []string
	// isFinal is set if no release or clearance would help.
	isFinal bool
}

// blockedDecisions returns a decision for each matter in which the rehearsal of the draft blocked something.
func (d *drafter) blockedDecisions(rehearsal *traffic.Rehearsal) (decisions []Decision) {
	found, sent := map[matter]*blockage{}, new(subject.Index[*blockage])
	add := func(about matter, block traffic.Block) *blockage {
		if found[about] == nil {
			found[about] = &blockage{matter: about, Block: block}
		}
		found[about].Label = found[about].Label.Join(block.Label)
		return found[about]
	}
	for _, trip := range rehearsal.Trips {
		if trip.Rule == "" {
			continue
		}
		about := d.matterOf(trip)
		if found[about] == nil && about.action == traffic.Publish {
			sent.Add(about.pattern, add(about, trip.Block))
		}
		b := add(about, trip.Block)
		if !trip.Label.FlowsTo(d.clearanceOf(trip.Reader)) && len(trip.Readers) > 0 && about.action != traffic.Deliver {
			b.readers = sortedSet(append(b.readers, trip.Reader))
		}
		if to := rehearsal.System.Floor(trip.Subject).To; trip.Rule == policy.RuleDestination && !trip.IsReply && to != "" {
			b.readers = sortedSet(append(b.readers, to))
		}
		if trip.NoView != "" && !strings.Contains(b.Fix, trip.NoView) {
			b.Fix = trip.NoView
		}
		if frameworks := d.survey.Frameworks[trip.Sender]; trip.IsControl {
			b.isFinal = true
			b.Fix = fmt.Sprintf("the profile %s does not fit these messages, so it may be for another version: copy it with 'sluice profile %[1]s', and adapt it", frameworks[0].Name)
		}
	}
	for _, refusal := range rehearsal.Refusals {
		f := refusal.Flow
		// Skip the refusal if a decision about a sender already names this service as a reader of the subject.
		if !refusal.IsRecorded && slices.ContainsFunc(sent.AppendOverlaps(nil, refusal.Pattern), func(b *blockage) bool { return slices.Contains(b.readers, f.Service) }) {
			continue
		}
		b := add(matter{f.Service, f.Action, refusal.Pattern}, refusal.Block)
		if refusal.IsRecorded {
			b.Rule, b.Fix, b.isFinal = refusal.Rule, refusal.Fix, true
		} else {
			b.readers = []string{f.Service}
		}
		if refusal.Label.IsUnknown() {
			b.recorded = f.Label
		}
	}
	for _, b := range found {
		decisions = append(decisions, d.decide(b))
	}
	slices.SortFunc(decisions, func(a, b Decision) int { return cmp.Compare(a.String(), b.String()) })
	return decisions
}

// matterOf returns the matter that a blocked trip belongs to. A framework's own messages, such as heartbeats, are
// grouped by the first token of their subjects, since they have one cause: the profile does not fit them.
func (d *drafter) matterOf(trip traffic.Trip) matter {
	switch {
	case trip.Sender == "":
		return matter{trip.Reader, traffic.Deliver, trip.Pattern}
	case trip.IsControl:
		return matter{trip.Sender, traffic.Publish, traffic.FirstToken(trip.Pattern) + ".>"}
	case trip.IsReply:
		return matter{trip.Sender, traffic.Reply, trip.Pattern}
	}
	return matter{trip.Sender, traffic.Publish, trip.Pattern}
}

func (d *drafter) decide(b *blockage) Decision {
	decision := Decision{Service: b.service, Action: b.action, Subject: b.pattern, Rule: b.Rule, Remedy: b.Fix, Label: b.recorded}
	if b.recorded == "" {
		decision.Label = d.system.Lattice.Format(b.Label)
	}
	if b.isFinal || b.Label.IsLowest() {
		return decision
	}
	sender := d.system.Service(b.service)
	if b.action == traffic.Publish || b.action == traffic.Reply {
		decision.Peer = peers(b.readers)
		d.addSendersRemedy(&decision, b)
	} else {
		sender = nil
	}
	decision.LastResorts = d.lastResorts(sender, b.readers, b.Label)
	return decision
}

// addSendersRemedy says what the sender needs if no release could be drafted for a blocked message, or if its body has
// no fields. In other cases the decision keeps the remedy that the sidecar gave.
func (d *drafter) addSendersRemedy(decision *Decision, b *blockage) {
	for _, c := range d.crossings {
		if c.sender != b.service || c.isReply != (b.action == traffic.Reply) || c.pattern != b.pattern || !c.isOpen {
			continue
		}
		parts, entry := d.partsOf(c), fmt.Sprintf("give %s a release such as {%s: %s, ", c.sender, c.key(), yamlText(c.pattern))
		if len(parts) > 0 && parts[0].path == audit.BodyPath {
			decision.LeftOut = sortedSet(append(decision.LeftOut, parts[:1].leftOut()...))
		}
		switch {
		case slices.ContainsFunc(parts, func(p *part) bool { return p.objection == binaryBody }):
			decision.Remedy = "declare the subject's format, with protos for protobuf, and audit again, so that its fields can be released"
		case slices.ContainsFunc(parts, func(p *part) bool { return p.objection == textBody }):
			decision.Remedy = entry + "body: [...]}, with the texts that are harmless"
		case !c.isDrafted:
			decision.Remedy, decision.LeftOut = entry+"fields: [...]}", sortedSet(append(decision.LeftOut, parts.leftOut()...))
		}
	}
}
