package main

import (
	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/cli"
)

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "sluice",
		Short: "Keep high data from low services on NATS",
		Long: `Sluice is a sidecar for NATS services. It labels every message with a security
level, and lets no message reach a service whose clearance is below that label.

Every flag is also an environment variable: --state-dir is SLUICE_STATE_DIR.
Exit codes: 0 fine, 1 findings or failure, 2 wrong usage or configuration.`,
		Example: `  sluice demo     see it work, with nothing to set up
  sluice init     write a starter sluice.yaml and policy
  sluice up       run a bus and a sidecar for each service in sluice.yaml`,
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.AddCommand(
		newDemoCommand(),
		newRunCommand(),
		newDoctorCommand(),
		newUpCommand(),
		newInitCommand(),
		newKeygenCommand(),
		newSealCommand(),
		newUnsealCommand(),
		newReadCommand(),
		newSchemaCommand(),
		newCheckCommand(),
		newBusConfigCommand(),
		newPolicyCommand(),
		newExplainCommand(),
		newTapCommand(),
		newLearnCommand(),
		newProfileCommand(),
		newVersionCommand(),
	)
	root.SetFlagErrorFunc(cli.WithoutValue)
	return root
}
