package judge

import (
	"cmp"
	"fmt"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
)

// Fix says what to change so that a blocked flow passes. It names only labels
// and the configuration.
func (j *Judge) Fix(v *Verdict) string {
	if v.note != "" && v.BreaksPromise() {
		return j.fix(v) + ": " + v.note
	}
	if v.note != "" && v.cause == "" {
		return v.note + "; otherwise " + j.fix(v)
	}
	return j.fix(v)
}

func (j *Judge) fix(v *Verdict) string {
	if v.cause != "" {
		return v.cause
	}
	q, name := v.question, j.Service.Name
	label, clearance := j.Lattice.Format(v.Label), j.Lattice.Format(j.Service.Clearance)
	switch {
	case v.Rule == policy.RulePolicy:
		return "a rule of your policy denies this: its reason is in the audit log and in 'sluice explain'"
	case v.Rule == policy.RulePolicyError:
		return "the policy failed or timed out: the error is in the audit log and in 'sluice explain'"
	case q.Unlisted && (q.Action == policy.Publish || q.Action == policy.Reply):
		listing := fmt.Sprintf("add %s to publishes of %s", cmp.Or(q.About, "the subject"), name)
		if q.Declared.Known && !v.Label.IsUnknown() && !v.Label.FlowsTo(q.Declared.Ceiling) {
			return j.interfaceFix(v) + "; also " + listing
		}
		return listing
	case q.Unlisted:
		return "add the subject to subscribes of " + name
	case v.Label.IsUnknown():
		return "the label names a level or tag that sluice.yaml lacks, or is malformed: correct the Sluice-* header, or give every sidecar the same file"
	case v.Rule == policy.RuleInterface:
		return j.interfaceFix(v)
	case v.Rule == policy.RuleDestination && q.Destination.Name == "":
		return fmt.Sprintf("the caller has no sidecar, so it may not be given %s: give it one%s", label, j.markHint(v))
	case v.Rule == policy.RuleDestination:
		return j.clearanceFix(v, j.System.Service(q.Destination.Name), j.Service) + j.markCause(v)
	case v.Rule == policy.RuleQueue:
		return fmt.Sprintf("the group can be handed %s, which %s (cleared for %s) would lose: %s", label, name, clearance, j.promiseFix(v, "narrow the subject"))
	case q.Action == policy.Stream:
		return fmt.Sprintf("%s is cleared for %s: %s", name, clearance, j.promiseFix(v, "filter on lower subjects"))
	}
	return j.clearanceFix(v, j.Service, j.System.Service(q.From))
}

func (v *Verdict) isAboveAClearance() bool {
	return !v.Label.IsUnknown() && !v.question.Unlisted &&
		(v.Rule == policy.RuleClearance || v.Rule == policy.RuleDestination || v.Rule == policy.RuleFuture || v.Rule == policy.RuleQueue)
}

// clearanceFix returns the advice for a message that is above its reader's clearance. A higher clearance
// gives the reader everything, so that is suggested only where no view could reach it. Sender may be nil.
func (j *Judge) clearanceFix(v *Verdict, reader, sender *config.Service) string {
	start := fmt.Sprintf("%s is cleared for %s: ", reader.Name, j.Lattice.Format(reader.Clearance))
	isReply := v.question.IsReply || v.question.Action == policy.Reply || v.question.Action == policy.Get
	switch {
	case !isReply && !j.levelOf(v).FlowsTo(reader.Clearance):
		return start + fmt.Sprintf("the subject's level is above that, so raise its clearance to cover %s if it may see this", j.Lattice.Format(v.Label))
	case sender == nil:
		return start + "give the sender a sidecar and list the harmless fields under its releases or, for what is already stored, name it under the subject's history"
	case isReply && sender == j.Service:
		return start + fmt.Sprintf("list the harmless fields under releases of %s, in an entry whose replies names the subject", sender.Name)
	case sender != j.Service && len(sender.Releases) > 0:
		return start + fmt.Sprintf("list the harmless fields under releases of %s; if they are there, its sidecar's log says why there is no view", sender.Name)
	}
	return start + fmt.Sprintf("list the harmless fields under releases of %s, and seal those that %s only passes on", sender.Name, reader.Name)
}

