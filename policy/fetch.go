package policy

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"time"
)

const (
	fetchTimeout  = 10 * time.Second
	maxRedirects  = 10
	maxBundleSize = 32 << 20
)

// download is the last answer from a bundle's URL.
type download struct {
	etag string
	body []byte
}

func isURL(source string) bool { return strings.Contains(source, "://") }

// redact drops the parts of a URL that may hold a credential.
func redact(address string) string {
	parsed, err := url.Parse(address)
	if err != nil {
		return "a policy URL"
	}
	return (&url.URL{Scheme: parsed.Scheme, Host: parsed.Host, Path: parsed.Path}).String()
}

func isCleartext(address string) bool {
	parsed, err := url.Parse(address)
	if err != nil || parsed.Scheme != "http" || parsed.Hostname() == "localhost" {
		return false
	}
	ip, err := netip.ParseAddr(parsed.Hostname())
	return err != nil || !ip.IsLoopback()
}

// fetch gets a bundle, or returns last if the server says that it is current.
func fetch(ctx context.Context, address string, last download, opts Options) (download, error) {
	bundle, err := get(ctx, address, last, opts.BundleTokenFile)
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err
	}
	if err != nil {
		return last, fault(redact(address), fmt.Errorf("cannot fetch the bundle: %w", err))
	}
	return bundle, nil
}

func get(ctx context.Context, address string, last download, tokenFile string) (download, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return last, err
	}
	if request.URL.Scheme != "http" && request.URL.Scheme != "https" {
		return last, errors.New("use an https or http URL")
	}
	if last.etag != "" {
		request.Header.Set("If-None-Match", last.etag)
	}
	if tokenFile != "" {
		token, err := os.ReadFile(tokenFile)
		if err != nil {
			return last, err
		}
		request.Header.Set("Authorization", "Bearer "+strings.TrimSpace(string(token)))
	}
	client := http.Client{Timeout: fetchTimeout, CheckRedirect: checkRedirect}
	response, err := client.Do(request)
	if err != nil {
		return last, err
	}
	defer response.Body.Close()
	switch {
	case response.StatusCode == http.StatusNotModified && last.etag != "":
		return last, nil
	case response.StatusCode != http.StatusOK:
		return last, fmt.Errorf("the server answered %d %s", response.StatusCode, http.StatusText(response.StatusCode))
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, maxBundleSize+1))
	if len(body) > maxBundleSize {
		return last, fmt.Errorf("it is larger than %d MiB", maxBundleSize>>20)
	}
	return download{response.Header.Get("ETag"), body}, err
}

func checkRedirect(next *http.Request, earlier []*http.Request) error {
	switch {
	case len(earlier) >= maxRedirects:
		return errors.New("too many redirects")
	case earlier[0].URL.Scheme == "https" && next.URL.Scheme != "https":
		return errors.New("the server redirects from https to http")
	}
	return nil
}
