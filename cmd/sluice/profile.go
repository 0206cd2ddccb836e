package main

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/profile"
)

func newProfileCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "profile [NAME]",
		Short: "Print a built-in profile, or list them",
		Long: `A profile lists the fields that a framework, such as Moleculer, needs in every view in
order to work. "profiles: [NAME]" on a service releases them. To change a profile, save
it beside sluice.yaml and list its path instead of its name.`,
		Example: `  sluice profile
  sluice profile moleculer > our-moleculer.yaml`,
		Args:      cobra.MaximumNArgs(1),
		ValidArgs: profile.Names(),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return listProfiles(cmd.OutOrStdout())
			}
			text, err := profile.Text(args[0])
			if err != nil {
				return usageError(err)
			}
			_, err = cmd.OutOrStdout().Write(text)
			return err
		},
	}
}

func listProfiles(out io.Writer) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, name := range profile.Names() {
		loaded, err := config.BuiltinProfile(name)
		if err != nil {
			return err
		}
		fmt.Fprintf(table, "%s\t%s\n", name, loaded.About)
	}
	return table.Flush()
}