// promiseFix returns the advice for a queue member or stream consumer, which must be cleared for every
// message on its subjects.
func (j *Judge) promiseFix(v *Verdict, narrow string) string {
	if clearance := j.Service.Clearance; v.question.Pattern != "" && j.levelOf(v).FlowsTo(clearance) {
		return fmt.Sprintf("%s, or give the subjects view: %s and their senders releases", narrow, j.Lattice.Format(clearance))
	}
	return fmt.Sprintf("%s, or raise its clearance to cover %s", narrow, j.Lattice.Format(v.Label))
}

// levelOf returns the level of the entry in sluice.yaml that a flow is counted under. No view goes below it.
func (j *Judge) levelOf(v *Verdict) labels.Label {
	if v.question.Pattern == "" {
		return labels.Label{}
	}
	return j.System.Floor(v.question.Pattern).Level
}

// AboutView is the [Question.About] for checking that a message has the view which its subject promises.
const AboutView = "the view that the subject promises"

// BreaksPromise reports whether a message lacks the view that its subject promises. The level rules' own
// reason would be misleading then, because they were asked as if the view's label were the subject's ceiling.
func (v *Verdict) BreaksPromise() bool {
	return v.question.About == AboutView && v.Rule == policy.RuleInterface
}

func (j *Judge) interfaceFix(v *Verdict) string {
	q := v.question
	if q.About == AboutView {
		broken := fmt.Sprintf("the subject promises a view at %s, and the message has none", j.Lattice.Format(q.Declared.Ceiling))
		if v.note != "" { // the note says why
			return broken
		}
		return broken + ": add a release for it to " + j.Service.Name
	}
	if q.About != "" {
		return fmt.Sprintf("%s may carry at most %s, which does not cover %s: choose another subject, or raise that one's max%s",
			q.About, j.Lattice.Format(q.Declared.Ceiling), j.Lattice.Format(q.Label), j.markHint(v))
	}
	if v.Label.FlowsTo(q.Declared.Ceiling) {
		return fmt.Sprintf("only the subject's params may be above %s: declare the field under params, or give the subject max: %s%s",
			j.Lattice.Format(q.Declared.Limit), j.Lattice.Format(v.Label), j.markHint(v))
	}
	return fmt.Sprintf("the subject carries at most %s: give it max: %s in sluice.yaml%s",
		j.Lattice.Format(q.Declared.Ceiling), j.Lattice.Format(v.Label), j.markHint(v))
}

// markCause explains the most common surprise: a message that is high only because of its sender's high-water
// mark. It returns "" if the label does not come from the mark.
func (j *Judge) markCause(v *Verdict) string {
	action, mark := v.question.Action, j.Lattice.Format(j.Mark())
	switch {
	case action != policy.Publish && action != policy.Reply || j.Service.Labelling != config.Floating || j.Mark().IsLowest():
		return ""
	case !j.Mark().FlowsTo(j.Service.Clearance):
		return fmt.Sprintf("; but first: %s was given %s in audit mode or under an earlier clearance, so restart it, and its sidecar with --reset-mark", j.Service.Name, mark)
	}
	return fmt.Sprintf("; %s holds or has been given %s data, so all that it sends is at least that", j.Service.Name, mark)
}

// markHint is markCause with its remedy.
func (j *Judge) markHint(v *Verdict) string {
	cause := j.markCause(v)
	if cause == "" || !j.Mark().FlowsTo(j.Service.Clearance) {
		return cause
	}
	return cause + ": list the harmless fields under its releases or, only if you trust its code never to put that data where it does not belong, set labelling: declared"
}
