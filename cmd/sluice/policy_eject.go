package main

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/textfile"
	"github.com/sluice/sluice/policy"
)

func newPolicyEjectCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "eject",
		Short: "Write out the built-in level rules",
		Long: `Write the built-in level rules and their tests to levels.rego and
levels_test.rego. No file is overwritten.

If sluice.yaml lists the folder under policy, the copy replaces the built-in
rules, and a newer Sluice no longer updates them. To add a rule, write a deny
in package sluice instead.`,
		Example: `  sluice policy eject
  sluice policy eject --out rules
  sluice policy eject --out - | less`,
		Args: cobra.NoArgs,
	}
	folder := cmd.Flags().StringP("out", "o", "policy", "the `folder` to write to, or - to print the rules")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		files := policy.LevelRules()
		if *folder == "-" {
			_, err := cmd.OutOrStdout().Write(files["levels.rego"])
			return err
		}
		written, err := writeEjected(*folder, files)
		if err != nil {
			return err
		}
		for _, name := range written {
			fmt.Fprintln(cmd.OutOrStdout(), "wrote", name)
		}
		fmt.Fprintln(cmd.OutOrStdout(), "These replace the built-in level rules wherever sluice.yaml lists the folder under policy.")
		return nil
	}
	return cmd
}

// writeEjected creates all of the files or none.
func writeEjected(folder string, files map[string][]byte) (written []string, err error) {
	if err := os.MkdirAll(folder, 0o755); err != nil {
		return nil, usageError(fmt.Errorf("--out must name a folder: %w", err))
	}
	for _, base := range slices.Sorted(maps.Keys(files)) {
		name := filepath.Join(folder, base)
		err := textfile.Create(name, string(files[base]), 0o644)
		if errors.Is(err, os.ErrExist) {
			err = usageError(fmt.Errorf("%s exists: move it away, or choose another folder with --out", name))
		}
		if err != nil {
			for _, ours := range written {
				err = errors.Join(err, os.Remove(ours))
			}
			return nil, err
		}
		written = append(written, name)
	}
	return written, nil
}
