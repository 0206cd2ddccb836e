package keyring

import (
	"fmt"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/seal"
)

const secretKind = "secret"

// secretKey is a keyring's line for one key of a secret. The line of a retired key stays,
// without the key, so that a sidecar can tell that from a keyring which has lost it.
type secretKey struct {
	secret string
	id     seal.ID
	from   time.Time
	// key is nil once it is retired.
	key *seal.Key
}

func newSecretKey(key *seal.Key) secretKey { return secretKey{key.Secret, key.ID, key.From, key} }

func secretName(secret string) Name { return Name(secretKind + " " + secret) }

// String holds nothing of the key.
func (k secretKey) String() string { return fmt.Sprintf("%s (%s)", secretName(k.secret), k.id) }

// start returns what every text of this key starts with.
func (k secretKey) start() string { return seal.Prefix + k.id.String() }

// mayRead reports whether system has a secret of that name, and service is cleared for it.
func mayRead(system *config.System, service *config.Service, name string) bool {
	secret := system.Secret(name)
	return secret != nil && secret.Label.FlowsTo(service.Clearance)
}

// secretsOf returns the names of the secrets that service is cleared for.
func secretsOf(system *config.System, service *config.Service) []string {
	return slices.DeleteFunc(system.SecretNames(), func(name string) bool { return !mayRead(system, service, name) })
}

// ForService returns the keyring of a service: that of its clearance, with the keys of
// the secrets that it is cleared for.
func (r *Ring) ForService(system *config.System, service *config.Service) *Ring {
	narrowed := r.For(system.Lattice, service.Clearance)
	for _, key := range r.secrets {
		if mayRead(system, service, key.secret) {
			narrowed.secrets = append(narrowed.secrets, key)
		}
	}
	return narrowed
}

// Seals returns the keys of every secret in the keyring. A sidecar takes them from
// [Ring.ForService], as it may have been given a keyring that opens too much.
func (r *Ring) Seals() *seal.Keys {
	var keys []*seal.Key
	for _, line := range r.secrets {
		if line.key != nil {
			keys = append(keys, line.key)
		}
	}
	return seal.NewKeys(keys...)
}

// findSecretKey returns the line of the key with an id, or nil.
func (r *Ring) findSecretKey(id seal.ID) *secretKey {
	if at := slices.IndexFunc(r.secrets, func(key secretKey) bool { return key.id == id }); at >= 0 {
		return &r.secrets[at]
	}
	return nil
}

// canSeal reports whether the newest key of a secret is there, and is not retired.
func (r *Ring) canSeal(secret string) bool {
	for _, line := range slices.Backward(r.secrets) {
		if line.secret == secret {
			return line.key != nil
		}
	}
	return false
}

// withSecretKeys returns r with a new key for each of secrets.
func (r *Ring) withSecretKeys(secrets []string, from time.Time) (*Ring, error) {
	grown := &Ring{r.keys, slices.Clone(r.secrets)}
	for len(secrets) > 0 {
		key, err := seal.GenerateKey(secrets[0], from)
		if err != nil {
			return nil, err
		}
		if grown.findSecretKey(key.ID) == nil { // ids are short enough to collide
			grown.secrets, secrets = append(grown.secrets, newSecretKey(key)), secrets[1:]
		}
	}
	return grown, nil
}

// completeFor returns r with a key for each level, tag and secret of system that has none.
func (r *Ring) completeFor(system *config.System, now time.Time) (*Ring, error) {
	complete, err := r.Complete(system.Lattice, now)
	if err != nil {
		return nil, err
	}
	return complete.withSecretKeys(slices.DeleteFunc(system.SecretNames(), r.canSeal), now)
}
