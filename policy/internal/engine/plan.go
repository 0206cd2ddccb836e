package engine

import (
	"context"
	"encoding/binary"
	"hash/maphash"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/cache"
	"github.com/sluice/sluice/policy/internal/reads"
)

// The bounds of an engine's caches.
const (
	maxPlans    = 4096
	maxVerdicts = 8192
)

// noClass is the class of a subject that passes none of the policy's comparisons.
var noClass reads.Class

var hashSeed = maphash.MakeSeed()

// Plan caches the verdicts on the messages that share some [Facts]. It is safe for concurrent use.
type Plan struct {
	// constant is set once the verdict is known not to depend on the message.
	constant atomic.Pointer[Decision]
	// ordinary caches the verdict for subjects that match none of the policy's tests of input.subject, which
	// is the usual case.
	ordinary atomic.Pointer[verdict]
	// levels is set once the level rules are known not to depend on the message.
	levels atomic.Pointer[ruling]
	engine *Engine
	id     uint64
	facts  Facts
}

// verdict is what the cache knows of the messages that share a key.
type verdict struct {
	key string
	// decision is nil if the key does not determine the verdict. Then finer says which parts of the message a
	// more detailed key must cover, and is 0 if no key can determine it.
	decision *Decision
	finer    reads.Set
}

// Plan returns the plan for facts. Nothing is evaluated until [Plan.Decide].
func (e *Engine) Plan(facts Facts) *Plan {
	slots := e.plans.Set(maphash.Comparable(hashSeed, facts))
	if plan := slots.Find(func(known *Plan) bool { return known.facts == facts }); plan != nil {
		return plan
	}
	plan := &Plan{engine: e, id: e.lastPlan.Add(1), facts: facts}
	// These come off the wire, and may be slices of something much larger.
	fromWire := [...]*string{&plan.facts.From, &plan.facts.Params, &plan.facts.Queue, &plan.facts.Destination.Name}
	size := 0
	for _, text := range fromWire {
		*text = strings.Clone(*text)
		size += len(*text)
	}
	if size <= 2*reads.MaxKeySize {
		slots.Put(plan)
	}
	return plan
}

// Constant returns the verdict on every message, or nil unless that is known to be one and the same.
func (p *Plan) Constant() *Decision { return p.constant.Load() }

// Decide returns the verdict on a message, and the time spent in OPA. A cache hit neither allocates nor locks.
func (p *Plan) Decide(message reads.Message) (*Decision, time.Duration) {
	if decision := p.Constant(); decision != nil {
		return decision, 0
	}
	return p.decide(message)
}

// decide looks the message up under ever more detailed keys: first the class of its subject alone, and then
// with its subject, headers or parts of its payload added.
func (p *Plan) decide(message reads.Message) (*Decision, time.Duration) {
	class := p.engine.Program.reads.ClassOf(message.Subject)
	for covered := reads.Comparisons; ; {
		known := p.ordinary.Load()
		if known == nil || covered != reads.Comparisons || class != noClass {
			known = p.lookUp(covered, class, message)
		}
		switch {
		case known == nil:
			return p.learn(covered, class, message)
		case known.decision != nil:
			return known.decision, 0
		case known.finer == 0:
			result := p.engine.evaluate(context.Background(), p.facts, message, nil, nil)
			return result.decision, result.took
		}
		covered = known.finer
	}
}

// learn evaluates a message and files the verdict under a key that covers all it read.
func (p *Plan) learn(covered reads.Set, class reads.Class, message reads.Message) (*Decision, time.Duration) {
	tracer := p.engine.Program.reads.NewTracer()
	result := p.engine.evaluate(context.Background(), p.facts, message, tracer, nil)
	switch {
	case result.failure != nil: // cache nothing: it may not fail again, and a time-out leaves the reads incomplete
	case tracer.Found == 0:
		p.constant.Store(result.decision)
	default:
		if finer := covered | tracer.Found&reads.Keyable; finer&^reads.Payload != covered&^reads.Payload {
			p.remember(covered, class, message, verdict{finer: finer})
			covered = finer
		}
		if tracer.Found&^reads.Keyable == 0 {
			p.remember(covered, class, message, verdict{decision: result.decision})
		} else {
			p.remember(covered, class, message, verdict{})
		}
	}
	return result.decision, result.took
}

func (p *Plan) lookUp(covered reads.Set, class reads.Class, message reads.Message) *verdict {
	if p.engine.verdicts == nil {
		return nil
	}
	var room [reads.MaxKeySize]byte
	key, ok := p.appendKey(room[:0], covered, class, message)
	if !ok {
		return nil
	}
	return p.slots(covered, key).Find(func(known *verdict) bool { return known.key == string(key) })
}

func (p *Plan) slots(covered reads.Set, key []byte) *cache.Set[verdict] {
	if covered&reads.Probes != 0 {
		return p.engine.byPayload.Set(maphash.Bytes(hashSeed, key))
	}
	return p.engine.verdicts.Set(maphash.Bytes(hashSeed, key))
}

func (p *Plan) remember(covered reads.Set, class reads.Class, message reads.Message, known verdict) {
	if covered == reads.Comparisons && class == noClass {
		p.ordinary.Store(&known)
		return
	}
	if key, ok := p.appendKey(nil, covered, class, message); ok && len(key) <= reads.MaxKeySize {
		known.key = string(key)
		p.slots(covered, key).Put(&known)
	}
}

func (p *Plan) appendKey(key []byte, covered reads.Set, class reads.Class, message reads.Message) ([]byte, bool) {
	return p.engine.Program.reads.AppendKey(binary.AppendUvarint(key, p.id), covered, class, p.facts.Format, message)
}
