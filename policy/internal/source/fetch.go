package source

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sluice/sluice/policy/internal/syntax"
)

const (
	// maxBackoff bounds the wait after failures, and maxRetryAfter the one that a server may ask for.
	maxBackoff    = time.Minute
	maxRetryAfter = time.Hour
)

// download is the state of one bundle URL.
type download struct {
	// body and etag are from the last good answer.
	etag string
	body []byte
	// err is why the last request failed, and failures how many have in a row.
	// The next is not made before retryAt.
	err      error
	failures int
	retryAt  time.Time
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

// fetch asks for a bundle. The result keeps last's body if that is current, or if the request fails.
func fetch(ctx context.Context, address string, last download, opts Options) download {
	next, err := get(ctx, address, last, opts)
	if err == nil && last.etag != "" && next.etag != last.etag && isDelta(next.body) {
		next, err = get(ctx, address, download{}, opts) // without an ETag, a server must send a snapshot
	}
	if err == nil {
		return next
	}
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err
	}
	last.err, last.failures = syntax.Fault(redact(address), fmt.Errorf("cannot fetch the bundle: %w", err)), last.failures+1
	wait := min(opts.bundlePoll(), maxBackoff) << min(last.failures, 20)
	wait = min(wait, maxBackoff)
	wait -= rand.N(wait/4 + 1) // so that sidecars do not all come back at once
	if refused, ok := errors.AsType[*refusal](err); ok {
		wait = max(wait, refused.retryAfter)
	}
	last.retryAt = time.Now().Add(wait)
	return last
}

func isDelta(archive []byte) bool {
	entries, err := unpack(archive)
	return err == nil && slices.ContainsFunc(entries, isPatch)
}

func get(ctx context.Context, address string, last download, opts Options) (download, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return last, err
	}
	if request.URL.Scheme != "http" && request.URL.Scheme != "https" {
		return last, errors.New("use an https or http URL, or the path of a file")
	}
	if request.Header, err = opts.bundleHeaders(); err != nil {
		return last, err
	}
	client, err := opts.bundleClient(request.Header.Clone())
	if err != nil {
		return last, err
	}
	if last.etag != "" {
		request.Header.Set("If-None-Match", last.etag)
	}
	response, err := client.Do(request)
	if err != nil {
		return last, err
	}
	defer response.Body.Close()
	switch {
	case response.StatusCode == http.StatusNotModified && last.etag != "":
		return download{etag: last.etag, body: last.body}, nil
	case response.StatusCode != http.StatusOK:
		return last, &refusal{response.StatusCode, retryAfter(response.Header)}
	case response.ContentLength > maxBundleSize:
		return last, errDownloadTooLarge
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, maxBundleSize+1))
	if len(body) > maxBundleSize {
		return last, errDownloadTooLarge
	}
	return download{etag: response.Header.Get("ETag"), body: body}, err
}

var errDownloadTooLarge = fmt.Errorf("it is larger than %d MiB", maxBundleSize>>20)

// refusal is an answer without a bundle.
type refusal struct {
	status     int
	retryAfter time.Duration
}

func (r *refusal) Error() string {
	text := fmt.Sprintf("the server answered %d %s", r.status, http.StatusText(r.status))
	switch r.status {
	case http.StatusUnauthorized, http.StatusForbidden:
		text += ": check --bundle-token-file or --bundle-headers-file"
	case http.StatusTooManyRequests:
		text += ": raise --bundle-poll"
	}
	return text
}

// retryAfter reads the header of that name, which holds seconds or a date.
func retryAfter(header http.Header) time.Duration {
	text := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(text, 10, 31); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	until, err := http.ParseTime(text)
	if err != nil {
		return 0
	}
	now, err := http.ParseTime(header.Get("Date")) // the server's clock, which may differ from ours
	if err != nil {
		now = time.Now()
	}
	return min(until.Sub(now), maxRetryAfter)
}
