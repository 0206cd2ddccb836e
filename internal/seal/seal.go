// Package seal turns one value of a message into text that only the holder of a key
// can read, and back. Users keep that text in their databases for years, so it is a
// stored format, which docs/contributing/formats.md describes.
//
// Sealed text is hostile input. Time is linear in its length, and no error quotes it.
package seal

import (
	"bytes"
	"crypto/rand"
	"errors"
	"slices"

	"github.com/sluice/sluice/internal/format"
)

// Secret is a kind of value that is sealed under its own keys, such as an address.
// Stable and Form decide what [Keys.Seal] writes. Opening depends on the name alone.
type Secret struct {
	Name string
	// Stable makes equal values give equal text.
	Stable bool
	Form   Form
}

// The errors of [Keys.Seal]. Each is worded to follow a colon in a longer message.
var (
	ErrNoKey   = errors.New("the keyring has no key for the secret")
	ErrTooLong = errors.New("the value is too long for the secret's form")
	ErrKind    = errors.New("the value is not text, bytes or a finite number")
)

// The errors of [Keys.Open].
var (
	ErrMalformed   = errors.New("the text is cut short or is not sealed text")
	ErrUnknownKey  = errors.New("the text names a key that is not in the keyring")
	ErrOtherSecret = errors.New("the text belongs to another secret")
	ErrAltered     = errors.New("the text has been altered")
)

// The plaintext is [random bytes] value, tag, zeros. The tag is never zero, so it
// also marks where the value ends.
const (
	randomSize = 12

	tagText   = 1
	tagBytes  = 2
	tagNumber = 3
	tagKinds  = 3
	tagRandom = 4
	// tagEmail ties the text to its form, so that nobody can respell it in the other.
	tagEmail = 8
)

// Seal appends the sealed text of value to out. Kind is [format.Text], [format.Bytes] or
// [format.Number], and a number is written as in JSON. On an error out is returned as it was.
func (k *Keys) Seal(out []byte, secret *Secret, kind format.Kind, value []byte) ([]byte, error) {
	key := k.current(secret.Name)
	if key == nil {
		return out, ErrNoKey
	}
	plaintext, err := pack(secret, kind, value)
	if err != nil {
		return out, err
	}
	ciphertext, err := key.cipher.EncryptDeterministically(plaintext, key.associated)
	if err != nil {
		return out, ErrTooLong // the cipher has no other reason to fail
	}
	return appendText(out, secret.Form, key.ID, ciphertext), nil
}

// Open appends the value that text holds to out, if it was sealed for secret. A number
// comes back in the one spelling that its value has. On an error out is returned as it was.
func (k *Keys) Open(out []byte, secret *Secret, text []byte) (kind format.Kind, value []byte, err error) {
	id, form, ciphertext, ok := readText(text)
	if !ok {
		return 0, out, ErrMalformed
	}
	key := k.find(id)
	if key == nil {
		return 0, out, ErrUnknownKey
	}
	if key.Secret != secret.Name {
		return 0, out, ErrOtherSecret
	}
	plaintext, err := key.cipher.DecryptDeterministically(ciphertext, key.associated)
	if err != nil {
		return 0, out, ErrAltered
	}
	if kind, value, ok = unpack(plaintext, form); !ok {
		return 0, out, ErrAltered
	}
	return kind, append(out, value...), nil
}

// pack returns the plaintext for a value, padded to its size class.
func pack(secret *Secret, kind format.Kind, value []byte) (plaintext []byte, err error) {
	var tag byte
	switch {
	case len(value) > MaxValue:
		return nil, ErrTooLong
	case kind == format.Text:
		tag = tagText
	case kind == format.Bytes:
		tag = tagBytes
	case kind == format.Number:
		tag = tagNumber
		if value, err = appendNumber(make([]byte, 0, 32), value); err != nil {
			return nil, err
		}
	default:
		return nil, ErrKind
	}
	start := 0
	if !secret.Stable {
		tag, start = tag|tagRandom, randomSize
	}
	if secret.Form == Email {
		tag |= tagEmail
	}
	size := classOf(overhead + start + len(value) + 1)
	if len(value) > MaxValue || secret.Form == Email && size > secondClass {
		return nil, ErrTooLong
	}
	plaintext = make([]byte, size-overhead)
	if start > 0 {
		_, _ = rand.Read(plaintext[:start]) // it ends the process rather than fail
	}
	plaintext[start+copy(plaintext[start:], value)] = tag
	return plaintext, nil
}

// unpack accepts only what pack can write. Any cleared sender has the key, and a number
// that was not checked here would be written into a body as it is.
func unpack(plaintext []byte, form Form) (kind format.Kind, value []byte, ok bool) {
	used := bytes.TrimRight(plaintext, "\x00")
	if len(used) == 0 || classOf(overhead+len(used)) != overhead+len(plaintext) {
		return 0, nil, false
	}
	value, tag := used[:len(used)-1], used[len(used)-1]
	if tag > tagKinds|tagRandom|tagEmail || (tag&tagEmail != 0) != (form == Email) {
		return 0, nil, false
	}
	if tag&tagRandom != 0 {
		if len(value) < randomSize {
			return 0, nil, false
		}
		value = value[randomSize:]
	}
	switch tag & tagKinds {
	case tagText:
		return format.Text, value, true
	case tagBytes:
		return format.Bytes, value, true
	case tagNumber:
		respelled, err := appendNumber(make([]byte, 0, 32), value)
		return format.Number, value, err == nil && slices.Equal(respelled, value)
	}
	return 0, nil, false
}
