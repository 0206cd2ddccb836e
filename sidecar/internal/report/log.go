package report

import (
	"context"
	"log/slog"
	"time"

	"github.com/sluice/sluice/internal/audit"
)

// A series is logged at most once in logEvery, and a sidecar's log as a whole is
// limited too, so that a service cannot flood it.
const (
	logEvery       = 10 * time.Second
	linesPerSecond = 10
	burstOfLines   = 100
)

// DueForLog reports whether a block that was just counted should be logged. If
// so, the caller calls LogBlock.
func (r *Reporter) DueForLog(series *Series) bool {
	now, last := time.Now().UnixNano(), series.loggedAt.Load()
	return now-last >= int64(logEvery) && r.logLimit.Allow() && series.loggedAt.CompareAndSwap(last, now)
}

// LogBlock logs a blocked or audited flow. It leaves out the record's reason,
// which may depend on high data.
func (r *Reporter) LogBlock(series *Series, record audit.Record, fix string) {
	record = record.Clipped()
	message := "blocked"
	if record.Verdict == audit.Audited {
		message = "would block"
	}
	line := r.log.With("action", record.Action, "subject", record.Subject, "label", record.Label, "rule", record.Rule)
	if series.Peer != "" {
		line = line.With("peer", series.Peer)
	}
	count := series.count.Load()
	if skipped := int64(count-series.loggedCount.Swap(count)) - 1; skipped > 0 {
		line = line.With("not_logged", skipped)
	}
	line.Warn(message, "fix", fix)
}

// Warn logs a fault that traffic can repeat, within the sidecar's log limit.
func (r *Reporter) Warn(message string, attributes ...slog.Attr) {
	if r.logLimit.Allow() {
		r.log.LogAttrs(context.Background(), slog.LevelWarn, message, attributes...)
	}
}

// WarnRarely is Warn for a line whose attributes are costly to build. It builds them only if the line will be
// logged.
func (r *Reporter) WarnRarely(message string, attributes func() []slog.Attr) {
	if r.logLimit.Allow() {
		r.log.LogAttrs(context.Background(), slog.LevelWarn, message, attributes()...)
	}
}

// Info logs a rare event.
func (r *Reporter) Info(message string, attributes ...slog.Attr) {
	r.log.LogAttrs(context.Background(), slog.LevelInfo, message, attributes...)
}
