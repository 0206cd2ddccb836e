package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/cmd/sluice/internal/starter"
	"github.com/sluice/sluice/internal/config"
)

func newInitCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "init [FOLDER]",
		Short: "Write a starter sluice.yaml and policy",
		Long: `Init writes a small working system: a sluice.yaml, its schema for editors, and a
policy with tests. It never overwrites a file.`,
		Example: "  sluice init\n  sluice init trial",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			dir := "."
			if len(args) > 0 {
				dir = args[0]
			}
			files, err := starter.Write(dir)
			if errors.Is(err, fs.ErrExist) {
				return usageError(err)
			} else if err != nil {
				return err
			}
			out := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 3, ' ', 0)
			fmt.Fprintln(out, "Wrote")
			for _, file := range files {
				fmt.Fprintf(out, "  %s\t%s\n", file.Path, file.Purpose)
			}
			fmt.Fprintln(out, "\nNext")
			if dir != "." {
				fmt.Fprintf(out, "  cd %s\n", shellWord(dir))
			}
			fmt.Fprint(out, "  sluice check\tfind flows that would be blocked\n",
				"  sluice policy test\trun the policy's tests\n",
				"  sluice up\tstart a bus and the sidecars, and print each service's NATS URL\n")
			return out.Flush()
		},
	}
}

func newSchemaCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "schema",
		Short: "Print the JSON Schema of sluice.yaml",
		Long: `Schema prints the JSON Schema of sluice.yaml. Editors that use the YAML language
server pick it up from this first line:

  # yaml-language-server: $schema=sluice.schema.json`,
		Example: "  sluice schema > sluice.schema.json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := io.WriteString(cmd.OutOrStdout(), config.Schema)
			return err
		},
	}
}
