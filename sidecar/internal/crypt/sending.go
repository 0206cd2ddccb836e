package crypt

import (
	"context"
	"crypto/cipher"
	"errors"
	"fmt"
	"hash/maphash"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// sendingKey is a data key that this process made. No other process encrypts with it.
type sendingKey struct {
	owner *Keys
	label labels.Label
	aead  cipher.AEAD
	// line is the Sluice-Key header line.
	line []byte
	// used counts blocks, and only grows.
	used atomic.Uint64
	// expired is set when its period is over.
	expired *atomic.Bool
}

// take reserves blocks, and returns a number that no other message under this key has.
// It reports false once the key is used up or its period is over.
func (s *sendingKey) take(blocks uint64) (number uint32, ok bool) {
	used := s.used.Add(blocks)
	return uint32(used - blocks), used <= keyCapacity && !s.expired.Load()
}

func (s *sendingKey) isRetired() bool { return s.used.Load() >= keyCapacity || s.expired.Load() }

// sendingKey returns the data key to use for a label, which it makes if need be.
func (k *Keys) sendingKey(ctx context.Context, label labels.Label) (*sendingKey, error) {
	set := k.sending.Set(maphash.Comparable(hashSeed, label))
	usable := func(key *sendingKey) bool { return key.label == label && !key.isRetired() }
	if key := set.Find(usable); key != nil {
		return key, nil
	}
	if err := k.making.turn.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer k.making.turn.Release(1)
	if key := set.Find(usable); key != nil {
		return key, nil
	}
	key, err := k.makeKey(ctx, label)
	if err != nil {
		return nil, err
	}
	// A retired key gives up its slot, so that it does not push out one that is in use.
	for i := range set {
		if old := set[i].Load(); old != nil && old.isRetired() {
			set[i].Store(key)
			return key, nil
		}
	}
	set.Put(key)
	return key, nil
}

func (k *Keys) makeKey(ctx context.Context, label labels.Label) (*sendingKey, error) {
	if label.IsLowest() || !label.FlowsTo(k.lattice.Top()) {
		return nil, errors.New("there is no key for the lowest label, or for one that cannot be read")
	}
	now := time.Now()
	expired := k.periodAt(now)
	var keys []*keyring.Key
	for _, name := range keyring.Guarding(k.lattice, label) {
		key := k.ring.Current(name, now)
		if key == nil {
			return nil, fmt.Errorf("the keyring has no key for %s", name)
		}
		keys = append(keys, key)
	}
	if err := k.making.spend(ctx, len(keys)); err != nil {
		return nil, err
	}
	aead, envelope, err := encapsulate(k.lattice.Format(label), keys)
	if err != nil {
		return nil, err
	}
	return &sendingKey{owner: k, label: label, aead: aead, line: []byte(wire.KeyHeader + ": " + envelope + "\r\n"), expired: expired}, nil
}

// periodAt returns the flag that ends the present period, after keyPeriod or at the
// keyring's next rotation. A timer sets it, so that no message has to read the clock.
func (k *Keys) periodAt(now time.Time) *atomic.Bool {
	if k.period == nil || k.period.Load() {
		end := now.Round(0).Add(keyPeriod)
		if at, ok := k.ring.NextRotation(now); ok && at.Before(end) {
			end = at
		}
		k.period = new(atomic.Bool)
		setAt(end, keyPeriod, k.period)
	}
	return k.period
}

// setAt sets over to true when the wall clock reaches end, or after atMost if that is sooner. Timers stand
// still while a machine is suspended, so it looks at the clock every minute.
func setAt(end time.Time, atMost time.Duration, over *atomic.Bool) {
	if wait := min(time.Until(end), atMost, time.Minute); wait > 0 {
		time.AfterFunc(wait, func() { setAt(end, atMost-wait, over) })
	} else {
		over.Store(true)
	}
}
