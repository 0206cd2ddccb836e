package source

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/certfile"
	"github.com/sluice/sluice/internal/filewatch"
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

// bundleClient returns an HTTP client that does not send the headers in private to another host after a
// redirect.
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

type madeTransport struct {
	files filewatch.State
	*http.Transport
}

// lastTransport keeps connections open from poll to poll, until a TLS file changes.
var lastTransport atomic.Pointer[madeTransport]

func (o Options) bundleTransport() (*http.Transport, error) {
	files := filewatch.StateOf(o.BundleCAFile, o.BundleCertFile, o.BundleCertKeyFile)
	if last := lastTransport.Load(); last != nil && last.files == files {
		return last.Transport, nil
	}
	settings, err := certfile.Client(certfile.File{Flag: "--bundle-tls-ca", Name: o.BundleCAFile},
		certfile.File{Flag: "--bundle-tls-cert", Name: o.BundleCertFile}, certfile.File{Flag: "--bundle-tls-key", Name: o.BundleCertKeyFile})
	if err != nil {
		return nil, err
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
