// Command sluice runs the sidecar and the tools around it.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/cli"
)

// Exit codes, besides 0 and whatever a wrapped command returns.
const (
	exitFailure = 1
	exitUsage   = 2
)

// exitError ends the program with a code. Without a cause it prints nothing.
type exitError struct {
	code  int
	cause error
}

func (e *exitError) Error() string {
	if e.cause == nil {
		return fmt.Sprintf("exit status %d", e.code)
	}
	return e.cause.Error()
}

func (e *exitError) Unwrap() error { return e.cause }

// usageError is an error of usage or configuration.
func usageError(cause error) error { return &exitError{exitUsage, cause} }

// errFindings ends a command that has already printed what it found.
var errFindings = &exitError{code: exitFailure}

func main() { os.Exit(execute()) }

func execute() int {
	root := newRootCommand()
	cli.PlainSwitches(root)
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		if err := cli.ApplyEnvironment(cmd.Flags(), environmentPrefix); err != nil {
			return err
		}
		if err := cmd.ValidateRequiredFlags(); err != nil {
			return err
		}
		started = true
		return nil
	}
	cmd, err := root.ExecuteContextC(context.Background())
	if err == nil {
		return 0
	}
	if !started {
		fmt.Fprintf(os.Stderr, "sluice: %v\nRun '%s --help' for usage.\n", err, cmd.CommandPath())
		return exitUsage
	}
	exit := &exitError{exitFailure, err}
	errors.As(err, &exit)
	if exit.cause != nil {
		fmt.Fprintf(os.Stderr, "sluice: %v\n", err)
	}
	return exit.code
}
