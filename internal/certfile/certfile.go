// Package certfile loads TLS certificates, keys and authorities from PEM files.
package certfile

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"fmt"

	"github.com/sluice/sluice/internal/textfile"
)

// File is the name of a PEM file, if any, and the flag that gave it, for errors.
type File struct{ Flag, Name string }

// KeyPair loads a certificate and its key. Without a key file, the key is in the certificate's.
func KeyPair(cert, key File) (pair tls.Certificate, err error) {
	certText, certErr := textfile.ReadSecret(cert.Name)
	keyText, keyErr := certText, certErr
	if key.Name != "" {
		keyText, keyErr = textfile.ReadSecret(key.Name)
	}
	defer clear(keyText)
	if err := cmp.Or(certErr, keyErr); err != nil {
		return pair, fmt.Errorf("%s and %s: %w", cert.Flag, key.Flag, err)
	}
	if pair, err = tls.X509KeyPair(certText, keyText); err != nil {
		return pair, fmt.Errorf("%s and %s are not a PEM certificate and its key: %w", cert.Flag, key.Flag, err)
	}
	return pair, nil
}

// Client returns the settings of a TLS client. It trusts the given authorities,
// or else the system's, and shows a certificate if one is named.
func Client(authorities, cert, key File) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if authorities.Name != "" {
		text, err := textfile.ReadSecret(authorities.Name)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", authorities.Flag, err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(text) {
			return nil, fmt.Errorf("%s: %s holds no PEM certificate", authorities.Flag, authorities.Name)
		}
	}
	if cert.Name != "" || key.Name != "" {
		pair, err := KeyPair(cert, key)
		if err != nil {
			return nil, err
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}
