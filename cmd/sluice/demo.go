package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/examples/clinic"
	"github.com/sluice/sluice/examples/clinic/figure"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/embedded"
)

// demoPause is the time between patients under --serve.
const demoPause = 3 * time.Second

type demoFlags struct {
	format    *string
	serve     bool
	firstPort uint16
	monitor   monitorFlags
}

func newDemoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run a shop and a clinic behind sidecars and show each flow",
		Long: `Demo runs services behind real sidecars, on an embedded NATS server. First a shop,
in which a low service never sees a card number, and passes on a street that it cannot
read. Then the clinic of "Security Wrappers for Information-Flow Control in Active Object
Languages with Futures". It prints what the sidecars decided, and exits with 1 if that
is wrong.

With --serve patients keep coming, for the live page and for your own clients.`,
		Example: `  sluice demo
  sluice demo --serve --port 4300`,
		Args: cobra.NoArgs,
	}
	demo := &demoFlags{format: addFormatFlag(cmd)}
	cmd.Flags().BoolVar(&demo.serve, "serve", false, "keep running, with the live page, and print commands to try")
	cmd.Flags().Uint16Var(&demo.firstPort, "port", 0, "the first service's port, which the others follow (default: free ones)")
	demo.monitor.add(cmd.Flags(), "127.0.0.1:0")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		// Log only errors. Blocked flows are logged as warnings, and the demo blocks some on purpose.
		log := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelError}))
		return demo.run(ctx, cmd.OutOrStdout(), log)
	}
	return cmd
}

func (d *demoFlags) run(ctx context.Context, out io.Writer, log *slog.Logger) error {
	engine, err := demoPolicy(ctx, clinic.Config)
	if err != nil {
		return err
	}
	monitor, err := d.monitor.open(ctx, log)
	if err != nil {
		return usageError(err)
	}
	defer monitor.close()
	replies, err := runShop(ctx, monitor.feed, log)
	if err != nil {
		return err
	}
	system, err := embedded.Start(ctx, embedded.Options{Policy: engine, Feed: monitor.feed, Log: log, FirstPort: int(d.firstPort)})
	if err != nil {
		return err
	}
	defer system.Close()
	if d.serve {
		if err := monitor.serve(true, system.Sidecars()...); err != nil {
			return usageError(err)
		}
	}
	services, err := figure.Start(ctx, system.URL)
	if err != nil {
		return err
	}
	defer services.Close()
	result := demoResult{Shop: replies, Report: services.Run(ctx, monitor.feed)}
	if d.serve && result.Matches {
		result.System = new(describeSystem(system, monitor))
		result.Try = suggestCommands(system.URL, result.Visits[0].Future)
	}
	if *d.format == "json" {
		err = writeJSON(out, result)
	} else {
		err = result.print(out)
	}
	switch {
	case err != nil:
		return err
	case !result.Matches || !replies.areRight():
		return errFindings
	case d.serve:
		services.Cycle(ctx, demoPause, func(visit clinic.Visit, err error) {
			if err != nil {
				log.Error("a visit failed", "patient", visit.Patient, "error", err)
			}
		})
	}
	return nil
}

func demoPolicy(ctx context.Context, text string) (*policy.Engine, error) {
	system, err := config.Parse("sluice.yaml", []byte(text))
	if err != nil {
		return nil, err
	}
	return policy.New(ctx, system, policy.Options{})
}

// demoResult is what the demo prints. System and Try are set only under --serve.
type demoResult struct {
	Shop shopReplies `json:"shop"`
	figure.Report
	System *runningSystem `json:"system,omitempty"`
	Try    []suggestion   `json:"try,omitempty"`
}

type suggestion struct {
	Shows   string `json:"shows"`
	Command string `json:"command"`
}

func suggestCommands(url func(service string) string, highFuture string) []suggestion {
	as := func(service, arguments string) string { return "nats -s " + url(service) + " " + arguments }
	get := "request " + shellWord("$SLUICE.GET."+highFuture) + " ''"
	return []suggestion{
		{"The doctor hears every result", as("doctor", "subscribe 'signal.>'")},
		{"The receptionist hears only the low ones", as("receptionist", "subscribe 'signal.>'")},
		{"The doctor may read the high future from above", as("doctor", get)},
		{"The receptionist gets a 403", as("receptionist", get)},
		{"But may order a test, and gets a new future", as("receptionist", "request '$SLUICE.CALL.lab.detect' patient-1")},
	}
}

func (r demoResult) print(out io.Writer) error {
	r.Shop.print(out)
	if err := r.Print(out); err != nil || r.System == nil {
		return err
	}
	fmt.Fprintf(out, "\nA patient now comes every %s. Try the nats CLI in another terminal:\n\n", demoPause)
	for _, each := range r.Try {
		fmt.Fprintf(out, "  # %s\n  %s\n", each.Shows, each.Command)
	}
	fmt.Fprintln(out)
	return r.System.print(out)
}
