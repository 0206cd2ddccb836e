package bus

import (
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/internal/subject"
)

// Client opens a nats.go connection for Sluice's own requests. It keeps trying
// for as long as the bus is away, and its replies travel on private subjects.
func (d *Dialer) Client(name string, further ...nats.Option) (*nats.Conn, error) {
	options := []nats.Option{
		nats.Name(name),
		nats.CustomInboxPrefix(subject.PrivatePrefix + "C." + rand.Text()),
		nats.RetryOnFailedConnect(true),
		nats.MaxReconnects(-1),
		nats.ReconnectWait(250 * time.Millisecond),
		nats.PingInterval(5 * time.Second),
		nats.IgnoreAuthErrorAbort(),
		nats.IgnoreDiscoveredServers(),
		nats.DontRandomize(),
		nats.UserInfo(d.options.User, d.options.Password),
		nats.Token(d.options.Token),
	}
	if d.options.NKey != "" {
		nkey, err := nats.NkeyOptionFromSeed(d.options.NKey)
		if err != nil {
			return nil, err
		}
		options = append(options, nkey)
	}
	if d.options.Creds != "" {
		options = append(options, nats.UserCredentials(d.options.Creds))
	}
	urls := make([]string, len(d.servers))
	for i, s := range d.servers {
		urls[i] = s.address.String()
	}
	return nats.Connect(strings.Join(urls, ","), append(append(options, d.tlsOptions()...), further...)...)
}

func (d *Dialer) tlsOptions() (options []nats.Option) {
	var certificate nats.TLSCertHandler
	var authorities nats.RootCAsHandler
	if d.options.TLSCert != "" {
		certificate = func() (tls.Certificate, error) { return tls.LoadX509KeyPair(d.options.TLSCert, d.options.TLSKey) }
	}
	if d.options.TLSCA != "" {
		authorities = func() (*x509.CertPool, error) {
			config, err := d.options.tlsConfig("")
			if err != nil {
				return nil, err
			}
			return config.RootCAs, nil
		}
	}
	if certificate != nil || authorities != nil {
		options = append(options, nats.ClientTLSConfig(certificate, authorities))
	}
	if d.options.TLSFirst {
		options = append(options, nats.TLSHandshakeFirst())
	}
	return options
}
