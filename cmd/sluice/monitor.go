package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/spf13/pflag"

	"github.com/sluice/sluice/internal/admin"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/sidecar"
)

type monitorFlags struct {
	admin, auditLog, tokenFile, metricsTokenFile string
}

func (f *monitorFlags) add(flags *pflag.FlagSet, defaultAdmin string) {
	flags.StringVar(&f.admin, "admin", defaultAdmin, "the `address` for /healthz, /readyz, /metrics and live flows; empty for none")
	flags.StringVar(&f.auditLog, "audit-log", "", "append decisions to this `file` as JSON lines; - is standard output")
}

func (f *monitorFlags) addTokenFlags(flags *pflag.FlagSet) {
	flags.StringVar(&f.tokenFile, "admin-token-file", "", "turn on 'sluice tap', for those who have the token in this `file`")
	flags.StringVar(&f.metricsTokenFile, "metrics-token-file", "", "serve /metrics only with the bearer token in this `file`")
}

// monitor is the audit log and the admin port of a process's sidecars.
type monitor struct {
	feed     *audit.Feed
	listen   string
	options  admin.Options
	log      *slog.Logger
	auditLog *audit.Log
	server   *admin.Server
}

func (f *monitorFlags) open(ctx context.Context, log *slog.Logger) (m *monitor, err error) {
	m = &monitor{feed: new(audit.Feed), listen: f.admin, log: log}
	if m.options.Token, err = admin.ReadToken(f.tokenFile); err != nil {
		return nil, err
	}
	if m.options.MetricsToken, err = admin.ReadToken(f.metricsTokenFile); err != nil || f.auditLog == "" {
		return m, err
	}
	if m.auditLog, err = audit.OpenLog(f.auditLog, m.feed, log); err != nil {
		return nil, err
	}
	hup := make(chan os.Signal, 1)
	signal.Notify(hup, syscall.SIGHUP)
	go func() {
		for {
			select {
			case <-hup:
				m.auditLog.Reopen()
			case <-ctx.Done():
				return
			}
		}
	}()
	return m, nil
}

// serve starts the admin port. With page set it also serves the live page, under a new random token.
func (m *monitor) serve(page bool, sidecars ...*sidecar.Sidecar) (err error) {
	if m.listen == "" {
		return nil
	}
	options := &m.options
	if options.Page = page; page {
		options.Token = admin.NewToken()
	}
	options.Feed, options.Metrics = m.feed, m.registry(sidecars)
	options.Ready = func() (err error) {
		for _, wrapper := range sidecars {
			err = errors.Join(err, wrapper.Ready())
		}
		return err
	}
	options.Services = func() (states []admin.ServiceState) {
		for _, wrapper := range sidecars {
			states = append(states, wrapper.State())
		}
		return states
	}
	m.server, err = admin.Serve(m.listen, admin.Handler(*options), m.log)
	return err
}

func (m *monitor) registry(sidecars []*sidecar.Sidecar) *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		prometheus.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "sluice_build_info", Help: "The version of this binary.",
			ConstLabels: prometheus.Labels{"version": buildVersion(), "goversion": runtime.Version()},
		}, func() float64 { return 1 }),
		prometheus.NewCounterFunc(prometheus.CounterOpts{
			Name: "sluice_audit_dropped_total", Help: "Audit records that could not be written.",
		}, func() float64 {
			if m.auditLog == nil {
				return 0
			}
			return float64(m.auditLog.Dropped())
		}),
	)
	for _, wrapper := range sidecars {
		registry.MustRegister(wrapper)
	}
	return registry
}

// address returns the admin port's, or "".
func (m *monitor) address() string {
	if m.server == nil {
		return ""
	}
	return m.server.Addr().String()
}

// pageURL returns the live page's address with its token, or "".
func (m *monitor) pageURL() string {
	if m.server == nil {
		return ""
	}
	return admin.PageURL(m.server.Addr(), m.options.Token)
}

// close stops the admin port and flushes the audit log. Stop the sidecars first, or their last records are
// lost.
func (m *monitor) close() {
	if m.server != nil {
		_ = m.server.Close() // nothing is lost with a scrape
	}
	if m.auditLog != nil {
		if err := m.auditLog.Close(); err != nil {
			m.log.Error("the audit log is incomplete", "error", err)
		}
	}
}
