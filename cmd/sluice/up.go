package main

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/embedded"
)

func newUpCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "up",
		Short: "Run an embedded bus and a sidecar for each service",
		Long: `Up runs a NATS server with JetStream, a futures store, and a sidecar for each
service in sluice.yaml, and prints their URLs. It is for development: high-water marks,
streams and futures end with it, and so do its keys unless --keyring gives them.
Changes to the policy take effect while it runs.`,
		Example: `  sluice up
  sluice up --config clinic/sluice.yaml --port 4300 --audit-log audit.jsonl`,
		Args: cobra.NoArgs,
	}
	file, policyOptions, format, logger := addConfigFlag(cmd), addPolicyFlags(cmd), addFormatFlag(cmd), addLogFlag(cmd)
	firstPort := cmd.Flags().Uint16("port", 0, "the first service's port, which the others follow (default: free ones)")
	rootKeys := cmd.Flags().String("keyring", "", "the root keyring `file` to encrypt and seal with, so that 'sluice read' can open the traffic, and sealed text opens after a restart (default: keys in memory)")
	var monitoring monitorFlags
	monitoring.add(cmd.Flags(), "127.0.0.1:0")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		log, hup := logger(), make(chan os.Signal, 1)
		signal.Notify(hup, syscall.SIGHUP)
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		engine, err := loadPolicy(ctx, *file, *policyOptions, log)
		if err != nil {
			return usageError(err)
		}
		if len(engine.System().Services) == 0 {
			return usageError(fmt.Errorf("%s has no services: add one, such as \"services: {lab: {clearance: high}}\"", *file))
		}
		monitor, err := monitoring.open(ctx, log)
		if err != nil {
			return usageError(err)
		}
		defer monitor.close()
		options, keys := embedded.Options{Policy: engine, Feed: monitor.feed, Log: log, FirstPort: int(*firstPort)}, newKeyringWatch(*rootKeys)
		if *rootKeys != "" {
			options.Keyring = keyring.FromRoot(*rootKeys)
		}
		system, err := embedded.Start(ctx, options)
		if err != nil {
			return err
		}
		defer system.Close()
		if err := monitor.serve(true, system.Sidecars()...); err != nil {
			return usageError(err)
		}
		running := describeSystem(system, monitor)
		if *format == "json" {
			err = writeJSON(cmd.OutOrStdout(), running)
		} else {
			err = running.print(cmd.OutOrStdout())
		}
		if err == nil {
			warnOfNewServices := func(engine *policy.Engine) {
				for _, service := range engine.System().Services {
					if system.URL(service.Name) == "" {
						log.Warn("a new service has no sidecar yet: restart 'sluice up'", "service", service.Name)
					}
				}
			}
			go keys.run(ctx, hup, log, system.Sidecars()...)
			watchPolicy(ctx, engine, hup, log, warnOfNewServices, system.Sidecars()...)
		}
		return err
	}
	return cmd
}

// runningSystem tells a user where an embedded system is.
type runningSystem struct {
	Services map[string]runningService `json:"services"`
	Bus      string                    `json:"bus"`
	Admin    string                    `json:"admin,omitempty"`
	Page     string                    `json:"page,omitempty"`
	order    []string
}

type runningService struct {
	URL       string `json:"url"`
	Clearance string `json:"clearance"`
}

func describeSystem(system *embedded.System, monitor *monitor) runningSystem {
	running := runningSystem{Services: map[string]runningService{}, Bus: system.BusURL(), Admin: monitor.address(), Page: monitor.pageURL()}
	for _, wrapper := range system.Sidecars() {
		state := wrapper.State()
		running.Services[state.Name] = runningService{wrapper.URL(), state.Clearance}
		running.order = append(running.order, state.Name)
	}
	return running
}

// print writes the table with a single Write, so that a sidecar's log line cannot land inside a row.
func (r runningSystem) print(out io.Writer) error {
	var text bytes.Buffer
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "SERVICE\tCLEARANCE\tNATS_URL")
	for _, name := range r.order {
		fmt.Fprintf(table, "%s\t%s\t%s\n", name, r.Services[name].Clearance, r.Services[name].URL)
	}
	fmt.Fprintf(table, "\nThe bus itself, unchecked:  %s\n", r.Bus)
	if r.Page != "" {
		fmt.Fprintf(table, "Live flows:                 %s\n", r.Page)
	}
	fmt.Fprintln(table, "Ctrl-C stops it.")
	if err := table.Flush(); err != nil {
		return err
	}
	_, err := text.WriteTo(out)
	return err
}
