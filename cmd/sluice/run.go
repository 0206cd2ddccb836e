package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar"
)

type runFlags struct {
	config       *string
	policy       *policy.Options
	logger       func() *slog.Logger
	sidecar      sidecar.Options
	futures      futuresFlags
	monitor      monitorFlags
	keyringFile  string
	unsafeListen bool
	drainTimeout time.Duration
}

func newRunCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run --service NAME --upstream URL [-- COMMAND...]",
		Short: "Run the sidecar of one service",
		Long: `Run serves the NATS protocol on --listen, for one service of sluice.yaml, and
holds the credentials for the bus. Point the service's NATS URL at it.

With a COMMAND it also starts the service, with NATS_URL set and a fresh
high-water mark, passes signals on to it, and exits with its code.

Changes to sluice.yaml, the policy and the keyring take effect by themselves, or on SIGHUP.
On SIGTERM it delivers no new messages, lets the service finish its work, and exits.`,
		Example: `  sluice run --service lab --upstream nats://bus:4222 --creds lab.creds
  sluice run --service lab --upstream nats://bus:4222 --creds lab.creds -- ./lab-server`,
		Args: commandAfterDash,
	}
	run := addRunFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, command []string) error { return run.run(cmd.Context(), command) }
	return cmd
}

// commandAfterDash refuses arguments that do not follow "--". Its error does not quote them, since one may be
// the rest of a password with a space in it.
func commandAfterDash(cmd *cobra.Command, args []string) error {
	if len(args) > 0 && cmd.ArgsLenAtDash() != 0 {
		return errors.New("unexpected argument: put the service's command after --, and quote a value that has spaces")
	}
	return nil
}

func addRunFlags(cmd *cobra.Command) *runFlags {
	run := &runFlags{config: addConfigFlag(cmd), policy: addPolicyFlags(cmd), logger: addLogFlag(cmd)}
	flags, options, limits := cmd.Flags(), &run.sidecar, sidecar.DefaultLimits()
	flags.StringVar(&options.Service, "service", "", "the `name` of the service in sluice.yaml")
	flags.Var((*urlList)(&options.Upstream.URLs), "upstream", "the NATS servers' `URLs`, tried in order: nats://, tls://, ws:// or wss://")
	flags.DurationVar(&options.Upstream.ConnectTimeout, "connect-timeout", bus.DefaultConnectTimeout, "how long a server has to greet the sidecar, and again to log it in")
	addLoginFlags(flags, "", "the bus", &options.Upstream)
	flags.StringVar(&options.Listen, "listen", "127.0.0.1:4222", "the `address` that the service connects to")
	flags.BoolVar(&run.unsafeListen, "unsafe-listen", false, "allow a --listen that is not loopback, although whoever connects gets the service's clearance")
	flags.StringVar(&options.StateDir, "state-dir", "", "the `folder` in which the high-water mark is saved (default: sluice in the user's state folder)")
	flags.BoolVar(&options.ResetMark, "reset-mark", false, "reset the high-water mark (the highest label that the service has received); safe only if the service has restarted too")
	flags.DurationVar(&run.drainTimeout, "drain-timeout", 10*time.Second, "how long SIGTERM waits for the service to fall silent")
	flags.IntVar(&options.Limits.Connections, "max-connections", limits.Connections, "the most connections that the service may have")
	flags.IntVar(&options.Limits.Subscriptions, "max-subscriptions", limits.Subscriptions, "the most subscriptions that the service may have")
	flags.IntVar(&options.Limits.WaitingGets, "max-waiting-gets", limits.WaitingGets, "the most reads of futures that may be waiting at once")
	flags.DurationVar(&options.Limits.WriteTimeout, "write-timeout", limits.WriteTimeout, "cut off a service or server that reads nothing for this long")
	flags.DurationVar(&options.Limits.PingInterval, "ping-interval", limits.PingInterval, "ping a quiet bus this often, and disconnect after two more intervals of silence")
	flags.StringVar(&run.keyringFile, "keyring", "", "the service's keyring `file` for encryption and sealed values, from 'sluice keygen --out'")
	run.futures.add(flags)
	run.monitor.add(flags, "127.0.0.1:9422")
	run.monitor.addTokenFlags(flags)
	requireFlags(cmd, "service", "upstream")
	completeFileFlags(cmd)
	return run
}

