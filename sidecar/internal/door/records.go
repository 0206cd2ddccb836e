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
	var describe func(*audit.Record)
	if len(d.faces.all) > 0 && verdict.Pass {
		describe = d.describeLowestFace
	}
	d.judge.RecordSent(verdict, &d.whole.Message, future, describe)
	d.recordViews(verdict)
	if verdict.Pass && d.shared.partlySeen.isUsed.Load() && verdict.Action() == policy.Publish {
		d.recordOverwrite(verdict)
	}
}

func (d *ToBus) describeLowestFace(record *audit.Record) {
	record.Sealed, record.ViewOnly = joinPaths(d.faces.all[len(d.faces.all)-1].View.Changes.Sealed()), d.faces.viewOnly
}

// recordViews counts what was done to make the views of the message in hand, and audits each new way of that once.
func (d *ToBus) recordViews(verdict *Verdict) {
	f, reporter := &d.faces, d.shared.options.Reporter
	if why := d.MissingView(); why != "" {
		d.recordNoView(verdict, &d.whole.Message, why)
	}
	if !verdict.Pass || len(f.all) == 0 {
		return
	}
	for _, secret := range f.made.Sealed {
		d.judge.CountSealed(secret, report.Sealed)
	}
	if f.viewOnly {
		reporter.ViewOnly.WithLabelValues(string(verdict.Action())).Inc()
	}
	for _, face := range f.all {
		if face.View != nil {
			d.judge.RecordView(face.Verdict, &d.whole.Message, f.made.Releases, face.View, f.viewOnly)
		}
	}
}

// recordNoView tells that a reader gets less of a message than sluice.yaml seems to give it. The
// reader's sidecar sees only that the message is too high, so this is the one place that can name the cause.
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
	if f.opened == nil || !verdict.Pass && verdict.Rule != report.RuleSealed {
		d.judge.Record(verdict, f.subject, f.flow.Header, f.id)
	} else {
		d.recordOpened(f, verdict)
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
	if f.made != nil {
		if d.judge.RecordView(verdict, &f.flow, 0, f.made, false); d.unmade != "" {
			d.recordNoView(verdict, &f.flow, d.unmade)
		}
	}
	if f.kind() == wire.PartView && subject.HasPrefix(f.subject, kvPrefix) && len(f.flow.Payload) > 0 {
		d.shared.partlySeen.set(f.subject, true)
	}
}

// recordUnlabelled tells that a stored message without a label counts as low, on a subject whose
// messages can be above the service. It may be from before Sluice, and hold anything.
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

func (d *ToService) recordOpened(f *face, verdict *Verdict) {
	opened, reporter := f.opened, d.shared.options.Reporter
	describe := func(record *audit.Record) {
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
	d.judge.RecordDescribed(verdict, &f.flow, f.id, len(opened.Failures) > 0, describe)
	if len(opened.Failures) > 0 && verdict.Rule == "" {
		reporter.WarnRarely("sealed text was delivered unopened", func() []slog.Attr {
			record := audit.Record{Subject: string(f.subject)}
			describe(&record)
			record = record.Clipped()
			return []slog.Attr{slog.String("subject", record.Subject), slog.String("paths", record.NotOpened), slog.String("fix", record.Reason)}
		})
	}
	if verdict.Pass && len(opened.Fields) > 0 {
		d.recordOpenedValues(f, verdict, opened)
	}
}

func (d *ToService) recordOpenedValues(f *face, verdict *Verdict, opened *view.Opened) {
	var paths uint64 // stands for the set of them
	d.openedFields = d.openedFields[:0]
	for _, field := range opened.Fields {
		if d.judge.CountSealed(field.Secret, report.Opened); !slices.Contains(d.openedFields, field) {
			d.openedFields, paths = append(d.openedFields, field), paths+maphash.String(recordSeed, field.Name)
		}
	}
	d.judge.RecordOnce(verdict, &f.flow, paths, func(record *audit.Record) { record.Opened = joinPaths(opened.Paths()) })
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

// recordOverwrite tells of a put that destroys fields which its writer never saw.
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
