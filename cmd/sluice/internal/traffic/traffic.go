// Package traffic reads audit logs and rehearses their flows: it plays them through the sidecars' own checks and policy
// under a given sluice.yaml. A log holds no data, so each message is played by a stand-in, which has the recorded shape
// and made-up values. Both "sluice learn" and "sluice check --traffic" rely on that rehearsal.
package traffic

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
)

// These limit the bytes that a Traffic keeps, however long its logs are.
const (
	maxFlowBytes  = 12 << 20
	maxShapeBytes = 6 << 20
)

// Traffic is the distinct flows of some audit logs. The zero value is empty.
type Traffic struct {
	// Warnings says what was skipped or could not be kept.
	Warnings []string

	records   int
	flows     map[Flow]bool
	flowBytes int
	// crowded holds the patterns that compact has put in place of many similar subjects.
	crowded subject.Index[string]
	isFull  bool
	// shapes holds each distinct shape, keyed by a digest of its JSON.
	shapes     map[digest]*audit.Shape
	shapeBytes int
	// texts interns the paths and type names, since most occur in many shapes.
	texts map[string]string
}

type digest = [sha256.Size]byte

// ErrNoRecords is returned when the logs hold no audit record.
var ErrNoRecords = errors.New("the logs hold no audit record: run each sidecar with --audit-log, and its service in audit mode")

// Records returns how many records have been read.
func (t *Traffic) Records() int { return t.records }

// Flows returns the distinct flows, in an order that does not depend on that of the records.
func (t *Traffic) Flows() []Flow {
	digests := map[*audit.Shape]string{}
	for sum, shape := range t.shapes {
		digests[shape] = string(sum[:])
	}
	return slices.SortedFunc(maps.Keys(t.flows), func(a, b Flow) int {
		return cmp.Or(cmp.Compare(a.Service, b.Service), cmp.Compare(a.Subject, b.Subject), cmp.Compare(a.Action, b.Action),
			cmp.Compare(a.Sender, b.Sender), cmp.Compare(a.Receiver, b.Receiver), cmp.Compare(digests[a.Shape], digests[b.Shape]),
			cmp.Compare(a.Label, b.Label), cmp.Compare(a.Rule, b.Rule), cmp.Compare(a.Verdict, b.Verdict),
			falseFirst(a.Reply, b.Reply), falseFirst(a.Queued, b.Queued))
	})
}

func falseFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case b:
		return -1
	}
	return 1
}

func (t *Traffic) warn(format string, args ...any) {
	if warning := fmt.Sprintf(format, args...); !slices.Contains(t.Warnings, warning) {
		t.Warnings = append(t.Warnings, warning)
	}
}

func (t *Traffic) add(r record) bool {
	switch r.Action {
	case Publish, Reply, Deliver, Subscribe, Get, Stream:
	default:
		return false
	}
	if !config.IsServiceName(r.Service) || r.Verdict == "" {
		return false
	}
	if t.flows == nil {
		t.flows, t.shapes, t.texts = map[Flow]bool{}, map[digest]*audit.Shape{}, map[string]string{}
	}
	t.records++
	t.keep(Flow{
		Service: r.Service, Action: r.Action, Sender: r.Sender, Receiver: r.Receiver,
		Subject: asPattern(strings.TrimPrefix(r.Subject, subject.CallPrefix)), Label: r.Label,
		Reply: r.Reply, Queued: r.Queue != "", Verdict: r.Verdict, Rule: r.Rule, Shape: t.shape(r.Shape),
	})
	if t.flowBytes > maxFlowBytes && !t.isFull {
		t.compact()
	}
	return true
}

func (t *Traffic) keep(f Flow) {
	if strings.HasPrefix(f.Subject, "_INBOX.") {
		f.Subject = "_INBOX.>"
	}
	for _, pattern := range t.crowded.AppendMatches(nil, []byte(f.Subject)) {
		if subject.Covers(pattern, f.Subject) {
			f.Subject = pattern
		}
	}
	if !t.flows[f] && !t.isFull {
		t.flows[f] = true
		t.flowBytes += f.size()
	}
}

func (t *Traffic) shape(text json.RawMessage) *audit.Shape {
	if len(text) == 0 {
		return nil
	}
	sum := sha256.Sum256(text)
	if known := t.shapes[sum]; known != nil {
		return known
	}
	var shape *audit.Shape
	switch {
	case t.shapeBytes > maxShapeBytes:
		t.warn("the logs hold more shapes than can be kept, so some fields are missed: take fewer services at a time")
	case json.Unmarshal(text, &shape) != nil:
		t.warn("a record's shape cannot be read, so its fields are missed")
		return nil
	case shape != nil:
		t.shapes[sum], shape.Fields = shape, t.shared(shape.Fields)
		t.shapeBytes += len(text)
	}
	return shape
}

func (t *Traffic) shared(fields map[string]string) map[string]string {
	once := func(text string) string {
		if _, isKnown := t.texts[text]; !isKnown {
			t.texts[text] = text
		}
		return t.texts[text]
	}
	copied := make(map[string]string, len(fields))
	for path, kind := range fields {
		copied[once(path)] = once(kind)
	}
	return copied
}
