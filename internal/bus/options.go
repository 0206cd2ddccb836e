// Package bus connects to the NATS servers behind a sidecar, with the
// credentials that the service never sees.
//
// A [Dialer] opens a [Conn] for each connection of the service, and a nats.go client for the sidecar's own
// requests. Both use the same code to dial and log in, so they support the same transports and credentials,
// and share what is known of each server.
package bus

import (
	"crypto/tls"
	"errors"
	"net/url"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/certfile"
)

// DefaultConnectTimeout is what a zero ConnectTimeout stands for.
const DefaultConnectTimeout = 5 * time.Second

// Options says where the bus is and how to log in. Files are read again for
// each connection, so rotated credentials need no restart.
type Options struct {
	// URLs are tried in order. Each may carry a user and password, or a token.
	URLs                    []string
	User, Password, Token   string
	PasswordFile, TokenFile string
	// NKey names a file with a user seed, and Creds one with a JWT and a seed.
	// Either may come with a user or a token, for an auth callout.
	NKey, Creds            string
	TLSCert, TLSKey, TLSCA string
	// TLSFirst starts TLS before the server's INFO.
	TLSFirst bool
	// ConnectTimeout is how long one server has for its INFO, and again for the login.
	ConnectTimeout time.Duration
}

// HasLogin reports whether o names any credentials, outside its URLs.
func (o *Options) HasLogin() bool {
	return o.User+o.Password+o.PasswordFile+o.Token+o.TokenFile+o.NKey+o.Creds+o.TLSCert != ""
}

func (o *Options) check() error {
	switch {
	case len(o.URLs) == 0:
		return errors.New("no upstream: give --upstream the URL of your NATS server")
	case o.User != "" && o.Token+o.TokenFile != "":
		return errors.New("more than one way to log in: give only one of --user and --token")
	case o.NKey != "" && o.Creds != "":
		return errors.New("more than one way to log in: give only one of --nkey and --creds")
	case o.Password != "" && o.PasswordFile != "":
		return errors.New("give only one of --password and --password-file")
	case o.Token != "" && o.TokenFile != "":
		return errors.New("give only one of --token and --token-file")
	case o.Password+o.PasswordFile != "" && o.User == "":
		return errors.New("--password needs --user")
	case (o.TLSCert == "") != (o.TLSKey == ""):
		return errors.New("--tlscert and --tlskey go together: give both")
	case o.ConnectTimeout < 0:
		return errors.New("--connect-timeout must be above zero")
	}
	if _, err := o.tlsConfig(""); err != nil {
		return err
	}
	return o.signIn(&login{}, &url.URL{}, "")
}

// wantsTLS reports whether plain text would be a downgrade.
func (o *Options) wantsTLS(address *url.URL) bool {
	return address.Scheme == "tls" || address.Scheme == "wss" || o.TLSFirst || o.TLSCA != "" || o.TLSCert != ""
}

func (o *Options) tlsConfig(host string) (*tls.Config, error) {
	config, err := certfile.Client(certfile.File{Flag: "--tlsca", Name: o.TLSCA},
		certfile.File{Flag: "--tlscert", Name: o.TLSCert}, certfile.File{Flag: "--tlskey", Name: o.TLSKey})
	if err != nil {
		return nil, err
	}
	config.ServerName = host
	return config, nil
}

// BareURLs returns the URLs without any credentials in them.
func (o *Options) BareURLs() []string {
	bare := slices.Clone(o.URLs)
	for i, text := range bare {
		if address, err := parseURL(text); err == nil {
			address.User = nil
			bare[i] = address.String()
		}
	}
	return bare
}
