package streams

import (
	"sync"
	"sync/atomic"

	"github.com/sluice/sluice/internal/cache"
	"github.com/sluice/sluice/internal/config"
)

// Reading is the set of consumers that the service has been allowed to receive from, so that its acks to them
// need no look-up. It is safe for concurrent use.
type Reading struct {
	mu sync.Mutex
	// under maps each consumer's Origin.Key to the configuration that allowed it. After a reload the entry no
	// longer counts.
	under cache.Map[string, *config.System]
	// removals tells each [AckMemo] when it is out of date.
	removals atomic.Uint64
}

// Add records that system allows the service to read a consumer.
func (r *Reading) Add(origin Origin, system *config.System) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.under.Put(string(origin.Key), system)
}

// Remove undoes Add.
func (r *Reading) Remove(origin Origin) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.under.Delete(string(origin.Key))
	r.removals.Add(1)
}

func (r *Reading) has(origin Origin, system *config.System) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.under.Get(string(origin.Key)) == system
}

// maxMemoKeys is how many keys an [AckMemo] holds before it starts again.
const maxMemoKeys = 10_000

// AckMemo is one goroutine's cache of a [Reading], so that an ack does not have to take its lock.
type AckMemo struct {
	system   *config.System
	removals uint64
	keys     map[string]struct{}
}

// Has reports whether reading holds the consumer under system.
func (m *AckMemo) Has(reading *Reading, origin Origin, system *config.System) bool {
	if removals := reading.removals.Load(); m.system != system || m.removals != removals || len(m.keys) >= maxMemoKeys {
		*m = AckMemo{system, removals, map[string]struct{}{}}
	}
	if _, ok := m.keys[string(origin.Key)]; ok {
		return true
	}
	if !reading.has(origin, system) {
		return false
	}
	m.keys[string(origin.Key)] = struct{}{}
	return true
}
