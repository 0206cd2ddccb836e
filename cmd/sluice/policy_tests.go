package main

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/policy"
)

func newPolicyTestCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "test [PATH...]",
		Short: "Run a policy's Rego tests",
		Long: `Load the policy as a sidecar would, then run every rule named test_... in it and
in its *_test.rego files. Tests see the built-in rules and your sluice.yaml.
Each PATH is a further file or folder of tests.

Exits 1 if a test fails or there is none, and 2 if the policy does not load.`,
		Example: `  sluice policy test
  sluice policy test --run billing --verbose
  sluice policy test --config prod/sluice.yaml tests/`,
	}
	file, format, loading := addConfigFlag(cmd), addFormatFlag(cmd), addPolicyFlags(cmd)
	run := cmd.Flags().String("run", "", "run only the tests whose names match this `regexp`")
	verbose := cmd.Flags().BoolP("verbose", "v", false, "list the tests that pass too")
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		report, err := policy.RunTests(cmd.Context(), *file, policy.TestOptions{Options: *loading, Paths: paths, Run: *run})
		if err != nil {
			return usageError(err)
		}
		counts := map[policy.Outcome]int{}
		for _, test := range report.Tests {
			counts[test.Outcome]++
		}
		if *format == "json" {
			err = writeJSON(cmd.OutOrStdout(), report)
		} else {
			printRegoTests(cmd, report, counts, *verbose)
		}
		switch {
		case err != nil:
			return err
		case len(report.Tests) == 0 && *run != "":
			return fmt.Errorf("no test matches %q", *run)
		case len(report.Tests) == 0:
			return errors.New("the policy loads, but has no tests: add rules named test_... to a file such as policy/rules_test.rego")
		case counts[policy.Failed] > 0:
			return errFindings
		}
		return nil
	}
	return cmd
}

func printRegoTests(cmd *cobra.Command, report *policy.TestReport, counts map[policy.Outcome]int, verbose bool) {
	for _, warning := range report.Warnings {
		printRegoLines(cmd.ErrOrStderr(), "warning: ", warning)
	}
	out := cmd.OutOrStdout()
	for _, test := range report.Tests {
		if verbose || test.Outcome != policy.Passed {
			printRegoLines(out, "", fmt.Sprintf("%s %s (%s)", strings.ToUpper(string(test.Outcome)), test.Name, test.At))
			printRegoLines(out, "     ", test.Cause)
			printRegoLines(out, "     printed: ", test.Output)
		}
	}
	if len(report.Tests) > 0 {
		fmt.Fprintf(out, "%d passed, %d failed, %d skipped\n", counts[policy.Passed], counts[policy.Failed], counts[policy.Skipped])
	}
}

// printRegoLines prints text that came from a policy, without what would steer a terminal.
func printRegoLines(out io.Writer, prefix, text string) {
	for line := range strings.Lines(text) {
		fmt.Fprintln(out, prefix+strings.Join(strings.FieldsFunc(line, unicode.IsControl), " "))
	}
}
