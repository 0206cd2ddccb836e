package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/futures/store"
)

func newKeygenCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "keygen",
		Short: "Print a new key for sealing futures",
		Long: `Print a new key on standard output, as one line of a key file.

Give every sidecar the same file with --key-file, and keep it from the services.
The first key in the file seals and all of them open, so keys can be rotated.`,
		Example: `  (umask 077; sluice keygen >> futures.key)    start a key file, or add a key to it
  sluice run --service lab --key-file futures.key`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), store.GenerateKey())
			return err
		},
	}
}
