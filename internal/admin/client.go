package admin

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/audit"
)

const (
	// maxLine is above the longest record, with every byte of it escaped.
	maxLine = 1 << 20
	// silenceLimit is how long a sidecar may send nothing before it is taken for gone.
	silenceLimit = 3 * heartbeat
)

// ErrToken is wrapped by the errors that mean a wrong token, or a sidecar that was started without one.
var ErrToken = errors.New("not let in")

var errSilent = fmt.Errorf("no answer for %s", silenceLimit)

// Source is an admin port to tap. It prints without its token.
type Source struct {
	base  url.URL
	token string
}

// ParseSource reads "host:port" or a URL. A token in the URL, as [PageURL] writes
// it, takes the place of the given one.
func ParseSource(address, token string) (Source, error) {
	// What follows '#' stays out of errors.
	address, fragment, _ := strings.Cut(address, "#")
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	base, err := url.Parse(address)
	if err != nil || base.Host == "" || base.User != nil || base.RawQuery != "" || base.Scheme != "http" && base.Scheme != "https" {
		return Source{}, errors.New("an address must be a sidecar's admin port, as in 127.0.0.1:9422, or the link that 'sluice up' printed")
	}
	carried, _ := url.ParseQuery(fragment)
	return Source{*base, cmp.Or(carried.Get("token"), token)}, nil
}

func (s Source) String() string { return s.base.Host + strings.TrimSuffix(s.base.Path, "/") }

// Event is a record or, if Gap is not zero, the number of records that were missed.
type Event struct {
	audit.Record
	Gap uint64 `json:"gap"`
}

// Stream is an open tap.
type Stream struct {
	body    io.Closer
	lines   *bufio.Scanner
	silence *time.Timer
	cancel  context.CancelCauseFunc
}

// Open starts a tap. Flows from the moment that it returns are in the stream.
func (s Source) Open(ctx context.Context, filter Filter) (*Stream, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	silence := time.AfterFunc(silenceLimit, func() { cancel(errSilent) })
	defer silence.Stop()
	body, err := s.request(ctx, filter)
	if err != nil {
		cancel(nil)
		return nil, fmt.Errorf("%s: %w", s, err)
	}
	lines := bufio.NewScanner(body)
	lines.Buffer(nil, maxLine)
	return &Stream{body, lines, silence, cancel}, nil
}

func (s Source) request(ctx context.Context, filter Filter) (io.ReadCloser, error) {
	address := s.base.JoinPath(tapPath)
	address.RawQuery = filter.query().Encode()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address.String(), nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+s.token)
	// The token goes to the given address and to no other.
	client := http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	response, err := client.Do(request)
	if err != nil {
		return nil, fmt.Errorf("%w: is that a sidecar's --admin address?", errors.Unwrap(err))
	}
	if response.StatusCode == http.StatusOK && response.Header.Get("Content-Type") == tapType {
		return response.Body, nil
	}
	defer response.Body.Close()
	said, _ := io.ReadAll(io.LimitReader(response.Body, 200))
	cause := strings.TrimSpace(string(said))
	switch response.StatusCode {
	case http.StatusUnauthorized:
		return nil, fmt.Errorf("%w: give the sidecar's token with --admin-token-file, or the whole link that 'sluice up' printed", ErrToken)
	case http.StatusForbidden:
		return nil, fmt.Errorf("%w: %s", ErrToken, cause)
	case http.StatusBadRequest, http.StatusTooManyRequests:
		return nil, errors.New(cause)
	default:
		return nil, fmt.Errorf("it answers %q, but not as a sidecar: give its --admin address", response.Status)
	}
}

// Next waits for an event. It returns io.EOF when the sidecar ends the stream.
func (s *Stream) Next() (Event, error) {
	defer s.silence.Stop()
	for s.silence.Reset(silenceLimit); s.lines.Scan(); s.silence.Reset(silenceLimit) {
		if line := s.lines.Bytes(); len(line) > 0 {
			var event Event
			err := json.Unmarshal(line, &event)
			return event, err
		}
	}
	return Event{}, cmp.Or(s.lines.Err(), io.EOF)
}

// Close ends the tap.
func (s *Stream) Close() error {
	s.cancel(nil)
	return s.body.Close()
}
