package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/cmd/sluice/internal/doctor"
	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/admin"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/subject"
)

func newDoctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor --service NAME --upstream URL",
		Short: "Try what a sidecar will need, and say what is missing",
		Long: `Doctor takes the flags of run. It logs in at each server, and checks versions,
permissions, limits, the futures bucket, and whether anonymous clients get in.
It prints the permissions and settings that are missing, and then exits with 1.

It sends no message to any service, and leaves nothing behind.`,
		Example: `  sluice doctor --service lab --upstream nats://bus:4222 --creds lab.creds --key-file futures.key`,
		Args:    commandAfterDash,
	}
	run, format := addRunFlags(cmd), addFormatFlag(cmd)
	var sidecar doctor.Sidecar
	cmd.Flags().StringSliceVar(&sidecar.Streams, "streams", nil, "check look-ups for these `streams` only, each STREAM or STREAM.CONSUMER")
	cmd.Flags().BoolVar(&sidecar.NoStreams, "no-streams", false, "check no look-ups, as the service uses no JetStream")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		report, err := run.examine(ctx, sidecar)
		if err != nil {
			return usageError(err)
		}
		if *format == "json" {
			err = writeJSON(cmd.OutOrStdout(), report)
		} else {
			_, err = io.WriteString(cmd.OutOrStdout(), report.String())
		}
		if err == nil && report.Failed() {
			return errFindings
		}
		return err
	}
	return cmd
}

func (r *runFlags) examine(ctx context.Context, sidecar doctor.Sidecar) (*doctor.Report, error) {
	for _, name := range sidecar.Streams {
		if subject.Check(name) != nil || strings.Count(name, ".") > 1 {
			return nil, fmt.Errorf("--streams has %q: write STREAM or STREAM.CONSUMER", name)
		}
	}
	options, err := r.options(ctx, r.logger(), nil)
	if err = errors.Join(err, r.futures.check()); err != nil {
		return nil, err
	}
	sidecar.System, sidecar.Upstream = options.Policy.System(), options.Upstream
	if sidecar.Service, err = sidecar.System.Find(options.Service); err != nil {
		return nil, err
	}
	report := new(doctor.Report)
	report.Add("configuration", nil, sidecar.System.File+" and its policy load")
	report.Add("state folder", canWriteIn(options.StateDir), options.StateDir+" can be written")
	for _, file := range []string{r.monitor.tokenFile, r.monitor.metricsTokenFile} {
		if _, err := admin.ReadToken(file); file != "" {
			report.Add("token file", err, file)
		}
	}
	if file := r.futures.keyFile; file != "" {
		_, err := store.LoadKeys(file)
		report.Add("key file", err, file)
		sidecar.Futures = &doctor.Futures{Upstream: r.futures.login(options.Upstream), OwnLogin: r.futures.hasOwnLogin(), Bucket: r.futures.bucket}
	}
	if r.keyringFile != "" || keyring.IsNeeded(sidecar.System, sidecar.Service) {
		report.Add("keyring", checkKeyring(r.keyringFile, sidecar.System, sidecar.Service), r.keyringFile+" opens just what "+options.Service+" is cleared for")
	}
	report.Visit(ctx, sidecar)
	return report, nil
}

func checkKeyring(file string, system *config.System, service *config.Service) (err error) {
	var ring *keyring.Ring
	if file != "" {
		if ring, err = keyring.Load(file); err != nil {
			return err
		}
		if spare := ring.Beyond(system, service); len(spare) > 0 {
			return fmt.Errorf("%s has the private key of %s, which %s is not cleared for: give this sidecar %s", file, spare[0], service.Name, keyring.FileOf("", service.Name))
		}
	}
	return cmp.Or(keyring.Check(ring, system, service), keyring.CheckEncryption(ring, system, service))
}

// canWriteIn returns an error unless the folder is writable. If it does not exist yet, the nearest one above
// it must be.
func canWriteIn(folder string) error {
	trial, err := os.MkdirTemp(folder, ".doctor-")
	if _, missing := os.Stat(folder); errors.Is(missing, fs.ErrNotExist) && filepath.Dir(folder) != folder {
		return canWriteIn(filepath.Dir(folder))
	}
	if err != nil {
		return fmt.Errorf("%w: give --state-dir a writable folder", err)
	}
	return os.Remove(trial)
}
