package session

import (
	"log/slog"
	"slices"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

func (s *fromService) subscribe(f *wire.Frame) {
	sub := &subscription{conn: s.conn, sid: string(f.SID), pattern: string(f.Subject), queue: string(f.Queue)}
	if subject.Check(sub.pattern) != nil || wire.HasControl(f.Queue) || wire.HasControl(f.SID) {
		s.toClient.send(wire.ErrLine("Invalid Subject"))
		return
	}
	s.subs.mu.Lock()
	duplicate := s.subs.bySID[sub.sid] != nil
	s.subs.mu.Unlock()
	if duplicate {
		s.Acknowledge() // and otherwise ignored, as by the server
		return
	}
	verdict := s.doors.ToBus.Subscribe(sub.pattern, sub.queue)
	if isFinal(verdict) {
		s.doors.ToBus.RecordSubscription(verdict, sub.pattern)
		s.toClient.send(wire.SubscriptionViolation(sub.pattern, sub.queue))
		return
	}
	if !s.host.Interest.add(sub, s.host.MaxSubscriptions) {
		s.host.Reporter.Warn("refused a subscription: the service has too many; raise --max-subscriptions", slog.Int("limit", s.host.MaxSubscriptions))
		s.toClient.send(wire.ErrLine("maximum subscriptions exceeded"))
		return
	}
	if verdict.Pass || resemblesInbox(sub.pattern) {
		s.Acknowledge()
	}
	if verdict.Rule == "" && !door.IsInbox(sub.pattern) {
		s.doors.ToBus.RecordSubscription(verdict, sub.pattern)
	}
	s.register(sub, verdict)
	if s.doors.Refresh() {
		s.reviewSubscriptions() // a reload has just happened, and its review may have missed this subscription
	}
}

// isFinal reports whether a subscription is refused even as an inbox.
func isFinal(verdict *door.Verdict) bool {
	return verdict.Rule == report.RuleReserved || verdict.Rule == report.RuleLimit
}

// register makes the subscriptions on the bus that feed sub. Any subscription may be used as a reply subject,
// by this process or a replica, so each one listens for private replies from the start.
func (c *conn) register(sub *subscription, verdict *door.Verdict) {
	c.subs.mu.Lock()
	defer c.subs.mu.Unlock()
	c.subs.bySID[sub.sid] = sub
	c.addBusSub(sub, inboxBusSub)
	if verdict.Rule != "" && !door.IsInbox(sub.pattern) {
		c.leaveUndecided(sub, verdict)
	}
	if c.subs.draining && !door.IsInbox(sub.pattern) {
		return
	}
	if verdict.Pass {
		c.addBusSub(sub, publicBusSub)
	}
	if subject.IsLiteral(sub.pattern) {
		c.hearPushes(sub, c.host.Service)
		for _, owner := range c.host.JetStream.SharedWith(sub.pattern) {
			c.hearPushes(sub, owner)
		}
	}
}

// hearNoResponders gives the connection its callBusSub, as the server says "no
// responders" only to the connection that made the request.
func (c *conn) hearNoResponders() {
	c.subs.mu.Lock()
	defer c.subs.mu.Unlock()
	if !c.subs.hearsCalls {
		c.subs.hearsCalls = true
		c.addBusSub(&subscription{conn: c, pattern: route.FuturePattern(c.host.Service, c.callTokens())}, callBusSub)
	}
}

func (s *fromService) unsubscribe(f *wire.Frame) {
	s.Acknowledge()
	s.subs.mu.Lock()
	sub := s.subs.bySID[string(f.SID)]
	if sub != nil && f.Max > 0 {
		sub.limit.Store(int64(f.Max))
		// Pass the limit on for a queue member. Otherwise the server would keep choosing it, and the messages
		// sent to it beyond its limit would be lost to the rest of the group.
		if at := slices.IndexFunc(sub.busSubs, isPublic); at >= 0 && sub.queue != "" {
			s.toBus.line(wire.UnsubLine(sub.busSubs[at].sid, f.Max+sub.withheld))
		}
	}
	s.subs.mu.Unlock()
	if sub != nil && int64(f.Max) <= sub.delivered.Load() {
		sub.limit.Store(0)
		s.remove(sub)
	}
}

func isPublic(b *busSub) bool { return b.kind == publicBusSub }

// makeUpFor compensates a queue member for a message that the sidecar withheld, but that the server counts
// against the member's UNSUB limit. It is owed one more message.
func (c *conn) makeUpFor(sub *subscription) {
	c.subs.mu.Lock()
	if sub.limit.Load() > 0 {
		sub.turns++
	} else {
		sub.withheld++
	}
	added := c.addSpare(sub)
	c.subs.mu.Unlock()
	if added {
		c.toBus.flush()
	}
}

// addSpare makes a bus subscription that takes exactly one message, for one of those that sub is owed. It
// does nothing if sub has maxBusSubs already. The caller holds subs.mu.
func (c *conn) addSpare(sub *subscription) (added bool) {
	if sub.turns == 0 || len(sub.busSubs) >= maxBusSubs || sub.removed || c.subs.draining {
		return false
	}
	sub.turns--
	spare := c.addBusSub(sub, publicBusSub)
	spare.spare = true
	c.toBus.line(wire.UnsubLine(spare.sid, 1))
	return true
}

// reviewSubscriptions judges the existing subscriptions again after a reload, and revokes those that are
// refused.
func (c *conn) reviewSubscriptions() {
	if !c.serving.Load() {
		return
	}
	doors := c.host.Doors.Open(c)
	defer doors.Settle()
	c.settleUndecided(doors)
	for _, sub := range c.allSubscriptions() {
		verdict := doors.ToBus.Subscribe(sub.pattern, sub.queue)
		public := verdict.Pass
		if !public && !door.IsInbox(sub.pattern) && !sub.isInbox.Load() {
			doors.ToBus.RecordSubscription(verdict, sub.pattern)
		}
		if !public && (isFinal(verdict) || !sub.outlivesRefusal(doors.System())) {
			sub.Revoke()
			continue
		}
		c.subs.mu.Lock()
		switch heard := slices.ContainsFunc(sub.busSubs, isPublic); {
		case heard && !public:
			c.retire(sub, isPublic)
		case !heard && public && !sub.removed && !c.subs.draining:
			c.addBusSub(sub, publicBusSub)
		}
		c.subs.mu.Unlock()
	}
	c.toBus.flush()
}
