package crypt

import (
	"context"
	"hash/maphash"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/sluice/sluice/internal/cache"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/labels"
)

const (
	// A data key is used for at most keyPeriod, and for at most keyCapacity blocks of 16 bytes, which keeps
	// AES-GCM's chance of failing below 2^-64. Each message takes at least one block.
	keyPeriod   = time.Hour
	keyCapacity = 1 << 32

	// The most data keys that are kept, of about 1 KiB each.
	sendingKeys   = 1024
	receivingKeys = 4096

	// How many public-key operations a sidecar does each second, and in one burst. Sending and receiving each
	// have such a limit.
	workRate  = 2000
	workBurst = 4096
)

var hashSeed = maphash.MakeSeed()

// Keys is a keyring together with caches of the data keys that were made and recovered with it, for the
// labels of one lattice. It is safe for concurrent use.
type Keys struct {
	ring    *keyring.Ring
	lattice *labels.Lattice

	sending            cache.Table[sendingKey]
	receiving          cache.Table[receivingKey]
	making, recovering budget
	// period is set to true when the current data keys expire. The field is guarded by making.turn.
	period *atomic.Bool
}

// NewKeys starts with no data keys, so none outlives the keyring that it came from.
// It calls worked for each public-key operation.
func NewKeys(ring *keyring.Ring, lattice *labels.Lattice, worked func()) *Keys {
	return &Keys{
		ring: ring, lattice: lattice,
		sending: cache.NewTable[sendingKey](sendingKeys), receiving: cache.NewTable[receivingKey](receivingKeys),
		making: newBudget(worked), recovering: newBudget(worked),
	}
}

// Ring returns the keyring.
func (k *Keys) Ring() *keyring.Ring { return k.ring }

// budget bounds the public-key work that others can cause, to one operation at a time
// and to workRate. Beyond it a caller waits: a flood slows honest messages, and does not drop them here.
type budget struct {
	turn    *semaphore.Weighted
	limiter *rate.Limiter
	worked  func()
}

func newBudget(worked func()) budget {
	return budget{semaphore.NewWeighted(1), rate.NewLimiter(workRate, workBurst), worked}
}

func (b budget) spend(ctx context.Context, operations int) error {
	for range operations {
		if err := b.limiter.Wait(ctx); err != nil {
			return err
		}
		b.worked()
	}
	return nil
}
