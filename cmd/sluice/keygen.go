package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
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
		Short: "Make keyrings, or a key for futures",
		Long: `With --out, keygen writes the keyrings for "encrypt: true" and for "secrets": root.keys,
which opens everything, and NAME.keys for the --keyring of each service's sidecar. Run it
again after each change to sluice.yaml. It keeps every key and adds what is missing.

With no flags it prints a key that encrypts futures, as one line of a key file. Give
every sidecar the same file with --key-file. Its first key encrypts and all of them decrypt.

Give both kinds only to sidecars, never to the services themselves.`,
		Example: `  sluice keygen --out keys                     write or update the keyrings
  sluice keygen --out keys --rotate            add new keys; old data stays readable
  sluice keygen --out keys --retire 77ab7f35   delete an old key; its data cannot be read again
  (umask 077; sluice keygen >> futures.key)    start a key file, or add a key to it`,
	}
	var change keyring.Change
	file, flags := addConfigFlag(cmd), cmd.Flags()
	dir := flags.String("out", "", "the `folder` of the keyrings")
	flags.BoolVar(&change.Rotate, "rotate", false, "add a new key for each level and tag, and each secret that is not stable")
	flags.StringArrayVar(&change.RotateSecrets, "rotate-secret", nil, "add a new key for the secret with this `name`, even a stable one; may be repeated")
	flags.DurationVar(&change.After, "after", 10*time.Minute, "how long after a rotation senders start to use the new keys; every sidecar needs its new keyring by then")
	flags.StringArrayVar(&change.Retire, "retire", nil, "delete the old key with this `id`, after which the data encrypted or sealed with it cannot be read; may be repeated")
	// Counted before the environment fills flags in, as SLUICE_OUT may be set for another command.
	hasFlags := false
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		hasFlags = flags.NFlag() > 0
		return cobra.NoArgs(cmd, args)
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		switch rotates := change.Rotate || len(change.RotateSecrets) > 0; {
		case !hasFlags:
			_, err := fmt.Fprintln(cmd.OutOrStdout(), store.GenerateKey())
			return err
		case *dir == "":
			return usageError(errors.New("name the folder of the keyrings with --out, or give no flags for a futures key"))
		case flags.Changed("after") && !rotates || change.After < 0:
			return usageError(errors.New("--after goes with --rotate or --rotate-secret, and cannot be negative"))
		case rotates && len(change.Retire) > 0:
			return usageError(errors.New("rotate first, and use --retire in a later run, once nothing needs the old key"))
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
		return printKeyrings(cmd.OutOrStdout(), report, system, change)
	}
	return cmd
}

func printKeyrings(out io.Writer, report *keyring.Report, system *config.System, change keyring.Change) error {
	table, hasSecrets := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0), len(system.Secrets) > 0
	row := func(path, opens, secrets, state string) {
		if hasSecrets {
			opens += "\t" + secrets
		}
		fmt.Fprintf(table, "%s\t%s\t%s\n", path, opens, state)
	}
	row("KEYRING", "OPENS", "SECRETS", "STATE")
	for _, file := range report.Files {
		state := "unchanged"
		if file.Changed {
			state = "written"
		}
		row(file.Path, file.Opens, cmp.Or(strings.Join(file.Secrets, ", "), "none"), state)
	}
	fmt.Fprintf(table, "\nKey pairs: %d new, %d kept.\n", report.Created, report.Kept)
	if report.SecretKeysCreated+report.SecretKeysKept > 0 {
		fmt.Fprintf(table, "Keys of secrets: %d new, %d kept.\n", report.SecretKeysCreated, report.SecretKeysKept)
	}
	if len(report.Old) > 0 {
		fmt.Fprintln(table, "Old keys, which open stored data until you --retire them:")
	}
	for _, key := range report.Old {
		fmt.Fprintf(table, "  %s\t%s\n", key.Name, key.ID)
	}
	printNextSteps(table, report, system, change)
	return table.Flush()
}

func printNextSteps(out io.Writer, report *keyring.Report, system *config.System, change keyring.Change) {
	for _, key := range report.Retired {
		fmt.Fprintf(out, "Retired the key of %s. Hand out the keyrings: every older copy, backups too, still has it.\n", key)
	}
	if report.Created+report.SecretKeysCreated > 0 {
		if report.IsNew {
			fmt.Fprintln(out, "This is a new root keyring. If the system has keys already, restore their root.keys instead.")
		}
		fmt.Fprintf(out, "Back up %s: encrypted and sealed data is lost with its keys.\n", report.Files[0].Path)
	}
	for _, secret := range system.Secrets {
		switch {
		case !secret.Stable || report.IsNew:
		case slices.Contains(report.RotatedSecrets, secret.Name):
			fmt.Fprintf(out, "Secret %s is stable, and its new text will not equal its old: seal again what services compare or join by.\n", secret.Name)
		case change.Rotate:
			fmt.Fprintf(out, "Secret %s is stable, so it keeps its key. To replace that too, use --rotate-secret %[1]s.\n", secret.Name)
		}
	}
	switch {
	case !report.RotatesAt.IsZero():
		fmt.Fprintf(out, "Senders turn to the new keys at %s. Give every sidecar its new keyring by then.\n", report.RotatesAt.Format(time.RFC3339))
	case report.SecretKeysCreated > 0:
		fmt.Fprintf(out, "Give each sidecar its own keyring with --keyring, before it gets this %s.\n", system.File)
	case len(system.Secrets) == 0 && !system.Encrypt:
		fmt.Fprintf(out, "Give each sidecar its own keyring with --keyring, and then add \"encrypt: true\" to %s.\n", system.File)
	}
}
