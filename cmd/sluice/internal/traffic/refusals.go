package traffic

import (
	"cmp"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar"
)

// Refusal is a recorded flow that enforcement would block.
type Refusal struct {
	Flow Flow
	// Pattern is the flow's subject with wildcards for its ids.
	Pattern string
	Block
	// IsRecorded is set if the block is taken from the audit record, and was not found by the rehearsal.
	IsRecorded bool
}

func (s *Survey) refusals(system *config.System, sidecars *sidecar.Rehearsal) (all []Refusal) {
	for _, f := range s.Flows {
		service := system.Service(f.Service)
		var outcome sidecar.Outcome
		switch fix := s.recordedFix(system, f); {
		case fix != "":
			all = append(all, Refusal{f, s.patterns[f.Subject], Block{cmp.Or(f.Rule, policy.RuleClearance), labelOf(system, f), fix}, true})
		case f.isIncoming() && f.Sender != "" && system.Service(f.Sender) == nil && !labelOf(system, f).FlowsTo(service.Clearance):
			outcome = sidecar.Outcome{Rule: policy.RuleClearance, Label: labelOf(system, f), Fix: "add its sender to the file, and give its log too"}
		case !f.IsHeard():
		case f.Action == Stream:
			outcome = sidecars.Read(service, f.Subject)
		case f.Action == Subscribe && f.Queued:
			outcome = sidecars.Subscribe(service, f.Subject, "stand-in")
		case f.Action == Subscribe:
			outcome = sidecars.Subscribe(service, f.Subject, "")
		}
		if outcome.Rule != "" {
			all = append(all, Refusal{f, s.patterns[f.Subject], Block{outcome.Rule, outcome.Label, outcome.Fix}, false})
		}
	}
	return all
}

// levelRules are the rules that the rehearsal can decide afresh. The others depend on data that a shape does not hold.
var levelRules = []string{policy.RuleInterface, policy.RuleDestination, policy.RuleClearance, policy.RuleFuture, policy.RuleQueue}

// recordedFix returns the remedy for a flow that counts as blocked on the evidence of its record alone, because the
// rehearsal cannot judge it. For any other flow it returns "".
func (s *Survey) recordedFix(system *config.System, f Flow) string {
	label := labelOf(system, f)
	// A push consumer delivers on a private subject that is named after the service that created it. Another service
	// subscribes to that subject directly only if its sidecar would not let it share the consumer.
	pushedTo, isPush := strings.CutPrefix(f.Subject, subject.PrivatePrefix+"D.")
	switch {
	case label.IsUnknown():
		return "declare its level and tags, or name the sidecars' own file with --config"
	case f.Passed():
		return ""
	case isPush && f.Action == Subscribe && system.Service(FirstToken(pushedTo)) != nil:
		return f.Service + " shares a push consumer with " + FirstToken(pushedTo) + ", and may not read all that it delivers: " +
			"give the subjects a view, narrow the consumer's filter, or give each a consumer of its own"
	case f.Rule == "reserved":
		return "nothing allows it: change the service"
	case f.Rule == policy.RulePolicy || f.Rule == policy.RulePolicyError:
		if len(system.Policy) == 0 {
			return ""
		}
		return "change the policy; the audit log has the reason"
	case !slices.Contains(levelRules, f.Rule):
		return "no policy allows it; the audit log has the reason"
	case f.isIncoming() && f.isAnswer() && f.Sender == "" && f.isOnAnOrdinarySubject():
		return "give the sender a sidecar and a release, and give its log too"
	case f.isOnAnOrdinarySubject():
		return ""
	}
	// Audit mode may have let a service receive more than its clearance. It then counts as raised, and is refused even
	// its own consumers, such as the one behind KV's keys(). Enforcement would prevent the cause, so ignore the
	// refusal.
	if given := s.given[f.Service]; !given.FlowsTo(system.Service(f.Service).Clearance) && label.FlowsTo(given) {
		return ""
	}
	return "the audit log has the reason"
}
