package session

import (
	"bytes"
	"slices"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/sidecar/internal/door"
)

// A service needs no permission for its own inboxes, but a SUB does not say that it
// is one, and a client may use any prefix. So a subscription that the policy refuses
// first hears only the service's private replies. If the service then names it as a
// reply subject, it was an inbox. Otherwise the refusal is recorded at the client's
// next PING, or after undecidedFor.
const undecidedFor = 250 * time.Millisecond

// leaveUndecided puts off recording and enforcing the verdict on sub, as sub may prove to be an inbox. The
// caller holds subs.mu.
func (c *conn) leaveUndecided(sub *subscription, verdict *door.Verdict) {
	sub.heldBack = verdict
	c.host.Interest.undecided.Add(1)
	if c.subs.undecided = append(c.subs.undecided, sub); len(c.subs.undecided) > 1 {
		return
	}
	c.subs.decideLater = time.AfterFunc(undecidedFor, func() {
		doors := c.host.Doors.Open(c)
		c.settleUndecided(doors)
		doors.Settle()
	})
}

// claimInboxes sets isInbox on the subscriptions that match a request's reply subject, or the deliver subject
// of the push consumer that it creates.
func (s *fromService) claimInboxes(m *door.Message) {
	var room [4]*subscription
	named := s.host.Interest.appendMatches(room[:0], m.Reply)
	if _, rest, found := bytes.Cut(m.Payload, []byte(`"deliver_subject":"`)); found && door.IsReserved(s.doors.System(), m.Subject) {
		deliverSubject, _, _ := bytes.Cut(rest, []byte(`"`))
		named = s.host.Interest.appendMatches(named, deliverSubject)
	}
	for _, sub := range named {
		// A wide pattern such as "orders.>" may match the reply subject too, but it is not just an inbox.
		if first, _, _ := strings.Cut(sub.pattern, "."); first != "*" && !strings.HasSuffix(sub.pattern, ">") || resemblesInbox(sub.pattern) {
			sub.isInbox.Store(true)
		}
	}
}

// settleUndecided records the verdicts that were held back, and carries out the refusals.
func (c *conn) settleUndecided(doors *door.Doors) {
	c.subs.deciding.Lock() // so that a PONG cannot overtake what the timer is doing
	defer c.subs.deciding.Unlock()
	c.subs.mu.Lock()
	undecided := c.subs.undecided
	if c.subs.undecided = nil; len(undecided) > 0 {
		c.subs.decideLater.Stop()
	}
	c.subs.mu.Unlock()
	c.host.Interest.undecided.Add(-int64(len(undecided)))
	for _, sub := range undecided {
		verdict := sub.heldBack
		if !sub.isInbox.Load() {
			doors.ToBus.RecordSubscription(verdict, sub.pattern)
		}
		if !verdict.Pass && !sub.outlivesRefusal(doors.System()) {
			sub.Revoke()
		} else if !verdict.Pass && !resemblesInbox(sub.pattern) {
			c.Acknowledge() // the +OK was held back with the verdict
		}
	}
}

// outlivesRefusal reports whether a refused subscription stays open for private replies only, with no error
// to the client. Some clients end a subscription on that error, and after a reconnect they renew an inbox
// long before they use it. The answer affects neither the verdict nor the audit record.
func (sub *subscription) outlivesRefusal(system *config.System) bool {
	isDeclared := func(entry *config.Subject) bool { return entry.Pattern[0] != '*' && entry.Pattern[0] != '>' }
	return sub.isInbox.Load() || door.IsInbox(sub.pattern) ||
		resemblesInbox(sub.pattern) && !slices.ContainsFunc(system.Reach(sub.pattern).Entries, isDeclared)
}

// resemblesInbox reports whether a subject is like those that NATS clients make for
// replies: it starts with _INBOX, or has a 22-character NUID after a prefix.
func resemblesInbox(name string) bool {
	const nuidLength = 22
	isNotAlphanumeric := func(r rune) bool { return (r < '0' || r > '9') && (r|0x20 < 'a' || r|0x20 > 'z') }
	prefix, rest, _ := strings.Cut(name, ".")
	for token := range strings.SplitSeq(rest, ".") {
		if len(token) == nuidLength && !strings.ContainsFunc(token, isNotAlphanumeric) {
			return true
		}
	}
	return strings.HasPrefix(prefix, "_INBOX")
}
