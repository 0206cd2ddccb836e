package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/spf13/pflag"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/sidecar"
)

// addLoginFlags adds the nats CLI's credential and TLS flags, each after prefix.
func addLoginFlags(flags *pflag.FlagSet, prefix, what string, o *bus.Options) {
	flags.StringVar(&o.User, prefix+"user", "", "the user `name` for "+what)
	flags.StringVar(&o.Password, prefix+"password", "", "the `password` for "+what+"; safer in the environment")
	flags.StringVar(&o.Token, prefix+"token", "", "the `token` for "+what+"; safer in the environment")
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
	flags.StringVar(&f.keyFile, "key-file", "", "the `file` of keys that seal futures, from 'sluice keygen'; without it there are none")
	flags.StringSliceVar(&f.upstream.URLs, "futures-upstream", nil, "the `URLs` of the futures store (default: --upstream)")
	addLoginFlags(flags, "futures-", "the futures store", &f.upstream)
	flags.IntVar(&f.bucket.Replicas, "futures-replicas", 1, "how many servers hold a new futures bucket")
	flags.DurationVar(&f.bucket.TTL, "futures-ttl", store.DefaultTTL, "how long a new futures bucket keeps a future")
	flags.Int64Var(&f.bucket.MaxBytes, "futures-max-bytes", store.DefaultMaxBytes, "the size of a new futures bucket; -1 leaves it to the account")
}

// login fills in from the main connection what the futures flags leave out. Its
// credentials go only to its own servers.
func (f *futuresFlags) login(main bus.Options) bus.Options {
	own := f.upstream
	if len(own.URLs) == 0 && own.User+own.Token+own.NKey+own.Creds+own.TLSCert == "" {
		return main
	}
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
	if f.keyFile == "" {
		if len(f.upstream.URLs) > 0 {
			return nil, errors.New("--futures-upstream needs --key-file: make one with 'sluice keygen'")
		}
		return func() {}, nil
	}
	if f.bucket.Replicas < 1 || f.bucket.Replicas > 5 || f.bucket.TTL < time.Second {
		return nil, errors.New("--futures-replicas must be from 1 to 5, and --futures-ttl at least 1s")
	}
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
	conn, err := dialer.Client("sluice futures " + options.Service)
	if err != nil {
		return nil, err
	}
	futures := store.New(conn, keys, f.bucket)
	options.Futures = futures
	go watchKeys(ctx, f.keyFile, futures, options.Log)
	return func() {
		futures.Close()
		conn.Close()
	}, nil
}

// watchKeys takes on a rotated key file. A broken one leaves the keys as they were.
func watchKeys(ctx context.Context, file string, futures *store.Store, log *slog.Logger) {
	var last []byte
	for tick := time.Tick(time.Second); ; {
		// A file that cannot be read is as broken as an empty one.
		if content, _ := os.ReadFile(file); !bytes.Equal(content, last) {
			keys, err := store.ParseKeys(content)
			if err != nil {
				log.Error("kept the futures keys", "file", file, "error", err)
			} else if futures.SetKeys(keys); last != nil {
				log.Info("reloaded the futures keys", "file", file)
			}
			last = append([]byte{}, content...)
		}
		select {
		case <-tick:
		case <-ctx.Done():
			return
		}
	}
}
