package learn

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
)

// Decision is a flow that was seen and that enforcing the draft would block.
type Decision struct {
	Service string `json:"service"`
	Action  string `json:"action"`
	Subject string `json:"subject"`
	// Peer is the other party, where the log names it.
	Peer  string `json:"peer,omitempty"`
	Label string `json:"label"`
	Rule  string `json:"rule"`
	// Remedy says what would allow the flow.
	Remedy string `json:"remedy"`
}

var verbs = map[string]string{
	publish: "publishes %s on %s", reply: "replies with %s on %s", deliver: "receives %s on %s",
	subscribe: "subscribes for up to %s to %s", get: "gets a future of %s from %s", stream: "reads up to %s from %s",
}

// String returns the flow as one line that is safe to print.
func (d Decision) String() string {
	text := d.Service + " " + fmt.Sprintf(verbs[d.Action], d.Label, d.Subject)
	switch {
	case d.Peer == "":
	case d.Action == publish || d.Action == reply:
		text += " to " + d.Peer
	default:
		text += " from " + d.Peer
	}
	return audit.Printable(text + " (rule " + d.Rule + ")")
}

func (d *drafter) decisions() []Decision {
	found := map[Decision]string{}
	for _, f := range d.flows {
		if f.isRead() && !d.label(f).IsUnknown() {
			f.label = d.system.Lattice.Format(d.system.Reach(f.subject).Ceiling) // which the draft may have raised
		}
		rule, remedy := d.judge(f)
		if rule == "" {
			continue
		}
		decision := Decision{f.service, f.action, d.folded[f.subject], f.sender, f.label, rule, remedy}
		if f.action == publish || f.action == reply {
			decision.Peer = f.receiver
		}
		found[decision] = decision.String()
	}
	return slices.SortedFunc(maps.Keys(found), func(a, b Decision) int {
		return cmp.Or(cmp.Compare(found[a], found[b]), cmp.Compare(a.Remedy, b.Remedy))
	})
}

// judge returns the rule that would block f under the draft. The recorded verdict is
// not enough: the draft cures some refusals, and a record names only its first.
func (d *drafter) judge(f flow) (rule, remedy string) {
	service, label := d.system.Service(f.service), d.label(f)
	switch {
	case f.rule == "reserved":
		return f.rule, "nothing allows it: change the service"
	case !f.passed() && !slices.Contains([]string{"interface", "destination", "clearance", "future", "queue"}, f.rule):
		return f.rule, "change the policy; the audit log has the reason"
	case label.IsUnknown():
		return cmp.Or(f.rule, "clearance"), "declare its level and tags, or name the sidecars' own file with --config"
	case f.isSent() && !service.Publishes.Covers(f.subject):
		return "interface", "add the subject to the publishes of " + f.service
	case f.isHeard() && !service.Subscribes.Covers(f.subject):
		return "interface", "add the subject to the subscribes of " + f.service
	case f.isSent():
		return d.judgePublish(f)
	case f.action == reply && !f.passed():
		return d.judgeReply(f)
	case f.action == get && !label.FlowsTo(service.Clearance):
		return "future", d.clear(service, f)
	case f.action == deliver && !label.FlowsTo(service.Clearance):
		return "clearance", d.clear(service, f)
	case f.isRead():
		return d.judgeRead(f, service)
	case !f.passed() && subject.IsReserved(f.subject):
		return f.rule, "the audit log has the reason"
	}
	return "", ""
}

func (d *drafter) judgePublish(f flow) (rule, remedy string) {
	terms, label := d.system.Terms([]byte(f.subject)), d.label(f)
	// A refused message may have been high outside the params, which the ceiling would not cover.
	if !label.FlowsTo(terms.Ceiling) || f.rule == "interface" && !label.FlowsTo(terms.Limit) {
		return "interface", "declare the subject with max: " + d.system.Lattice.Format(label.Join(terms.Limit))
	}
	if to := d.system.Service(terms.To); to != nil && !label.FlowsTo(to.Clearance) {
		return "destination", d.clear(to, f)
	}
	return "", ""
}

func (d *drafter) judgeReply(f flow) (rule, remedy string) {
	switch caller := d.system.Service(f.receiver); {
	case caller == nil || f.rule != "destination":
		return f.rule, "run the caller behind a sidecar, and have it listen on its own reply subject"
	case !d.label(f).FlowsTo(caller.Clearance):
		return f.rule, d.clear(caller, f)
	}
	return "", ""
}

// isRead is true of stream reads and queue groups, which need clearance for the whole ceiling.
func (f flow) isRead() bool {
	return f.isHeard() && (f.action == stream || f.action == subscribe && f.queued)
}

func (d *drafter) judgeRead(f flow, service *config.Service) (rule, remedy string) {
	reach := d.system.Reach(f.subject)
	switch {
	case reach.Ceiling.FlowsTo(service.Clearance):
		return "", ""
	case f.action == stream:
		return "clearance", "narrow its filter, or " + d.clear(service, f)
	case reach.To != service.Name:
		return "queue", "subscribe outside the queue group, or " + d.clear(service, f)
	}
	return "", ""
}

func (d *drafter) clear(service *config.Service, f flow) string {
	return fmt.Sprintf("clear %s for %s", service.Name, d.system.Lattice.Format(service.Clearance.Join(d.label(f))))
}

// header returns the comments that open the draft.
func (d *Draft) header(records int) string {
	var out strings.Builder
	fmt.Fprintf(&out, "# Drafted by 'sluice learn' from %d audit records. No clearance was raised.\n", records)
	for _, decision := range d.Decisions {
		fmt.Fprintf(&out, "#\n# DECIDE: %s\n#   Enforcement blocks this. If it is legal: %s.\n", decision, decision.Remedy)
	}
	for _, warning := range d.Warnings {
		fmt.Fprintf(&out, "#\n# NOTE: %s\n", audit.Printable(warning))
	}
	return out.String() + "\n"
}

var earlierHeader = regexp.MustCompile(`\A# Drafted by 'sluice learn'.*\n(#(| DECIDE: .*|   Enforcement .*| NOTE: .*)\n)*\n?`)

// withoutHeader drops the comments of an earlier draft, which are out of date.
func withoutHeader(text string) string { return earlierHeader.ReplaceAllString(text, "") }
