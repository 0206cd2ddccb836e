package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/cmd/sluice/internal/busconfig"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/keyring"
)

func newBusConfigCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bus-config",
		Short: "Write a NATS server configuration that stops services bypassing their sidecars",
		Long: `Bus-config writes a NATS server configuration and its credentials: keys for each
sidecar, an account of its own for futures, and narrow permissions for the services
with wrapped: false. Anonymous clients are refused.

Run it again after each change to sluice.yaml, and reload the server. It keeps the
credentials and nats-server.conf, and replaces only accounts.conf.`,
		Example: `  sluice bus-config --out bus
  nats-server -c bus/nats-server.conf`,
		Args: cobra.NoArgs,
	}
	file, format := addConfigFlag(cmd), addFormatFlag(cmd)
	dir := cmd.Flags().String("out", "bus", "the `folder` to write to")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		system, err := config.Load(*file)
		if err != nil {
			return usageError(err)
		}
		result, err := busconfig.Write(system, *dir)
		if err != nil {
			return err
		}
		printWarnings(cmd, result.Warnings)
		if *format == "json" {
			return writeJSON(cmd.OutOrStdout(), result)
		}
		_, err = io.WriteString(cmd.OutOrStdout(), busInstructions(result, system, *dir))
		return err
	}
	return cmd
}

// busInstructions says how to run everything on one machine, where each sidecar needs its own ports.
func busInstructions(result *busconfig.Result, system *config.System, dir string) string {
	const listenBase, adminBase = 14222, 19422
	var out, direct strings.Builder
	fmt.Fprintf(&out, "Wrote %s, with %d new credentials and %d kept.\n", result.AccountsConf, result.Created, result.Kept)
	fmt.Fprintf(&out, "\nStart the server, or send a running one SIGHUP:\n  nats-server -c %s\n", shellWord(result.ServerConf))
	key := filepath.Join(dir, "futures.key")
	if _, err := os.Stat(key); err != nil {
		fmt.Fprintf(&out, "\nMake the key that encrypts futures:\n  (umask 077; sluice keygen > %s)\n", shellWord(key))
	}
	// Not under dir, which goes to the server: the bus must not have the keys.
	const keys = "keys"
	file := system.File
	hasKeyrings := system.Encrypt || len(system.Secrets) > 0
	if hasKeyrings {
		fmt.Fprintf(&out, "\nWrite or update the keyrings, and keep them off the server's machine:\n  sluice keygen --config %s --out %s\n", shellWord(file), shellWord(keys))
	}
	for i, user := range result.Users {
		if user.Password != "" {
			fmt.Fprintf(&direct, "\n%s has no sidecar. Give it this environment:\n  export NATS_URL=\"%s://%[1]s:$(cat %[3]s)@%s\"\n",
				user.Service, result.Scheme, shellWord(user.Password), result.Address)
			continue
		}
		fmt.Fprintf(&out, `
Start the sidecar of %[1]s, and point %[1]s at nats://127.0.0.1:%[2]d:
  sluice run --config %[4]s --service %[1]s --listen 127.0.0.1:%[2]d --admin 127.0.0.1:%[3]d \
    --upstream %[5]s --nkey %[6]s \
    --futures-upstream %[5]s --futures-nkey %[7]s --key-file %[8]s`, user.Service, listenBase+i, adminBase+i, shellWord(file), shellWord(result.Scheme+"://"+result.Address), shellWord(user.NKey), shellWord(user.FuturesNKey), shellWord(key))
		if hasKeyrings {
			fmt.Fprintf(&out, " \\\n    --keyring %s", shellWord(keyring.FileOf(keys, user.Service)))
		}
		out.WriteString("\n")
	}
	return out.String() + direct.String() + "\nA service that can read a sidecar's key can go round it: run services as another user.\n"
}
