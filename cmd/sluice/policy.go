package main

import "github.com/spf13/cobra"

func newPolicyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "policy",
		Short: "Test Rego policies, or write out the built-in rules",
		Example: `  sluice policy test      run the Rego tests beside your policy
  sluice policy helpers   write what opa and Regal need to work on it
  sluice policy eject     copy the built-in level rules, to read or change them`,
		// Without these two, cobra answers a misspelt subcommand with help and success.
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newPolicyTestCommand(), newPolicyHelpersCommand(), newPolicyEjectCommand())
	return cmd
}
