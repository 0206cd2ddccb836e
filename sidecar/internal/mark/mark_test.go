package mark_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/sidecar/internal/mark"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// folder is a state directory, for a lattice of two levels and two tags.
type folder struct {
	t       *testing.T
	dir     string
	lattice *labels.Lattice
}

func newFolder(t *testing.T) folder {
	lattice, err := labels.New([]string{"low", "high"}, []string{"eu", "phi"})
	must(t, err)
	return folder{t, t.TempDir(), lattice}
}

func (f folder) open(reset bool, want string) *mark.Mark {
	f.t.Helper()
	m, err := mark.Open(f.dir, "lab", f.lattice, reset)
	must(f.t, err)
	f.t.Cleanup(m.Close)
	if got := f.lattice.Format(m.In(f.lattice)); got != want {
		f.t.Fatalf("the mark opens as %s, want %s", got, want)
	}
	return m
}

func (f folder) raise(m *mark.Mark, text string) {
	f.t.Helper()
	label, err := f.lattice.Parse(text)
	must(f.t, err)
	_, err = m.Raise(f.lattice, label)
	must(f.t, err)
}

func TestTheStoredSampleOpensAndIsWhatIsWritten(t *testing.T) {
	sample, err := os.ReadFile("testdata/v1.mark")
	must(t, err)
	old, fresh := newFolder(t), newFolder(t)
	must(t, os.WriteFile(filepath.Join(old.dir, "lab.mark"), sample, 0o600))
	old.open(false, "high+phi")

	fresh.raise(fresh.open(false, "low"), "high+phi")
	if written, _ := os.ReadFile(filepath.Join(fresh.dir, "lab.mark")); string(written) != string(sample) {
		t.Fatalf("wrote %q, and the sample is %q", written, sample)
	}
}

func TestReplicasJoinTheirMarksAndOnlyALoneOneClearsThem(t *testing.T) {
	f := newFolder(t)
	first, second := f.open(false, "low"), f.open(false, "low")
	f.raise(first, "high")
	f.raise(second, "low+eu")
	second.Close()
	f.open(true, "low").Close() // a fresh replica, while the first still knows what it saw
	first.Close()
	f.open(false, "high+eu").Close()
	f.open(true, "low").Close()
	f.open(false, "low")
}

func TestAnUnreadableMarkStopsTheStartAndNamesTheFix(t *testing.T) {
	for _, content := range []string{"", "{", `{"version":2,"label":"low"}`, `{"version":1,"label":"secret"}`, `{"version":1}`} {
		f := newFolder(t)
		must(t, os.WriteFile(filepath.Join(f.dir, "lab.mark"), []byte(content), 0o600))
		if _, err := mark.Open(f.dir, "lab", f.lattice, false); err == nil || !strings.Contains(err.Error(), "--reset-mark") {
			t.Errorf("%q gave %v", content, err)
		}
		f.open(true, "low")
	}
}

func TestAMarkFollowsItsNamesIntoANewLattice(t *testing.T) {
	f := newFolder(t)
	m := f.open(false, "low")
	f.raise(m, "high+phi")
	without, err := labels.New([]string{"low", "high"}, []string{"eu"})
	must(t, err)
	if m.Move(without) == nil {
		t.Fatal("a lattice without phi was accepted")
	}
	wider, err := labels.New([]string{"low", "middle", "high"}, []string{"a", "phi"})
	must(t, err)
	must(t, m.Move(wider))
	if got := wider.Format(m.In(wider)); got != "high+phi" {
		t.Fatalf("got %s", got)
	}
}
