package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/cmd/sluice/internal/learn"
	"github.com/sluice/sluice/cmd/sluice/internal/traffic"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/textfile"
)

func newLearnCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "learn LOG...",
		Short: "Draft sluice.yaml from audit logs",
		Long: `Learn reads the audit logs of sidecars that ran in audit mode, and drafts each
service's profile, releases, publishes and subscribes, the subjects between them,
and the secrets to seal. It starts from --config if that file exists, and does not
change it.

A LOG may be gzipped, or as a container tool or log collector hands it over. A LOG
of - is standard input.

It never raises a clearance. What is left for you to settle is marked DECIDE at
the top of the draft.`,
		Example: `  sluice learn logs/*.jsonl --out draft.yaml
  sluice check --config draft.yaml --traffic logs/*.jsonl`,
		Args: cobra.MinimumNArgs(1),
	}
	file, format, options := addConfigFlag(cmd), addFormatFlag(cmd), addPolicyFlags(cmd)
	out := cmd.Flags().String("out", "", "write to this new `file` instead of standard output")
	cmd.RunE = func(cmd *cobra.Command, logs []string) error {
		base, err := textfile.ReadAtMost(*file, config.MaxSize)
		if err != nil && (cmd.Flags().Changed("config") || !errors.Is(err, fs.ErrNotExist)) {
			return usageError(fmt.Errorf("--config: %w", err))
		}
		recorded, err := readAuditLogs(logs, cmd.InOrStdin())
		if err != nil {
			return usageError(err)
		}
		draft, err := learn.From(cmd.Context(), recorded, *file, base, *options)
		if err != nil {
			printWarnings(cmd, recorded.Warnings)
			return usageError(err)
		}
		printWarnings(cmd, draft.Warnings)
		if err := writeDraft(cmd.OutOrStdout(), draft, *format, *out); err != nil {
			return err
		}
		for _, decision := range draft.Decisions {
			fmt.Fprintln(cmd.ErrOrStderr(), "decide:", decision)
		}
		return nil
	}
	return cmd
}

func readAuditLogs(names []string, stdin io.Reader) (*traffic.Traffic, error) {
	setGarbagePercent(learningGarbagePercent)
	recorded := new(traffic.Traffic)
	for _, name := range names {
		if err := readAuditLog(recorded, name, stdin); err != nil {
			return nil, err
		}
	}
	return recorded, nil
}

func readAuditLog(recorded *traffic.Traffic, name string, stdin io.Reader) error {
	if name == "-" {
		return recorded.Read("standard input", stdin)
	}
	log, err := os.Open(name)
	if err != nil {
		return err
	}
	defer log.Close()
	return recorded.Read(name, log)
}

func writeDraft(stdout io.Writer, draft *learn.Draft, format, file string) error {
	text := draft.YAML
	if format == "json" {
		var encoded strings.Builder
		if err := writeJSON(&encoded, draft); err != nil {
			return err
		}
		text = encoded.String()
	}
	if file == "" {
		_, err := io.WriteString(stdout, text)
		return err
	}
	err := textfile.Create(file, text, 0o644)
	if errors.Is(err, fs.ErrExist) {
		return usageError(fmt.Errorf("%s exists, and learn overwrites nothing: give --out a new name", file))
	}
	return err
}
