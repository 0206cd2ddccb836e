package main

import (
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/sluice/sluice/cmd/sluice/internal/column"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/seal"
	"github.com/sluice/sluice/internal/suggest"
)

// columnFlags are the flags of seal and unseal.
type columnFlags struct {
	keyring, secret string
	json            bool
}

func (f *columnFlags) add(cmd *cobra.Command, secretUsage string) {
	flags := cmd.Flags()
	flags.StringVar(&f.secret, "secret", "", secretUsage)
	flags.StringVar(&f.keyring, "keyring", "", "a keyring `file` that has the secret's keys")
	flags.BoolVar(&f.json, "json", false, `each line, in and out, is JSON: a string, a number, null, or bytes as {"base64": "AAE="}`)
	requireFlags(cmd, "keyring")
	completeFileFlags(cmd)
}

// converter loads the keyring, which must have a key of secret, or of any if that is nil.
func (f *columnFlags) converter(cmd *cobra.Command, secret *seal.Secret) (*column.Converter, error) {
	ring, err := keyring.Load(f.keyring)
	if err != nil {
		return nil, err
	}
	keys := ring.Seals()
	switch held := keys.Secrets(); {
	case len(held) == 0:
		return nil, fmt.Errorf("%s has no key for any secret: run 'sluice keygen --out', and use root.keys or the keyring of a cleared service", f.keyring)
	case secret != nil && !slices.Contains(held, secret.Name):
		return nil, fmt.Errorf("%s has no key for secret %q, only for %q: run 'sluice keygen --out', and use root.keys or the keyring of a cleared service", f.keyring, secret.Name, held)
	}
	out, isFile := cmd.OutOrStdout().(*os.File)
	return &column.Converter{Keys: keys, Secret: secret, JSON: f.json, ToTerminal: isFile && term.IsTerminal(int(out.Fd()))}, nil
}

func newSealCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "seal --secret NAME --keyring FILE",
		Short: "Turn values into sealed text, line by line",
		Long: `Seal reads one value from each line of standard input, and writes the sealed text
that a sidecar would make of it. It is for the rows that a low service's database
already holds. Empty lines and lines that are sealed already stay as they are.

A line is text, spaces and quotes included. For numbers, bytes and text with line
breaks, use --json. If any line cannot be sealed, nothing is written.`,
		Example: `  sluice seal --secret address --keyring keys/root.keys < streets.txt > sealed.txt
  echo 4200 | sluice seal --secret salary --keyring keys/root.keys --json`,
		Args: cobra.NoArgs,
	}
	var flags columnFlags
	file := addConfigFlag(cmd)
	flags.add(cmd, "the `name` of the secret in sluice.yaml")
	requireFlags(cmd, "secret")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		system, err := config.Load(*file)
		if err != nil {
			return usageError(err)
		}
		secret := system.Secret(flags.secret)
		if secret == nil {
			return usageError(fmt.Errorf("%s has no secret %q: %s", system.File, flags.secret, suggest.Hint(flags.secret, system.SecretNames())))
		}
		converter, err := flags.converter(cmd, &secret.Secret)
		if err != nil {
			return usageError(err)
		}
		if next := converter.Keys.Pending(secret.Name); next != nil {
			printWarnings(cmd, []string{fmt.Sprintf("this seals with the old key, as senders do until %s: to get text under the new key %s, run it again after that",
				next.From.Format(time.RFC3339), next.ID)})
		}
		counts, err := converter.Seal(cmd.OutOrStdout(), cmd.InOrStdin())
		if err == nil {
			warnOfLines(cmd, counts.Unchanged, "sealed already, and left as they are")
			warnOfLines(cmd, counts.Numbers, "that look like numbers, and were sealed as text (use --json if messages carry them as numbers)")
		}
		return err
	}
	return cmd
}

func newUnsealCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "unseal --keyring FILE",
		Short: "Turn sealed text back into values, line by line",
		Long: `Unseal reads one sealed text from each line of standard input, and writes its value.
Lines that are not sealed stay as they are. It needs no sluice.yaml, so it also opens
a secret that was renamed or removed. No policy applies and nothing is audited.

For bytes and text with line breaks, and to tell numbers from text, use --json.
If any line cannot be opened, nothing is written.`,
		Example: `  sluice unseal --keyring keys/root.keys < sealed.txt > streets.txt`,
		Args:    cobra.NoArgs,
	}
	var flags columnFlags
	flags.add(cmd, "open only text that was sealed as the secret with this `name`, and refuse any other")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var only *seal.Secret
		if flags.secret != "" {
			only = &seal.Secret{Name: flags.secret}
		}
		converter, err := flags.converter(cmd, only)
		if err != nil {
			return usageError(err)
		}
		counts, err := converter.Unseal(cmd.OutOrStdout(), cmd.InOrStdin())
		if err == nil {
			warnOfLines(cmd, counts.Unchanged, "that were not sealed, and are left as they are")
			warnOfLines(cmd, counts.Numbers, "that held numbers (use --json to tell them from text)")
		}
		return err
	}
	return cmd
}

func warnOfLines(cmd *cobra.Command, count int, what string) {
	if count > 0 {
		printWarnings(cmd, []string{fmt.Sprintf("lines %s: %d", what, count)})
	}
}
