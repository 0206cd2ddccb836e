package session

import (
	"errors"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/sidecar/internal/report"
)

// retryEvery is how often the host checks whether the bus now allows a login or subscription that it refused.
const retryEvery = 500 * time.Millisecond

// troubles records the logins and subscriptions that the bus has refused to the service's connections. The
// sidecar's own connection logged in earlier, so it may show no sign of them.
type troubles struct {
	mu sync.Mutex
	// login is why the latest connection did not get to the bus.
	login error
	// lacking holds each connection to which the bus refused a private subscription, with that pattern. The
	// client never asked for that subscription, so it will not retry it.
	lacking map[*conn]string
	// mending is set while mend runs.
	mending bool
}

// LoginFault returns why a new connection would not get to the bus, or nil.
func (h *Host) LoginFault() error {
	h.troubles.mu.Lock()
	defer h.troubles.mu.Unlock()
	return h.troubles.login
}

// note applies change to the troubles, and starts mend if any are left. Only a connection's own goroutines
// may call it.
func (h *Host) note(change func(*troubles)) {
	t := &h.troubles
	t.mu.Lock()
	defer t.mu.Unlock()
	if change(t); !t.mending && t.exist() {
		t.mending = true
		h.running.Go(h.mend)
	}
}

func (t *troubles) exist() bool { return t.login != nil || len(t.lacking) > 0 }

// mend tries the bus again every retryEvery, until no troubles are left.
func (h *Host) mend() {
	for t, goOn := &h.troubles, true; goOn; {
		select {
		case <-time.After(retryEvery):
		case <-h.life.Done():
			return
		}
		user, err := h.Dialer.Inspect(h.life)
		if err == nil {
			h.restore(user)
			user.Abort()
		}
		t.mu.Lock()
		if t.login != nil {
			t.login = err
		}
		goOn = t.exist()
		t.mending = goOn
		t.mu.Unlock()
	}
}

// restore closes the connections that lack a subscription which is now permitted,
// so that their clients reconnect and get all of theirs.
func (h *Host) restore(user bus.Inspection) {
	for _, c := range h.openConns() {
		h.troubles.mu.Lock()
		pattern, lacks := h.troubles.lacking[c]
		h.troubles.mu.Unlock()
		if !lacks {
			continue
		}
		if user.MaySubscribe(h.life, pattern) != nil {
			return // one refusal in the server's log is enough
		}
		h.Reporter.Info("closed a connection, to renew the private subscriptions that the bus had refused")
		c.close(report.ByUpstream)
	}
}

// noteRefusedBusSub acts on the bus's refusal of a private subject.
func (c *conn) noteRefusedBusSub(err error) {
	if refusal, ok := errors.AsType[*bus.Refusal](err); ok && refusal.Kind == bus.NoSubscribe && !refusal.InQueue {
		c.host.note(func(t *troubles) { t.lacking[c] = refusal.Subject })
	}
}
