package bus

import (
	"context"
	"fmt"
	"io"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// The oldest nats-server that Sluice is tested with.
const oldestMajor, oldestMinor = 2, 9

// Probe logs in once, to find a wrong setting before a service does.
func (d *Dialer) Probe(ctx context.Context) error {
	conn, err := d.Dial(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	if tooOld(conn.Info.Version) {
		return fmt.Errorf("%s runs nats-server %s: Sluice needs %d.%d or later", conn.server.address.Host, conn.Info.Version, oldestMajor, oldestMinor)
	}
	if err := conn.logIn(); err != nil {
		return fmt.Errorf("%s: %w", conn.server.address.Host, err)
	}
	return nil
}

// TakesAnonymous reports whether a server lets in a client with no credentials.
// It tries, since INFO does not tell in every configuration.
func (d *Dialer) TakesAnonymous(ctx context.Context) bool {
	bare := Options{TLSCA: d.options.TLSCA, TLSFirst: d.options.TLSFirst}
	for _, s := range d.servers {
		conn, err := dial(ctx, &bare, &server{address: &url.URL{Scheme: s.address.Scheme, Host: s.address.Host}})
		if err != nil {
			continue
		}
		err = conn.logIn()
		_ = conn.Close()
		if err == nil {
			return true
		}
	}
	return false
}

func (c *Conn) logIn() error {
	connect, err := c.ConnectLine(Session{Name: "sluice probe", Lang: "go"})
	if err != nil {
		return err
	}
	if err := c.SetDeadline(time.Now().Add(dialTimeout)); err != nil {
		return classify(err)
	}
	// If the write fails, the read says why: a server's alert explains more than a broken pipe.
	_, _ = io.WriteString(c, connect+"PING\r\n")
	for {
		line, err := c.readLine()
		switch refusal, refused := strings.CutPrefix(line, "-ERR "); {
		case err != nil, line == "PONG":
			return err
		case refused && IsLoginError(refusal):
			return fmt.Errorf("the server refused the sidecar's credentials (%s): check --user, --password, --token, --nkey or --creds", refusal)
		case refused:
			return fmt.Errorf("%w: %s", ErrUnreachable, refusal)
		}
	}
}

// IsLoginError reports whether the text of an -ERR is about credentials.
func IsLoginError(text string) bool {
	text = strings.ToLower(text)
	return !strings.Contains(text, "permissions violation") &&
		(strings.Contains(text, "authorization") || strings.Contains(text, "authentication"))
}

func tooOld(version string) bool {
	parts := strings.SplitN(version, ".", 3)
	if len(parts) < 2 {
		return false
	}
	major, majorErr := strconv.Atoi(parts[0])
	minor, minorErr := strconv.Atoi(parts[1])
	return majorErr == nil && minorErr == nil && (major < oldestMajor || major == oldestMajor && minor < oldestMinor)
}
