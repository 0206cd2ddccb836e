package policy

import (
	"context"
	"fmt"
	"regexp"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/regotest"
	"github.com/sluice/sluice/policy/internal/source"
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
type Outcome = regotest.Outcome

// The outcomes.
const (
	Passed  Outcome = regotest.Passed
	Failed  Outcome = regotest.Failed
	Skipped Outcome = regotest.Skipped
)

// TestResult is one test_ rule's Name, where it is At, its Outcome, the Cause of a failure, and its Output.
type TestResult = regotest.Result

// TestReport is the results of the Tests, in file and line order, and the policy's Warnings.
type TestReport = regotest.Report

// RunTests runs a policy's Rego tests with the built-in rules and sluice.yaml
// loaded. It returns an error if a sidecar would refuse the policy, or if the
// tests do not compile.
func RunTests(ctx context.Context, configFile string, opts TestOptions) (*TestReport, error) {
	if _, err := regexp.Compile(opts.Run); err != nil {
		return nil, fmt.Errorf("the filter for test names: %w", err)
	}
	sources, err := source.Read(ctx, configFile, source.Options(opts.Options))
	if err != nil {
		return nil, err
	}
	return regotest.Run(ctx, sources, opts.Paths, opts.Run)
}

// LevelRules returns the built-in level rules and their tests, by file name.
func LevelRules() map[string][]byte {
	return map[string][]byte{"levels.rego": []byte(builtin.LevelsText), "levels_test.rego": []byte(builtin.LevelsTestText)}
}

// StandInHeading starts each file of [StandIns].
const StandInHeading = builtin.StandInHeading

// StandInMark is [StandInHeading].
//
// Deprecated: Use StandInHeading.
const StandInMark = StandInHeading

// StandIns returns, by name, the files that give OPA's own tools what a sidecar
// provides: Sluice's functions, and system as data.sluice.config. Sluice itself
// uses neither, so a stale copy cannot change a verdict.
func StandIns(system *config.System) (map[string][]byte, error) { return builtin.StandIns(system) }
