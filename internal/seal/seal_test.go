package seal

import (
	"bytes"
	"errors"
	"fmt"
	"math/big"
	"net/mail"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sluice/sluice/internal/format"
)

func newKey(t testing.TB, secret string, from time.Time) *Key {
	t.Helper()
	key, err := GenerateKey(secret, from)
	if err != nil {
		t.Fatal(err)
	}
	return key
}

func mustSeal(t testing.TB, keys *Keys, secret Secret, kind format.Kind, value string) []byte {
	t.Helper()
	text, err := keys.Seal(nil, &secret, kind, []byte(value))
	if err != nil {
		t.Fatalf("sealing %d bytes for %+v: %v", len(value), secret, err)
	}
	return text
}

var everyWay = []Secret{{"a", false, Plain}, {"a", true, Plain}, {"a", false, Email}, {"a", true, Email}}

func TestAValueOpensHoweverItsSecretIsDeclaredLater(t *testing.T) {
	keys := NewKeys(newKey(t, "a", time.Time{}))
	rapid.Check(t, func(r *rapid.T) {
		then, now := rapid.SampledFrom(everyWay).Draw(r, "then"), rapid.SampledFrom(everyWay).Draw(r, "now")
		kind := rapid.SampledFrom([]format.Kind{format.Text, format.Bytes}).Draw(r, "kind")
		value := string(rapid.SliceOfN(rapid.Byte(), 0, 111).Draw(r, "value"))
		text := mustSeal(t, keys, then, kind, value)
		gotKind, got, err := keys.Open([]byte("x"), &now, text)
		if err != nil || gotKind != kind || string(got) != "x"+value || !IsText(text) {
			r.Fatalf("%s opens as %v %q, %v", text, gotKind, got, err)
		}
		if again := mustSeal(t, keys, then, kind, value); bytes.Equal(again, text) != then.Stable {
			r.Fatalf("sealed twice as %s and %s", text, again)
		}
	})
}

func TestLengthsShowOnlyTheSizeClass(t *testing.T) {
	keys := NewKeys(newKey(t, "a", time.Time{}))
	const tooLong = 0
	for size, lengths := range map[int][4]int{ // in the order of everyWay
		1: {119, 119, 128, 128}, 36: {119, 119, 128, 128}, 37: {239, 119, 250, 128}, 48: {239, 119, 250, 128},
		49: {239, 239, 250, 250}, 111: {239, 239, 250, 250}, 112: {471, 239, tooLong, 250},
		123: {471, 239, tooLong, 250}, 124: {471, 471}, MaxValue: {1900551, 1900551}, MaxValue + 1: {},
	} {
		for i, secret := range everyWay {
			text, err := keys.Seal(nil, &secret, format.Text, make([]byte, size))
			if len(text) != lengths[i] || errors.Is(err, ErrTooLong) != (lengths[i] == tooLong) {
				t.Fatalf("%d bytes for %+v give %d characters and %v, want %d", size, secret, len(text), err, lengths[i])
			}
			if err != nil {
				continue
			}
			if _, value, err := keys.Open(nil, &secret, text); err != nil || len(value) != size {
				t.Errorf("%d bytes for %+v open as %d, %v", size, secret, len(value), err)
			}
			if secret.Form == Email {
				if address, err := mail.ParseAddress(string(text)); err != nil || address.Address != string(text) {
					t.Errorf("net/mail reads %s as %v, %v", text, address, err)
				}
			}
		}
	}
}

func TestNoOtherSpellingOpens(t *testing.T) {
	keys := NewKeys(newKey(t, "a", time.Time{}))
	for _, secret := range everyWay {
		for _, size := range []int{5, 100} {
			text := string(mustSeal(t, keys, secret, format.Text, strings.Repeat("v", size)))
			id, form, ciphertext, _ := readText([]byte(text))
			others := []string{strings.ToUpper(text), text + "\n", text + "=", string(appendText(nil, Email-form, id, ciphertext))}
			for i := range len(text) {
				others = append(others, text[:i], text[:i]+text[i+1:])
				for _, char := range []string{"a", "b", "A", ".", "@", "\n"} {
					others = append(others, text[:i]+char+text[i+1:], text[:i]+char+text[i:])
				}
			}
			for _, other := range others {
				if _, value, err := keys.Open(nil, &secret, []byte(other)); other != text && (err == nil || value != nil) {
					t.Fatalf("%q opens, though it was sealed as %q", other, text)
				}
			}
		}
	}
}

