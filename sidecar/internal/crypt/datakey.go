// Package crypt encrypts a message under its label, and decrypts it with a keyring that holds the private
// keys of that label. docs/contributing/formats.md gives the format.
//
// A sender makes one data key for a label and a period, by HPKE (RFC 9180) to the key
// of the label's level and of each tag. Every message carries the encapsulations, so
// that it can be opened by itself years later, and is encrypted with AES-256-GCM.
package crypt

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hpke"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"

	"github.com/sluice/sluice/internal/keyring"
)

const (
	formatVersion = "1"
	// purpose starts every info string, so that no key of this format serves another.
	purpose = "sluice data key " + formatVersion + " "

	idSize     = len(keyring.ID{})
	shareSize  = idSize + 32 // a key's id, and HPKE's encapsulation to it
	secretSize = 32
)

var encoding = base64.RawURLEncoding.Strict()

// ErrDamaged means that a ciphertext was changed, relabelled or never valid.
var ErrDamaged = errors.New("the ciphertext is damaged, or does not belong to its stamp")

// ErrVersion means that a ciphertext is in a format of a later release.
var ErrVersion = errors.New("the ciphertext is of a later format: upgrade Sluice")

// MissingKeyError means that decrypting needs a private key which the keyring lacks.
type MissingKeyError struct {
	ID keyring.ID
	// Name is "" if the keyring does not have the public key either.
	Name keyring.Name
}

func (e *MissingKeyError) Error() string {
	if e.Name == "" {
		return fmt.Sprintf("the keyring does not know key %s: it is older than the sender's, or from another root keyring", e.ID)
	}
	return fmt.Sprintf("the keyring lacks the private key of %s (%s)", e.Name, e.ID)
}

// encapsulate makes a data key that can be recovered only with the private halves of all of keys. It also
// returns the envelope: the text that each message carries so that a receiver can recover the key.
func encapsulate(label string, keys []*keyring.Key) (aead cipher.AEAD, envelope string, err error) {
	var shares, secrets []byte
	for _, key := range keys {
		enc, sender, err := hpke.NewSender(key.Public, hpke.HKDFSHA256(), hpke.ExportOnly(), []byte(purpose+label))
		if err != nil {
			return nil, "", err
		}
		secret, err := sender.Export("", secretSize)
		if err != nil {
			return nil, "", err
		}
		shares, secrets = slices.Concat(shares, key.ID[:], enc), append(secrets, secret...)
	}
	envelope = formatVersion + ";" + encoding.EncodeToString(shares)
	aead, err = combine(secrets, label, envelope)
	return aead, envelope, err
}

// share is one encapsulation of an envelope, with the key that opens it.
type share struct {
	key *keyring.Key
	enc []byte
}

// sharesOf parses an envelope and finds its keys in ring, without any public-key operation. The keys must be
// those of the label's level and tags, in order, so that a forged envelope cannot cause more work than its
// label allows. The level's key may be missing, as that level may have been the lowest when the message was
// sent.
func sharesOf(ring *keyring.Ring, label, envelope string) (shares []share, err error) {
	const prefix = formatVersion + ";"
	if len(envelope) < len(prefix) || envelope[:len(prefix)] != prefix {
		return nil, ErrVersion
	}
	raw, err := encoding.DecodeString(envelope[len(prefix):])
	if err != nil || len(raw) == 0 || len(raw)%shareSize != 0 {
		return nil, ErrDamaged
	}
	names := keyring.NamesOf(label)
	for field := range slices.Chunk(raw, shareSize) {
		id := keyring.ID(field[:idSize])
		key := ring.Find(id)
		if key == nil {
			return nil, &MissingKeyError{ID: id}
		}
		at := slices.Index(names, key.Name)
		if at < 0 || at > 1 || at == 1 && len(shares) > 0 {
			return nil, ErrDamaged
		}
		if key.Private == nil {
			return nil, &MissingKeyError{id, key.Name}
		}
		shares, names = append(shares, share{key, field[idSize:]}), names[at+1:]
	}
	if len(names) > 0 {
		return nil, ErrDamaged
	}
	return shares, nil
}

// decapsulate recovers the data key of an envelope.
func decapsulate(label, envelope string, shares []share) (cipher.AEAD, error) {
	var secrets []byte
	for _, share := range shares {
		recipient, err := hpke.NewRecipient(share.enc, share.key.Private, hpke.HKDFSHA256(), hpke.ExportOnly(), []byte(purpose+label))
		if err != nil {
			return nil, ErrDamaged
		}
		secret, err := recipient.Export("", secretSize)
		if err != nil {
			return nil, err
		}
		secrets = append(secrets, secret...)
	}
	return combine(secrets, label, envelope)
}

// combine derives the data key from every share's secret. Under any other label or
// envelope it is another key, so a ciphertext cannot be passed off as lower than it is.
func combine(secrets []byte, label, envelope string) (cipher.AEAD, error) {
	key, err := hkdf.Key(sha256.New, secrets, nil, purpose+label+" "+envelope, secretSize)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCM(block)
}
