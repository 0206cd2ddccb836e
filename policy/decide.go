package policy

import (
	"context"
	"time"

	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/engine"
	"github.com/sluice/sluice/policy/internal/reads"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// Action is what a service is doing: input.action.
type Action = builtin.Action

// The actions.
const (
	Publish   Action = builtin.Publish
	Reply     Action = builtin.Reply
	Deliver   Action = builtin.Deliver
	Subscribe Action = builtin.Subscribe
	Get       Action = builtin.Get
	Stream    Action = builtin.Stream
)

// The rules that can block a flow.
const (
	RuleInterface   = engine.RuleInterface
	RuleDestination = engine.RuleDestination
	RuleClearance   = engine.RuleClearance
	RuleFuture      = engine.RuleFuture
	RuleQueue       = engine.RuleQueue
	RulePolicy      = engine.RulePolicy
	RulePolicyError = engine.RulePolicyError
)

// Facts is the part of a policy's input that many messages share, such as the action, the service, the sender
// and the label. [engine.Facts] describes every field.
type Facts = engine.Facts

// Declared holds the bounds that sluice.yaml sets for a subject. [engine.Declared] describes every field.
type Declared = engine.Declared

// Destination is the one known receiver of a message: the service in its subject's "to", or the caller that a
// reply is for.
type Destination = engine.Destination

// Message is the part of the input that differs from message to message: Subject, Header and Payload.
type Message = reads.Message

// Decision is a verdict: whether the message is allowed, its resulting label, and the rule and reason if it
// is blocked. It is shared and must not be changed. [engine.Decision] describes every field.
type Decision = engine.Decision

// Explanation is a [Decision] together with the rules that led to it. [engine.Explanation] describes every
// field.
type Explanation = engine.Explanation

// Step is what one classify or declassify rule did to the label. [engine.Step] describes every field.
type Step = engine.Step

// Position is a File and Line of Rego. Its String method returns "file:line".
type Position = syntax.Position

// Plan decides, and caches the verdicts on, all messages that have the same [Facts]. It is safe for
// concurrent use, has a fixed size, and stays usable for as long as the caller keeps it.
type Plan engine.Plan

// Plan returns the plan for facts. Nothing is evaluated until [Plan.Decide].
func (e *Engine) Plan(facts Facts) *Plan { return (*Plan)(e.core.Plan(facts)) }

// Constant returns the verdict if it is known to be the same for every message of this plan, and otherwise
// nil.
func (p *Plan) Constant() *Decision { return (*engine.Plan)(p).Constant() }

// Decide returns the verdict on a message, never nil, and the time spent in OPA, which is 0 exactly when the
// verdict came from the cache. A cached verdict takes no allocation and no lock.
func (p *Plan) Decide(message Message) (*Decision, time.Duration) {
	return (*engine.Plan)(p).Decide(message)
}

// Explain gives the verdict that [Plan.Decide] would, from the same code but
// without the cache, and says which rules led to it.
func (e *Engine) Explain(ctx context.Context, facts Facts, message Message) Explanation {
	return e.core.Explain(ctx, facts, message)
}
