package engine

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/metrics"
	"github.com/open-policy-agent/opa/v1/storage"
	"github.com/open-policy-agent/opa/v1/topdown"

	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy/internal/reads"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// evaluation is one trip through the policy: classify, declassify, then the verdict.
type evaluation struct {
	engine *Engine
	// facts change as classify and declassify apply.
	facts   Facts
	message []syntax.Field
	cancel  topdown.Cancel
	txn     storage.Transaction
	// reads and rules are optional tracers.
	reads *reads.Tracer
	rules *ruleTracer

	// unreadable is the set of payload reads that would not see what the body really holds, as when it cannot
	// be parsed.
	unreadable reads.Set

	steps               []Step
	classified          labels.Label
	declassified        string // the reason, if the label fell
	decidedAt, deniedAt syntax.Position
}

type result struct {
	decision     *Decision
	took         time.Duration
	failure      *failure
	steps        []Step
	at, deniedAt syntax.Position
}

// failure is why an evaluation gave no verdict. Its reason may be logged, but its detail may quote the
// message.
type failure struct {
	reason, detail string
	at             syntax.Position
}

func (f *failure) Error() string { return f.reason }

func failf(format string, args ...any) *failure {
	return &failure{reason: fmt.Sprintf(format, args...)}
}

func (e *Engine) evaluate(ctx context.Context, facts Facts, message reads.Message, tracer *reads.Tracer, rules *ruleTracer) result {
	start := time.Now()
	run := &evaluation{engine: e, facts: facts, cancel: topdown.NewCancel(), reads: tracer, rules: rules}
	decision, err := run.guarded(ctx, message)
	outcome := result{decision: decision, steps: run.steps, at: run.decidedAt, deniedAt: run.deniedAt}
	if err != nil {
		outcome.failure = describeFailure(err)
		outcome.decision = &Decision{Rule: RulePolicyError, Reason: clip(outcome.failure.reason), Label: facts.Label}
		outcome.at = outcome.failure.at
	}
	if run.unreadable != 0 && run.reads.Found&run.unreadable != 0 {
		copied := *outcome.decision // which may be shared
		copied.Unreadable, outcome.decision = true, &copied
	}
	outcome.took = max(time.Since(start), 1)
	return outcome
}

// guarded runs the evaluation, and turns a panic, a time-out or a read of an unreadable payload into an
// error.
func (v *evaluation) guarded(ctx context.Context, message reads.Message) (decision *Decision, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = &failure{reason: "OPA failed while evaluating the policy: this is a bug", detail: fmt.Sprint(cause)}
		}
	}()
	if v.facts.Service == nil {
		return nil, failf("no service was named")
	}
	deadline := v.engine.deadline
	ctx, stop := context.WithTimeout(ctx, deadline)
	defer stop()
	defer context.AfterFunc(ctx, v.cancel.Cancel)()
	store := v.engine.Program.store
	if v.txn, err = store.NewTransaction(ctx); err != nil {
		return nil, err
	}
	defer store.Abort(ctx, v.txn)

	payload := v.take(message)
	decision, err = v.decide(ctx)
	switch {
	// A built-in function that is cut short may report that as an ordinary result.
	case errors.Is(ctx.Err(), context.DeadlineExceeded) && (err != nil || v.engine.Program.reads.Anywhere&reads.World != 0):
		return nil, failf("the policy took longer than %s: simplify it, or raise --policy-deadline", deadline)
	case payload.Err != nil && v.reads.Found&payload.Refused != 0:
		return nil, failf("a rule reads the payload, which %v", payload.Err)
	}
	return decision, err
}

// take prepares the parts of the message that the policy might read. If some of the payload is unreadable, it
// turns on tracing, to find out whether any rule reads that part.
func (v *evaluation) take(message reads.Message) (payload reads.Shown) {
	index := v.engine.Program.reads
	if index.Anywhere&(reads.Comparisons|reads.Subject) != 0 {
		v.message = append(v.message, syntax.Item("subject", ast.StringTerm(string(message.Subject))))
	}
	if index.Anywhere&reads.Headers != 0 {
		v.message = append(v.message, syntax.Item("headers", reads.HeadersTerm(message.Header)))
	}
	if index.Anywhere&reads.Payload == 0 {
		return payload
	}
	payload = index.ShowPayload(v.facts.Format, message)
	if v.unreadable = payload.Refused; payload.Term != nil {
		v.message = append(v.message, syntax.Item("payload", payload.Term))
	} else if len(message.Payload) > 0 {
		v.unreadable = reads.Payload
	}
	if v.unreadable != 0 && v.reads == nil {
		v.reads = index.NewTracer()
	}
	return payload
}

// ask returns the query's documents, with nil for one that is undefined.
func (v *evaluation) ask(ctx context.Context, q *query) ([]*ast.Term, error) {
	program := v.engine.Program
	run := topdown.NewQuery(q.body).WithQueryCompiler(q.compiler).WithCompiler(program.Compiler).
		WithStore(program.store).WithTransaction(v.txn).WithCancel(v.cancel).WithMetrics(metrics.NoOp()).
		WithInput(inputTerm(v.engine.system.Lattice, v.facts, v.message)).
		WithIndexing(false).          // see reads.Tracer
		WithStrictBuiltinErrors(true) // or a deny rule that fails would be skipped
	if v.reads != nil && program.reads.Anywhere != 0 {
		run = run.WithQueryTracer(v.reads)
	}
	if v.rules != nil {
		run = run.WithQueryTracer(v.rules)
	}
	documents := make([]*ast.Term, len(q.results))
	answered := false
	err := run.Iter(ctx, func(bindings topdown.QueryResult) error {
		answered = true
		for i, name := range q.results {
			if found := bindings[name].Value.(*ast.Array); found.Len() > 0 {
				documents[i] = found.Elem(0)
			}
		}
		return nil
	})
	if err == nil && !answered {
		err = failf("the policy gave no answer")
	}
	return documents, err
}

var failedFunction = regexp.MustCompile(`^([a-z0-9_.]+): `)

// describeFailure words an error without OPA's own text, which quotes operands
// and so may quote the payload.
func describeFailure(err error) *failure {
	if described, ok := errors.AsType[*failure](err); ok {
		return described
	}
	described := &failure{reason: "the policy could not be evaluated", detail: err.Error()}
	cause, ok := errors.AsType[*topdown.Error](err)
	if !ok {
		return described
	}
	function := "a function"
	if match := failedFunction.FindStringSubmatch(cause.Message); match != nil && ast.BuiltinMap[match[1]] != nil {
		function = match[1]
	}
	switch cause.Code {
	case topdown.ConflictErr:
		described.reason = "rules give conflicting values: make their conditions exclusive, or chain them with else"
	case topdown.TypeErr:
		described.reason = function + " was given a value of the wrong type: test it first, as with is_string"
	case topdown.BuiltinErr:
		described.reason = function + " failed: 'sluice explain' shows why"
	case topdown.CancelErr:
		described.reason = "the evaluation was cancelled"
	}
	if described.at = syntax.PositionOf(cause.Location); described.at.File != "" {
		described.reason = described.at.String() + ": " + described.reason
	}
	return described
}
