// Package door holds the two ways by which data leaves a sidecar: [ToBus] and
// [ToService]. A socket takes only a [Publication] or a [Delivery], and nothing
// outside this package can fill either.
//
// A caller hands a door a message as it came, and never a label. The door chooses the
// label, carries out the verdict, and tells whoever must hear of a refusal (notices.go).
// The level rules are Rego.
//
// The comments here use these words, beside those of docs/glossary.md:
//
//   - The message in hand is the one that a door is working on. A door has one at a time.
//   - The whole is a message as its sender wrote it. A face is the whole or one of its views.
//   - The terms of a subject are all that sluice.yaml declares about it.
//   - A route is the reply subject that a request has on the bus. It names the caller's inbox
//     (its target), the caller's context, and each subject that the request was sent on (its hops).
//   - A revision is one version of sluice.yaml with its policy. A reload makes a new one.
//   - To join labels is to take the lowest label that is at least as high as each.
package door

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/mark"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Verdict is what a door did with a flow.
type Verdict = judge.Verdict

// Message is a PUB or MSG as it came, with its header block taken apart.
type Message struct {
	wire.Frame
	wire.Header
}

// Shared is what all the doors of one sidecar have in common.
type Shared struct {
	life     context.Context
	revision atomic.Pointer[judge.Revision]
	mark     *mark.Mark
	key      *route.Key
	options  Options
	// importers holds the names of the callers that the log has said are in another account.
	importers  sync.Map
	partlySeen partlySeen
	traces     traces
}

// Options describes the sidecar that doors belong to.
type Options struct {
	Reporter *report.Reporter
	// Service is all of the service's subscriptions.
	Service Service
	// Streams is nil where no bus can be asked, as when a flow is explained.
	Streams *streams.Gate
	// OpenTicket reads the ticket of a future, and is nil without a store.
	OpenTicket func(string) (store.Ticket, error)
	// Instance tells this process from its replicas.
	Instance string
	// TakesLine reports whether the bus takes a control line of that length; by default, as most servers do.
	TakesLine func(length int) bool
}

// NewShared returns what doors share. Look-ups end with life.
func NewShared(life context.Context, revision *judge.Revision, mark *mark.Mark, options Options) *Shared {
	if options.TakesLine == nil {
		options.TakesLine = wire.FitsDefaultLine
	}
	s := &Shared{life: life, mark: mark, key: route.NewKey(), options: options}
	s.revision.Store(revision)
	return s
}

// Revision returns the configuration and policy in force.
func (s *Shared) Revision() *judge.Revision { return s.revision.Load() }

// Use puts a revision in force, from each goroutine's next message on.
func (s *Shared) Use(revision *judge.Revision) { s.revision.Store(revision) }

// Doors is one goroutine's pair of doors.
type Doors struct {
	ToBus     ToBus
	ToService ToService
	frame
}

// frame is what the two doors of a pair share.
type frame struct {
	shared *Shared
	bus    Bus
	judge  *judge.Judge
	signer route.Signer
	finder view.Finder
	// spare reads the message in hand in another format than its own, when a second subject's declared fields are
	// looked for.
	spare      format.Body
	carried    carriedViews
	encrypting encrypting
	// lastStamp caches the last stamp that was parsed, as consecutive messages often have the same.
	lastStamp struct {
		own   []byte
		stamp *judge.Stamp
	}
	// scratch holds a requested subject while its terms are looked up.
	scratch []byte
	// trace holds the traceparent header of the request that the message in hand replies to.
	trace [judge.TraceParentSize]byte
}

// Open returns a pair of doors whose publications go to bus.
func (s *Shared) Open(bus Bus) *Doors {
	d := &Doors{frame: frame{shared: s, bus: bus, judge: judge.New(s.Revision(), s.mark, s.options.Reporter), signer: route.NewSigner(s.key)}}
	d.ToBus = ToBus{frame: &d.frame, name: []byte(d.judge.Service.Name)}
	d.ToService = ToService{frame: &d.frame}
	return d
}

// Refresh takes up the revision in force, and reports whether that is a new one. Call it before each message, which
// is then judged under one revision throughout.
func (d *Doors) Refresh() bool {
	revision := d.shared.Revision()
	if revision == d.judge.Revision {
		return false
	}
	d.judge.Use(revision)
	d.lastStamp.stamp, d.ToBus.last, d.ToService.last = nil, lastLookUps[publishing]{}, lastLookUps[liveMessage]{}
	return true
}

// Settle adds the counts that this goroutine has kept to the metrics. Call it before the goroutine waits or ends.
func (d *Doors) Settle() { d.judge.Settle() }

// System returns sluice.yaml as the message in hand is judged by it.
func (f *frame) System() *config.System { return f.judge.System }

// Service returns the service's entry in System.
func (f *frame) Service() *config.Service { return f.judge.Service }

// Discard counts a message that is dropped without being a flow to the service.
func (f *frame) Discard(reason string) {
	f.shared.options.Reporter.Discarded.WithLabelValues(reason).Inc()
}

func (f *frame) fitsLine(length int) bool { return f.shared.options.TakesLine(length) }

// refuse records that a flow on name is stopped for a reason of the sidecar's own.
func (f *frame) refuse(action policy.Action, name, lines []byte, rule, cause string) *Verdict {
	verdict := f.judge.Refuse(action, rule, cause)
	f.judge.Record(verdict, name, lines, "")
	return verdict
}