func TestOpenSaysWhyNot(t *testing.T) {
	card := newKey(t, "card", time.Time{})
	keys := NewKeys(card, newKey(t, "name", time.Time{}))
	text := mustSeal(t, keys, Secret{Name: "card"}, format.Text, "4111")
	renamed, err := NewKey("name", time.Time{}, card.Material())
	if err != nil {
		t.Fatal(err)
	}
	for _, test := range []struct {
		keys   *Keys
		secret string
		text   []byte
		want   error
	}{
		{keys, "card", text, nil},
		{keys, "card", text[:100], ErrMalformed},
		{keys, "card", []byte(Prefix + strings.Repeat("a", lastClass*2/5*8)), ErrMalformed},
		{keys, "name", text, ErrOtherSecret},
		{nil, "card", text, ErrUnknownKey},
		{NewKeys(renamed), "name", text, ErrUnknownKey},
		{NewKeys(renamed), "name", bytes.Replace(text, card.ID[:], renamed.ID[:], 1), ErrAltered},
	} {
		if _, _, err := test.keys.Open(nil, &Secret{Name: test.secret}, test.text); !errors.Is(err, test.want) {
			t.Errorf("opening %.130s as %s: %v, want %v", test.text, test.secret, err, test.want)
		}
	}
	for _, keys := range []*Keys{nil, keys} {
		if _, err := keys.Seal(nil, &Secret{Name: "other"}, format.Text, []byte("x")); !errors.Is(err, ErrNoKey) {
			t.Errorf("sealing without the key: %v", err)
		}
	}
}

func TestOnlyWhatSealWritesOpensEvenWithTheKey(t *testing.T) {
	key := newKey(t, "a", time.Time{})
	for _, test := range []struct {
		plaintext string
		class     int
		want      error
	}{
		{"12\x03", firstClass, nil},
		{"12\x03", secondClass, ErrAltered},
		{"1,\"admin\":true\x03", firstClass, ErrAltered},
		{"1.0\x03", firstClass, ErrAltered},
		{"", firstClass, ErrAltered},
		{"short\x05", firstClass, ErrAltered},
		{"twelve bytes\x04", firstClass, ErrAltered},
		{"x\x11", firstClass, ErrAltered},
	} {
		padded := append([]byte(test.plaintext), make([]byte, test.class-overhead-len(test.plaintext))...)
		ciphertext, err := key.cipher.EncryptDeterministically(padded, []byte("a"))
		if err != nil {
			t.Fatal(err)
		}
		if _, _, err := NewKeys(key).Open(nil, &everyWay[0], appendText(nil, Plain, key.ID, ciphertext)); !errors.Is(err, test.want) {
			t.Errorf("%q in class %d: %v, want %v", test.plaintext, test.class, err, test.want)
		}
	}
}

