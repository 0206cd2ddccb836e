package sidecar

import (
	"log/slog"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/report"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

func (s *sender) subscribe(f *wire.Frame) {
	sub := &subscription{conn: s.conn, sid: string(f.SID), pattern: string(f.Subject), queue: string(f.Queue)}
	if subject.Check(sub.pattern) != nil || wire.HasControl(f.Queue) || wire.HasControl(f.SID) {
		s.toClient.send(wire.ErrLine("Invalid Subject"))
		return
	}
	s.subs.mu.Lock()
	duplicate := s.subs.bySID[sub.sid] != nil
	s.subs.mu.Unlock()
	if duplicate {
		s.acknowledge() // and otherwise ignored, as by the server
		return
	}
	verdict, public := judgeSubscription(s.judge, sub)
	if verdict != nil {
		s.judge.Record(verdict, f.Subject, nil, "")
		if !verdict.Pass {
			s.toClient.send(wire.SubscriptionViolation(sub.pattern, sub.queue))
			return
		}
	}
	if !s.sidecar.interest.add(sub, s.sidecar.limits.Subscriptions) {
		s.sidecar.reporter.Warn("refused a subscription: the service has too many; raise --max-subscriptions", slog.Int("limit", s.sidecar.limits.Subscriptions))
		s.toClient.send(wire.ErrLine("maximum subscriptions exceeded"))
		return
	}
	s.acknowledge()
	s.register(sub, public)
	if s.sidecar.view.Load() != s.judge.View {
		s.reviewSubscriptions() // a reload's own review may have missed it
	}
}

// judgeSubscription decides a subscription, and whether it hears the subject
// itself as well as what is private to the service. The verdict is nil for the
// service's own inbox, which is no flow.
func judgeSubscription(j *judge.Judge, sub *subscription) (verdict *judge.Verdict, public bool) {
	const roomForSID = len("  999999999")
	if len(route.InboxPattern(j.Service.Name, sub.pattern))+len(inboxQueuePrefix)+len(sub.queue)+roomForSID > wire.MaxControlLine {
		return j.Refuse(policy.Subscribe, report.RuleLimit, "the subject and queue are too long for a control line: shorten them"), false
	}
	if isReserved(j, sub.pattern) && !strings.HasPrefix(sub.pattern, streams.EventPrefix) {
		return j.Refuse(policy.Subscribe, report.RuleReserved, reservedCause), false
	}
	listed := j.Service.Subscribes.Covers(sub.pattern)
	if !looksLikeInbox(sub.pattern) {
		return j.Subscribe(sub.pattern, sub.queue, !listed), true
	}
	// Other subjects can look like an inbox, so one is heard in public only if that is allowed.
	return nil, j.Subscribe(sub.pattern, sub.queue, !listed).Pass
}

func (c *conn) register(sub *subscription, public bool) {
	c.subs.mu.Lock()
	defer c.subs.mu.Unlock()
	if c.subs.bySID == nil {
		c.subs.bySID, c.subs.legs = map[string]*subscription{}, map[int]*leg{}
	}
	c.subs.bySID[sub.sid] = sub
	// An inbox is heard from the start, so that a reply finds it again after a reconnect.
	inbox := looksLikeInbox(sub.pattern)
	if inbox && !sub.hearsReplies.Load() {
		c.addLeg(sub, inboxLeg)
	}
	if c.subs.deaf && !inbox {
		return
	}
	if public {
		c.addLeg(sub, plainLeg)
	}
	if subject.IsLiteral(sub.pattern) {
		c.addLeg(sub, pushLeg)
	}
}

// listensOn reports whether the service subscribes to a reply subject, and
// makes those subscriptions hear its private form.
func (s *sender) listensOn(reply []byte) bool {
	var room [4]*subscription
	matches := s.sidecar.interest.appendMatches(room[:0], reply)
	for _, sub := range matches {
		if sub.hearsReplies.Load() {
			continue
		}
		c := sub.conn
		c.subs.mu.Lock()
		if c.subs.legs != nil && !sub.removed && !sub.hearsReplies.Load() {
			c.addLeg(sub, inboxLeg)
		}
		c.subs.mu.Unlock()
		if c != s.conn {
			c.toBus.flush()
		}
	}
	return len(matches) > 0
}

func (s *sender) unsubscribe(f *wire.Frame) {
	s.acknowledge()
	s.subs.mu.Lock()
	sub := s.subs.bySID[string(f.SID)]
	if sub != nil && f.Max > 0 {
		sub.limit.Store(int64(f.Max))
		// The server must stop choosing a group's member at its limit, or the
		// messages that are under way to it would be lost to the others.
		if at := slices.IndexFunc(sub.legs, isPlain); at >= 0 && sub.queue != "" {
			s.toBus.line(wire.UnsubLine(sub.legs[at].sid, f.Max+sub.withheld))
		}
	}
	s.subs.mu.Unlock()
	if sub != nil && int64(f.Max) <= sub.delivered.Load() {
		sub.limit.Store(0)
		s.remove(sub)
	}
}

func isPlain(l *leg) bool { return l.kind == plainLeg }

// makeUpFor gives a queue member another turn for a message that the server counted
// against its limit but that was withheld.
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

// addSpare subscribes for one of the turns that sub is owed, if there is room for
// another leg. The caller holds subs.mu.
func (c *conn) addSpare(sub *subscription) (added bool) {
	if sub.turns == 0 || len(sub.legs) >= maxLegs || sub.removed || c.subs.deaf {
		return false
	}
	sub.turns--
	spare := c.addLeg(sub, plainLeg)
	spare.spare = true
	c.toBus.line(wire.UnsubLine(spare.sid, 1))
	return true
}

// reviewSubscriptions applies a new revision to the subscriptions that exist.
func (c *conn) reviewSubscriptions() {
	if !c.serving.Load() {
		return
	}
	j := c.sidecar.newJudge()
	defer j.Settle()
	for _, sub := range c.allSubscriptions() {
		verdict, public := judgeSubscription(j, sub)
		if verdict != nil && !verdict.Pass {
			j.Record(verdict, []byte(sub.pattern), nil, "")
			c.revoke(sub)
			continue
		}
		c.subs.mu.Lock()
		switch heard := slices.ContainsFunc(sub.legs, isPlain); {
		case heard && !public:
			c.retire(sub, isPlain)
		case !heard && public && !sub.removed && !c.subs.deaf:
			c.addLeg(sub, plainLeg)
		}
		c.subs.mu.Unlock()
	}
	c.toBus.flush()
}

// revoke ends a subscription with the error that a refused one gets.
func (c *conn) revoke(sub *subscription) {
	c.end(sub)
	c.toClient.send(wire.SubscriptionViolation(sub.pattern, sub.queue))
}
