package route

import (
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"hash"

	"golang.org/x/crypto/chacha20poly1305"
)

// Key is one sidecar's secrets for signing and concealing routes. It lasts as long as the process.
type Key struct {
	mac    [sha256.Size]byte
	cipher cipher.AEAD
}

// NewKey returns a random key.
func NewKey() *Key {
	key, secret := new(Key), make([]byte, chacha20poly1305.KeySize)
	rand.Read(key.mac[:])
	rand.Read(secret)
	var err error
	if key.cipher, err = chacha20poly1305.NewX(secret); err != nil {
		panic(err) // the size is right
	}
	return key
}

// Signer signs and recognises routes with HMAC-SHA-256. It is for one goroutine.
type Signer struct {
	key       *Key
	mac       hash.Hash
	input     []byte
	sum       [sha256.Size]byte
	signature [signatureChars]byte
	// plain and encrypted are working memory for concealing.
	plain, encrypted []byte
}

// NewSigner returns a Signer for key.
func NewSigner(key *Key) Signer { return Signer{key: key} }

// Append is [Route.Append] with this sidecar's signature.
func (s *Signer) Append(out []byte, r *Route, requested []byte) []byte {
	start := len(out)
	out = r.Append(out, requested)
	if written, ok := Parse(out[start:]); ok {
		copy(written.signature, s.compute(&written))
	}
	return out
}

// Made reports whether this sidecar signed r.
func (s *Signer) Made(r *Route) bool { return hmac.Equal(r.signature, s.compute(r)) }

// compute returns the signature of r. It covers only what stays the same when a request is forwarded, so not
// the subjects after the first, nor the label of a route that services see.
func (s *Signer) compute(r *Route) []byte {
	if s.mac == nil {
		s.mac = hmac.New(sha256.New, s.key.mac[:])
	}
	first, _ := cut(r.subjects, separator)
	input := append(s.input[:0], byte(r.Kind), r.Use)
	if r.Use != ForReplies {
		input = append(input, r.Label...)
	}
	input = append(append(input, ' '), first...)
	s.input = append(append(input, ' '), r.Target...)
	s.mac.Reset()
	s.mac.Write(s.input)
	base64.RawURLEncoding.Encode(s.signature[:], s.mac.Sum(s.sum[:0])[:signatureBytes])
	return s.signature[:]
}
