package detect_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/detect"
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
		"email": {"ann@example.org", "no user <A.b+c@mail.example.co.uk>!", "@x é@münchen.de", "a@b@c.de"},
		"card": {"4111111111111111", "card4111111111111111x", "order 12 4111 1111 1111 1111 123", "5555-5555-5555-4444",
			"3782 822463 10005", "2223003122003222.", "4222222222222"},
		"iban": {"GB82WEST12345698765432", "to DE89 3704 0044 0532 0130 00 today", "no9386011117947", "iban:de89370400440532013000"},
		"jwt":  {"Bearer eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.c2ln", "eyJhbGciOiJub25lIn0.e30."},
		"": {"", "@ann", "ann@host", "left-pad@1.3.0", "4111111111111112", "1700000000004", "41111111111111110000000",
			"GB82WEST12345698765433", "eyJhbGciOiJIUzI1NiJ9", "2026-01-02 03:04:05.678901", "4 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1"},
	} {
		for _, text := range texts {
			if got := matching(text); got != want {
				t.Errorf("%q matches %q, want %q", text, got, want)
			}
		}
	}
}

func TestTraceIdentifiersAndUUIDsAreLeftAlone(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	matches := 0
	for range 50_000 {
		id := fmt.Sprintf("%016x%016x", random.Uint64(), random.Uint64())
		if matching(fmt.Sprintf("00-%s-%s-01 %s-%s-%s-%s-%s", id, id[16:], id[:8], id[8:12], id[12:16], id[16:20], id[20:])) != "" {
			matches++
		}
	}
	if matches > 5 {
		t.Errorf("%d in 50,000 match", matches)
	}
}

func BenchmarkHostileText(b *testing.B) {
	for _, unit := range []string{"a@", "4111 ", "4a", "GB82 ", "eyJ", "eyJhbGciOiJI."} {
		text, all := []byte(strings.Repeat(unit, 1<<20/len(unit))), detect.Builtin()
		b.Run(unit, func(b *testing.B) {
			b.SetBytes(int64(len(text)))
			for b.Loop() {
				all.Match(text)
			}
		})
	}
}
