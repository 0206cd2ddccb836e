package judge

import (
	"hash/maphash"
	"time"

	"github.com/sluice/sluice/internal/cache"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/policy"
)

// longestKept is the most bytes of text from the wire that one cache entry may hold.
const longestKept = 512

var hashSeed = maphash.MakeSeed()

// Case caches the policy's plan for one Question, and the verdicts that its messages have had. All the judges
// of a Revision share it.
type Case struct {
	question Question
	plan     *policy.Plan
	verdicts cache.Set[Verdict]
}

// newCases returns a table with room for a few flows on each subject in sluice.yaml, sparse enough that they
// do not push each other out.
func newCases(system *config.System) cache.Table[Case] {
	return cache.NewTable[Case](4096 + 16*len(system.Subjects))
}

// Ask returns the verdict on one message of a flow. The caller records the
// verdict that it finally acts on.
func (j *Judge) Ask(q *Question, message policy.Message) *Verdict {
	if j.lastCase == nil || j.lastCase.question != *q {
		j.lastCase = j.Open(q)
	}
	return j.Decide(j.lastCase, &message)
}

// Open returns the case of a question, which is valid for as long as the Revision is.
func (j *Judge) Open(q *Question) *Case {
	set := j.cases.Set(q.hash())
	c := set.Find(func(known *Case) bool { return known.question == *q })
	if c == nil {
		c = &Case{question: *q, plan: j.Engine.Plan(q.Facts)}
		if len(q.Params)+len(q.Queue) <= longestKept {
			set.Put(c)
		}
	}
	return c
}

// hash covers only the fields in which questions commonly differ. Hashing all of them would take longer than
// the rest of a message's handling.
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

// Decide is Ask for a question that has been opened.
func (j *Judge) Decide(c *Case, message *policy.Message) *Verdict {
	if j.explaining != nil {
		return j.explain(&c.question, *message)
	}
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
	if decision.Unreadable {
		j.reporter.UnreadableBodies.Inc()
	}
	v := c.verdicts.Find(func(known *Verdict) bool { return known.decision == decision || *known.decision == *decision })
	if v == nil {
		v = j.carryOut(&c.question, decision)
		c.verdicts.Put(v)
	}
	return v
}
