// Package bus connects to the NATS servers behind a sidecar, with the
// credentials that the service never sees.
package bus

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/nats-io/nkeys"
)

// Options says where the bus is and how to log in. Files are read again for
// each connection, so rotated credentials need no restart.
type Options struct {
	// URLs are tried in order. Each may carry a user and password, or a token.
	URLs                  []string
	User, Password, Token string
	// NKey names a file with a user seed, and Creds one with a JWT and a seed.
	NKey, Creds            string
	TLSCert, TLSKey, TLSCA string
	// TLSFirst starts TLS before the server's INFO.
	TLSFirst bool
}

// parseURL fills in the scheme and port. Its errors leave out any password.
func parseURL(text string) (*url.URL, error) {
	if text = strings.TrimSpace(text); !strings.Contains(text, "://") {
		text = "nats://" + text
	}
	address, err := url.Parse(text)
	if err != nil || address.Hostname() == "" {
		return nil, fmt.Errorf("the upstream URL ending in %q is not valid: write nats://HOST:PORT or tls://HOST:PORT",
			text[strings.LastIndexAny(text, "@/")+1:])
	}
	if address.Scheme != "nats" && address.Scheme != "tls" {
		return nil, fmt.Errorf("upstream %s has the scheme %q: use nats:// or tls://", address.Host, address.Scheme)
	}
	address.Host = net.JoinHostPort(address.Hostname(), cmp.Or(address.Port(), "4222"))
	return address, nil
}

func (o *Options) check() error {
	ways := 0
	for _, way := range []string{o.User, o.Token, o.NKey, o.Creds} {
		if way != "" {
			ways++
		}
	}
	switch {
	case len(o.URLs) == 0:
		return errors.New("no upstream: give --upstream the URL of your NATS server")
	case ways > 1:
		return errors.New("more than one way to log in: give only one of --user, --token, --nkey and --creds")
	case o.Password != "" && o.User == "":
		return errors.New("--password needs --user")
	case (o.TLSCert == "") != (o.TLSKey == ""):
		return errors.New("--tlscert and --tlskey go together: give both")
	}
	if _, err := o.tlsConfig(""); err != nil {
		return err
	}
	return o.signIn(&login{}, &url.URL{}, "")
}

// wantsTLS reports whether plain text would be a downgrade.
func (o *Options) wantsTLS(address *url.URL) bool {
	return address.Scheme == "tls" || o.TLSFirst || o.TLSCA != "" || o.TLSCert != ""
}

func (o *Options) tlsConfig(host string) (*tls.Config, error) {
	config := &tls.Config{ServerName: host, MinVersion: tls.VersionTLS12}
	if o.TLSCA != "" {
		pem, err := os.ReadFile(o.TLSCA)
		if err != nil {
			return nil, fmt.Errorf("--tlsca: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("--tlsca: %s holds no PEM certificate", o.TLSCA)
		}
	}
	if o.TLSCert != "" {
		certificate, err := tls.LoadX509KeyPair(o.TLSCert, o.TLSKey)
		if err != nil {
			return nil, fmt.Errorf("--tlscert and --tlskey: %w", err)
		}
		config.Certificates = []tls.Certificate{certificate}
	}
	return config, nil
}

// readSeed returns the user key in an nkey or creds file, and the file's content.
func readSeed(flag, file string) (nkeys.KeyPair, []byte, error) {
	content, err := os.ReadFile(file)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", flag, err)
	}
	key, err := nkeys.ParseDecoratedUserNKey(content)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %s holds no user seed (a line that starts with SU): %w", flag, file, err)
	}
	return key, content, nil
}

// BareURLs returns the URLs without any credentials in them.
func (o *Options) BareURLs() []string {
	bare := slices.Clone(o.URLs)
	for i, text := range bare {
		if address, err := parseURL(text); err == nil {
			bare[i] = address.Scheme + "://" + address.Host
		}
	}
	return bare
}
