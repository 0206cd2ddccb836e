package session

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/futures"
	"github.com/sluice/sluice/sidecar/internal/jetstream"
)

// Interest finds the subscriptions, on any connection of the service, that a subject
// reaches. Its zero value has none.
type Interest struct {
	mu    sync.RWMutex
	index subject.Index[*subscription]
	count int
	// undecided counts the subscriptions whose verdict is held back because they may prove to be inboxes.
	undecided atomic.Int64
}

func (i *Interest) add(sub *subscription, limit int) bool {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.count+sub.weight() > limit {
		return false
	}
	i.count += sub.weight()
	i.index.Add(sub.pattern, sub)
	return true
}

func (i *Interest) remove(sub *subscription) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.count -= sub.weight()
	i.index.Remove(sub.pattern, sub)
}

func (i *Interest) appendMatches(found []*subscription, name []byte) []*subscription {
	i.mu.RLock()
	defer i.mu.RUnlock()
	return i.index.AppendMatches(found, name)
}

// Listens reports whether the service subscribes to name.
func (i *Interest) Listens(name []byte) bool { return i.Listener(name) != nil }

// Listener returns the futures.Conn of a connection that subscribes to name, or nil if there is none.
func (i *Interest) Listener(name []byte) *futures.Conn {
	var room [4]*subscription
	if matches := i.appendMatches(room[:0], name); len(matches) > 0 {
		return matches[0].conn.futures
	}
	return nil
}

// PullsOn implements [jetstream.Service].
func (i *Interest) PullsOn(inbox []byte) (pulls []*jetstream.Pulls) {
	var room [4]*subscription
	for _, sub := range i.appendMatches(room[:0], inbox) {
		pulls = append(pulls, &sub.pulls)
	}
	return pulls
}

// HearPushes implements [jetstream.Service].
func (i *Interest) HearPushes(owner, deliverSubject string) {
	for _, sub := range i.appendMatches(nil, []byte(deliverSubject)) {
		c := sub.conn
		c.subs.mu.Lock()
		if sub.pattern == deliverSubject && !sub.removed && !c.subs.draining {
			c.hearPushes(sub, owner)
		}
		c.subs.mu.Unlock()
		c.toBus.flush()
	}
}

// Take hands the service a reply that did not come over the bus, as the server would:
// to each subscription on its subject, and to one member of each queue group.
func (i *Interest) Take(delivery *door.Delivery) (taken bool) {
	var room [4]*subscription
	var groups []string
	for _, sub := range i.appendMatches(room[:0], delivery.Subject()) {
		if (sub.queue == "" || !slices.Contains(groups, sub.queue)) && sub.Take(delivery) {
			groups, taken = append(groups, sub.queue), true
			sub.conn.toClient.flush()
		}
	}
	return taken
}
