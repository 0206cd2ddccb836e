package keyring

import (
	"fmt"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/config"
)

// Entry describes a key of any kind. It holds no secret.
type Entry struct {
	Name Name
	ID   string

	from time.Time
	// isHeld is set if the keyring has what opens data: the private half, or a secret's key.
	isHeld, isRetired bool
}

func (e Entry) String() string { return string(e.Name) + " (" + e.ID + ")" }

// entries describes every key. Those of one name come oldest first.
func (r *Ring) entries() (all []Entry) {
	for _, key := range r.keys {
		all = append(all, Entry{key.Name, key.ID.String(), key.From, key.Private != nil, key.isRetired})
	}
	for _, line := range r.secrets {
		all = append(all, Entry{secretName(line.secret), line.id.String(), line.from, line.key != nil, line.key == nil})
	}
	return all
}

// entriesByKey returns the entries under their [Entry.String].
func (r *Ring) entriesByKey() map[string]Entry {
	byKey := map[string]Entry{}
	for _, entry := range r.entries() {
		byKey[entry.String()] = entry
	}
	return byKey
}

// namesIn returns the levels, tags and secrets of system that need a key.
func namesIn(system *config.System) map[Name]bool {
	names := map[Name]bool{}
	for _, name := range keyed(system.Lattice, system.Lattice.Top()) {
		names[name] = true
	}
	for _, secret := range system.Secrets {
		names[secretName(secret.Name)] = true
	}
	return names
}

// old returns the keys that no sender of system uses from now on, and that are not retired:
// those that a rotation has replaced, and those of a name that system does not have.
func (r *Ring) old(system *config.System, now time.Time) (old []Entry) {
	isUsed := namesIn(system)
	for _, entry := range slices.Backward(r.entries()) {
		switch {
		case entry.isRetired:
		case !isUsed[entry.Name]:
			old = append(old, entry)
		case !entry.from.After(now):
			isUsed[entry.Name] = false
		}
	}
	slices.Reverse(old)
	return old
}

// retire returns a copy of r without the private parts of the keys with those ids. It refuses a key that
// senders still use, and skips one that is retired already, so that a run can be repeated.
func (r *Ring) retire(system *config.System, ids []string, now time.Time) (rest *Ring, retired []Entry, err error) {
	all, old := r.entries(), r.old(system, now)
	for _, id := range ids {
		at := slices.IndexFunc(all, func(entry Entry) bool { return entry.ID == id })
		switch {
		case at < 0:
			// What was typed is not quoted, as it may be a key from the next column of the file.
			return nil, nil, fmt.Errorf("no key has the id that was given to --retire: run 'sluice keygen --out' without it, which lists the %d old keys", len(old))
		case all[at].isRetired || slices.Contains(retired, all[at]):
		case !slices.Contains(old, all[at]):
			return nil, nil, fmt.Errorf("senders still use the key of %s: rotate it, and retire it once they have turned to the new one", all[at])
		default:
			retired = append(retired, all[at])
		}
	}
	rest = &Ring{slices.Clone(r.keys), slices.Clone(r.secrets)}
	goes := func(name Name, id fmt.Stringer) bool {
		return slices.ContainsFunc(retired, func(entry Entry) bool { return entry.Name == name && entry.ID == id.String() })
	}
	for i, key := range rest.keys {
		if goes(key.Name, key.ID) {
			rest.keys[i] = &Key{Name: key.Name, ID: key.ID, From: key.From, Public: key.Public, isRetired: true}
		}
	}
	for i, line := range rest.secrets {
		if goes(secretName(line.secret), line.id) {
			rest.secrets[i].key = nil
		}
	}
	return rest, retired, nil
}