// isStoppedByPolicy reports whether a deny rule, or a failure of the policy, is the cause of a verdict.
func isStoppedByPolicy(verdict *Verdict) bool {
	return verdict.Rule == policy.RulePolicy || verdict.Rule == policy.RulePolicyError
}

// IsReserved reports whether a subject or pattern is not for ordinary messages.
func IsReserved[T string | []byte](system *config.System, name T) bool {
	return subject.IsReserved(name) || len(system.APIPrefixes) > 0 && streams.UnderPrefix(name, system.APIPrefixes)
}

// IsInbox reports whether a subject or pattern lies in the name space that NATS
// sets aside for replies. No service's stream may capture it.
func IsInbox[T string | []byte](name T) bool { return subject.HasPrefix(name, "_INBOX.") }

// lastLookUp caches the last policy look-up, for consecutive similar messages. The field from holds everything that
// the question was built from, so within one revision an equal value means the same question. The zero value has no
// terms, and so matches no message.
type lastLookUp[T comparable] struct {
	from T
	open *judge.Case
}

// lastLookUps has one entry for whole messages and one for views. A door judges them in turn, so a single entry would
// never hit.
type lastLookUps[T comparable] [2]lastLookUp[T]

func (r *lastLookUps[T]) of(isView bool) *lastLookUp[T] {
	if isView {
		return &r[1]
	}
	return &r[0]
}

// setSubjectBounds fills in what terms say about the subject that a message travels on.
func setSubjectBounds(q *judge.Question, terms *config.Terms) {
	q.Pattern, q.Format = terms.Pattern, terms.Format
	q.Declared = policy.Declared{Known: true, Limit: terms.Limit, Ceiling: terms.Ceiling, To: terms.To}
	if q.Params != "" {
		q.Declared.Terms = terms
	}
}

// mostReturned returns the highest label that sluice.yaml can give a reply on a route. Every hop counts, so a caller
// cannot lower the label by adding a low subject to the route.
func (f *frame) mostReturned(back *route.Route) (label labels.Label) {
	for name := range back.Requested(&f.scratch) {
		label = label.Join(f.judge.Terms(name).ReturnsCeiling)
	}
	return label
}

// bodyIn returns a message's body, ready to be read in the given format. It reuses the message's own reader if that
// has the same format. Otherwise the result is valid until the next call.
func (f *frame) bodyIn(in *format.Format, message *policy.Message) *format.Body {
	if message.Body.Is(in, message.Payload) {
		return message.Body
	}
	f.spare.Reset(in, message.Header, message.Payload)
	return &f.spare
}

// declared returns the label that terms give a message on their subject.
func (f *frame) declared(terms *config.Terms, message *policy.Message) labels.Label {
	if len(terms.Fields(false)) == 0 {
		return terms.Level
	}
	return f.finder.Declared(terms, false, f.bodyIn(terms.Format, message))
}

// declaredReply returns the declared label of a reply on a route. Rest is that label without the declared fields that
// a view can take out. A view can do so only for a subject whose replies are in the given format.
func (f *frame) declaredReply(back *route.Route, message *policy.Message, in *format.Format, isStamped bool) (label, rest labels.Label) {
	for name := range back.Requested(&f.scratch) {
		if string(name) == route.UnknownSubject {
			most := f.mostReturned(back) // the real subjects are concealed, so any of their fields may be present
			return most, most
		}
		terms := f.judge.Terms(name)
		declared := f.declaredReturn(terms, message, isStamped)
		if label = label.Join(declared); terms.ReturnsFormat == in {
			declared = terms.Returns
		}
		rest = rest.Join(declared)
	}
	return label, rest
}

// declaredElsewhere returns the label that the later hops of a route declare for a reply without a stamp. A reader
// makes views by the first hop alone, so it cannot take out the fields that only a later one declares.
func (f *frame) declaredElsewhere(back *route.Route, message *policy.Message) (label labels.Label) {
	isFirst := true
	for name := range back.Requested(&f.scratch) {
		if !isFirst {
			label = label.Join(f.declaredReturn(f.judge.Terms(name), message, false))
		}
		isFirst = false
	}
	return label
}

// declaredReturn returns the label that terms give a reply. A stream's ack of a publish arrives like a reply, but is
// not the service's answer, so returns_sealed does not apply to it.
func (f *frame) declaredReturn(terms *config.Terms, message *policy.Message, isStamped bool) labels.Label {
	if len(terms.Fields(true)) == 0 {
		return terms.Returns
	}
	body := f.bodyIn(terms.ReturnsFormat, message)
	if isStamped || len(terms.ReturnsSealed) == 0 || !streams.IsPublishAck(message.Payload) {
		return f.finder.Declared(terms, true, body)
	}
	return terms.Returns.Join(f.finder.Held(terms.ReturnFields, body))
}

// secretsOf returns how secret the text of a route is, since subjects and inbox names can hold data too. Target is the
// label of the inbox, and of whatever else a service that passed the route on may have written. Subjects is the label
// of the requested subjects.
func (f *frame) secretsOf(back *route.Route) (target, subjects labels.Label) {
	context := f.judge.Parse(string(back.Label))
	// A declared or tracked sender's context leaves out the subject's level, but the inbox was chosen for a message at
	// that level.
	target, subjects = context.Join(f.judge.Terms(back.First(&f.scratch)).Level), context
	if back.Kind != route.Future {
		target = target.Join(f.judge.System.Terms(back.Target).Level)
	}
	for name := range back.Requested(&f.scratch) {
		subjects = subjects.Join(f.judge.Terms(name).Ceiling)
	}
	return target, subjects
}
