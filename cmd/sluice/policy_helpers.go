package main

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/textfile"
	"github.com/sluice/sluice/policy"
)

func newPolicyHelpersCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "helpers",
		Short: "Write what opa and Regal need to work on a policy",
		Long: `Write Sluice's Rego functions to sluice_helpers.rego, and sluice.yaml as
data.sluice.config to sluice_config_test.rego. With them, opa check, opa test,
opa build and Regal work on the folder. Sluice itself uses neither copy.

Run it again after changing sluice.yaml. It overwrites only files that it wrote.`,
		Example: `  sluice policy helpers && opa test policy
  sluice policy helpers --config prod/sluice.yaml --out rules`,
		Args: cobra.NoArgs,
	}
	file := addConfigFlag(cmd)
	out := cmd.Flags().StringP("out", "o", "", "the `folder` to write to; by default the first that sluice.yaml lists under policy")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		system, err := config.Load(*file)
		if err != nil {
			return usageError(err)
		}
		folder := *out
		if folder == "" {
			at := slices.IndexFunc(system.Policy, func(source string) bool {
				info, err := os.Stat(source)
				return err == nil && info.IsDir()
			})
			if at < 0 {
				return usageError(fmt.Errorf("%s lists no folder under policy: name the one that holds your rules with --out", *file))
			}
			folder = system.Policy[at]
		}
		files, err := policy.StandIns(system)
		if err != nil {
			return err
		}
		names := slices.Sorted(maps.Keys(files))
		for _, name := range names {
			if err := checkStandIn(filepath.Join(folder, name)); err != nil {
				return usageError(err)
			}
		}
		if err := os.MkdirAll(folder, 0o755); err != nil {
			return usageError(fmt.Errorf("--out must name a folder: %w", err))
		}
		for _, name := range names {
			if err := os.WriteFile(filepath.Join(folder, name), files[name], 0o644); err != nil {
				return err
			}
			fmt.Fprintln(cmd.OutOrStdout(), "wrote", filepath.Join(folder, name))
		}
		return nil
	}
	return cmd
}

// checkStandIn fails if name is a file of the user's own.
func checkStandIn(name string) error {
	text, err := os.ReadFile(name)
	if err == nil {
		text, err = textfile.Decode(text)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return fmt.Errorf("%s: %w", name, err)
	case !bytes.HasPrefix(text, []byte(policy.StandInHeading)):
		return fmt.Errorf("%s is a file of your own, so nothing was written: rename it", name)
	}
	return nil
}
