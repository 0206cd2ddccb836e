// Command sluice-injector adds Sluice sidecars to Kubernetes pods.
package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/cmd/sluice-injector/internal/inject"
	"github.com/sluice/sluice/internal/cli"
	"github.com/sluice/sluice/internal/config"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

// version is set by the linker in a release build.
var version string

// failure is an error that is not one of usage or configuration.
type failure struct{ error }

func main() { os.Exit(execute()) }

func execute() int {
	root := &cobra.Command{
		Use:   "sluice-injector",
		Short: "Add Sluice sidecars to Kubernetes pods",
		Long: `A pod gets a sidecar when it has the label sluice/inject: "true" and names its
service in the annotation sluice/service.

Every flag is also an environment variable: --tls-cert is SLUICE_INJECTOR_TLS_CERT,
or else SLUICE_TLS_CERT.
Exit codes: 0 fine, 1 a refused pod or a failure, 2 wrong usage or configuration.`,
		Example: `  sluice-injector inject -f deployment.yaml | kubectl apply -f -
  sluice-injector serve --tls-cert tls.crt --tls-key tls.key`,
		Version:       cmp.Or(version, "devel"),
		SilenceUsage:  true,
		SilenceErrors: true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			return cli.ApplyEnvironment(cmd.Flags(), "SLUICE_INJECTOR_", "SLUICE_")
		},
	}
	root.AddCommand(newInjectCommand(), newServeCommand())
	cli.PlainSwitches(root)
	err := root.Execute()
	if err == nil {
		return 0
	}
	fmt.Fprintf(os.Stderr, "sluice-injector: %v\n", err)
	if _, failed := errors.AsType[failure](err); failed {
		return exitFailure
	}
	return exitUsage
}

// addInjectorFlags adds --config and --settings, and returns what loads them.
func addInjectorFlags(cmd *cobra.Command) func() (*inject.Injector, error) {
	configFile := cmd.Flags().StringP("config", "c", "sluice.yaml", "the `file` that describes the system")
	settingsFile := cmd.Flags().String("settings", "injector.yaml", "the `file` that describes the sidecar and which service accounts may run as each service")
	return func() (*inject.Injector, error) {
		system, err := config.Load(*configFile)
		if err != nil {
			return nil, err
		}
		settings, err := inject.LoadSettings(*settingsFile)
		if err != nil {
			return nil, err
		}
		injector, err := inject.New(settings, system)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", *settingsFile, err)
		}
		return injector, nil
	}
}
