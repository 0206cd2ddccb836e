// Package judge puts the doors' questions to the policy, remembers its answers,
// and reports the verdicts. It holds no level rule and chooses no label.
package judge

import (
	"bytes"
	"context"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sluice/sluice/internal/cache"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/seal"
	"github.com/sluice/sluice/internal/shape"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/crypt"
	"github.com/sluice/sluice/sidecar/internal/mark"
	"github.com/sluice/sluice/sidecar/internal/report"
)

// Revision is one revision of the configuration and policy, as one service sees it.
// A message is judged under a single Revision from start to end.
type Revision struct {
	Engine  *policy.Engine
	System  *config.System
	Lattice *labels.Lattice
	Service *config.Service
	// Reserve is the room that a stamp or a future's record needs beside a message.
	Reserve int
	// Keys is nil for a sidecar without a keyring.
	Keys *crypt.Keys
	// Seals has the keys of the secrets that the service is cleared for, and of no other.
	Seals *seal.Keys
	// Readers lists the labels that views are made for: each clearance in the file, each
	// label that the service releases to, for readers that are yet to come, and the lowest.
	Readers []labels.Label
	// Unwrapped lists the services that have no sidecar.
	Unwrapped []*config.Service
	// ByReturns holds, for each label that a subject returns at most, the first entry that does.
	ByReturns []*config.Subject

	// rules has those of the service, of each that is a subject's history, and of nil.
	rules  map[*config.Service]*view.Rules
	cases  cache.Table[Case]
	claims memo[Claims]
	stamps memo[Stamp]
	// vocabulary is nil outside audit mode.
	vocabulary *shape.Vocabulary
}

// NewRevision returns the named service's revision of engine.
func NewRevision(engine *policy.Engine, name string) (*Revision, error) {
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
	r := &Revision{
		Engine: engine, System: system, Lattice: system.Lattice, Service: service, Reserve: fixedPart + 2*longestLabel,
		cases: newCases(system), claims: newMemo[Claims](), stamps: newMemo[Stamp](),
	}
	if r.compileViews(); service.Audit {
		r.vocabulary = shape.NewVocabulary(service)
	}
	for _, other := range system.Services {
		if !other.Wrapped {
			r.Unwrapped = append(r.Unwrapped, other)
		}
	}
	returned := map[labels.Label]bool{{}: true}
	for _, entry := range system.Subjects {
		if most := entry.ReturnsCeiling(); !returned[most] {
			returned[most], r.ByReturns = true, append(r.ByReturns, entry)
		}
	}
	return r, nil
}

func (r *Revision) compileViews() {
	r.rules = map[*config.Service]*view.Rules{nil: view.Compile(r.System, nil), r.Service: view.Compile(r.System, r.Service)}
	for _, entry := range r.System.Subjects {
		if sender := r.System.Service(entry.History); r.rules[sender] == nil {
			r.rules[sender] = view.Compile(r.System, sender)
		}
	}
	add := func(reader labels.Label) {
		if !slices.Contains(r.Readers, reader) {
			r.Readers = append(r.Readers, reader)
		}
	}
	for _, other := range r.System.Services {
		add(other.Clearance)
	}
	for _, release := range r.Service.Releases {
		add(release.To)
	}
	add(labels.Label{})
}

// RulesOf returns the rules for the views of what sender sends: the service itself, or one
// that is a subject's history. For nil, no release applies.
func (r *Revision) RulesOf(sender *config.Service) *view.Rules { return r.rules[sender] }

// UseKeys gives a new revision its keyring. The room for encryption is set aside from
// the start, as a client that is connected would not learn of it later. A future's
// value may be encrypted twice.
func (r *Revision) UseKeys(keys *crypt.Keys) {
	r.Keys, r.Reserve = keys, r.Reserve+2*crypt.Overhead(len(r.Lattice.Tags()))
	r.Seals = keys.Ring().ForService(r.System, r.Service).Seals()
}

// EncryptionOverhead returns what encryption can add to a message with few headers that the service may be given.
func (r *Revision) EncryptionOverhead() int {
	if r.Keys == nil {
		return 0
	}
	_, tags := r.Lattice.Names(r.Service.Clearance)
	return crypt.Overhead(len(tags))
}

// Judge decides flows for one goroutine. It remembers what it has worked out, so
// a repeated flow takes no lock and no allocation.
type Judge struct {
	*Revision
	// RequestTrace is the traceparent header of the request whose reply is being judged, or nil.
	// A record names that trace if the reply has none of its own.
	RequestTrace []byte

	mark     *mark.Mark
	reporter *report.Reporter

	// explaining is set for a judge that tells how it came to each verdict.
	explaining context.Context

	lastCase *Case
	subject  []byte
	terms    *config.Terms
	// lastSets lets consecutive messages that are changed in the same ways skip the reporter's lock.
	lastSets [4]report.ChangeSet
	// lastSealed caches, for each outcome, the counter of the last secret.
	lastSealed [2]struct {
		secret  *config.Secret
		counter prometheus.Counter
	}
	// shapes is nil until audit mode needs it.
	shapes *shape.Recorder
	// Until Settle, cache hits and the repeats of an allowed flow are counted here.
	hits     int
	repeats  uint64
	repeated *report.Series
}

// New returns a Judge that works under revision.
func New(revision *Revision, mark *mark.Mark, reporter *report.Reporter) *Judge {
	return &Judge{Revision: revision, mark: mark, reporter: reporter}
}

// Use switches to another revision.
func (j *Judge) Use(revision *Revision) {
	j.Settle()
	*j = Judge{Revision: revision, mark: j.mark, reporter: j.reporter, explaining: j.explaining}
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

// Mark returns all that the service may know: what it holds and what it was given.
func (j *Judge) Mark() labels.Label { return j.mark.In(j.Lattice).Join(j.Service.Holds) }

// Parse reads a label from the wire, where "" is the lowest and a bad name is Unknown.
func (r *Revision) Parse(text string) labels.Label {
	if text == "" {
		return labels.Label{}
	}
	label, _ := r.Lattice.Parse(text) // Unknown on error
	return label
}

// Text is the inverse of Parse.
func (r *Revision) Text(label labels.Label) string {
	if label.IsLowest() {
		return ""
	}
	return r.Lattice.Format(label)
}
