package policy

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
)

// TestOptions selects Rego tests.
type TestOptions struct {
	Options
	// Paths are files and folders to load besides those that sluice.yaml lists.
	Paths []string
	// Run, if set, is a regular expression for the names of the tests to run.
	Run string
}

// Outcome is how a Rego test ended.
type Outcome string

// The outcomes.
const (
	Passed  Outcome = "pass"
	Failed  Outcome = "fail"
	Skipped Outcome = "skip"
)

// TestResult is the result of one test_ rule.
type TestResult struct {
	Name    string   `json:"name"`
	At      Position `json:"at"`
	Outcome Outcome  `json:"outcome"`
	// Cause is the error, or the expression that did not hold.
	Cause string `json:"cause,omitempty"`
	// Output is what the test printed.
	Output string `json:"output,omitempty"`
}

// TestReport is the results, in file and line order, and the policy's warnings.
type TestReport struct {
	Tests    []TestResult `json:"tests"`
	Warnings []string     `json:"warnings"`
}

// RunTests runs a policy's Rego tests with the built-in rules and sluice.yaml
// loaded. It returns an error if a sidecar would refuse the policy, or if the
// tests do not compile.
func RunTests(ctx context.Context, configFile string, opts TestOptions) (*TestReport, error) {
	if _, err := regexp.Compile(opts.Run); err != nil {
		return nil, fmt.Errorf("the filter for test names: %w", err)
	}
	sources, err := readSystem(ctx, configFile, opts.Options)
	if err != nil {
		return nil, err
	}
	engine, err := newEngine(sources, opts.Options)
	if err != nil {
		return nil, err
	}
	// Listed together with the policy, so that a file in both is loaded once.
	sources.files = slices.DeleteFunc(sources.files, func(file sourceFile) bool { return !isURL(file.name) })
	if err := sources.addLocal(slices.Concat(sources.system.Policy, opts.Paths)); err != nil {
		return nil, err
	}
	report := &TestReport{Tests: []TestResult{}, Warnings: append([]string{}, engine.Warnings()...)}
	results, err := startTests(ctx, sources, opts, report)
	if err != nil {
		return nil, faultsOf(configFile, err)
	}
	for result := range results {
		report.Tests = append(report.Tests, summarise(result))
	}
	slices.SortFunc(report.Tests, func(a, b TestResult) int {
		return cmp.Or(cmp.Compare(a.At.File, b.At.File), cmp.Compare(a.At.Line, b.At.Line))
	})
	return report, ctx.Err()
}

// startTests adds to report what is known before they run.
func startTests(ctx context.Context, sources *snapshot, opts TestOptions, report *TestReport) (<-chan *tester.Result, error) {
	user, err := parse(sources, opts.Options, true)
	if err != nil {
		return nil, err
	}
	store := inmem.NewFromASTObject(user.document(sources.system))
	graph, err := newRuleGraph(user)
	if err != nil {
		return nil, err
	}
	tests, foreign := graph.tests()
	for _, test := range foreign {
		name := strings.TrimPrefix(pathOf(test.Module, test).String(), "data.")
		if selected, _ := regexp.MatchString(opts.Run, "data."+name); selected { // it has been compiled once
			report.Tests = append(report.Tests, TestResult{Name: name, At: positionOf(test.Location), Outcome: Skipped, Cause: "it tests rules that Sluice does not load"})
		}
	}
	kept := graph.reach(slices.Concat(tests, graph.at(sluicePath))...)
	if user.staleConfig(sources.system, graph.reach(tests...)) {
		report.Warnings = append(report.Warnings, finding(user.configCopy.Location,
			"this copy of sluice.yaml is out of date, so 'opa test' may give other results: run 'sluice policy helpers'").String())
	}
	if err := graph.keepOnly(user, kept); err != nil {
		return nil, err
	}
	modules, err := user.withBuiltIns()
	if err != nil {
		return nil, err
	}
	compiler, err := newCompiler(hoistGuards)
	if err != nil {
		return nil, err
	}
	return tester.NewRunner().SetCompiler(compiler.WithEnablePrintStatements(true)).
		SetStore(store).SetModules(modules).Filter(opts.Run).
		RaiseBuiltinErrors(true). // as in a sidecar
		EnableTracing(true).RunTests(ctx, nil)
}

func summarise(result *tester.Result) TestResult {
	summary := TestResult{
		Name: strings.TrimPrefix(result.Package, "data.") + "." + result.Name,
		At:   positionOf(result.Location), Outcome: Failed, Output: string(result.Output),
	}
	switch {
	case result.Skip:
		summary.Outcome = Skipped
	case result.Error != nil:
		summary.Cause = result.Error.Error()
		if cause, ok := errors.AsType[*topdown.Error](result.Error); ok && cause.Location != nil {
			summary.Cause = fmt.Sprintf("%s: %s", positionOf(cause.Location), cause.Message)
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
		case event.Op == topdown.EnterOp && event.HasRule() && positionOf(event.Location) == positionOf(result.Location):
			body = event.QueryID
		case event.Op == topdown.FailOp && event.HasExpr() && body != 0 && event.QueryID == body:
			failed = event.Location
		}
	}
	if failed == nil {
		return "the rule is not true"
	}
	return fmt.Sprintf("%s: this does not hold: %s", positionOf(failed), strings.Join(strings.Fields(string(failed.Text)), " "))
}
