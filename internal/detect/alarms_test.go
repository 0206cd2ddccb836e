package detect_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/detect"
)

var idsOfEachKind = flag.Int("ids", 20_000, "how many ids of each kind TestFalseAlarms makes")

const (
	decimal   = "0123456789"
	hex       = decimal + "abcdef"
	crockford = decimal + "ABCDEFGHJKMNPQRSTVWXYZ"
	base62    = decimal + "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
)

type generator struct{ *rand.Rand }

func (g generator) text(alphabet string, length int) string {
	text := make([]byte, length)
	for i := range text {
		text[i] = alphabet[g.IntN(len(alphabet))]
	}
	return string(text)
}

// instant is between 2000 and 2038.
func (g generator) instant() time.Time {
	return time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC).Add(time.Duration(g.Int64N(int64(38 * 365 * 24 * time.Hour))))
}

func (g generator) uuid(version, start string) string {
	return start[:8] + "-" + start[8:] + "-" + version + g.text(hex, 3) + "-" + g.text("89ab", 1) + g.text(hex, 3) + "-" + g.text(hex, 12)
}

func (g generator) ulid() string {
	milliseconds, start := g.instant().UnixMilli(), make([]byte, 10)
	for i := range start {
		start[i] = crockford[milliseconds>>(45-5*i)&31]
	}
	return string(start) + g.text(crockford, 16)
}

func (g generator) articleNumber(length int) string {
	digits, sum := g.text(decimal, length-1), 0
	for i, digit := range digits {
		sum += int(digit-'0') * (1 + 2*((len(digits)-i)%2))
	}
	return digits + strconv.Itoa((10-sum%10)%10)
}

type kindOfID struct {
	name string
	next func() string
	// perMillion is the rate of a kind whose ids can be valid card numbers. It is zero for the others.
	perMillion float64
}

func (g generator) kinds() []kindOfID {
	random := func(alphabet string, length int) func() string {
		return func() string { return g.text(alphabet, length) }
	}
	return []kindOfID{
		{"UUID 4", func() string { return g.uuid("4", g.text(hex, 12)) }, 0},
		{"UUID 7", func() string { return g.uuid("7", fmt.Sprintf("%012x", g.instant().UnixMilli())) }, 0},
		{"ULID", g.ulid, 0},
		{"nanoid", random(base62+"_-", 21), 0},
		{"hex, 21", random(hex, 21), 0},
		{"hex, 24", random(hex, 24), 0},
		{"hex, 32", random(hex, 32), 0},
		{"hex, 40", random(hex, 40), 0},
		{"hex, 64", random(hex, 64), 0},
		{"base 62, 22", random(base62, 22), 0},
		{"base 62, 27", random(base62, 27), 0},
		{"traceparent", func() string { return "00-" + g.text(hex, 32) + "-" + g.text(hex, 16) + "-01" }, 0},
		{"RFC 3339 time", func() string { return g.instant().Format(time.RFC3339Nano) }, 0},
		{"time, 14 digits", func() string { return g.instant().Format("20060102150405") }, 0},
		{"time, 17 digits", func() string { return g.instant().Format("20060102150405") + g.text(decimal, 3) }, 0},
		{"Unix milliseconds", func() string { return strconv.FormatInt(g.instant().UnixMilli(), 10) }, 0},
		{"Unix microseconds", func() string { return strconv.FormatInt(g.instant().UnixMicro(), 10) }, 0},
		{"Unix nanoseconds", func() string { return strconv.FormatInt(g.instant().UnixNano(), 10) }, 0},
		{"EAN-13", func() string { return g.articleNumber(13) }, 0},
		{"fraction", func() string { return strconv.FormatFloat(g.Float64(), 'f', -1, 64) }, 0},

		{"hex, 16", random(hex, 16), 25},
		{"GTIN-14", func() string { return g.articleNumber(14) }, 3_600},
		{"decimal, 16", random(decimal, 16), 40_500},
		{"63-bit number", func() string { return strconv.FormatInt(g.Int64(), 10) }, 37_000},
	}
}

// The figures in docs/detectors.md are this test's log, with -ids 1000000.
func TestFalseAlarms(t *testing.T) {
	all := detect.Builtin()
	for _, kind := range (generator{rand.New(rand.NewPCG(1, 2))}).kinds() {
		alarms, example := 0, ""
		for range *idsOfEachKind {
			if id := kind.next(); all.Match([]byte(id)) {
				alarms, example = alarms+1, id
			}
		}
		t.Logf("%-18s %6d in %d  %s", kind.name, alarms, *idsOfEachKind, example)
		millions := float64(*idsOfEachKind) / 1e6
		allowed := millions
		if kind.perMillion > 0 {
			allowed = 1.25*kind.perMillion*millions + 10 // This leaves room for chance.
		}
		if float64(alarms) >= allowed {
			t.Errorf("%s has too many false alarms", kind.name)
		}
	}
}
