package main

import (
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/cmd/sluice/internal/trial"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/policy"
)

// checkTraffic is "sluice check --traffic". A flow that would be blocked counts as an error.
func checkTraffic(cmd *cobra.Command, logs []string, file, format, failOn string, options policy.Options) error {
	if format != "text" && format != "json" {
		return usageError(errors.New("--traffic draws no picture: give --format text or json"))
	}
	system, err := config.Load(file)
	if err != nil {
		return usageError(err)
	}
	recorded, err := readAuditLogs(logs, cmd.InOrStdin())
	if err != nil {
		return usageError(err)
	}
	report, err := trial.Run(cmd.Context(), recorded, system, options)
	if err != nil {
		printWarnings(cmd, recorded.Warnings)
		return usageError(err)
	}
	if format == "json" {
		err = writeJSON(cmd.OutOrStdout(), report)
	} else {
		_, err = io.WriteString(cmd.OutOrStdout(), report.Text())
	}
	if err == nil && (failOn != "never" && report.Blocked() > 0 || failOn == "warning" && len(report.Warnings) > 0) {
		return errFindings
	}
	return err
}

// addTrafficFlag makes the arguments of check the logs of --traffic.
func addTrafficFlag(cmd *cobra.Command) *bool {
	isSet := cmd.Flags().Bool("traffic", false, "check the file against the traffic in the audit logs that are given as arguments")
	cmd.Args = func(cmd *cobra.Command, logs []string) error {
		if !*isSet {
			return cobra.NoArgs(cmd, logs)
		}
		if len(logs) == 0 {
			return errors.New("--traffic needs audit logs, as in: sluice check --traffic logs/*.jsonl")
		}
		return nil
	}
	return isSet
}
