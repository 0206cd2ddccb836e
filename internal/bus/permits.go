package bus

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
)

// Inspection is a login for finding out what the user may do, without doing it.
type Inspection struct{ *Conn }

// Each returns a dialer for each of d's servers alone.
func (d *Dialer) Each() []*Dialer {
	each := make([]*Dialer, len(d.servers))
	for i, s := range d.servers {
		each[i] = &Dialer{options: d.options, servers: []*server{s}}
	}
	return each
}

// Inspect logs in at a server that is recent enough for Sluice.
func (d *Dialer) Inspect(ctx context.Context) (Inspection, error) {
	conn, err := d.LogIn(ctx, nil, probeSession)
	if err != nil {
		return Inspection{}, err
	}
	if err := conn.checkVersion(); err != nil {
		conn.Abort()
		return Inspection{}, err
	}
	return Inspection{conn}, nil
}

// MayPublish returns nil if the user may publish to name, and a [Refusal] if not. Nobody receives the trial
// message: its reply subject is reserved for the server, which refuses it right after it has checked the
// permission.
func (i Inspection) MayPublish(ctx context.Context, name string) error {
	said, err := i.ask(ctx, "PUB "+name+" _R_.sluice-doctor 0\r\n\r\n")
	switch {
	case err != nil, strings.Contains(said, "with Reply of"):
		return err
	case said == "":
		return errors.New("the server took a message that it should have refused, so permissions cannot be tried safely")
	}
	return ServerError(said)
}

// MaySubscribe returns nil if the user may have all these subscriptions at once, and a [Refusal] if not.
func (i Inspection) MaySubscribe(ctx context.Context, patterns ...string) error {
	var subs, unsubs strings.Builder
	for sid, pattern := range patterns {
		fmt.Fprintf(&subs, "SUB %s %d\r\n", pattern, sid)
		fmt.Fprintf(&unsubs, "UNSUB %d\r\n", sid)
	}
	said, err := i.ask(ctx, subs.String()+unsubs.String())
	if err != nil || said == "" {
		return err
	}
	return ServerError(said)
}

// ask sends operations and returns the text of the last -ERR that they got, if any.
func (i Inspection) ask(ctx context.Context, operations string) (said string, err error) {
	err = i.step(ctx, func() error {
		if _, err := io.WriteString(i, operations+"PING\r\n"); err != nil {
			return classify(err)
		}
		return i.readLines(func(line string) (done bool, err error) {
			if text, refused := strings.CutPrefix(line, "-ERR "); refused {
				said = text
			}
			return line == "PONG", nil
		})
	})
	return said, err
}
