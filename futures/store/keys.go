package store

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"github.com/sluice/sluice/internal/textfile"
)

const (
	keyPrefix = "sluice-key-v1:"
	keySize   = 32
	keyIDSize = 4

	// formatVersion is the first byte of whatever is encrypted. The key's id follows,
	// then the nonce, the ciphertext and the tag of AES-256-GCM.
	formatVersion    = 1
	cipherHeaderSize = 1 + keyIDSize
)

// purpose keeps what was encrypted for one use from being decrypted for another.
type purpose string

const (
	forRecord purpose = "sluice record "
	forTicket purpose = "sluice ticket "
)

// Keys is the content of a key file. The first key encrypts and every key decrypts.
// It is immutable.
type Keys struct{ all []key }

type key struct {
	id     []byte
	secret []byte
}

// GenerateKey returns a new key as one line of a key file, without a line end.
func GenerateKey() string {
	return keyPrefix + base64.RawURLEncoding.EncodeToString(randomBytes(keySize))
}

// LoadKeys reads a key file.
func LoadKeys(file string) (*Keys, error) {
	content, err := textfile.ReadSecret(file)
	if err != nil {
		return nil, fmt.Errorf("reading the key file: %w", err)
	}
	keys, err := ParseKeys(content)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	return keys, nil
}

// ParseKeys reads one key from each line, skipping blank lines and those that
// start with '#'. Its errors never quote the content.
func ParseKeys(content []byte) (*Keys, error) {
	text, err := textfile.Decode(content)
	if err != nil {
		return nil, err
	}
	keys := &Keys{}
	for index, line := range strings.Split(string(text), "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		encoded, ok := strings.CutPrefix(line, keyPrefix)
		if !ok {
			return nil, fmt.Errorf("line %d does not start with %q: make a key with 'sluice keygen'", index+1, keyPrefix)
		}
		secret, err := base64.RawURLEncoding.DecodeString(encoded)
		if err != nil || len(secret) != keySize {
			return nil, fmt.Errorf("line %d is not a whole key: copy it again, one key to a line", index+1)
		}
		id, err := hkdf.Expand(sha256.New, secret, "sluice key id", keyIDSize)
		if err != nil {
			return nil, err
		}
		keys.all = append(keys.all, key{id, secret})
	}
	if len(keys.all) == 0 {
		return nil, errors.New("there is no key in it: make one with 'sluice keygen'")
	}
	return keys, nil
}

// Format prints the keys' public ids under every verb, so no log holds a secret.
func (k Keys) Format(out fmt.State, _ rune) {
	ids := make([][]byte, len(k.all))
	for i, each := range k.all {
		ids[i] = each.id
	}
	fmt.Fprintf(out, "keys%x", ids)
}

// cipherFor derives a key for one future. That binds what is encrypted to its id,
// and lifts GCM's limit on how many random nonces one key may be used with.
func (k key) cipherFor(use purpose, id string) (cipher.AEAD, error) {
	derived, err := hkdf.Expand(sha256.New, k.secret, string(use)+id, keySize)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(derived)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

func (k *Keys) encrypt(use purpose, id string, plain []byte) ([]byte, error) {
	if k == nil || len(k.all) == 0 {
		return nil, errNoKey
	}
	aead, err := k.all[0].cipherFor(use, id)
	if err != nil {
		return nil, err
	}
	header := append([]byte{formatVersion}, k.all[0].id...)
	encrypted := append(make([]byte, 0, len(header)+len(plain)+aead.Overhead()), header...)
	return aead.Seal(encrypted, nil, plain, header), nil
}

func (k *Keys) decrypt(use purpose, id string, encrypted []byte) ([]byte, error) {
	if k == nil || len(k.all) == 0 {
		return nil, errNoKey
	}
	if len(encrypted) < cipherHeaderSize {
		return nil, ErrTampered
	}
	header, body := encrypted[:cipherHeaderSize], encrypted[cipherHeaderSize:]
	if header[0] != formatVersion {
		return nil, errUnknownFormat
	}
	failure := errUnknownKey
	for _, candidate := range k.all {
		if !bytes.Equal(candidate.id, header[1:]) {
			continue
		}
		aead, err := candidate.cipherFor(use, id)
		if err != nil {
			return nil, err
		}
		if plain, err := aead.Open(nil, nil, body, header); err == nil {
			return plain, nil
		}
		failure = ErrTampered
	}
	return nil, failure
}

func randomBytes(size int) []byte {
	random := make([]byte, size)
	rand.Read(random)
	return random
}
