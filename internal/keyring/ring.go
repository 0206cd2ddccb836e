// Package keyring holds the key pairs of encryption by label, one for each level above
// the lowest and for each tag, and the keys of sealed values, one for each secret.
// A rotation adds more.
//
// The root keyring has them all. A service's has every public key, so that it can encrypt for any label, and
// only the private keys and the secrets of its clearance.
package keyring

import (
	"fmt"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
)

// Ring is the content of a keyring file. It is immutable, and its zero value is empty.
type Ring struct {
	// Both are in the order in which they were made.
	keys    []*Key
	secrets []secretKey
}

// String lists the keys by name and id, so that no log holds a secret.
func (r *Ring) String() string { return fmt.Sprint(r.entries()) }

// Len returns how many key pairs there are, retired ones apart. It is the same for all
// keyrings of one root keyring.
func (r *Ring) Len() (count int) {
	for _, key := range r.keys {
		if !key.isRetired {
			count++
		}
	}
	return count
}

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
		if key.Name != name || key.isRetired {
			continue
		}
		if !key.From.After(now) {
			keys = nil
		}
		keys = append(keys, key)
	}
	return keys
}

// For returns the key pairs of a clearance, and no key of a secret.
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

// Covers returns an error if a sidecar with this clearance would lack a key: the public key of any level or
// tag, or a private key for what senders will encrypt to it from now on.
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

// Lacks returns a key of other that is missing from r, if there is one. A key does not count as missing if r
// has its public half, or lists it as retired.
func (r *Ring) Lacks(other *Ring) (lost Entry, ok bool) {
	known := r.entriesByKey()
	for _, entry := range other.entries() {
		if _, ok := known[entry.String()]; !ok && !entry.isRetired {
			return entry, true
		}
	}
	return Entry{}, false
}

// Beyond returns the levels, tags and secrets that the keyring can open although service is not cleared for
// them.
func (r *Ring) Beyond(system *config.System, service *config.Service) (names []Name) {
	cleared := within(system.Lattice, service.Clearance)
	for _, secret := range secretsOf(system, service) {
		cleared = append(cleared, secretName(secret))
	}
	for _, entry := range r.entries() {
		if entry.isHeld && !slices.Contains(cleared, entry.Name) && !slices.Contains(names, entry.Name) {
			names = append(names, entry.Name)
		}
	}
	return names
}

// Complete returns r with a key for each level and tag that has none.
func (r *Ring) Complete(lattice *labels.Lattice, now time.Time) (*Ring, error) {
	hasKey := map[Name]bool{}
	for _, key := range r.keys {
		hasKey[key.Name] = !key.isRetired // the newest decides
	}
	return r.with(slices.DeleteFunc(keyed(lattice, lattice.Top()), func(name Name) bool { return hasKey[name] }), now)
}

// Rotate returns r with a new key for each level and tag. Senders turn to them at
// from, which must leave time for every receiver to get its new keyring.
func (r *Ring) Rotate(lattice *labels.Lattice, from time.Time) (*Ring, error) {
	return r.with(keyed(lattice, lattice.Top()), from)
}

func (r *Ring) with(names []Name, from time.Time) (*Ring, error) {
	grown := &Ring{slices.Clone(r.keys), r.secrets}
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
