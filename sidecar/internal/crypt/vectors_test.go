package crypt

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hpke"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/keyring"
)

// vector is one face under the keys of internal/keyring/testdata/v1.keys. Secrets,
// DataKey and SentBody are in hex.
type vector struct {
	Name, Label, Bound  string
	Status, Lines, Body string
	Room                int
	Envelope            string
	Secrets             []string
	DataKey             string
	Number              uint32
	SentOwn, SentLines  string
	SentBody            string
}

const sampleKeyring = "../../../internal/keyring/testdata/v1.keys"

// derive follows docs/contributing/formats.md, and uses none of this package.
func derive(ring *keyring.Ring, label, envelope string) (secrets []string, dataKey []byte) {
	info := "sluice data key 1 " + label
	for share := range slices.Chunk(must(base64.RawURLEncoding.DecodeString(strings.TrimPrefix(envelope, "1;"))), 36) {
		recipient := must(hpke.NewRecipient(share[4:], ring.Find(keyring.ID(share)).Private, hpke.HKDFSHA256(), hpke.ExportOnly(), []byte(info)))
		secrets = append(secrets, hex.EncodeToString(must(recipient.Export("", 32))))
	}
	return secrets, must(hkdf.Key(sha256.New, must(hex.DecodeString(strings.Join(secrets, ""))), nil, info+" "+envelope, 32))
}

func TestTheVectorsOpenAndAreWrittenTheSame(t *testing.T) {
	var vectors []vector
	if err := json.Unmarshal(must(os.ReadFile("testdata/v1-vectors.json")), &vectors); err != nil || len(vectors) == 0 {
		t.Fatal("no vectors:", err)
	}
	ring := must(keyring.Load(sampleKeyring))
	for _, v := range vectors {
		secrets, dataKey := derive(ring, v.Label, v.Envelope)
		if !slices.Equal(secrets, v.Secrets) || hex.EncodeToString(dataKey) != v.DataKey {
			t.Errorf("%s: the secrets are %s and the data key %x", v.Name, secrets, dataKey)
		}
		keys, plain := keysFrom(ring), faceOf(v.Status, v.Lines, v.Body)
		sent := Face{Own: []byte(v.SentOwn), Lines: []byte(v.SentLines), Body: must(hex.DecodeString(v.SentBody))}
		face := sent
		if err := new(Opener).Open(ctx, keys, label(v.Label), []byte(v.Bound), &face); err != nil || face.String() != plain.String() {
			t.Errorf("%s opens as %v, %v", v.Name, face, err)
		}
		key := must(keys.sendingKey(ctx, label(v.Label)))
		key.aead, key.line = must(cipher.NewGCM(must(aes.NewCipher(dataKey)))), []byte("Sluice-Key: "+v.Envelope+"\r\n")
		key.used.Store(uint64(v.Number))
		if err := new(Encrypter).Encrypt(ctx, keys, label(v.Label), []byte(v.Bound), &plain, v.Room); err != nil || !bytes.Equal(plain.all(), sent.all()) {
			t.Errorf("%s is written as %q, %v", v.Name, plain.all(), err)
		}
	}
}
