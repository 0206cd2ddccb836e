// Package judge asks the policy about each flow on behalf of package door, caches the answers, and reports
// the verdicts. It holds no level rule and chooses no label.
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
	// Reserve is how many bytes of max_payload are kept back from the service, for a stamp or a future's
	// record.
	Reserve int
	// Keys is nil for a sidecar without a keyring.
	Keys *crypt.Keys
	// Seals has the keys of the secrets that the service is cleared for, and of no other.
	Seals *seal.Keys
	// Readers lists the labels that views are made for: each clearance in sluice.yaml, the lowest label, and
	// each label that the service releases to, in case a service with that clearance is added later.
	Readers []labels.Label
	// Unwrapped lists the services that have no sidecar.
	Unwrapped []*config.Service
	// ByReturns has one entry of sluice.yaml for each distinct label above the lowest that a subject can give
	// its replies.
	ByReturns []*config.Subject

	// rules has the view rules of the service itself, of each service that a subject's history names, and of
	// nil for no sender.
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

// UseKeys gives a new revision its keyring. It adds room for encryption to Reserve even if encryption is off,
// because a client that is already connected would not learn of a lower max_payload later. The room is
// doubled, as a future's value may be encrypted twice.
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

	// explaining is set if the judge bypasses its cache and explains each verdict.
	explaining context.Context

	lastCase *Case
	// terms and mayHaveViews are those of subject, the last that was asked about. The second is worked out on demand.
	subject                  []byte
	terms                    *config.Terms
	mayHaveViews, knowsViews bool
	// lastSets caches the most recent change sets, so that consecutive similar messages skip the reporter's
	// lock.
	lastSets [4]report.ChangeSet
	// lastSealed caches, for each outcome, the counter of the last secret.
	lastSealed [2]struct {
		secret  *config.Secret
		counter prometheus.Counter
	}
	// shapes is nil until audit mode needs it.
	shapes *shape.Recorder
	// lastAudited is the last allowed flow that got a record in audit mode, and nil after Settle.
	lastAudited        *Verdict
	lastAuditedSubject []byte
	// Cache hits and repeats of an allowed flow are counted here, without atomics, until Settle adds them to
	// the metrics.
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

// Settle adds the locally kept counts to the metrics. Call it before the goroutine waits or ends.
func (j *Judge) Settle() {
	j.lastAudited = nil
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

// Terms returns what sluice.yaml says about a subject. It caches the last look-up.
func (j *Judge) Terms(subject []byte) *config.Terms {
	if j.terms == nil || !bytes.Equal(subject, j.subject) {
		j.subject, j.terms = append(j.subject[:0], subject...), j.System.Terms(subject)
		j.knowsViews = false
	}
	return j.terms
}

// MayHaveViews reports whether one of the service's releases, or a declared field, concerns what it publishes on subject.
func (j *Judge) MayHaveViews(subject []byte) bool {
	if terms := j.Terms(subject); !j.knowsViews {
		j.mayHaveViews, j.knowsViews = len(terms.Fields(false)) > 0 || j.RulesOf(j.Service).Names(subject, false), true
	}
	return j.mayHaveViews
}

// Mark returns the service's high-water mark: the join of its holds and of everything that it has received.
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
