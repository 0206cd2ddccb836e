// Package regotest runs a policy's Rego tests as a sidecar would see the rules.
package regotest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/storage/inmem"
	"github.com/open-policy-agent/opa/v1/tester"
	"github.com/open-policy-agent/opa/v1/topdown"

	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/engine"
	"github.com/sluice/sluice/policy/internal/reads"
	"github.com/sluice/sluice/policy/internal/source"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// Outcome is how a Rego test ended.
type Outcome string

// The outcomes.
const (
	Passed  Outcome = "pass"
	Failed  Outcome = "fail"
	Skipped Outcome = "skip"
)

// Result is the result of one test_ rule.
type Result struct {
	Name    string          `json:"name"`
	At      syntax.Position `json:"at"`
	Outcome Outcome         `json:"outcome"`
	// Cause is the error, or the expression that did not hold.
	Cause string `json:"cause,omitempty"`
	// Output is what the test printed.
	Output string `json:"output,omitempty"`
}

// Report is the results, in file and line order, and the policy's warnings.
type Report struct {
	Tests    []Result `json:"tests"`
	Warnings []string `json:"warnings"`
}

// Run runs the tests whose names match filter, among a policy's sources and the further paths.
func Run(ctx context.Context, sources *source.Snapshot, paths []string, filter string) (*Report, error) {
	loaded, err := engine.New(sources)
	if err != nil {
		return nil, err
	}
	if err := sources.Include(paths); err != nil {
		return nil, err
	}
	report := &Report{Tests: []Result{}, Warnings: append([]string{}, loaded.Program.Warnings...)}
	results, err := startTests(ctx, sources, filter, report)
	if err != nil {
		return nil, syntax.FaultsOf(sources.System.File, err)
	}
	for result := range results {
		report.Tests = append(report.Tests, summarise(result))
	}
	slices.SortFunc(report.Tests, func(a, b Result) int {
		return cmp.Or(cmp.Compare(a.At.File, b.At.File), cmp.Compare(a.At.Line, b.At.Line))
	})
	return report, ctx.Err()
}

// startTests adds to report what is known before they run.
func startTests(ctx context.Context, sources *source.Snapshot, filter string, report *Report) (<-chan *tester.Result, error) {
	user, err := source.Parse(sources, true)
	if err != nil {
		return nil, err
	}
	store := inmem.NewFromASTObject(user.Document(sources.System))
	graph, err := source.NewRuleGraph(user)
	if err != nil {
		return nil, err
	}
	tests, foreign := findTests(graph)
	for _, test := range foreign {
		name := strings.TrimPrefix(syntax.PathOf(test.Module, test).String(), "data.")
		if selected, _ := regexp.MatchString(filter, "data."+name); selected { // it has been compiled once
			report.Tests = append(report.Tests, Result{Name: name, At: syntax.PositionOf(test.Location), Outcome: Skipped, Cause: "it tests rules that Sluice does not load"})
		}
	}
	kept := graph.Reach(slices.Concat(tests, graph.At(builtin.SluicePath))...)
	if staleConfig(user, sources.System, graph.Reach(tests...)) {
		report.Warnings = append(report.Warnings, syntax.Finding(user.ConfigCopy.Location,
			"this copy of sluice.yaml is out of date, so 'opa test' may give other results: run 'sluice policy helpers'").String())
	}
	if err := graph.KeepOnly(user, kept); err != nil {
		return nil, err
	}
	modules, err := user.WithBuiltIns()
	if err != nil {
		return nil, err
	}
	compiler, err := builtin.NewCompiler(reads.HoistGuards)
	if err != nil {
		return nil, err
	}
	return tester.NewRunner().SetCompiler(compiler.WithEnablePrintStatements(true)).
		SetStore(store).SetModules(modules).Filter(filter).
		RaiseBuiltinErrors(true). // as in a sidecar
		EnableTracing(true).RunTests(ctx, nil)
}

func summarise(result *tester.Result) Result {
	summary := Result{
		Name: strings.TrimPrefix(result.Package, "data.") + "." + result.Name,
		At:   syntax.PositionOf(result.Location), Outcome: Failed, Output: string(result.Output),
	}
	switch {
	case result.Skip:
		summary.Outcome = Skipped
	case result.Error != nil:
		summary.Cause = result.Error.Error()
		if cause, ok := errors.AsType[*topdown.Error](result.Error); ok && cause.Location != nil {
			summary.Cause = fmt.Sprintf("%s: %s", syntax.PositionOf(cause.Location), cause.Message)
		}
	case result.Fail:
		summary.Cause = failedExpression(result)
	default:
		summary.Outcome = Passed
	}
	return summary
}

// failedExpression finds the last expression of the test's own body that did not hold.
func failedExpression(result *tester.Result) string {
	var cases []string
	for path, sub := range result.SubResults.Iter {
		if sub.Fail && len(sub.SubResults) == 0 {
			cases = append(cases, strings.Join(path, "/"))
		}
	}
	if len(cases) > 0 {
		return "these cases fail: " + strings.Join(cases, ", ")
	}
	var body uint64
	var failed *ast.Location
	for _, event := range result.Trace {
		switch {
		case event.Op == topdown.EnterOp && event.HasRule() && syntax.PositionOf(event.Location) == syntax.PositionOf(result.Location):
			body = event.QueryID
		case event.Op == topdown.FailOp && event.HasExpr() && body != 0 && event.QueryID == body:
			failed = event.Location
		}
	}
	if failed == nil {
		return "the rule is not true"
	}
	return fmt.Sprintf("%s: this does not hold: %s", syntax.PositionOf(failed), strings.Join(strings.Fields(string(failed.Text)), " "))
}
