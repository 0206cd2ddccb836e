package bus

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// DefaultLine is a server's max_control_line unless it is configured.
	DefaultLine = 4096
	// ShortLine is what every server is assumed to take: a CONNECT is about as long.
	ShortLine = 256
	// LongestLine is the most that Sluice takes, whatever the server does.
	LongestLine = 64 << 10
	// A reload can raise the limit, so a length that failed is tried again after this long.
	retryLineAfter = time.Minute
)

// lineLimit is what has been learned of the server's max_control_line, which INFO does not give. A line of
// length fits is known to work, and one of length fails was refused at some time after since.
type lineLimit struct {
	fits atomic.Int64

	measuring sync.Mutex
	fails     int
	since     time.Time
}

// TakesLine reports whether the bus takes an operation whose arguments have this
// length. A server ends the connection of one that is too long, so a length that
// is not known to fit or fail is first tried on a connection of its own.
func (d *Dialer) TakesLine(ctx context.Context, length int) bool {
	return length <= max(ShortLine, int(d.lines.fits.Load())) || length <= LongestLine && d.measureLine(ctx, length)
}

func (d *Dialer) measureLine(ctx context.Context, length int) bool {
	known := &d.lines
	known.measuring.Lock()
	defer known.measuring.Unlock()
	if time.Since(known.since) > retryLineAfter {
		known.fails, known.since = LongestLine+1, time.Now()
	}
	for {
		fits := max(ShortLine, int(known.fits.Load()))
		if length <= fits || length >= known.fails {
			return length <= fits
		}
		// Search by doubling and then halving, so that few tries are needed whatever lengths a service sends.
		try := min(max(DefaultLine, 2*fits), LongestLine)
		if known.fails <= LongestLine {
			try = (fits + known.fails) / 2
		} else if fits == DefaultLine {
			try = DefaultLine + 1
		}
		switch refused, err := d.tryLine(ctx, try); {
		case err != nil:
			// The try failed for another reason, so assume the default. If that is too high, the server's
			// -ERR will call for a new measurement.
			known.fits.Store(int64(max(fits, min(DefaultLine, known.fails-1))))
			known.fails = int(known.fits.Load()) + 1
		case refused:
			known.fails = try
		default:
			known.fits.Store(int64(try))
		}
	}
}

// ForgetLineLimit makes TakesLine measure again, after a server has refused what it allowed.
func (d *Dialer) ForgetLineLimit() { d.lines.fits.Store(0) }

func (d *Dialer) tryLine(ctx context.Context, length int) (refused bool, err error) {
	conn, err := d.LogIn(ctx, nil, probeSession)
	if err != nil {
		return false, err
	}
	defer conn.Abort()
	err = conn.step(ctx, func() error { return conn.exchange("UNSUB "+strings.Repeat("0", length)+"\r\n", 0) })
	if refusal, ok := errors.AsType[*Refusal](err); ok && refusal.Kind == TooLong {
		return true, nil
	}
	return false, err
}
