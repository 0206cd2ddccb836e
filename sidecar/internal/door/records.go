package door

import (
	"hash/maphash"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/cache"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// This file tells operators what a door did to the content of a message. It decides nothing.

var recordSeed = maphash.MakeSeed()

func joinPaths(paths []string) string { return strings.Join(paths, ", ") }

// record counts, logs and audits the message in hand.
func (d *ToBus) record(verdict *Verdict, future string) {
	describe := d.recordViews(verdict)
	isNew := describe != nil
	if !isNew && len(d.faces.all) > 0 && verdict.Pass {
		describe = d.describeLowestFace
	}
	d.judge.RecordSent(verdict, &d.whole.Message, future, isNew, describe)
	if verdict.Pass && d.shared.partlySeen.isUsed.Load() && verdict.Action() == policy.Publish {
		d.recordOverwrite(verdict)
	}
}

func (d *ToBus) describeLowestFace(record *audit.Record) {
	record.Sealed, record.ViewOnly = joinPaths(d.faces.all[len(d.faces.all)-1].View.Changes.Sealed()), d.faces.viewOnly
}

// recordViews counts what was done to make the views of the message in hand, and audits each new way of that once.
// The lowest view belongs in the message's own record, so if that one is new, it returns a function that describes it.
func (d *ToBus) recordViews(verdict *Verdict) func(*audit.Record) {
	f, reporter := &d.faces, d.shared.options.Reporter
	if why := d.MissingView(); why != "" {
		d.recordNoView(verdict, &d.whole.Message, why)
	}
	if !verdict.Pass || len(f.all) == 0 {
		return nil
	}
	for _, secret := range f.made.Sealed {
		d.judge.CountSealed(secret, report.Sealed)
	}
	if f.viewOnly {
		reporter.ViewOnly.WithLabelValues(string(verdict.Action())).Inc()
	}
	higher, lowest := f.all[:len(f.all)-1], &f.all[len(f.all)-1]
	for _, face := range higher {
		if face.View == nil {
			continue
		}
		if describe := d.judge.DescribeNewView(face.Verdict, f.made.Releases, face.View, f.viewOnly); describe != nil {
			d.judge.RecordFurther(face.Verdict, &d.whole.Message, describe)
		}
	}
	return d.judge.DescribeNewView(lowest.Verdict, f.made.Releases, lowest.View, f.viewOnly)
}

// recordViewsAhead is recordViews for a call, whose own record waits for its future. That record is not made if
// the store fails, so a new view gets one of its own.
func (d *ToBus) recordViewsAhead(verdict *Verdict) {
	if describe := d.recordViews(verdict); describe != nil {
		d.judge.RecordFurther(verdict, &d.whole.Message, describe)
	}
}

// recordNoView records that a reader gets less of a message than sluice.yaml seems to give it. Only the sidecar that
// tried to make the view knows the cause. Any other sees just a message that is too high.
func (f *frame) recordNoView(verdict *Verdict, message *policy.Message, why string) {
	reporter := f.shared.options.Reporter
	if reporter.NoView.Inc(); verdict.Rule != "" {
		return // the record of the refusal says why
	}
	f.judge.RecordOnce(verdict, message, maphash.String(recordSeed, why), func(record *audit.Record) {
		record.NoView = why
		reporter.Warn("a message has no view, or a smaller one", slog.String("subject", record.Clipped().Subject), slog.String("cause", why))
	})
}

// record counts, logs and audits the delivery of a face.
func (d *ToService) record(f *face, verdict *Verdict) {
	var newView func(*audit.Record)
	if verdict.Pass && f.made != nil {
		newView = d.judge.DescribeNewView(verdict, 0, f.made, false)
	}
	if f.opened == nil || !verdict.Pass && verdict.Rule != report.RuleSealed {
		d.judge.RecordDescribed(verdict, f.subject, f.flow.Header, f.id, newView != nil, newView)
	} else {
		d.recordOpened(f, verdict, newView)
	}
	if !verdict.Pass {
		return
	}
	if d.judge.Service.Audit {
		d.judge.NoteGiven(&f.flow, f.from, f.isReply())
	}
	if f.way == stored && !f.stamp.Present {
		d.recordUnlabelled(f, verdict)
	}
	if f.unmade != "" {
		d.recordNoView(verdict, &f.flow, f.unmade)
	}
	if subject.HasPrefix(f.subject, kvPrefix) && f.kind() == wire.PartView && len(f.flow.Payload) > 0 {
		d.shared.partlySeen.set(f.subject, true)
	}
}

// recordUnlabelled warns that a stored message without a stamp was delivered as low, although its subject can carry
// more than the service is cleared for. The message may be from before Sluice, and hold anything.
func (d *ToService) recordUnlabelled(f *face, verdict *Verdict) {
	const fix = "a stored message has no label, so it was delivered as if it were harmless: if it is from before Sluice, name its sender under the subject's history"
	terms := d.judge.Terms(f.subject)
	if terms.History != "" || terms.Limit.FlowsTo(d.judge.Service.Clearance) || len(f.flow.Payload) == 0 {
		return
	}
	d.judge.RecordOnce(verdict, &f.flow, maphash.String(recordSeed, fix), func(record *audit.Record) {
		record.Reason = fix
		d.shared.options.Reporter.Warn("a stream holds messages without a label", slog.String("subject", record.Clipped().Subject), slog.String("fix", fix))
	})
}

// recordOpened records a face with sealed text. NewView describes the face if it is a new kind of view, and is nil otherwise.
func (d *ToService) recordOpened(f *face, verdict *Verdict, newView func(*audit.Record)) {
	opened, reporter := f.opened, d.shared.options.Reporter
	describe := func(record *audit.Record) {
		if newView != nil {
			newView(record)
		}
		if verdict.Pass {
			record.Opened = joinPaths(opened.Paths())
		}
		if len(opened.Failures) > 0 {
			record.NotOpened, record.Reason = joinPaths(opened.FailedPaths()), notOpenedCause(opened.WorstFailure())
		}
	}
	// The count comes first, so that whoever sees the record finds it in the metric.
	for _, failure := range opened.Failures {
		reporter.NotOpened.WithLabelValues(report.ReasonFor(failure.Cause)).Inc()
	}
	isNew := verdict.Pass && d.judge.IsFirst(verdict, d.countOpened(opened))
	d.judge.RecordDescribed(verdict, f.flow.Subject, f.flow.Header, f.id, isNew || newView != nil || len(opened.Failures) > 0, describe)
	if len(opened.Failures) > 0 && verdict.Rule == "" {
		reporter.WarnRarely("sealed text was delivered unopened", func() []slog.Attr {
			record := audit.Record{Subject: string(f.subject)}
			describe(&record)
			record = record.Clipped()
			return []slog.Attr{slog.String("subject", record.Subject), slog.String("paths", record.NotOpened), slog.String("fix", record.Reason)}
		})
	}
}

// countOpened counts the values that were opened, and returns a hash of the set of their paths.
func (d *ToService) countOpened(opened *view.Opened) (paths uint64) {
	d.openedFields = d.openedFields[:0]
	for _, field := range opened.Fields {
		if d.judge.CountSealed(field.Secret, report.Opened); !slices.Contains(d.openedFields, field) {
			d.openedFields, paths = append(d.openedFields, field), paths+maphash.String(recordSeed, field.Name)
		}
	}
	return paths
}

const kvPrefix = "$KV."

// partlySeen remembers the last keys of which the service was given a view that lacks something.
type partlySeen struct {
	// isUsed keeps the lock off the path of a service that has seen no such view.
	isUsed atomic.Bool
	mu     sync.Mutex
	keys   cache.Map[uint64, bool]
}

// set notes whether the value under a key is one that the service has seen only a part of, and reports whether it was.
func (p *partlySeen) set(key []byte, isPartial bool) (was bool) {
	hash := maphash.Bytes(recordSeed, key)
	p.mu.Lock()
	defer p.mu.Unlock()
	if was = p.keys.Get(hash); isPartial {
		p.keys.Put(hash, true)
		p.isUsed.Store(true)
	} else {
		p.keys.Delete(hash)
	}
	return was
}

// recordOverwrite records a KV write that replaces a value of which the writer was given only a part.
func (d *ToBus) recordOverwrite(verdict *Verdict) {
	const cause = "the writer saw only a view of this value, so the fields that it did not see are lost: seal them, or give the writer keys of its own"
	if !subject.HasPrefix(d.whole.Subject, kvPrefix) || !d.shared.partlySeen.set(d.whole.Subject, false) || len(d.whole.Payload) == 0 {
		return
	}
	reporter := d.shared.options.Reporter
	reporter.ViewOverwrites.Inc()
	d.judge.RecordFurther(verdict, &d.whole.Message, func(record *audit.Record) {
		record.Reason = cause
		reporter.Warn("a write replaced fields that its writer never saw", slog.String("subject", record.Clipped().Subject), slog.String("fix", cause))
	})
}
