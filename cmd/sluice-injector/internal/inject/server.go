package inject

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/certfile"
)

// requestTimeout is the longest that Kubernetes lets a webhook take.
const requestTimeout = 30 * time.Second

// Certificate is a serving certificate that follows its files.
type Certificate struct {
	cert, key certfile.File
	log       *slog.Logger
	last      atomic.Pointer[tls.Certificate]
	failing   atomic.Bool
}

// LoadCertificate reads a PEM certificate and its key.
func LoadCertificate(certFile, keyFile string, log *slog.Logger) (*Certificate, error) {
	c := &Certificate{cert: certfile.File{Flag: "--tls-cert", Name: certFile}, key: certfile.File{Flag: "--tls-key", Name: keyFile}, log: log}
	pair, err := certfile.KeyPair(c.cert, c.key)
	if err != nil {
		return nil, fmt.Errorf("reading the webhook's certificate: %w", err)
	}
	c.last.Store(&pair)
	return c, nil
}

// current reads the files anew, which is cheap because the API server keeps its
// connections. While they are being swapped, the last good pair serves.
func (c *Certificate) current(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	pair, err := certfile.KeyPair(c.cert, c.key)
	if wasFailing := c.failing.Swap(err != nil); err == nil {
		c.last.Store(&pair)
	} else if !wasFailing {
		c.log.Warn("keeping the previous certificate", "error", err)
	}
	return c.last.Load(), nil
}

// Serve answers over TLS until ctx ends, and then finishes the requests under way.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler, certificate *Certificate, log *slog.Logger) error {
	server := &http.Server{
		Handler:      handler,
		TLSConfig:    &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: certificate.current},
		ReadTimeout:  requestTimeout,
		WriteTimeout: requestTimeout,
		IdleTimeout:  2 * time.Minute,
		ErrorLog:     slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	failed := make(chan error, 1)
	go func() { failed <- server.ServeTLS(listener, "", "") }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	patience, cancel := context.WithTimeout(context.WithoutCancel(ctx), requestTimeout)
	defer cancel()
	return server.Shutdown(patience)
}