func (r *runFlags) run(ctx context.Context, command []string) error {
	log := r.logger()
	setGarbagePercent(plainGarbagePercent)
	// From here on signals are queued for us to handle, and do not end the process.
	signals, hup := make(chan os.Signal, 8), make(chan os.Signal, 1)
	signal.Notify(signals, passedSignals...)
	signal.Notify(hup, syscall.SIGHUP)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	options, err := r.options(ctx, log, command)
	if err != nil {
		return usageError(err)
	}
	monitor, err := r.monitor.open(ctx, log)
	if err != nil {
		return usageError(err)
	}
	defer monitor.close()
	options.Feed = monitor.feed
	closeStore, err := r.futures.open(ctx, &options)
	if err != nil {
		return usageError(err)
	}
	defer closeStore()
	keys := newKeyringWatch(r.keyringFile)
	wrapper, err := sidecar.Start(ctx, options)
	if err != nil {
		return usageError(err)
	}
	fitGarbagePercent := func(engine *policy.Engine) {
		setGarbagePercent(sidecarGarbagePercent(engine.System(), options.Service))
	}
	fitGarbagePercent(options.Policy)
	defer func() {
		draining, stop := context.WithTimeout(ctx, r.drainTimeout)
		defer stop()
		wrapper.Shutdown(draining)
	}()
	if err := monitor.serve(false, wrapper); err != nil {
		return usageError(err)
	}
	go watchPolicy(ctx, options.Policy, hup, log, fitGarbagePercent, wrapper)
	go keys.run(ctx, hup, log, wrapper)
	go warnIfAnonymous(ctx, options.Upstream, wrapper, log)
	log.Info("listening", "service", options.Service, "url", wrapper.URL(), "admin", monitor.address(), "revision", options.Policy.Revision())
	if len(command) > 0 {
		return runService(command, wrapper, signals)
	}
	for !isStop(<-signals) {
		continue
	}
	log.Info("draining")
	return nil
}

// options checks the flags and loads what they name.
func (r *runFlags) options(ctx context.Context, log *slog.Logger, command []string) (options sidecar.Options, err error) {
	options = r.sidecar
	options.Log, options.ResetMark = log, options.ResetMark || len(command) > 0
	if limits := options.Limits; min(limits.Connections, limits.Subscriptions, limits.WaitingGets) <= 0 || min(limits.WriteTimeout, limits.PingInterval, options.Upstream.ConnectTimeout) <= 0 {
		return options, errors.New("the --max-* flags, --write-timeout, --connect-timeout and --ping-interval must be above zero")
	}
	address, err := net.ResolveTCPAddr("tcp", options.Listen)
	if err != nil {
		return options, fmt.Errorf("--listen must be HOST:PORT, such as 127.0.0.1:4222: %w", err)
	}
	if options.Listen = address.String(); !address.IP.IsLoopback() && !r.unsafeListen {
		return options, fmt.Errorf("--listen %s is not loopback, and whoever connects gets the service's clearance with no credentials or TLS: use 127.0.0.1, or add --unsafe-listen", r.sidecar.Listen)
	}
	if options.StateDir == "" {
		if options.StateDir, err = defaultStateDir(); err != nil {
			return options, fmt.Errorf("no folder for the high-water mark (%w): give --state-dir", err)
		}
	}
	if r.keyringFile != "" {
		options.Keyring = keyring.FromFile(r.keyringFile)
	}
	options.Policy, err = loadPolicy(ctx, *r.config, *r.policy, log)
	return options, err
}

func defaultStateDir() (string, error) {
	if dir := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(dir) {
		return filepath.Join(dir, "sluice"), nil
	}
	if dir := os.Getenv("LocalAppData"); dir != "" && runtime.GOOS == "windows" {
		return filepath.Join(dir, "sluice"), nil
	}
	home, err := os.UserHomeDir()
	return filepath.Join(home, ".local", "state", "sluice"), err
}

func isStop(s os.Signal) bool {
	return s == os.Interrupt || s == syscall.SIGTERM || s == syscall.SIGQUIT
}

func warnIfAnonymous(ctx context.Context, upstream bus.Options, wrapper *sidecar.Sidecar, log *slog.Logger) {
	dialer, err := bus.NewDialer(upstream)
	if err == nil && awaitReady(ctx, wrapper) && dialer.TakesAnonymous(ctx) {
		log.Warn("the bus takes anonymous clients, so a service can go round its sidecar", "fix", "require credentials there; 'sluice bus-config' writes such a configuration")
	}
}

// awaitReady reports false if ctx ended first.
func awaitReady(ctx context.Context, wrapper *sidecar.Sidecar) bool {
	for tick := time.Tick(50 * time.Millisecond); wrapper.Ready() != nil; {
		select {
		case <-tick:
		case <-ctx.Done():
			return false
		}
	}
	return true
}
