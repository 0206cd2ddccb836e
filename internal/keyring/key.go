package keyring

import (
	"crypto/ecdh"
	"crypto/hpke"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"
	"time"

	"github.com/sluice/sluice/labels"
)

// kem is DHKEM(X25519, HKDF-SHA256) of RFC 9180.
var kem = hpke.DHKEM(ecdh.X25519())

// Name says what a key guards, such as "level high", "tag phi" or "secret address".
type Name string

const (
	levelKind = "level"
	tagKind   = "tag"
)

func levelName(level string) Name { return Name(levelKind + " " + level) }
func tagName(tag string) Name     { return Name(tagKind + " " + tag) }

// NamesOf returns the parts of a label that is written as "high+phi", the level first.
func NamesOf(label string) []Name {
	parts := strings.Split(label, "+")
	names := []Name{levelName(parts[0])}
	for _, tag := range parts[1:] {
		names = append(names, tagName(tag))
	}
	return names
}

// Guarding returns the names whose keys it takes to open data with a label: its
// level, unless that is the lowest, and each of its tags.
func Guarding(lattice *labels.Lattice, label labels.Label) []Name {
	names := NamesOf(lattice.Format(label))
	if names[0] == levelName(lattice.Levels()[0]) {
		return names[1:]
	}
	return names
}

// within returns the names of every level and tag that a clearance covers, the lowest level first.
func within(lattice *labels.Lattice, clearance labels.Label) (names []Name) {
	highest, tags := lattice.Names(clearance)
	levels := lattice.Levels()
	for _, level := range levels[:slices.Index(levels, highest)+1] {
		names = append(names, levelName(level))
	}
	for _, tag := range tags {
		names = append(names, tagName(tag))
	}
	return names
}

// keyed returns the names within a clearance that need a key: all but the lowest level.
func keyed(lattice *labels.Lattice, clearance labels.Label) []Name {
	names := within(lattice, clearance)
	return names[min(1, len(names)):]
}

// ID names one key in a ciphertext. It is public.
type ID [4]byte

func (id ID) String() string { return hex.EncodeToString(id[:]) }

// idOf returns a key's id, a hash of its name and public key. The id also serves as a checksum of the
// keyring's line, without which data encrypted to a mistyped public key would be lost unnoticed.
func idOf(name Name, public hpke.PublicKey) ID {
	sum := sha256.Sum256(slices.Concat([]byte(name+" "), public.Bytes()))
	return ID(sum[:len(ID{})])
}

// Key is one key pair, or its public half. It is immutable.
type Key struct {
	Name Name
	ID   ID
	// From is when senders start to use it.
	From   time.Time
	Public hpke.PublicKey
	// Private is nil where the keyring's holder is not cleared for Name.
	Private hpke.PrivateKey

	// isRetired says that the private half was given up on purpose.
	isRetired bool
}

// String holds no secret.
func (k *Key) String() string { return string(k.Name) + " (" + k.ID.String() + ")" }

func generate(name Name, from time.Time) (*Key, error) {
	private, err := kem.GenerateKey()
	if err != nil {
		return nil, err
	}
	public := private.PublicKey()
	return &Key{Name: name, ID: idOf(name, public), From: from.UTC().Truncate(time.Second), Public: public, Private: private}, nil
}
