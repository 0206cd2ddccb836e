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

// Facts is the part of a policy's input that many messages share: the Action, the wrapped
// Service, who the message is From, its Label, and the further fields of [engine.Facts].
type Facts = engine.Facts

// Declared is the bounds of a subject, if Known: its Limit, Ceiling, To and Terms.
type Declared = engine.Declared

// Destination is the Name and Clearance, if Known, of a subject's "to" or of a reply's caller.
type Destination = engine.Destination

// Message is the part of the input that differs from message to message: Subject, Header and Payload.
type Message = reads.Message

// Decision is a verdict: Allow, or the Rule that blocked and its Reason, and the Label that
// results. It is shared and must not be changed. [engine.Decision] describes every field.
type Decision = engine.Decision

// Explanation is a Decision, the rule that it came At, its Steps, and the Detail of a policy-error.
type Explanation = engine.Explanation

// Step is the label Before and After one classify or declassify Rule, its Reason, and where it is At.
type Step = engine.Step

// Position is a File and Line of Rego. Its String method returns "file:line".
type Position = syntax.Position

// Plan decides the messages that share some [Facts]. It is safe for concurrent
// use, has a fixed size, and works for as long as it is held.
type Plan engine.Plan

// Plan returns the plan for facts. Nothing is evaluated until [Plan.Decide].
func (e *Engine) Plan(facts Facts) *Plan { return (*Plan)(e.core.Plan(facts)) }

// Constant returns the verdict on every message, or nil unless that is known to be one and the same.
func (p *Plan) Constant() *Decision { return (*engine.Plan)(p).Constant() }

// Decide returns the verdict on a message, never nil, and the time spent in
// OPA, which is 0 exactly when the verdict came from the cache. Then it neither
// allocates nor locks.
func (p *Plan) Decide(message Message) (*Decision, time.Duration) {
	return (*engine.Plan)(p).Decide(message)
}

// Explain gives the verdict that [Plan.Decide] would, from the same code but
// without the cache, and says which rules led to it.
func (e *Engine) Explain(ctx context.Context, facts Facts, message Message) Explanation {
	return e.core.Explain(ctx, facts, message)
}
