// Package judge computes the label of a flow, puts it to the policy, and reports
// the verdict. It holds no level rule of its own.
package judge

import (
	"bytes"

	"github.com/sluice/sluice/internal/cache"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/fields"
	"github.com/sluice/sluice/sidecar/internal/mark"
	"github.com/sluice/sluice/sidecar/internal/report"
)

// View is one revision of the configuration and policy, as one service sees it.
// A message is judged under a single View from start to end.
type View struct {
	Engine  *policy.Engine
	System  *config.System
	Lattice *labels.Lattice
	Service *config.Service
	// Reserve is the room that a stamp or a future's record needs beside a message.
	Reserve int

	cases  cache.Table[openCase]
	claims memo[claims]
	stamps memo[Stamp]
}

// NewView returns the named service's view of engine.
func NewView(engine *policy.Engine, name string) (*View, error) {
	system := engine.System()
	service, err := system.Find(name)
	if err != nil {
		return nil, err
	}
	longestLabel := 0
	for _, level := range system.Lattice.Levels() {
		longestLabel = max(longestLabel, len(level))
	}
	for _, tag := range system.Lattice.Tags() {
		longestLabel += 1 + len(tag)
	}
	const fixedPart = 256
	return &View{engine, system, system.Lattice, service, fixedPart + 2*longestLabel, newCases(system), newMemo[claims](), newMemo[Stamp]()}, nil
}

// Judge decides flows for one goroutine. It remembers what it has worked out, so
// a repeated flow takes no lock and no allocation.
type Judge struct {
	*View
	mark     *mark.Mark
	reporter *report.Reporter

	lastCase        *openCase
	lastPublication recent[publication]
	lastArrival     recent[arrival]
	subject         []byte
	terms           *config.Terms
	fields          fields.Finder
	// Until Settle, cache hits and the repeats of an allowed flow are counted here.
	hits     int
	repeats  uint64
	repeated *report.Series
}

// New returns a Judge that works under view.
func New(view *View, mark *mark.Mark, reporter *report.Reporter) *Judge {
	return &Judge{View: view, mark: mark, reporter: reporter}
}

// Use switches to view, if that is another one.
func (j *Judge) Use(view *View) {
	if j.View != view {
		j.restart(view)
	}
}

func (j *Judge) restart(view *View) {
	j.Settle()
	*j = Judge{View: view, mark: j.mark, reporter: j.reporter}
}

// Settle passes on the counts that were kept locally. It is due before the
// goroutine waits or ends.
func (j *Judge) Settle() {
	if j.hits > 0 {
		j.reporter.CacheHits.Add(float64(j.hits))
		j.hits = 0
	}
	j.settleRepeats()
}

func (j *Judge) settleRepeats() {
	if j.repeats > 0 {
		j.repeated.Add(j.repeats)
		j.repeats = 0
	}
}

// Terms returns what is declared for a subject.
func (j *Judge) Terms(subject []byte) *config.Terms {
	if j.terms == nil || !bytes.Equal(subject, j.subject) {
		j.subject, j.terms = append(j.subject[:0], subject...), j.System.Terms(subject)
	}
	return j.terms
}

// Declared returns the label that a subject's terms give to a body.
func (j *Judge) Declared(terms *config.Terms, body []byte) labels.Label {
	return j.fields.Declared(terms, body)
}

// Mark returns all that the service may know: what it holds and what it was given.
func (j *Judge) Mark() labels.Label { return j.mark.In(j.Lattice).Join(j.Service.Holds) }

// Parse reads a label from the wire, where "" is the lowest and a bad name is Unknown.
func (v *View) Parse(text string) labels.Label {
	if text == "" {
		return labels.Label{}
	}
	label, _ := v.Lattice.Parse(text) // Unknown on error
	return label
}

// Text is the inverse of Parse.
func (v *View) Text(label labels.Label) string {
	if label.IsLowest() {
		return ""
	}
	return v.Lattice.Format(label)
}
