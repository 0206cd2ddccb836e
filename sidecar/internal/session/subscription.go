package session

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/jetstream"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// maxRetired is how many unsubscribed bus subscriptions wait for a client's PING before the sidecar sends its own.
const maxRetired = 256

// maxBusSubs bounds the bus subscriptions of one subscription, most of which are then spares.
const maxBusSubs = 64

// subscription is one SUB of a client.
type subscription struct {
	conn                *conn
	sid, pattern, queue string
	// delivered counts the messages that the client got, and limit is its UNSUB maximum. The sidecar enforces
	// that itself, since the server would count withheld messages too.
	delivered, limit atomic.Int64
	// ended stops deliveries at once. After a plain UNSUB those under way still
	// arrive, as a draining client expects.
	ended atomic.Bool
	// isInbox is set if the service used it as a reply subject while its verdict, heldBack, was being held
	// back.
	isInbox  atomic.Bool
	heldBack *door.Verdict
	pulls    jetstream.Pulls

	// The rest is guarded by subscriptions.mu.
	busSubs  []*busSub
	withheld int
	// turns counts the withheld messages that no spare bus subscription has made up for yet: see makeUpFor.
	turns   int
	removed bool
}

// weight is how many subscriptions this one counts as, since the memory that it
// takes grows with its tokens and its text.
func (sub *subscription) weight() int {
	const tokensInOne, bytesInOne = 16, 512
	return 1 + strings.Count(sub.pattern, ".")/tokensInOne + (len(sub.pattern)+len(sub.queue)+len(sub.sid))/bytesInOne
}

type busSubKind uint8

const (
	// publicBusSub hears the subject that the client asked for.
	publicBusSub busSubKind = iota
	// inboxBusSub hears replies and pulled messages, on their private subjects.
	inboxBusSub
	// pushBusSub hears a push consumer. The server wants a literal subscription for that.
	pushBusSub
	// callBusSub hears that nobody answers a CALL. It feeds no subscription of the client's.
	callBusSub
)

// busSub is one subscription on the bus that feeds a client's subscription. The
// server does the matching, so interest, queue groups and reconnects work on
// private subjects as they would on the client's own.
type busSub struct {
	sub  *subscription
	kind busSubKind
	sid  int
	// owner is, for a pushBusSub, the service whose private subject it hears.
	owner string
	// spare is set if it takes only one message, to make up for one that was withheld.
	spare    bool
	consumer door.Consumer
}

func (b *busSub) source() door.Source {
	switch b.kind {
	case inboxBusSub:
		return door.Pulled
	case pushBusSub:
		if b.owner != b.sub.conn.host.Service {
			return door.PushedToAnother
		}
		return door.Pushed
	}
	return door.Public
}

// subscriptions is a connection's table.
type subscriptions struct {
	mu      sync.Mutex
	bySID   map[string]*subscription
	busSubs map[int]*busSub
	lastSID int
	retired []*busSub
	// draining is set during a drain, when only replies are still heard.
	draining bool
	// hearsCalls is set once there is a callBusSub.
	hearsCalls bool
	// undecided holds the subscriptions whose verdicts are held back until decideLater fires: see inboxes.go.
	undecided   []*subscription
	decideLater *time.Timer
	deciding    sync.Mutex
}

// addBusSub subscribes on the bus, for any kind but pushBusSub. The caller holds subs.mu.
func (c *conn) addBusSub(sub *subscription, kind busSubKind) *busSub {
	if kind == inboxBusSub {
		return c.subscribeOnBus(&busSub{sub: sub, kind: kind}, route.InboxPattern(c.host.Service, sub.pattern), route.InboxQueue(sub.queue))
	}
	return c.subscribeOnBus(&busSub{sub: sub, kind: kind}, sub.pattern, sub.queue)
}

// hearPushes gives sub a pushBusSub for the consumers of a service, unless it has one. The caller holds subs.mu.
func (c *conn) hearPushes(sub *subscription, owner string) {
	if !slices.ContainsFunc(sub.busSubs, func(b *busSub) bool { return b.owner == owner }) {
		c.subscribeOnBus(&busSub{sub: sub, kind: pushBusSub, owner: owner}, route.DeliveryPrefix(owner)+sub.pattern, sub.queue)
	}
}

func (c *conn) subscribeOnBus(added *busSub, pattern, queue string) *busSub {
	c.subs.lastSID++
	added.sid = c.subs.lastSID
	c.subs.busSubs[added.sid], added.sub.busSubs = added, append(added.sub.busSubs, added)
	c.toBus.line(wire.SubLine(pattern, queue, added.sid))
	return added
}

// retire unsubscribes those of sub's bus subscriptions that match. The caller holds subs.mu.
func (c *conn) retire(sub *subscription, matches func(*busSub) bool) {
	sub.busSubs = slices.DeleteFunc(sub.busSubs, func(b *busSub) bool {
		if !matches(b) {
			return false
		}
		c.toBus.line(wire.UnsubLine(b.sid, 0))
		c.subs.retired = append(c.subs.retired, b)
		return true
	})
}

// remove takes sub off the bus. The caller flushes.
func (c *conn) remove(sub *subscription) {
	c.subs.mu.Lock()
	if !sub.removed {
		sub.removed = true
		delete(c.subs.bySID, sub.sid)
		c.host.Interest.remove(sub)
		c.retire(sub, func(*busSub) bool { return true })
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

func (c *conn) takeRetired() []*busSub {
	c.subs.mu.Lock()
	defer c.subs.mu.Unlock()
	retired := c.subs.retired
	c.subs.retired = nil
	return retired
}

func (c *conn) forget(busSubs []*busSub) {
	c.subs.mu.Lock()
	defer c.subs.mu.Unlock()
	for _, b := range busSubs {
		delete(c.subs.busSubs, b.sid)
	}
}

func (c *conn) findBusSub(sid int) *busSub {
	c.subs.mu.Lock()
	found, replaced := c.subs.busSubs[sid], false
	if found != nil && found.spare {
		delete(c.subs.busSubs, sid)
		found.sub.busSubs = slices.DeleteFunc(found.sub.busSubs, func(b *busSub) bool { return b == found })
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

func (c *conn) dropSubscriptions() {
	c.subs.mu.Lock()
	defer c.subs.mu.Unlock()
	for _, sub := range c.subs.bySID {
		sub.removed = true
		sub.ended.Store(true)
		c.host.Interest.remove(sub)
	}
	clear(c.subs.bySID)
}

// Take buffers a delivery for the client, and ends the subscription if that reaches its UNSUB limit.
func (sub *subscription) Take(delivery *door.Delivery) bool {
	c := sub.conn
	if delivery.NeedsHeaders() && !c.options.Headers {
		return false
	}
	count, limit := sub.delivered.Add(1), sub.limit.Load()
	if limit > 0 && count > limit {
		return true
	}
	c.toClient.deliver(delivery, sub.sid, c.options.Headers)
	if count == limit {
		c.toClient.flush() // send it first, as the client is waiting and the UNSUB is not urgent
		c.end(sub)
	}
	return true
}

// Pattern implements [door.Reader].
func (sub *subscription) Pattern() string { return sub.pattern }

// LastPull implements [door.Reader].
func (sub *subscription) LastPull() []byte { return sub.pulls.LastReply() }

// Pulls implements [jetstream.Subscription].
func (sub *subscription) Pulls() *jetstream.Pulls { return &sub.pulls }

// Revoke ends the subscription with the error that a refused one gets.
func (sub *subscription) Revoke() {
	sub.conn.end(sub)
	sub.conn.toClient.send(wire.SubscriptionViolation(sub.pattern, sub.queue))
}
