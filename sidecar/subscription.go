package sidecar

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// maxRetired is how many unsubscribed legs wait for a client's PING before the sidecar sends its own.
const maxRetired = 256

// maxLegs bounds the legs of one subscription, most of which are then spares.
const maxLegs = 64

// inboxQueuePrefix gives inbox legs a group of their own. The server joins all groups
// of one name, so a wildcard's plain leg would be handed replies, and drop them.
const inboxQueuePrefix = "_SLUICE_"

// subscription is one SUB of a client.
type subscription struct {
	conn                *conn
	sid, pattern, queue string
	// delivered and limit count here, since the server would count withheld messages too.
	delivered, limit atomic.Int64
	// ended stops deliveries at once. After a plain UNSUB those under way still
	// arrive, as a draining client expects.
	ended        atomic.Bool
	hearsReplies atomic.Bool
	owed         byteDebt

	// The rest is guarded by subscriptions.mu.
	legs     []*leg
	withheld int
	// turns counts the withheld messages that still wait for a spare leg.
	turns   int
	removed bool
}

// weight is how many subscriptions this one counts as, since the memory that it
// takes grows with its tokens and its text.
func (sub *subscription) weight() int {
	const tokensInOne, bytesInOne = 16, 512
	return 1 + strings.Count(sub.pattern, ".")/tokensInOne + (len(sub.pattern)+len(sub.queue)+len(sub.sid))/bytesInOne
}

type legKind uint8

const (
	// plainLeg hears the subject that the client asked for.
	plainLeg legKind = iota
	// inboxLeg hears replies and pulled messages, on their private subjects.
	inboxLeg
	// pushLeg hears a push consumer. The server wants a literal subscription for that.
	pushLeg
)

// leg is one subscription on the bus that feeds a client's subscription. The
// server does the matching, so interest, queue groups and reconnects work on
// private subjects as they would on the client's own.
type leg struct {
	sub  *subscription
	kind legKind
	sid  int
	// spare marks a leg that stands in for one withheld message.
	spare bool
	// consumer is the receiver's note on the JetStream consumer that last delivered here.
	consumer *consumerNote
}

// subscriptions is a connection's table.
type subscriptions struct {
	mu      sync.Mutex
	bySID   map[string]*subscription
	legs    map[int]*leg
	lastSID int
	retired []*leg
	// deaf is set during a drain, when only replies are still heard.
	deaf bool
}

// interest finds the subscriptions, on any connection of the service, that a subject reaches.
type interest struct {
	mu    sync.RWMutex
	index subject.Index[*subscription]
	count int
}

func (i *interest) add(sub *subscription, limit int) bool {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.count+sub.weight() > limit {
		return false
	}
	i.count += sub.weight()
	i.index.Add(sub.pattern, sub)
	return true
}

func (i *interest) remove(sub *subscription) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.count -= sub.weight()
	i.index.Remove(sub.pattern, sub)
}

func (i *interest) appendMatches(found []*subscription, name []byte) []*subscription {
	i.mu.RLock()
	defer i.mu.RUnlock()
	return i.index.AppendMatches(found, name)
}

// looksLikeInbox reports whether a subject is one that NATS clients make for
// replies: under _INBOX, or a custom prefix followed by a 22-character NUID.
// Nothing secret depends on the answer.
func looksLikeInbox(name string) bool {
	const nuidLength = 22
	isNotAlphanumeric := func(r rune) bool { return (r < '0' || r > '9') && (r|0x20 < 'a' || r|0x20 > 'z') }
	prefix, rest, _ := strings.Cut(name, ".")
	for token := range strings.SplitSeq(rest, ".") {
		if prefix == "_INBOX" || len(token) == nuidLength && !strings.ContainsFunc(token, isNotAlphanumeric) {
			return true
		}
	}
	return false
}

