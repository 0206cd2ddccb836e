package main

import (
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
)

func newInjectCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "inject -f FILE",
		Short: "Add sidecars to manifests, without a webhook",
		Long: `Inject prints the manifests with a sidecar in every pod template that asks for
one. It changes no file, and prints nothing if it refuses a pod. Run on its own
output, it brings the sidecars up to date.`,
		Example: `  sluice-injector inject -f deployment.yaml --namespace clinic | kubectl apply -n clinic -f -
  kubectl kustomize . | sluice-injector inject -f -`,
		Args: cobra.NoArgs,
	}
	load := addInjectorFlags(cmd)
	files := cmd.Flags().StringArrayP("filename", "f", nil, "a `file` of YAML or JSON manifests, or - for standard input; may be repeated")
	namespace := cmd.Flags().StringP("namespace", "n", "default", "the `namespace` of objects that name none")
	cobra.CheckErr(cmd.MarkFlagRequired("filename"))
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		injector, err := load()
		if err != nil {
			return err
		}
		var output []byte
		for _, file := range *files {
			raw, err := readInput(cmd.InOrStdin(), file)
			if err != nil {
				return err
			}
			report, err := injector.Manifests(raw, *namespace)
			if err != nil {
				return failure{fmt.Errorf("%s: %w", file, err)}
			}
			if report.Pods == 0 {
				report.Warnings = append(report.Warnings, `no pod template has the label sluice/inject: "true"`)
			}
			for _, warning := range report.Warnings {
				fmt.Fprintf(cmd.ErrOrStderr(), "warning: %s: %s\n", file, warning)
			}
			if len(output) > 0 && len(report.YAML) > 0 {
				output = append(output, "---\n"...)
			}
			output = append(output, report.YAML...)
		}
		if _, err := cmd.OutOrStdout().Write(output); err != nil {
			return failure{err}
		}
		return nil
	}
	return cmd
}

func readInput(stdin io.Reader, file string) ([]byte, error) {
	if file == "-" {
		return io.ReadAll(stdin)
	}
	return os.ReadFile(file)
}
