package judge

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/fields"
	"github.com/sluice/sluice/internal/shape"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Record counts, logs and audits the verdict that a flow ended with. Every flow
// passes through it once. Future is the id of the future concerned, or "".
func (j *Judge) Record(v *Verdict, subject, header []byte, future string) {
	j.record(v, subject, header, future, nil)
}

// RecordSent is Record for a message or reply of the service. In audit mode its record has its shape.
func (j *Judge) RecordSent(v *Verdict, sent *policy.Message, future string) {
	var found *audit.Shape
	if j.Service.Audit && j.reporter.Feed.Wants(audit.Auditing) {
		if j.shapes == nil {
			j.shapes = new(shape.Recorder)
		}
		found = j.shapes.Sample(time.Now(), j.System, shape.Message{
			Subject: sent.Subject, IsReply: v.question.Action == policy.Reply, Header: sent.Header, Body: sent.Payload,
		})
	}
	j.record(v, sent.Subject, sent.Header, future, found)
}

func (j *Judge) record(v *Verdict, subject, header []byte, future string, sent *audit.Shape) {
	if v.series == j.repeated && v.Rule == "" {
		j.repeats++
	} else {
		j.settleRepeats()
		j.repeated = v.series
		v.series.Add(1)
	}
	kind := audit.Notable
	// What releases do is routine: RecordLeftOut tells of each kind once.
	if v.Kind == audit.Allowed || v.Pass && v.Rule == "" && v.question.Face != "" && !v.decision.Declassified {
		if kind = audit.Everything; j.Service.Audit {
			kind = audit.Auditing
		}
	}
	log := v.Rule != "" && j.reporter.DueForLog(v.series)
	if !log && !j.reporter.Feed.Wants(kind) {
		return
	}
	record := j.recordOf(v, subject, header, future)
	record.Shape = sent
	j.reporter.Feed.Send(kind, record)
	if log {
		j.reporter.LogBlock(v.series, record, j.Fix(v))
	}
}

// RecordLeftOut audits the paths that a view lacks, if that set is new. Releases
// identifies the entries that made it, or is 0.
func (j *Judge) RecordLeftOut(v *Verdict, subject []byte, releases int, leftOut *fields.LeftOut) {
	set := report.LeftOutSet{Pattern: v.question.Pattern, Action: string(v.question.Action), Releases: releases, Hash: leftOut.Hash}
	if set == j.lastLeftOut {
		return
	}
	if j.lastLeftOut = set; !j.reporter.IsNewSet(set) {
		return
	}
	paths, record := leftOut.Paths(), j.recordOf(v, subject, nil, "")
	j.reporter.CountNewPaths(set, paths)
	if record.LeftOut = strings.Join(paths, ", "); len(paths) == 0 {
		record.Reason = cmp.Or(record.Reason, "a release covers the whole message")
	}
	j.reporter.Feed.Send(audit.Notable, record)
}

func (j *Judge) recordOf(v *Verdict, subject, header []byte, future string) audit.Record {
	q := v.question
	record := audit.Record{
		Time: time.Now(), Service: j.Service.Name, Action: string(q.Action),
		Sender: q.Peer, Receiver: j.Service.Name, Subject: string(subject), Reply: q.IsReply, Queue: q.Queue,
		Label: j.Lattice.Format(v.Label), Verdict: v.Kind, Rule: v.Rule, Reason: cmp.Or(v.cause, v.decision.Reason),
		Revision: j.Engine.Revision(), Future: future, TraceID: traceID(header),
	}
	if q.Action == policy.Publish || q.Action == policy.Reply {
		record.Sender, record.Receiver = j.Service.Name, q.Peer
	}
	if v.BreaksPromise() {
		record.Reason = j.interfaceFix(v)
	} else if q.About != "" && record.Reason != "" {
		record.Reason = q.About + ": " + record.Reason
	}
	if v.note != "" {
		record.Reason += "; " + v.note
	}
	return record
}

var traceParent = regexp.MustCompile(`^[0-9a-f]{2}-([0-9a-f]{32})-[0-9a-f]{16}-[0-9a-f]{2}`)

func traceID(header []byte) string {
	if parts := traceParent.FindSubmatch(wire.Get(header, "traceparent")); parts != nil {
		return string(parts[1])
	}
	return ""
}

// Fix says what to change so that a blocked flow passes. It names only labels
// and the configuration.
func (j *Judge) Fix(v *Verdict) string {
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
		return fmt.Sprintf("%s is cleared for %s: raise its clearance to cover %s if it may see this%s",
			q.Destination.Name, j.Lattice.Format(q.Destination.Clearance), label, j.markHint(v))
	case v.Rule == policy.RuleQueue:
		return fmt.Sprintf("the group can be handed %s, which %s (cleared for %s) would lose: narrow the subject, or raise the clearance", label, name, clearance)
	case q.Action == policy.Stream:
		return fmt.Sprintf("%s is cleared for %s: filter on lower subjects, or raise its clearance to cover %s", name, clearance, label)
	}
	return fmt.Sprintf("%s is cleared for %s: raise its clearance to cover %s if it may see this", name, clearance, label)
}

// AboutView is the About of the question whether a message keeps its subject's promise of a view.
const AboutView = "the view that the subject promises"

// BreaksPromise reports whether a message lacks the view that its subject promises. The level
// rules' reason does not fit then, as they were asked as if the view's label were the ceiling.
func (v *Verdict) BreaksPromise() bool {
	return v.question.About == AboutView && v.Rule == policy.RuleInterface
}

func (j *Judge) interfaceFix(v *Verdict) string {
	q := v.question
	if q.About == AboutView {
		return fmt.Sprintf("the subject promises a view at %s, and the message has none: add a release for it to %s",
			j.Lattice.Format(q.Declared.Ceiling), j.Service.Name)
	}
	if q.About != "" {
		return fmt.Sprintf("%s is declared %s, which does not cover %s: choose or declare a higher subject%s",
			q.About, j.Lattice.Format(q.Declared.Ceiling), j.Lattice.Format(q.Label), j.markHint(v))
	}
	if v.Label.FlowsTo(q.Declared.Ceiling) {
		return fmt.Sprintf("only the subject's params may be above %s: declare the field under params, or give the subject max: %s%s",
			j.Lattice.Format(q.Declared.Limit), j.Lattice.Format(v.Label), j.markHint(v))
	}
	return fmt.Sprintf("the subject carries at most %s: give it max: %s in sluice.yaml%s",
		j.Lattice.Format(q.Declared.Ceiling), j.Lattice.Format(v.Label), j.markHint(v))
}

// markHint points to the commonest surprise: a label that comes from the mark.
func (j *Judge) markHint(v *Verdict) string {
	action := v.question.Action
	if action != policy.Publish && action != policy.Reply || j.Service.Labelling != config.Floating || j.Mark().IsLowest() {
		return ""
	}
	if !j.Mark().FlowsTo(j.Service.Clearance) {
		return fmt.Sprintf("; but first: %s was given %s in audit mode or under an earlier clearance, so restart it, and its sidecar with --reset-mark",
			j.Service.Name, j.Lattice.Format(j.Mark()))
	}
	return fmt.Sprintf("; %s is floating and knows %s, so all that it sends is at least that: list the harmless fields under its releases or, if its code keeps to its interface, set labelling: declared",
		j.Service.Name, j.Lattice.Format(j.Mark()))
}
