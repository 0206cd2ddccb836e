package engine

import (
	"context"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy/internal/reads"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// Explanation is a verdict and how it came about.
type Explanation struct {
	Decision Decision
	// At is the rule that blocked or allowed, or the expression that failed. It
	// is the zero value where there is none, as after a time-out.
	At syntax.Position
	// DeniedAt is the rule behind Decision.Denial.
	DeniedAt syntax.Position
	// Steps lists each classify and declassify that fired, in order.
	Steps []Step
	// Detail is the full text behind a policy-error. It may quote the payload, so
	// it is for the person who asked and never for a log.
	Detail string
}

// Step is what one classify or declassify rule did to the label, which may be nothing.
type Step struct {
	// Rule is "classify" or "declassify".
	Rule          string
	Before, After labels.Label
	Reason        string
	At            syntax.Position
}

// Explain gives the verdict that [Plan.Decide] would, from the same code but
// without the cache, and says which rules led to it.
func (e *Engine) Explain(ctx context.Context, facts Facts, message reads.Message) Explanation {
	outcome := e.evaluate(ctx, facts, message, nil, &ruleTracer{})
	explanation := Explanation{Decision: *outcome.decision, At: outcome.at, DeniedAt: outcome.deniedAt, Steps: outcome.steps}
	if outcome.failure != nil {
		explanation.Detail = outcome.failure.detail
	}
	return explanation
}

// ruleTracer records which rule produced which value.
type ruleTracer struct{ fired []firing }

type firing struct {
	document ast.Ref
	value    *ast.Term
	at       syntax.Position
}

func (*ruleTracer) Enabled() bool               { return true }
func (*ruleTracer) Config() topdown.TraceConfig { return topdown.TraceConfig{} }

func (t *ruleTracer) TraceEvent(event topdown.Event) {
	rule, ok := event.Node.(*ast.Rule)
	if !ok || event.Op != topdown.ExitOp || len(rule.Head.Args) > 0 {
		return
	}
	value := rule.Head.Value
	if value == nil {
		value = rule.Head.Key
	}
	t.fired = append(t.fired, firing{syntax.PathOf(rule.Module, rule), event.Plug(value), syntax.PositionOf(rule.Location)})
}

// find returns the rule that gave document the value or member. Failing that it
// returns one that built the document some other way. A nil tracer finds nothing.
func (t *ruleTracer) find(document ast.Ref, value *ast.Term) (at syntax.Position) {
	if t == nil {
		return at
	}
	for _, fired := range t.fired {
		if !fired.document.HasPrefix(document) {
			continue
		}
		if at = fired.at; fired.value.Equal(value) {
			break
		}
	}
	return at
}
