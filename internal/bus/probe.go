package bus

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// The oldest nats-server that Sluice is tested with.
const oldestMajor, oldestMinor = 2, 9

var probeSession = Session{Name: "sluice probe", Lang: "go", Protocol: 1}

// Probe logs in once, to find a wrong setting before a service does.
func (d *Dialer) Probe(ctx context.Context) error {
	inspection, err := d.Inspect(ctx)
	if err == nil {
		_ = inspection.Close() // nothing was sent that could be lost
	}
	return err
}

func (c *Conn) checkVersion() error {
	if tooOld(c.Info.Version) {
		return fmt.Errorf("%s runs nats-server %s: Sluice needs %d.%d or later", c.server.name, c.Info.Version, oldestMajor, oldestMinor)
	}
	return nil
}

// TakesAnonymous reports whether a server lets in a client with no credentials.
// It tries, since INFO does not tell in every configuration.
func (d *Dialer) TakesAnonymous(ctx context.Context) bool {
	bare := Options{TLSCA: d.options.TLSCA, TLSFirst: d.options.TLSFirst, ConnectTimeout: d.options.ConnectTimeout}
	return slices.ContainsFunc(d.servers, func(s *server) bool {
		address := *s.address
		address.User = nil
		conn, err := dial(ctx, &bare, &server{address: &address})
		if err != nil || conn.logIn(ctx, probeSession) != nil {
			return false
		}
		_ = conn.Close()
		return true
	})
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
