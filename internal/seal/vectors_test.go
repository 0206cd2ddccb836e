package seal_test

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"os"
	"testing"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/seal"
)

// vector is one text of the stored format. Bytes are in hex, and a number opens as Opened.
type vector struct {
	Secret, Kind, Value, Opened, Text, Why string
	Stable, Email                          bool
}

func TestTheVectorsOfVersion1(t *testing.T) {
	ring, errRing := keyring.Load("../keyring/testdata/v2.keys")
	content, errFile := os.ReadFile("testdata/v1-vectors.json")
	var vectors struct{ Opens, Refused []vector }
	if err := cmp.Or(errRing, errFile, json.Unmarshal(content, &vectors)); err != nil || len(vectors.Opens) == 0 || len(vectors.Refused) == 0 {
		t.Fatal("no vectors: ", err)
	}
	keys := ring.Seals()
	for _, v := range vectors.Opens {
		secret := &seal.Secret{Name: v.Secret, Stable: v.Stable}
		kind, value, err := keys.Open(nil, secret, []byte(v.Text))
		got := string(value)
		if kind == format.Bytes {
			got = hex.EncodeToString(value)
		}
		if err != nil || kind.String() != v.Kind || got != cmp.Or(v.Opened, v.Value) {
			t.Errorf("%+v opens as %v %q, %v", v, kind, got, err)
		}
		if v.Email {
			secret.Form = seal.Email
		}
		if kind == format.Number {
			value = []byte(v.Value)
		}
		if text, err := keys.Seal(nil, secret, kind, value); err != nil || (string(text) == v.Text) != v.Stable {
			t.Errorf("%+v is sealed as %s, %v", v, text, err)
		}
	}
	for _, v := range vectors.Refused {
		if _, _, err := keys.Open(nil, &seal.Secret{Name: v.Secret}, []byte(v.Text)); err == nil {
			t.Errorf("%+v opens", v)
		}
	}
}
