package policy

import (
	"context"
	"encoding/binary"
	"hash/maphash"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/cache"
)

// The bounds of an engine's caches. Nothing larger than maxKeySize is kept.
const (
	maxPlans    = 4096
	maxVerdicts = 8192
	maxKeySize  = 384
)

var hashSeed = maphash.MakeSeed()

// Plan decides the messages that share some [Facts]. It is safe for concurrent
// use, has a fixed size, and works for as long as it is held.
type Plan struct {
	// constant is set once the verdict is known not to depend on the message.
	constant atomic.Pointer[Decision]
	// ordinary is the verdict for subjects that pass none of the policy's comparisons.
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
	// decision is nil if the key does not settle it. Then finer says what a key
	// that might must cover, and is 0 if none can.
	decision *Decision
	finer    reads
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
	if size <= 2*maxKeySize {
		slots.Put(plan)
	}
	return plan
}

// Constant returns the verdict on every message, or nil unless that is known to be one and the same.
func (p *Plan) Constant() *Decision { return p.constant.Load() }

// Decide returns the verdict on a message, never nil, and the time spent in
// OPA, which is 0 exactly when the verdict came from the cache. Then it neither
// allocates nor locks.
func (p *Plan) Decide(message Message) (*Decision, time.Duration) {
	if decision := p.Constant(); decision != nil {
		return decision, 0
	}
	return p.decide(message)
}

// decide looks under ever finer keys: the subject's class, then the subject, headers or parts of the payload too.
func (p *Plan) decide(message Message) (*Decision, time.Duration) {
	class := p.engine.program.reads.subjects.classOf(message.Subject)
	for covered := readsClass; ; {
		known := p.ordinary.Load()
		if known == nil || covered != readsClass || class.named != 0 || class.passed != 0 {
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
func (p *Plan) learn(covered reads, class class, message Message) (*Decision, time.Duration) {
	tracer := p.engine.program.reads.newTracer()
	result := p.engine.evaluate(context.Background(), p.facts, message, tracer, nil)
	switch {
	case result.failure != nil: // it may not fail again, and a time-out cuts the reads short
	case tracer.found == 0:
		p.constant.Store(result.decision)
	default:
		if finer := covered | tracer.found&keyable; finer&^readsPayload != covered&^readsPayload {
			p.remember(covered, class, message, verdict{finer: finer})
			covered = finer
		}
		if tracer.found&^keyable == 0 {
			p.remember(covered, class, message, verdict{decision: result.decision})
		} else {
			p.remember(covered, class, message, verdict{})
		}
	}
	return result.decision, result.took
}

func (p *Plan) lookUp(covered reads, class class, message Message) *verdict {
	if p.engine.verdicts == nil {
		return nil
	}
	var room [maxKeySize]byte
	key, ok := p.appendKey(room[:0], covered, class, message)
	if !ok {
		return nil
	}
	return p.slots(covered, key).Find(func(known *verdict) bool { return known.key == string(key) })
}

func (p *Plan) slots(covered reads, key []byte) *cache.Set[verdict] {
	if covered&readsProbes != 0 {
		return p.engine.byPayload.Set(maphash.Bytes(hashSeed, key))
	}
	return p.engine.verdicts.Set(maphash.Bytes(hashSeed, key))
}

func (p *Plan) remember(covered reads, class class, message Message, known verdict) {
	if covered == readsClass && class.named == 0 && class.passed == 0 {
		p.ordinary.Store(&known)
		return
	}
	if key, ok := p.appendKey(nil, covered, class, message); ok && len(key) <= maxKeySize {
		known.key = string(key)
		p.slots(covered, key).Put(&known)
	}
}

// appendKey reports false for a message that has no key.
func (p *Plan) appendKey(key []byte, covered reads, class class, message Message) (_ []byte, ok bool) {
	key = binary.AppendUvarint(binary.AppendUvarint(key, uint64(covered)), p.id)
	key = binary.AppendUvarint(key, uint64(class.named))
	key = binary.AppendUvarint(key, class.passed)
	if covered&readsSubject != 0 {
		key = append(binary.AppendUvarint(key, uint64(len(message.Subject))), message.Subject...)
	}
	if covered&readsProbes != 0 {
		if key, ok = p.engine.program.reads.payload.appendKey(key, covered, p.facts.Format, message.Payload); !ok {
			return key, false
		}
	}
	if covered&readsHeaders == 0 {
		return key, true
	}
	wanted := p.engine.program.reads.headers
	for block := message.Header; len(block) > 0; {
		var name, value []byte
		name, value, block = cutHeader(block)
		start := len(key)
		if key = appendLower(key, name); wanted != nil && !wanted[string(key[start:])] {
			key = key[:start]
			continue
		}
		key = append(append(append(key, ':'), value...), '\n')
	}
	return key, true
}
