package judge

import (
	"bytes"
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/shape"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Record counts, logs and audits the verdict that a flow ended with. Every flow
// passes through it once. Future is the id of the future concerned, or "".
func (j *Judge) Record(v *Verdict, subject, header []byte, future string) {
	j.RecordDescribed(v, subject, header, future, false, nil)
}

// RecordSent is RecordDescribed for a message or reply that the service sends. In audit mode it adds the
// message's shape to the record.
func (j *Judge) RecordSent(v *Verdict, sent *policy.Message, future string, isNotable bool, describe func(*audit.Record)) {
	if !j.Service.Audit || !j.recordsShapes() {
		j.RecordDescribed(v, sent.Subject, sent.Header, future, isNotable, describe)
		return
	}
	found := j.shapes.Sent(time.Now(), shape.Message{Subject: sent.Subject, IsReply: v.Action() == policy.Reply, Body: sent.Body})
	if found == nil {
		j.RecordDescribed(v, sent.Subject, sent.Header, future, isNotable, describe)
		return
	}
	j.RecordDescribed(v, sent.Subject, sent.Header, future, isNotable, func(record *audit.Record) {
		if record.Shape = found; describe != nil {
			describe(record)
		}
	})
}

// NoteGiven remembers the values of a message that a service in audit mode received, so that the shapes of
// what it sends can say which it copied.
func (j *Judge) NoteGiven(given *policy.Message, sender string, isReply bool) {
	if j.recordsShapes() {
		j.shapes.Given(time.Now(), sender, shape.Message{Subject: given.Subject, IsReply: isReply, Body: given.Body})
	}
}

// recordsShapes reports whether anyone listens for shapes, and then readies their recorder.
func (j *Judge) recordsShapes() bool {
	isWanted := j.reporter.Feed.Wants(audit.Auditing)
	if isWanted && j.shapes == nil {
		j.shapes = shape.NewRecorder(j.System, j.vocabulary, &j.reporter.Given)
	}
	return isWanted
}

// RecordDescribed is like Record. If an audit record is made and describe is not nil, describe may add to it.
// IsNotable puts the record into the audit log even if the flow is allowed.
func (j *Judge) RecordDescribed(v *Verdict, subject, header []byte, future string, isNotable bool, describe func(*audit.Record)) {
	if v.series == j.repeated && v.Rule == "" {
		j.repeats++
	} else {
		j.settleRepeats()
		j.repeated = v.series
		v.series.Add(1)
	}
	kind := audit.Notable
	// An allowed flow is routine, and so is sending or delivering a view, unless the caller says that it is the
	// first of its kind.
	if !isNotable && (v.Kind == audit.Allowed || v.Pass && v.Rule == "" && v.question.Face != "" && !v.decision.Declassified) {
		if kind = audit.Everything; j.Service.Audit {
			kind = audit.Auditing
		}
	}
	if kind == audit.Auditing && describe == nil && future == "" && j.repeatsAudited(v, subject) {
		kind = audit.Everything
	}
	log := v.Rule != "" && j.reporter.DueForLog(v.series)
	if !log && !j.reporter.Feed.Wants(kind) {
		return
	}
	record := j.recordOf(v, subject, header, future)
	if describe != nil {
		record = described(record, describe)
	}
	j.reporter.Feed.Send(kind, record)
	if log {
		j.reporter.LogBlock(v.series, record, j.Fix(v))
	}
}

// repeatsAudited reports whether an allowed flow is the same as the last since [Judge.Settle]. An audit log
// writes such a flow only once, so a burst of them needs only one record.
func (j *Judge) repeatsAudited(v *Verdict, subject []byte) bool {
	if v == j.lastAudited && bytes.Equal(subject, j.lastAuditedSubject) {
		return true
	}
	j.lastAudited, j.lastAuditedSubject = v, append(j.lastAuditedSubject[:0], subject...)
	return false
}

// described takes the record by value, so that it moves to the heap only when there is something to add.
func described(record audit.Record, describe func(*audit.Record)) audit.Record {
	describe(&record)
	return record
}

// RecordFurther sends an extra audit record about a flow, and does not count it. It is for what the flow's own
// record has no room for: a warning with its own reason, or another view.
func (j *Judge) RecordFurther(v *Verdict, message *policy.Message, describe func(*audit.Record)) {
	j.reporter.Feed.Send(audit.Notable, described(j.recordOf(v, message.Subject, message.Header, ""), describe))
}

// RecordOnce is RecordFurther for something routine, which hash identifies. It is audited only the first time
// that it happens in the flow.
func (j *Judge) RecordOnce(v *Verdict, message *policy.Message, hash uint64, describe func(*audit.Record)) {
	if j.IsFirst(v, hash) {
		j.RecordFurther(v, message, describe)
	}
}

// IsFirst reports whether what hash identifies happens for the first time in the flow, and remembers that it has.
func (j *Judge) IsFirst(v *Verdict, hash uint64) bool {
	return j.isNew(report.ChangeSet{Pattern: v.question.Pattern, Action: string(v.question.Action), Hash: hash})
}

// DescribeNewView returns a function that adds to a record the paths that a view lacks or seals, or nil if that
// set is not new. Releases identifies the entries that made it, or is 0. IsAlone is set if the whole message was
// not sent.
func (j *Judge) DescribeNewView(v *Verdict, releases int, made *view.View, isAlone bool) func(*audit.Record) {
	set := report.ChangeSet{Pattern: v.question.Pattern, Action: string(v.question.Action), Releases: releases, Hash: made.Changes.Hash}
	if isAlone {
		set.Hash = ^set.Hash
	}
	if !j.isNew(set) {
		return nil
	}
	leftOut := made.Changes.LeftOut()
	j.reporter.CountNewPaths(set, leftOut)
	return func(record *audit.Record) {
		record.LeftOut, record.Sealed, record.ViewOnly = strings.Join(leftOut, ", "), strings.Join(made.Changes.Sealed(), ", "), isAlone
		if made.Kind == view.Whole {
			record.Reason = cmp.Or(record.Reason, "a release covers the whole message")
		} else if isAlone && v.question.Action == policy.Publish {
			record.Reason = cmp.Or(record.Reason, onlyAViewWasSent(v.question))
		}
	}
}

func onlyAViewWasSent(q *Question) string {
	if q.Destination.Known {
		return "only a view was sent, as the subject's max or the clearance of " + q.Destination.Name + ", the service in its to, is below the whole message"
	}
	return "only a view was sent, as the subject may not carry the whole message: to give that to cleared services, raise its max"
}

func (j *Judge) isNew(set report.ChangeSet) bool {
	if slices.Contains(j.lastSets[:], set) {
		return false
	}
	copy(j.lastSets[1:], j.lastSets[:])
	j.lastSets[0] = set
	return j.reporter.IsNewSet(set)
}

// CountSealed counts one value of a secret.
func (j *Judge) CountSealed(secret *config.Secret, outcome report.SealedOutcome) {
	last := &j.lastSealed[outcome]
	if last.secret != secret {
		last.secret, last.counter = secret, j.reporter.SealedValues.WithLabelValues(secret.Name, outcome.String())
	}
	last.counter.Inc()
}

func (j *Judge) recordOf(v *Verdict, subject, header []byte, future string) audit.Record {
	q := v.question
	record := audit.Record{
		Time: time.Now(), Service: j.Service.Name, Action: string(q.Action),
		Sender: q.Peer, Receiver: j.Service.Name, Subject: string(subject), Reply: q.IsReply, Queue: q.Queue,
		Label: j.Lattice.Format(v.Label), Verdict: v.Kind, Rule: v.Rule, Reason: cmp.Or(v.cause, v.decision.Reason),
		Revision: j.Engine.Revision(), Future: future, TraceID: cmp.Or(traceID(TraceParent(header)), traceID(j.RequestTrace)),
	}
	if q.Action == policy.Publish || q.Action == policy.Reply {
		record.Sender, record.Receiver = j.Service.Name, q.Peer
	}
	if v.BreaksPromise() {
		record.Reason = j.interfaceFix(v)
	} else if v.cause == "" && !j.Engine.ReplacesLevels() && v.isAboveAClearance() {
		record.Reason += ": " + j.fix(v)
	} else if q.About != "" && record.Reason != "" {
		record.Reason = q.About + ": " + record.Reason
	}
	switch {
	case v.note == "":
	case v.cause == "" && !v.BreaksPromise(): // why there is no view is the likelier thing to mend
		record.Reason = v.note + "; without a view, " + record.Reason
	default:
		record.Reason += "; " + v.note
	}
	return record
}

var traceParent = regexp.MustCompile(`^[0-9a-f]{2}-([0-9a-f]{32})-[0-9a-f]{16}-[0-9a-f]{2}`)

// TraceParentSize is the length of a W3C traceparent header, or of the part that all its versions share.
const TraceParentSize = len("00-0123456789abcdef0123456789abcdef-0123456789abcdef-01")

// TraceParent returns that much of the header, or nil. Libraries that use Go's http.Header capitalise its name.
func TraceParent(header []byte) []byte {
	if len(header) < TraceParentSize {
		return nil
	}
	for name, value := range wire.Fields(header) {
		if (string(name) == "traceparent" || string(name) == "Traceparent") && len(value) >= TraceParentSize {
			return value[:TraceParentSize]
		}
	}
	return nil
}

func traceID(parent []byte) string {
	if parts := traceParent.FindSubmatch(parent); parts != nil {
		return string(parts[1])
	}
	return ""
}