func TestANumberIsSealedByItsValue(t *testing.T) {
	keys, secret, zeros := NewKeys(newKey(t, "a", time.Time{})), everyWay[1], strings.Repeat("0", mostZeros)
	for want, spellings := range map[string][]string{
		"1": {"1.0", "1e0", "10E-1", "0.01e+02"}, "0": {"-0", "0.00", "0e99999999999999999999999"},
		"-12.5": {"-125e-1", "-12.50"}, "0.0000001": {"1e-07"}, "1" + zeros: {"1e100"}, "1e101": {"10" + zeros},
		"0." + zeros + "15": {"1.5e-101"}, "15e-103": {"1.5e-102"}, "1e999999999999": {"10e999999999998"},
		"123456789012345678901234567890": {"1.2345678901234567890123456789e29"},
	} {
		text := mustSeal(t, keys, secret, format.Number, want)
		if kind, got, err := keys.Open(nil, &secret, text); err != nil || kind != format.Number || string(got) != want {
			t.Errorf("%s opens as %v %s, %v", want, kind, got, err)
		}
		for _, spelling := range spellings {
			if !bytes.Equal(mustSeal(t, keys, secret, format.Number, spelling), text) {
				t.Errorf("%s and %s are sealed differently", spelling, want)
			}
		}
	}
	for _, bad := range []string{"", "-", "NaN", "+Inf", "007", "+1", "1.", ".5", "1e", "1e-+2", "1e2x", "1 ", "0x10"} {
		if _, err := keys.Seal(nil, &secret, format.Number, []byte(bad)); !errors.Is(err, ErrKind) {
			t.Errorf("the number %q: %v", bad, err)
		}
	}
	if _, err := keys.Seal(nil, &secret, format.Number, []byte("1e"+strings.Repeat("9", 1000))); !errors.Is(err, ErrTooLong) {
		t.Errorf("an endless exponent: %v", err)
	}
	if _, err := keys.Seal(nil, &secret, format.Boolean, []byte("true")); !errors.Is(err, ErrKind) {
		t.Errorf("a boolean: %v", err)
	}
}

func TestRespellingKeepsANumbersValue(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringMatching(`-?(0|[1-9][0-2]{0,25})(\.[0-2]{1,25})?([eE][+-]?1?[0-9]{1,2})?`).Draw(t, "number")
		respelled, err := appendNumber(nil, []byte(text))
		want, _ := new(big.Rat).SetString(text)
		if got, ok := new(big.Rat).SetString(string(respelled)); err != nil || !ok || got.Cmp(want) != 0 {
			t.Fatalf("%s became %s, %v", text, respelled, err)
		}
		if again, err := appendNumber(nil, respelled); err != nil || !bytes.Equal(again, respelled) {
			t.Fatalf("%s became %s, and then %s, %v", text, respelled, again, err)
		}
	})
}

func TestSealUsesTheNewestKeyThatIsDue(t *testing.T) {
	past, future := time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	first, second, third := newKey(t, "a", past), newKey(t, "a", past), newKey(t, "a", future)
	for want, keys := range map[*Key]*Keys{first: NewKeys(first, third), second: NewKeys(first, second, third), third: NewKeys(third)} {
		text := mustSeal(t, keys, everyWay[0], format.Text, "x")
		if !bytes.HasPrefix(text, []byte(Prefix+want.ID.String())) {
			t.Errorf("%s is not sealed with %v", text, want)
		}
		if _, _, err := NewKeys(first, second, third).Open(nil, &everyWay[0], text); err != nil {
			t.Errorf("a text of %v: %v", want, err)
		}
	}
}

func TestMentions(t *testing.T) {
	keys, others := NewKeys(newKey(t, "a", time.Time{})), NewKeys(newKey(t, "a", time.Time{}))
	ours, theirs := string(mustSeal(t, keys, everyWay[2], format.Text, "x")), string(mustSeal(t, others, everyWay[0], format.Text, "x"))
	for text, want := range map[string]bool{
		ours: true, "Dear " + ours + ",": true, theirs + Prefix + ours: true, ours[:20]: true,
		theirs: false, ours[:14]: false, Prefix: false, "": false,
	} {
		if keys.Mentions([]byte(text)) != want || (*Keys)(nil).Mentions([]byte(text)) {
			t.Errorf("Mentions(%q) is not %v", text, want)
		}
	}
}

func BenchmarkValue(b *testing.B) {
	keys, value, out := NewKeys(newKey(b, "a", time.Time{})), []byte("ada.lovelace@example.org"), make([]byte, 0, 256)
	for _, secret := range []Secret{everyWay[0], everyWay[3]} {
		text := mustSeal(b, keys, secret, format.Text, string(value))
		for name, step := range map[string]func() error{
			"seal": func() error { _, err := keys.Seal(out, &secret, format.Text, value); return err },
			"open": func() error { _, _, err := keys.Open(out, &secret, text); return err },
		} {
			b.Run(fmt.Sprintf("%s/stable=%v", name, secret.Stable), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					if err := step(); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
