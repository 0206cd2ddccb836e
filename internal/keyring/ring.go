// Package keyring holds the key pairs of encryption by label: one for each level
// above the lowest and for each tag, and more once they have been rotated.
//
// The root keyring has them all. A service's has every public key, so that it can
// write up, and only the private keys of its clearance.
package keyring

import (
	"fmt"
	"slices"
	"time"

	"github.com/sluice/sluice/labels"
)

// Ring is the content of a keyring file. It is immutable, and its zero value is empty.
type Ring struct {
	// keys are in the order in which they were made.
	keys []*Key
}

// String lists the keys by name and id, so that no log holds a secret.
func (r *Ring) String() string { return fmt.Sprint(r.keys) }

// Len returns how many keys there are. It is the same for all keyrings of one root keyring.
func (r *Ring) Len() int { return len(r.keys) }

// Find returns the key with an id, or nil.
func (r *Ring) Find(id ID) *Key {
	for _, key := range r.keys {
		if key.ID == id {
			return key
		}
	}
	return nil
}

// Current returns the key to encrypt to, which is the newest one whose time has come,
// or nil if there is none for name.
func (r *Ring) Current(name Name, now time.Time) *Key {
	if keys := r.inUse(name, now); len(keys) > 0 {
		return keys[0]
	}
	return nil
}

// NextRotation returns the earliest time after now at which a key comes due, if any does.
func (r *Ring) NextRotation(now time.Time) (at time.Time, ok bool) {
	for _, key := range r.keys {
		if key.From.After(now) && (!ok || key.From.Before(at)) {
			at, ok = key.From, true
		}
	}
	return at, ok
}

// inUse returns the current key of name, then those that will follow it. The oldest
// key counts as due whatever its time, so that a slow clock stops nothing.
func (r *Ring) inUse(name Name, now time.Time) (keys []*Key) {
	for _, key := range r.keys {
		if key.Name != name {
			continue
		}
		if !key.From.After(now) {
			keys = nil
		}
		keys = append(keys, key)
	}
	return keys
}

// For returns the keyring of a clearance.
func (r *Ring) For(lattice *labels.Lattice, clearance labels.Label) *Ring {
	cleared, narrowed := within(lattice, clearance), &Ring{}
	for _, key := range r.keys {
		copied := *key
		if !slices.Contains(cleared, key.Name) {
			copied.Private = nil
		}
		narrowed.keys = append(narrowed.keys, &copied)
	}
	return narrowed
}

// Covers returns what a sidecar with this keyring would lack: a public key for any
// label, or a private key for what senders encrypt to its clearance from now on.
func (r *Ring) Covers(lattice *labels.Lattice, clearance labels.Label, now time.Time) error {
	cleared := keyed(lattice, clearance)
	for _, name := range keyed(lattice, lattice.Top()) {
		keys := r.inUse(name, now)
		if len(keys) == 0 {
			return fmt.Errorf("the keyring has no key for %s", name)
		}
		for _, key := range keys {
			if key.Private == nil && slices.Contains(cleared, name) {
				return fmt.Errorf("the keyring lacks the private key of %s, which the clearance %s needs", key, lattice.Format(clearance))
			}
		}
	}
	return nil
}

// Lacks returns a key of other that r does not have even the public half of, or nil.
func (r *Ring) Lacks(other *Ring) *Key {
	for _, key := range other.keys {
		if r.Find(key.ID) == nil {
			return key
		}
	}
	return nil
}

// Beyond returns the names outside a clearance for which the keyring has a private key.
func (r *Ring) Beyond(lattice *labels.Lattice, clearance labels.Label) (names []Name) {
	cleared := within(lattice, clearance)
	for _, key := range r.keys {
		if key.Private != nil && !slices.Contains(cleared, key.Name) && !slices.Contains(names, key.Name) {
			names = append(names, key.Name)
		}
	}
	return names
}

// Complete returns r with a key for each level and tag that has none.
func (r *Ring) Complete(lattice *labels.Lattice, now time.Time) (*Ring, error) {
	hasKey := func(name Name) bool { return len(r.inUse(name, now)) > 0 }
	return r.with(slices.DeleteFunc(keyed(lattice, lattice.Top()), hasKey), now)
}

// Rotate returns r with a new key for each level and tag. Senders turn to them at
// from, which must leave time for every receiver to get its new keyring.
func (r *Ring) Rotate(lattice *labels.Lattice, from time.Time) (*Ring, error) {
	return r.with(keyed(lattice, lattice.Top()), from)
}

func (r *Ring) with(names []Name, from time.Time) (*Ring, error) {
	grown := &Ring{slices.Clone(r.keys)}
	for len(names) > 0 {
		key, err := generate(names[0], from)
		if err != nil {
			return nil, err
		}
		if grown.Find(key.ID) == nil { // ids are short enough to collide
			grown.keys, names = append(grown.keys, key), names[1:]
		}
	}
	return grown, nil
}
