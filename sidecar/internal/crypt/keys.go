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
	// A data key serves for one period, and for keyCapacity blocks of 16 bytes, which
	// keeps AES-GCM's chance of failing below 2^-64. Each message takes at least one.
	keyPeriod   = time.Hour
	keyCapacity = 1 << 32

	// The most data keys that are kept, of about 1 KiB each.
	sendingKeys   = 1024
	receivingKeys = 4096

	// Public-key operations in each direction: a second, and in one burst.
	workRate  = 2000
	workBurst = 4096
)

var hashSeed = maphash.MakeSeed()

// Keys is a keyring at work under one lattice: the data keys that it has made and
// recovered. It is safe for concurrent use.
type Keys struct {
	ring    *keyring.Ring
	lattice *labels.Lattice

	sending            cache.Table[sendingKey]
	receiving          cache.Table[receivingKey]
	making, recovering budget
	// period is guarded by the turn of making.
	period *atomic.Bool
}

// NewKeys starts with no data keys, so none outlives the keyring that it came from.
func NewKeys(ring *keyring.Ring, lattice *labels.Lattice) *Keys {
	return &Keys{
		ring: ring, lattice: lattice,
		sending: cache.NewTable[sendingKey](sendingKeys), receiving: cache.NewTable[receivingKey](receivingKeys),
		making: newBudget(), recovering: newBudget(),
	}
}

// Work returns how many public-key operations were spent on each direction.
func (k *Keys) Work() (encrypting, opening uint64) {
	return k.making.spent.Load(), k.recovering.spent.Load()
}

// budget bounds the public-key work that others can cause, to one operation at a time
// and to workRate. Beyond it a caller waits, so that no honest message is lost.
type budget struct {
	turn    *semaphore.Weighted
	limiter *rate.Limiter
	spent   *atomic.Uint64
}

func newBudget() budget {
	return budget{semaphore.NewWeighted(1), rate.NewLimiter(workRate, workBurst), new(atomic.Uint64)}
}

func (b budget) spend(ctx context.Context, operations int) error {
	for range operations {
		if err := b.limiter.Wait(ctx); err != nil {
			return err
		}
		b.spent.Add(1)
	}
	return nil
}
