package detect_test

import (
	"fmt"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/detect"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/seal"
)

func matching(text string) string {
	var names []string
	for _, detector := range detect.Builtin() {
		if detector.Match([]byte(text)) {
			names = append(names, detector.Name)
		}
	}
	return strings.Join(names, " ")
}

func TestBuiltinDetectors(t *testing.T) {
	for want, texts := range map[string][]string{
		"email": {
			"ann@example.org", "no user <A.b+c@mail.example.co.uk>!", "@x é@münchen.de", "a@b@c.de", `"ann l"@example.org`, "12@163.com",
			"/reset?to=ann%40example.org", "next=%2F%3Fto%3Dann%2540example.org", "ann＠example．org", "ann@\u200bexample.org", "j\xf6@example.org",
			"ann@example.org.png", "ann@example.org-17", "digit@example.org", "ann.git@example.org", "ann@example.org:hunter2", "用户@例子.中国",
		},
		"card": {
			"4111111111111111", "card4111111111111111x", "order 12 4111 1111 1111 1111 123", "5555-5555-5555-4444", "3782 822463 10005",
			"2223003122003222.", "3056 930902 5904", "6011111111111117", "3530111333300000", "6205 5000 0000 0000 004", "2200000000000004",
			"4111\u00a01111\u00a01111\u00a01111", "4111–1111–1111–1111", "4111\t1111\t1111\t1111", "4111 - 1111 - 1111 - 1111", "4111 1111\r\n1111 1111",
			"card=4111+1111+1111+1111", "card%204111111111111111", "4111%C2%A01111%201111%201111", "100%4111111111111111", "4111.1111.1111.1111",
			"４１１１１１１１１１１１１１１１", "pay-4111111111111111-2", "a4111111111111111f 4111111111111111",
		},
		"iban": {
			"GB82WEST12345698765432", "to DE89 3704 0044 0532 0130 00 today", "no9386011117947", "iban:de89370400440532013000", "be68539007547034",
			"DE89-3704-0044-0532-0130-00", "DE89\u00a03704\u00a00044\u00a00532\u00a00130\u00a000", "FR76 30006 00001 12345678901 89",
			"IBANDE89370400440532013000", "DE 89 37040044 0532013000", "MT84MALT011000012345MTLCAST001S", "IT60 X054 2811 1010 0000 0123 456",
		},
		"jwt": {"Bearer eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.c2ln", "eyJhbGciOiJub25lIn0.e30.", "t%3DeyJhbGciOiJub25lIn0%2Ee30%2E", "eyJhbGciOiJub25lIn0K.e30."},
		"": {
			"", "%", "%4", "@ann", "ann@host", "left-pad@1.3.0", "left-pad@1.3.0-rc.final", "git@github.com:shop/shop.git", "ssh -T git@github.com",
			"logo@2x.png", "logo@1.5x.PNG", "getty@tty1.service", "follow\u00a0@ann.dev", "“@ann.dev”", `by="@ann.dev"`, "https://example.org/@ann.lee",
			"4111111111111112", "1700000000004", "41111111111111110000000", "2026-01-02 03:04:05.678901", "4 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1",
			"4222222222222", "order-992-20260921142952", "0.4111111111111111", "4111-1111 1111-1111", "a4111111111111111f", "0x4111111111111111",
			"490154203237518", "f3bf5636-0961-4146-8347-3485ccdf0e7a", "00-0af7651916cd43dd8448eb211c80319c-4111111111111111-01",
			"GB82WEST12345698765433", "DP19I8MBVyDOBfGvYUXQxC", "DE89370400440532013000x", "xDE89370400440532013000", "DE5137040044053201300",
			"3bcf657f-b9e1-493f-be55-031995104953",
			"eyJhbGciOiJIUzI1NiJ9", "keyJournalEntries.first.name",
		},
	} {
		for _, text := range texts {
			if got := matching(text); got != want {
				t.Errorf("%q matches %q, want %q", text, got, want)
			}
		}
	}
}

