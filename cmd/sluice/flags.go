package main

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

const environmentPrefix = "SLUICE_"

// addConfigFlag adds --config and returns where its value will be.
func addConfigFlag(cmd *cobra.Command) *string {
	return cmd.Flags().StringP("config", "c", "sluice.yaml", "the `file` that describes the system")
}

// choice is a flag that takes one of a few words.
type choice struct {
	value   string
	allowed []string
}

func (c *choice) String() string { return c.value }
func (c *choice) Type() string   { return strings.Join(c.allowed, "|") }

func (c *choice) Set(value string) error {
	if !slices.Contains(c.allowed, value) {
		return fmt.Errorf("use one of %s", strings.Join(c.allowed, ", "))
	}
	c.value = value
	return nil
}

// addFormatFlag adds --format, which takes text, json and any further formats.
func addFormatFlag(cmd *cobra.Command, further ...string) *string {
	format := &choice{value: "text", allowed: append([]string{"text", "json"}, further...)}
	cmd.Flags().Var(format, "format", "the form of the output")
	return &format.value
}

func requireFlags(cmd *cobra.Command, names ...string) {
	for _, name := range names {
		if err := cmd.MarkFlagRequired(name); err != nil {
			panic(err) // the command does not have the flag
		}
	}
}

// addLogFlag adds --log-format and returns what makes the logger once flags are parsed.
func addLogFlag(cmd *cobra.Command) func() *slog.Logger {
	format := &choice{value: "text", allowed: []string{"text", "json"}}
	cmd.Flags().Var(format, "log-format", "the form of the log on standard error")
	return func() *slog.Logger {
		if format.value == "json" {
			return slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), nil))
		}
		return slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
	}
}
