package learn

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
)

// The values of a record's action.
const (
	publish   = "publish"
	reply     = "reply"
	deliver   = "deliver"
	subscribe = "subscribe"
	get       = "get"
	stream    = "stream"
)

// flow is what tells one kind of record from another.
type flow struct {
	service, action  string
	sender, receiver string
	// subject is a valid pattern that matches the record's subject.
	subject, label string
	reply, queued  bool
	verdict        audit.Verdict
	rule           string
	// shape is nil if the record has none. Equal shapes share a pointer.
	shape *audit.Shape
}

func (f flow) passed() bool { return f.verdict != audit.Audited && f.verdict != audit.Blocked }

// isOrdinary is false for what needs no entry in a list: replies, futures and server APIs.
func (f flow) isOrdinary() bool {
	return !f.reply && f.action != reply && f.action != get && f.rule != "reserved" && !subject.IsReserved(f.subject)
}

func (f flow) isSent() bool  { return f.isOrdinary() && f.action == publish }
func (f flow) isHeard() bool { return f.isOrdinary() && f.action != publish }

// isOutgoing is true of a service's own messages and replies on ordinary subjects.
func (f flow) isOutgoing() bool {
	return f.isSent() || f.action == reply && f.rule != "reserved" && !subject.IsReserved(f.subject)
}

// isRead is true of stream reads and queue groups, which need clearance for every message.
func (f flow) isRead() bool {
	return f.isHeard() && (f.action == stream || f.action == subscribe && f.queued)
}

// origin returns the service that sent the flow's message, or "".
func (f flow) origin() string {
	if f.action == publish || f.action == reply {
		return f.service
	}
	return f.sender
}

// size is roughly the memory that f takes.
func (f flow) size() int {
	const fixed = 256
	return fixed + len(f.sender) + len(f.receiver) + len(f.subject) + len(f.label) + len(f.verdict) + len(f.rule)
}

// What a Traffic may hold, in bytes, however long its logs are.
const (
	maxFlowBytes  = 12 << 20
	maxShapeBytes = 8 << 20
)

// Traffic is the distinct flows of some audit logs. The zero value is empty.
type Traffic struct {
	// Warnings says what was skipped or could not be kept.
	Warnings []string

	records   int
	flows     map[flow]bool
	flowBytes int
	// crowded holds the patterns that have replaced their many subjects.
	crowded    subject.Index[string]
	isFull     bool
	shapes     map[string]*audit.Shape
	shapeBytes int
}

func (t *Traffic) warn(format string, args ...any) {
	if warning := fmt.Sprintf(format, args...); !slices.Contains(t.Warnings, warning) {
		t.Warnings = append(t.Warnings, warning)
	}
}

func (t *Traffic) add(r record) bool {
	switch r.Action {
	case publish, reply, deliver, subscribe, get, stream:
	default:
		return false
	}
	if !config.IsServiceName(r.Service) || r.Verdict == "" {
		return false
	}
	if t.flows == nil {
		t.flows, t.shapes = map[flow]bool{}, map[string]*audit.Shape{}
	}
	t.records++
	t.keep(flow{
		service: r.Service, action: r.Action, sender: r.Sender, receiver: r.Receiver,
		subject: asPattern(strings.TrimPrefix(r.Subject, subject.CallPrefix)), label: r.Label,
		reply: r.Reply, queued: r.Queue != "", verdict: r.Verdict, rule: r.Rule, shape: t.shape(r.Shape),
	})
	if t.flowBytes > maxFlowBytes && !t.isFull {
		t.compact()
	}
	return true
}

func (t *Traffic) keep(f flow) {
	if strings.HasPrefix(f.subject, "_INBOX.") {
		f.subject = "_INBOX.>"
	}
	for _, pattern := range t.crowded.AppendMatches(nil, []byte(f.subject)) {
		if subject.Covers(pattern, f.subject) {
			f.subject = pattern
		}
	}
	if !t.flows[f] && !t.isFull {
		t.flows[f] = true
		t.flowBytes += f.size()
	}
}

func (t *Traffic) shape(text json.RawMessage) *audit.Shape {
	if known := t.shapes[string(text)]; known != nil || len(text) == 0 {
		return known
	}
	var shape *audit.Shape
	switch {
	case t.shapeBytes > maxShapeBytes:
		t.warn("the logs hold more shapes than learn keeps, so the releases may lack fields: learn from fewer services at a time")
	case json.Unmarshal(text, &shape) != nil:
		t.warn("a record's shape cannot be read, so the releases may lack fields")
		return nil
	case shape != nil:
		t.shapes[string(text)] = shape
		t.shapeBytes += len(text)
	}
	return shape
}