func TestEachCountrysIBANIsFoundAtItsLengthAlone(t *testing.T) {
	countries := map[int]string{
		15: "NO", 16: "BE", 18: "DK FI FK FO GL NL SD", 19: "MK SI", 20: "AT BA EE KZ LT LU MN XK", 21: "CH HR LI LV",
		22: "BG BH CR DE GB GE IE ME RS VA", 23: "AE GI IL IQ OM SO TL", 24: "AD CZ ES MD PK RO SA SE SK TN VG", 25: "AO CV GW LY MZ PT ST",
		26: "DZ IR IS TR", 27: "BI CF CG CM DJ FR GA GQ GR IT KM MC MG MR SM TD",
		28: "AL AZ BF BJ BY CI CY DO GT HN HU LB MA ML NE NI PL SN SV TG", 29: "BR EG PS QA UA", 30: "JO KW MU YE", 31: "MT SC", 32: "LC", 33: "RU",
	}
	// Some countries want letters at the start of an account, or at its end.
	isFound := func(country string, length int) bool {
		for _, letters := range [][2]string{{"", ""}, {"B", ""}, {"BK", ""}, {"BANK", ""}, {"", "C1"}, {"BANK", "EUR"}} {
			account := letters[0] + strings.Repeat("7", length-4-len(letters[0]+letters[1])) + letters[1]
			number := ""
			for _, character := range account + country + "00" {
				number += strconv.Itoa(strings.IndexRune(base62, character))
			}
			value, _ := new(big.Int).SetString(number, 10)
			if matching(fmt.Sprintf("%s%02d%s", country, 98-value.Mod(value, big.NewInt(97)).Int64(), account)) == "iban" {
				return true
			}
		}
		return false
	}
	for length, names := range countries {
		for country := range strings.FieldsSeq(names) {
			if !isFound(country, length) || isFound(country, length-1) || isFound(country, length+1) {
				t.Errorf("the IBANs of %s are not those of %d characters", country, length)
			}
		}
	}
}

func TestARegexpSeesTextAsItIsWritten(t *testing.T) {
	detector := detect.Regexp(regexp.MustCompile(`top secret`))
	if !detector.Match([]byte("a top secret")) || detector.Match([]byte("a top%20secret")) {
		t.Error("the regexp does not match as written")
	}
}

func TestNoDetectorMatchesSealedText(t *testing.T) {
	key, err := seal.GenerateKey("email", time.Time{})
	if err != nil {
		t.Fatal(err)
	}
	all := append(detect.Builtin(), detect.Regexp(regexp.MustCompile(`[a-z0-9]{20}`)))
	for _, form := range []seal.Form{seal.Plain, seal.Email} {
		text, err := seal.NewKeys(key).Seal(nil, &seal.Secret{Name: "email", Form: form}, format.Text, []byte("ann@example.org"))
		if err != nil {
			t.Fatal(err)
		}
		if all.Match(text) || slices.ContainsFunc(all, func(detector *detect.Detector) bool { return detector.Match(text) }) {
			t.Errorf("%s matches", text)
		}
		if text = append(text, " ann@example.org"...); !detect.Builtin().Match(text) {
			t.Errorf("%s does not match", text)
		}
	}
}

var ordinaryTexts = map[string]string{
	"word":  "shipped",
	"uuid":  "f3bf5636-0961-4146-8347-3485ccdf0e7a",
	"prose": strings.Repeat("Leave the parcel at door 12, or ring twice before 18:30. ", 9),
	"url":   "https://shop.example/caf%C3%A9/orders?from=2026-01-02&note=gr%C3%BC%C3%9Fe–2",
}

// The URL is respelled in a pooled buffer, which the race detector drops at random.
func TestMatchingChangesNothingAndDoesNotAllocate(t *testing.T) {
	all := detect.Builtin()
	for name, original := range ordinaryTexts {
		text := []byte(original)
		if allocations := testing.AllocsPerRun(100, func() { all.Match(text) }); allocations > 1 || allocations > 0 && name != "url" || string(text) != original {
			t.Errorf("%s: %v allocations, and the text is %q", name, allocations, text)
		}
	}
}

func FuzzAMatchIsFoundAmidAnyText(f *testing.F) {
	for _, text := range ordinaryTexts {
		f.Add(text, text)
	}
	f.Fuzz(func(t *testing.T, before, after string) {
		for _, secret := range []string{"ann%40example.org", "4111 1111 1111 1111", "DE89370400440532013000", "eyJhbGciOiJub25lIn0.e30."} {
			if text := before + " <" + secret + "> " + after; !detect.Builtin().Match([]byte(text)) {
				t.Errorf("no match in %q", text)
			}
		}
	})
}

func BenchmarkOrdinaryText(b *testing.B) {
	for name, text := range ordinaryTexts {
		text, all := []byte(text), detect.Builtin()
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(text)))
			for b.Loop() {
				all.Match(text)
			}
		})
	}
}

func BenchmarkHostileText(b *testing.B) {
	for _, unit := range []string{"a@", "4111 ", "4a", "GB82 ", "eyJ", "eyJhbGciOiJI.", "%25", "a@1.", "–", "MD00", "md 00 ", "iban", "a4111111111111111"} {
		text, all := []byte(strings.Repeat(unit, 1<<20/len(unit))), detect.Builtin()
		b.Run(unit, func(b *testing.B) {
			b.SetBytes(int64(len(text)))
			for b.Loop() {
				all.Match(text)
			}
		})
	}
}
