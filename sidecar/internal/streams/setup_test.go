package streams

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
)

func twoLevels(t *testing.T) *labels.Lattice {
	t.Helper()
	lattice, err := labels.New([]string{"low", "high"}, []string{"phi"})
	if err != nil {
		t.Fatal(err)
	}
	return lattice
}

// The sample holds descriptions as servers store them. Add to it, and never change what is there.
func TestStreamsReadAndWriteStoredTags(t *testing.T) {
	lattice := twoLevels(t)
	sample, err := os.ReadFile("testdata/stored-tags.txt")
	if err != nil || len(sample) == 0 {
		t.Fatal("no sample: ", err)
	}
	for line := range strings.Lines(string(sample)) {
		var stored, wantLabels, wantText string
		if _, err := fmt.Sscanf(line, "%q %q %q", &stored, &wantLabels, &wantText); err != nil {
			t.Fatal(err)
		}
		found, text := cutTag(stored, lattice)
		var items []string
		for _, name := range slices.Sorted(maps.Keys(found)) {
			items = append(items, name+"="+lattice.Format(found[name]))
		}
		if again := found.before(text, lattice); strings.Join(items, " ") != wantLabels || text != wantText || again != stored {
			t.Errorf("%q: read %v and %q, wrote %q", stored, items, text, again)
		}
	}
}

func TestStreamsWithholdWhatHasAnUnreadableTag(t *testing.T) {
	lattice := twoLevels(t)
	for _, stored := range []string{"[sluice: description=gone] text", "[sluice: description] text", "[sluice: metadata=high text", "[sluice: all=] text"} {
		found, _ := cutTag(stored, lattice)
		again, _ := cutTag(found.before("", lattice), lattice)
		if !found.of("description").IsUnknown() || !again.of("description").IsUnknown() {
			t.Errorf("%q is taken for %v, and written back as %v", stored, found, again)
		}
	}
}

func TestStreamsAllowAHundredBytesASecond(t *testing.T) {
	const hour = 3600
	for _, c := range []struct {
		streams config.StreamNames
		want    int
	}{{nil, publicBurst + hour*100}, {config.StreamNames{"A", "B"}, 2 * publicPerName}} {
		var allowance Allowance
		start, passed := time.Now(), 0
		for second := range hour + 1 {
			for allowance.Spend(&Disclosure{Bytes: 64}, &config.Service{Streams: c.streams}, start.Add(time.Duration(second)*time.Second)) == nil {
				passed += 64
			}
		}
		if passed > c.want || passed < c.want-64 {
			t.Errorf("with the list %v, %d bytes pass in an hour, want %d", c.streams, passed, c.want)
		}
	}
}

func TestStreamsChargeForWhatAnEditAdds(t *testing.T) {
	long := strings.Repeat(`"subject",`, 50)
	for _, c := range []struct {
		before, after string
		want          int
	}{{"", "4711", 4}, {"1", "2", 1}, {long + "]", long + `"new"]`, 5 + 6}, {"a" + long + "b", "b" + long + "a", len(long) + 2}, {long + long, long, 6}} {
		if got := editSize([]byte(c.before), []byte(c.after)); got != c.want {
			t.Errorf("%.20q to %.20q costs %d, want %d", c.before, c.after, got, c.want)
		}
	}
}
