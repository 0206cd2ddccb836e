package main

import (
	"errors"
	"fmt"
	"io"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/keyring"
)

func newKeygenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "keygen",
		Short: "Make keyrings for encryption, or a key for futures",
		Long: `With --out, keygen writes the keyrings for "encrypt: true": root.keys, which opens
everything, and NAME.keys for the --keyring of each service's sidecar. Run it again
after each change to sluice.yaml. It keeps every key and adds what is missing.

With no flags it prints a key that encrypts futures, as one line of a key file. Give
every sidecar the same file with --key-file. Its first key encrypts and all of them decrypt.

Keep both kinds from the services.`,
		Example: `  sluice keygen --out keys                     write or update the keyrings
  sluice keygen --out keys --rotate            add new keys; old data stays readable
  (umask 077; sluice keygen >> futures.key)    start a key file, or add a key to it`,
	}
	var change keyring.Change
	file, flags := addConfigFlag(cmd), cmd.Flags()
	dir := flags.String("out", "", "the `folder` of the keyrings")
	flags.BoolVar(&change.Rotate, "rotate", false, "add a new key for each level and tag")
	flags.DurationVar(&change.After, "after", 10*time.Minute, "how long after --rotate senders turn to the new keys; every sidecar needs its new keyring by then")
	// Counted before the environment fills flags in, as SLUICE_OUT may be set for another command.
	hasFlags := false
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		hasFlags = flags.NFlag() > 0
		return cobra.NoArgs(cmd, args)
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		switch {
		case !hasFlags:
			_, err := fmt.Fprintln(cmd.OutOrStdout(), store.GenerateKey())
			return err
		case *dir == "":
			return usageError(errors.New("name the folder of the keyrings with --out, or give no flags for a futures key"))
		case flags.Changed("after") && !change.Rotate || change.After < 0:
			return usageError(errors.New("--after goes with --rotate, and cannot be negative"))
		}
		system, err := config.Load(*file)
		if err != nil {
			return usageError(err)
		}
		report, err := keyring.Update(system, *dir, change, time.Now())
		if err != nil {
			return err
		}
		printWarnings(cmd, report.Warnings)
		return printKeyrings(cmd.OutOrStdout(), report, system)
	}
	return cmd
}

func printKeyrings(out io.Writer, report *keyring.Report, system *config.System) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "KEYRING\tOPENS\tSTATE")
	for _, file := range report.Files {
		state := "unchanged"
		if file.Changed {
			state = "written"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\n", file.Path, file.Opens, state)
	}
	fmt.Fprintf(table, "\nKey pairs: %d new, %d kept.\n", report.Created, report.Kept)
	if report.Created > 0 && report.Kept == 0 {
		fmt.Fprintln(table, "This is a new root keyring. If the system has keys already, restore their root.keys instead.")
	}
	if report.Created > 0 {
		fmt.Fprintf(table, "Back up %s: encrypted data is lost with its keys.\n", report.Files[0].Path)
	}
	switch {
	case !report.RotatesAt.IsZero():
		fmt.Fprintf(table, "Senders turn to the new keys at %s. Give every sidecar its new keyring by then.\n", report.RotatesAt.Format(time.RFC3339))
	case !system.Encrypt:
		fmt.Fprintf(table, "Give each sidecar its own with --keyring, and then add \"encrypt: true\" to %s.\n", system.File)
	}
	return table.Flush()
}
