package seal

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"maps"
	"slices"
	"time"

	"github.com/tink-crypto/tink-go/v2/daead/subtle"
)

// ID names a key. It is public: these are the eight characters after the prefix of
// every text that the key has sealed.
type ID [idSize / 5 * 8]byte

func (id ID) String() string { return string(id[:]) }

// Key is one key of one secret. It is immutable.
type Key struct {
	// Secret is the name of the secret.
	Secret string
	ID     ID
	// From is when senders start to seal with it.
	From time.Time

	material   []byte
	associated []byte
	cipher     *subtle.AESSIV
}

// GenerateKey returns a new random key.
func GenerateKey(secret string, from time.Time) (*Key, error) {
	material := make([]byte, subtle.AESSIVKeySize)
	_, _ = rand.Read(material) // it ends the process rather than fail
	return NewKey(secret, from, material)
}

// NewKey returns the key whose [Key.Material] is material. Its id is a hash of that and
// of the secret's name, so it doubles as a checksum of both.
func NewKey(secret string, from time.Time, material []byte) (*Key, error) {
	key := &Key{Secret: secret, From: from.UTC().Truncate(time.Second), material: slices.Clone(material), associated: []byte(secret)}
	var err error
	if key.cipher, err = subtle.NewAESSIV(key.material); err != nil {
		return nil, err
	}
	sum := sha256.Sum256(append([]byte("secret "+secret+" "), material...))
	encoding.Encode(key.ID[:], sum[:idSize])
	return key, nil
}

// Material returns the bytes of the key, to be written to a keyring and nowhere else.
func (k *Key) Material() []byte { return slices.Clone(k.material) }

// String holds nothing of the key's material.
func (k *Key) String() string { return "secret " + k.Secret + " (" + k.ID.String() + ")" }

// Keys seals and opens the values of some secrets. It is immutable and safe for
// concurrent use. The nil *Keys has no key.
type Keys struct {
	byID     map[ID]*Key
	bySecret map[string][]*Key
}

// NewKeys returns the set of keys, which come oldest first and have distinct ids.
// It returns nil if there are none.
func NewKeys(keys ...*Key) *Keys {
	if len(keys) == 0 {
		return nil
	}
	set := &Keys{byID: map[ID]*Key{}, bySecret: map[string][]*Key{}}
	for _, key := range keys {
		set.byID[key.ID] = key
		set.bySecret[key.Secret] = append(set.bySecret[key.Secret], key)
	}
	return set
}

// Mentions reports whether text has, anywhere in it, the prefix and then the id of one
// of these keys. That is how text sealed with the key starts, even if it was cut short.
func (k *Keys) Mentions(text []byte) bool {
	for k != nil && len(text) >= len(Prefix)+len(ID{}) {
		_, rest, found := bytes.Cut(text, []byte(Prefix))
		if !found || len(rest) < len(ID{}) {
			break
		}
		if k.byID[ID(rest)] != nil {
			return true
		}
		text = rest
	}
	return false
}

// Len returns how many keys there are.
func (k *Keys) Len() int {
	if k == nil {
		return 0
	}
	return len(k.byID)
}

// Secrets returns the names of the secrets that have a key, sorted.
func (k *Keys) Secrets() []string {
	if k == nil {
		return nil
	}
	return slices.Sorted(maps.Keys(k.bySecret))
}

// SecretOf returns the secret that text was sealed as, going by the key id in it, or nil if that is none of
// these keys. Only the secret's Name is set, which is all that [Keys.Open] needs.
func (k *Keys) SecretOf(text []byte) *Secret {
	if rest, ok := bytes.CutPrefix(text, []byte(Prefix)); ok && len(rest) >= len(ID{}) {
		if key := k.find(ID(rest)); key != nil {
			return &Secret{Name: key.Secret}
		}
	}
	return nil
}

func (k *Keys) find(id ID) *Key {
	if k == nil {
		return nil
	}
	return k.byID[id]
}

// Pending returns the newest key of a secret if it is not yet the one that [Keys.Seal] uses, and otherwise nil.
func (k *Keys) Pending(secret string) *Key {
	if current := k.current(secret); current != nil {
		if keys := k.bySecret[secret]; keys[len(keys)-1] != current {
			return keys[len(keys)-1]
		}
	}
	return nil
}

// current returns the key to seal with: the secret's newest whose time has come. The
// oldest counts as due whatever its time, so that a slow clock stops nothing.
func (k *Keys) current(secret string) *Key {
	if k == nil {
		return nil
	}
	keys := k.bySecret[secret]
	if len(keys) == 0 {
		return nil
	}
	for i := len(keys) - 1; i > 0; i-- {
		if !keys[i].From.After(time.Now()) {
			return keys[i]
		}
	}
	return keys[0]
}
