package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/sluice/sluice/internal/admin"
	"github.com/sluice/sluice/internal/audit"
)

const defaultTapAddress = "127.0.0.1:9422"

var errTapComplete = errors.New("--count flows were shown")

type tapFlags struct {
	filter    admin.Filter
	tokenFile string
	count     uint
	format    *string
}

func newTapCommand() *cobra.Command {
	var flags tapFlags
	cmd := &cobra.Command{
		Use:   "tap [ADDRESS...]",
		Short: "Watch live flows",
		Long: `Tap shows each decision of one or more sidecars as it is made, never a payload.

ADDRESS is a sidecar's admin port (default ` + defaultTapAddress + `), or the link that
'sluice up' printed, which carries its own token. A sidecar that restarts is picked
up again. Flows go to standard output; notices of missed flows and lost sidecars
go to standard error.`,
		Example: `  sluice tap 'http://127.0.0.1:9422/#token=...'
  sluice tap --admin-token-file token --verdict blocked,audited
  sluice tap --admin-token-file token --subject 'ward.>' --format json 127.0.0.1:9422 127.0.0.1:9423`,
		RunE: flags.run,
	}
	cmd.Flags().StringVar(&flags.tokenFile, "admin-token-file", "", "the `file` with the token that the sidecars were given")
	cmd.Flags().StringSliceVar(&flags.filter.Verdicts, "verdict", nil, "show only these `verdicts`: allowed, blocked, audited, declassified, redacted")
	cmd.Flags().StringSliceVar(&flags.filter.Services, "service", nil, "show only flows from or to these `services`")
	cmd.Flags().StringArrayVar(&flags.filter.Subjects, "subject", nil, "show only subjects that match this `pattern` (may be repeated)")
	cmd.Flags().UintVarP(&flags.count, "count", "n", 0, "exit after this `number` of flows")
	flags.format = addFormatFlag(cmd)
	return cmd
}

func (f *tapFlags) run(cmd *cobra.Command, addresses []string) error {
	sources, err := f.sources(addresses)
	if err = errors.Join(err, f.filter.Check()); err != nil {
		return usageError(err)
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	err = admin.Watcher{
		Filter: f.filter,
		Flow:   f.printer(cmd.OutOrStdout()),
		Notice: func(source admin.Source, text string) {
			fmt.Fprintf(cmd.ErrOrStderr(), "%s: %s\n", source, audit.Printable(text))
		},
	}.Watch(ctx, sources)
	if err == nil || errors.Is(err, errTapComplete) {
		return nil
	}
	// The error may quote whatever answered at the address.
	return errors.New(audit.Printable(err.Error()))
}

func (f *tapFlags) sources(addresses []string) ([]admin.Source, error) {
	token, err := admin.ReadToken(f.tokenFile)
	if err != nil {
		return nil, err
	}
	if len(addresses) == 0 {
		addresses = []string{defaultTapAddress}
	}
	sources := make([]admin.Source, len(addresses))
	for i, address := range addresses {
		if sources[i], err = admin.ParseSource(address, token); err != nil {
			return nil, err
		}
	}
	return sources, nil
}

func (f *tapFlags) printer(out io.Writer) func(audit.Record) error {
	file, isFile := out.(*os.File)
	colour := isFile && term.IsTerminal(int(file.Fd())) && os.Getenv("NO_COLOR") == ""
	var (
		line  []byte
		shown uint
	)
	return func(record audit.Record) error {
		if *f.format == "json" {
			line = record.AppendLine(line[:0])
		} else {
			line = record.AppendText(line[:0], colour)
		}
		if _, err := out.Write(line); err != nil {
			return err
		}
		if shown++; shown == f.count {
			return errTapComplete
		}
		return nil
	}
}
