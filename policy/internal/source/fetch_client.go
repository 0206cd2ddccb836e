package source

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/textfile"
)

const (
	// answerTimeout is for the start of an answer, and fetchTimeout for all of it.
	answerTimeout = 10 * time.Second
	fetchTimeout  = time.Minute
	maxRedirects  = 10
)

func (o Options) bundlePoll() time.Duration { return cmp.Or(max(o.BundlePoll, 0), DefaultBundlePoll) }

// readSecret returns a file as it is. Its error does not repeat a secret that was given as the name.
func readSecret(name string) ([]byte, error) {
	content, err := textfile.ReadAtMost(name, maxSecretSize)
	if failed, ok := errors.AsType[*fs.PathError](err); ok && failed.Op == "open" {
		if _, worded := textfile.ReadSecret(name); worded != nil {
			return nil, worded
		}
	}
	return content, err
}

// readSetting reads the file of a flag, for each request afresh. It returns "" if none is named.
func readSetting(flag, name string) (string, error) {
	if name == "" {
		return "", nil
	}
	text, err := readSecret(name)
	if err == nil {
		text, err = textfile.Decode(text)
	}
	trimmed := strings.TrimSpace(string(text))
	if err == nil && trimmed == "" {
		err = errors.New("the file is empty")
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w", flag, err)
	}
	return trimmed, nil
}

func (o Options) bundleHeaders() (http.Header, error) {
	token, tokenErr := readSetting("--bundle-token-file", o.BundleTokenFile)
	lines, linesErr := readSetting("--bundle-headers-file", o.BundleHeadersFile)
	if err := errors.Join(tokenErr, linesErr); err != nil {
		return nil, err
	}
	header := http.Header{}
	for i, line := range strings.Split(lines, "\n") {
		name, value, ok := strings.Cut(line, ":")
		switch name = strings.TrimSpace(name); {
		case strings.TrimSpace(line) == "" || strings.HasPrefix(name, "#"):
		case !ok || name == "" || strings.ContainsAny(name, " \t"): // the line may be a secret, so it is not quoted
			return nil, fmt.Errorf(`--bundle-headers-file: line %d is not "Name: value"`, i+1)
		case strings.EqualFold(name, "Host"):
			return nil, errors.New("--bundle-headers-file cannot set Host: put the name in the URL")
		default:
			header.Add(name, strings.TrimSpace(value))
		}
	}
	if token != "" {
		if header.Get("Authorization") != "" {
			return nil, errors.New("--bundle-token-file and --bundle-headers-file both set Authorization: keep one")
		}
		header.Set("Authorization", "Bearer "+token)
	}
	return header, nil
}

// bundleClient returns a client that keeps private, the owner's headers, from other hosts.
func (o Options) bundleClient(private http.Header) (*http.Client, error) {
	transport, err := o.bundleTransport()
	return &http.Client{Transport: transport, Timeout: fetchTimeout, CheckRedirect: func(next *http.Request, earlier []*http.Request) error {
		switch first := earlier[0].URL; {
		case len(earlier) >= maxRedirects:
			return errors.New("too many redirects")
		case first.Scheme == "https" && next.URL.Scheme != "https":
			return errors.New("the server redirects from https to http")
		case !strings.EqualFold(first.Hostname(), next.URL.Hostname()):
			for name := range private {
				if name != "Authorization" { // which net/http passes on to subdomains only
					next.Header.Del(name)
				}
			}
		}
		next.Header.Del("Referer") // it would repeat the query, which may hold a credential
		return nil
	}}, err
}

// trust is the content of the TLS files, as PEM.
type trust struct{ authorities, certificate, key string }

type madeTransport struct {
	trust
	*http.Transport
}

// lastTransport keeps connections open from poll to poll, until a TLS file changes.
var lastTransport atomic.Pointer[madeTransport]

func (o Options) bundleTransport() (*http.Transport, error) {
	var files trust
	var errs [3]error
	files.authorities, errs[0] = readSetting("--bundle-tls-ca", o.BundleCAFile)
	files.certificate, errs[1] = readSetting("--bundle-tls-cert", o.BundleCertFile)
	files.key, errs[2] = readSetting("--bundle-tls-key", o.BundleCertKeyFile)
	if err := errors.Join(errs[:]...); err != nil {
		return nil, err
	}
	if last := lastTransport.Load(); last != nil && last.trust == files {
		return last.Transport, nil
	}
	settings := &tls.Config{MinVersion: tls.VersionTLS12}
	if files.authorities != "" {
		if settings.RootCAs = x509.NewCertPool(); !settings.RootCAs.AppendCertsFromPEM([]byte(files.authorities)) {
			return nil, errors.New("--bundle-tls-ca holds no PEM certificate")
		}
	}
	if files.certificate != "" || files.key != "" {
		pair, err := tls.X509KeyPair([]byte(files.certificate), []byte(cmp.Or(files.key, files.certificate)))
		if err != nil {
			return nil, fmt.Errorf("--bundle-tls-cert and --bundle-tls-key are not a PEM certificate and its key: %w", err)
		}
		settings.Certificates = []tls.Certificate{pair}
	}
	transport := &http.Transport{
		Proxy: http.ProxyFromEnvironment, DialContext: (&net.Dialer{Timeout: answerTimeout}).DialContext,
		TLSClientConfig: settings, ForceAttemptHTTP2: true,
		TLSHandshakeTimeout: answerTimeout, ResponseHeaderTimeout: answerTimeout, IdleConnTimeout: 90 * time.Second,
	}
	if last := lastTransport.Swap(&madeTransport{files, transport}); last != nil {
		last.CloseIdleConnections()
	}
	return transport, nil
}
