package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/filewatch"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/sidecar"
)

// urlList is a flag that takes URLs separated by commas. Set never fails, because pflag's error would quote
// the URL with its password.
type urlList []string

func (l *urlList) String() string { return "" }
func (l *urlList) Type() string   { return "strings" }

func (l *urlList) Set(value string) error {
	*l = append(*l, strings.FieldsFunc(value, func(r rune) bool { return r == ',' })...)
	return nil
}

// completeFileFlags has shells complete file names for the flags whose help says that they take a `file`.
func completeFileFlags(cmd *cobra.Command) {
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if argument, _ := pflag.UnquoteUsage(flag); argument == "file" {
			_ = cmd.MarkFlagFilename(flag.Name) // fails only for a flag that does not exist
		}
	})
}

// addLoginFlags adds the nats CLI's credential and TLS flags, each after prefix.
func addLoginFlags(flags *pflag.FlagSet, prefix, what string, o *bus.Options) {
	flags.StringVar(&o.User, prefix+"user", "", "the user `name` for "+what)
	flags.StringVar(&o.Password, prefix+"password", "", "the `password` for "+what+"; safer in the environment")
	flags.StringVar(&o.Token, prefix+"token", "", "the `token` for "+what+"; safer in the environment")
	flags.StringVar(&o.PasswordFile, prefix+"password-file", "", "the `file` with the password for "+what+", read at each login")
	flags.StringVar(&o.TokenFile, prefix+"token-file", "", "the `file` with the token for "+what+", read at each login")
	flags.StringVar(&o.NKey, prefix+"nkey", "", "the nkey seed `file` for "+what)
	flags.StringVar(&o.Creds, prefix+"creds", "", "the credentials `file` for "+what)
	flags.StringVar(&o.TLSCert, prefix+"tlscert", "", "the client certificate `file` for "+what)
	flags.StringVar(&o.TLSKey, prefix+"tlskey", "", "the client key `file` for "+what)
	flags.StringVar(&o.TLSCA, prefix+"tlsca", "", "the certificate authority `file` for "+what)
	flags.BoolVar(&o.TLSFirst, prefix+"tlsfirst", false, "start TLS before INFO with "+what)
}

type futuresFlags struct {
	keyFile  string
	upstream bus.Options
	bucket   store.Options
}

func (f *futuresFlags) add(flags *pflag.FlagSet) {
	flags.StringVar(&f.keyFile, "key-file", "", "the `file` of keys that encrypt futures, from 'sluice keygen'; without it futures are off")
	flags.Var((*urlList)(&f.upstream.URLs), "futures-upstream", "the `URLs` of the futures store (default: --upstream)")
	addLoginFlags(flags, "futures-", "the futures store", &f.upstream)
	flags.StringVar(&f.bucket.Domain, "futures-domain", "", "the JetStream `domain` of the futures bucket (default: the server's own)")
	flags.IntVar(&f.bucket.Replicas, "futures-replicas", 1, "how many servers hold a new futures bucket")
	flags.DurationVar(&f.bucket.TTL, "futures-ttl", store.DefaultTTL, "how long a new futures bucket keeps a future")
	flags.Int64Var(&f.bucket.MaxBytes, "futures-max-bytes", store.DefaultMaxBytes, "the size of a new futures bucket; -1 leaves it to the account")
}

func (f *futuresFlags) hasOwnLogin() bool { return len(f.upstream.URLs) > 0 || f.upstream.HasLogin() }

func (f *futuresFlags) check() error {
	switch domain := f.bucket.Domain; {
	case f.keyFile == "" && len(f.upstream.URLs) > 0:
		return errors.New("--futures-upstream needs --key-file: make one with 'sluice keygen'")
	case f.keyFile == "":
		return nil
	case f.bucket.Replicas < 1 || f.bucket.Replicas > 5 || f.bucket.TTL < time.Second:
		return errors.New("--futures-replicas must be from 1 to 5, and --futures-ttl at least 1s")
	case domain != "" && (subject.Check(domain) != nil || strings.ContainsAny(domain, ".*>")):
		return errors.New("--futures-domain must be a domain's name, such as hub, with no dots or wildcards")
	}
	return nil
}

// login returns the options for the futures store's connection, filling in from the main connection what the
// futures flags leave out. The main credentials are never sent to a --futures-upstream.
func (f *futuresFlags) login(main bus.Options) bus.Options {
	if !f.hasOwnLogin() {
		return main
	}
	own := f.upstream
	own.ConnectTimeout = main.ConnectTimeout
	if own.TLSCA+own.TLSCert == "" && !own.TLSFirst {
		own.TLSCA, own.TLSCert, own.TLSKey, own.TLSFirst = main.TLSCA, main.TLSCert, main.TLSKey, main.TLSFirst
	}
	if len(own.URLs) == 0 {
		own.URLs = main.BareURLs()
	}
	return own
}

// open gives options a futures store, if there is a key.
func (f *futuresFlags) open(ctx context.Context, options *sidecar.Options) (closeStore func(), err error) {
	if err := f.check(); err != nil || f.keyFile == "" {
		return func() {}, err
	}
	loaded := filewatch.StateOf(f.keyFile)
	keys, err := store.LoadKeys(f.keyFile)
	if err != nil {
		return nil, err
	}
	dialer, err := bus.NewDialer(f.login(options.Upstream))
	if err == nil {
		err = dialer.Probe(ctx)
	}
	if err != nil && !errors.Is(err, bus.ErrUnreachable) {
		return nil, fmt.Errorf("the futures store (whose flags start with --futures-): %w", err)
	}
	f.bucket.Log = options.Log.With("service", options.Service)
	conn, err := dialer.Client("sluice futures "+options.Service, bus.LogTo(f.bucket.Log, "the futures store")...)
	if err != nil {
		return nil, err
	}
	futures := store.New(conn, keys, f.bucket)
	options.Futures = futures
	log := options.Log
	go filewatch.Follow(ctx, f.keyFile, loaded, func() { reloadKeys(f.keyFile, futures, log) })
	return func() {
		futures.Close()
		conn.Close()
	}, nil
}

// reloadKeys takes on a rotated key file. A broken one leaves the keys as they were.
func reloadKeys(file string, futures *store.Store, log *slog.Logger) {
	keys, err := store.LoadKeys(file)
	if err != nil {
		log.Error("cannot reload the futures keys, so the old ones stay in force", "file", file, "error", err)
		return
	}
	futures.SetKeys(keys)
	log.Info("reloaded the futures keys", "file", file)
}
