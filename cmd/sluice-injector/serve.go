package main

import (
	"context"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/cmd/sluice-injector/internal/inject"
)

func newServeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the admission webhook",
		Long: `Serve answers the Kubernetes API server at /mutate, /validate and /exec, over
TLS. It picks up a new certificate from disk, and needs no access to the cluster.
The Helm chart runs it for you.`,
		Example: "  sluice-injector serve --settings injector.yaml --tls-cert tls.crt --tls-key tls.key",
		Args:    cobra.NoArgs,
	}
	load := addInjectorFlags(cmd)
	address := cmd.Flags().String("listen", "127.0.0.1:9443", "the `address` to listen on")
	certFile := cmd.Flags().String("tls-cert", "tls.crt", "the `file` with the serving certificate")
	keyFile := cmd.Flags().String("tls-key", "tls.key", "the `file` with its key")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		log := slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), nil))
		injector, err := load()
		if err != nil {
			return err
		}
		certificate, err := inject.LoadCertificate(*certFile, *keyFile, log)
		if err != nil {
			return err
		}
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		listener, err := net.Listen("tcp", *address)
		if err != nil {
			return failure{err}
		}
		log.Info("serving", "address", listener.Addr().String())
		if err := inject.Serve(ctx, listener, injector.Handler(log), certificate, log); err != nil {
			return failure{err}
		}
		return nil
	}
	return cmd
}
