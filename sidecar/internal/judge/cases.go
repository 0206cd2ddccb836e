package judge

import (
	"hash/maphash"
	"time"

	"github.com/sluice/sluice/internal/cache"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/policy"
)

// longestKept bounds the text from the wire that a remembered thing may hold on to.
const longestKept = 512

var hashSeed = maphash.MakeSeed()

// openCase is a question that has been asked, and the verdicts that its messages
// have had. All the judges of a View share it.
type openCase struct {
	question Question
	plan     *policy.Plan
	verdicts cache.Set[Verdict]
}

// recent spares a run of like messages even the making of their question. That is
// sound as a method of the immutable View makes it, out of from alone.
type recent[T comparable] struct {
	from T
	open *openCase
}

// newCases has room for a few flows on each declared subject, and is sparse enough
// that they do not push each other out.
func newCases(system *config.System) cache.Table[openCase] {
	return cache.NewTable[openCase](4096 + 16*len(system.Subjects))
}

// Ask returns the verdict on one message of a flow. The caller records the
// verdict that it finally acts on.
func (j *Judge) Ask(q *Question, message policy.Message) *Verdict {
	if j.lastCase == nil || j.lastCase.question != *q {
		j.lastCase = j.open(q)
	}
	return j.decide(j.lastCase, &message)
}

func (j *Judge) open(q *Question) *openCase {
	set := j.cases.Set(q.hash())
	c := set.Find(func(known *openCase) bool { return known.question == *q })
	if c == nil {
		c = &openCase{question: *q, plan: j.Engine.Plan(q.Facts)}
		if len(q.Params)+len(q.Queue) <= longestKept {
			set.Put(c)
		}
	}
	return c
}

// hash covers only what questions commonly differ in, as all of one would take
// longer than the rest of a message's path.
func (q *Question) hash() uint64 {
	const odd = 0x9e3779b97f4a7c15
	hash := maphash.Comparable(hashSeed, q.Label)
	for _, text := range [...]string{string(q.Action), q.Pattern, q.Peer, q.Params} {
		if hash *= odd; text != "" {
			hash += maphash.String(hashSeed, text)
		}
	}
	return hash
}

func (j *Judge) decide(c *openCase, message *policy.Message) *Verdict {
	decision, took := c.plan.Constant(), time.Duration(0)
	if decision == nil {
		decision, took = c.plan.Decide(*message)
	}
	if took == 0 {
		j.hits++
	} else {
		j.reporter.CacheMisses.Inc()
		j.reporter.Evaluation.Observe(took.Seconds())
	}
	v := c.verdicts.Find(func(known *Verdict) bool { return known.decision == decision || *known.decision == *decision })
	if v == nil {
		v = j.carryOut(&c.question, decision)
		c.verdicts.Put(v)
	}
	return v
}