// addLeg subscribes on the bus. The caller holds subs.mu.
func (c *conn) addLeg(sub *subscription, kind legKind) *leg {
	pattern, queue := sub.pattern, sub.queue
	switch kind {
	case inboxLeg:
		if queue != "" {
			queue = inboxQueuePrefix + queue
		}
		pattern = route.InboxPattern(c.sidecar.name, pattern)
		defer sub.hearsReplies.Store(true) // only once the SUB is ahead of any request
	case pushLeg:
		pattern = route.DeliveryPrefix(c.sidecar.name) + pattern
	}
	c.subs.lastSID++
	added := &leg{sub: sub, kind: kind, sid: c.subs.lastSID}
	c.subs.legs[added.sid], sub.legs = added, append(sub.legs, added)
	c.toBus.line(wire.SubLine(pattern, queue, added.sid))
	return added
}

// retire unsubscribes those of sub's legs that match. The caller holds subs.mu.
func (c *conn) retire(sub *subscription, matches func(*leg) bool) {
	sub.legs = slices.DeleteFunc(sub.legs, func(l *leg) bool {
		if !matches(l) {
			return false
		}
		c.toBus.line(wire.UnsubLine(l.sid, 0))
		c.subs.retired = append(c.subs.retired, l)
		return true
	})
}

// remove takes sub off the bus. The caller flushes.
func (c *conn) remove(sub *subscription) {
	c.subs.mu.Lock()
	if !sub.removed {
		sub.removed = true
		delete(c.subs.bySID, sub.sid)
		c.sidecar.interest.remove(sub)
		c.retire(sub, func(*leg) bool { return true })
	}
	crowded := len(c.subs.retired) >= maxRetired
	c.subs.mu.Unlock()
	if crowded {
		c.ping(false)
	}
}

// end is remove for a subscription that must get nothing more.
func (c *conn) end(sub *subscription) {
	sub.ended.Store(true)
	c.remove(sub)
	c.toBus.flush()
}

func (c *conn) takeRetired() []*leg {
	c.subs.mu.Lock()
	defer c.subs.mu.Unlock()
	retired := c.subs.retired
	c.subs.retired = nil
	return retired
}

func (c *conn) forget(legs []*leg) {
	c.subs.mu.Lock()
	defer c.subs.mu.Unlock()
	for _, l := range legs {
		delete(c.subs.legs, l.sid)
	}
}

func (c *conn) findLeg(sid int) *leg {
	c.subs.mu.Lock()
	found, replaced := c.subs.legs[sid], false
	if found != nil && found.spare {
		delete(c.subs.legs, sid)
		found.sub.legs = slices.DeleteFunc(found.sub.legs, func(l *leg) bool { return l == found })
		replaced = c.addSpare(found.sub)
	}
	c.subs.mu.Unlock()
	if replaced {
		c.toBus.flush()
	}
	return found
}

func (c *conn) allSubscriptions() []*subscription {
	c.subs.mu.Lock()
	defer c.subs.mu.Unlock()
	return slices.Collect(maps.Values(c.subs.bySID))
}

// stopListening begins a drain.
func (c *conn) stopListening() {
	c.subs.mu.Lock()
	c.subs.deaf = true
	for _, sub := range c.subs.bySID {
		if !looksLikeInbox(sub.pattern) {
			c.retire(sub, func(l *leg) bool { return l.kind != inboxLeg })
		}
	}
	c.subs.mu.Unlock()
	c.toBus.flush()
}

func (c *conn) dropSubscriptions() {
	c.subs.mu.Lock()
	defer c.subs.mu.Unlock()
	for _, sub := range c.subs.bySID {
		sub.removed = true
		sub.ended.Store(true)
		c.sidecar.interest.remove(sub)
	}
	c.subs.bySID = nil
}

// emit gathers m for the client, and ends a subscription that has had its fill.
func (sub *subscription) emit(m *wire.Message) {
	c := sub.conn
	count, limit := sub.delivered.Add(1), sub.limit.Load()
	if limit > 0 && count > limit {
		return
	}
	c.toClient.msg(m, sub.sid, c.options.Headers)
	if count == limit {
		c.toClient.flush() // the client is waiting, and the bus is not
		c.end(sub)
	}
}
