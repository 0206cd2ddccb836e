package labels_test

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/sluice/sluice/labels"
)

func TestMain(m *testing.M) {
	// A default that -rapid.seed on the command line overrides.
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

var levelNames = []string{"public", "internal", "secret", "top"}

// wide has enough tags to need several bytes of the bit set.
func wide(t testing.TB) *labels.Lattice {
	tags := make([]string, 20)
	for i := range tags {
		tags[i] = fmt.Sprintf("t%02d", i)
	}
	lattice, err := labels.New(levelNames, tags)
	if err != nil {
		t.Fatal(err)
	}
	return lattice
}

// spelled is a label together with the plain rank and set that it stands for.
type spelled struct {
	labels.Label
	rank int
	tags []string
}

func draw(t *rapid.T, lattice *labels.Lattice) spelled {
	rank := rapid.IntRange(0, len(levelNames)-1).Draw(t, "rank")
	tags := rapid.SliceOfN(rapid.SampledFrom([]string{"t00", "t07", "t08", "t15", "t16", "t19"}), 0, 5).Draw(t, "tags")
	label, err := lattice.Parse(strings.Join(append([]string{levelNames[rank]}, tags...), "+"))
	if err != nil {
		t.Fatal(err)
	}
	return spelled{label, rank, tags}
}

func TestFlowsToComparesLevelsAndTagSets(t *testing.T) {
	lattice := wide(t)
	rapid.Check(t, func(t *rapid.T) {
		a, b := draw(t, lattice), draw(t, lattice)
		lacking := slices.ContainsFunc(a.tags, func(tag string) bool { return !slices.Contains(b.tags, tag) })
		if got, want := a.FlowsTo(b.Label), a.rank <= b.rank && !lacking; got != want {
			t.Fatalf("FlowsTo = %v, want %v", got, want)
		}
		if got, want := a.IsLowest(), a.rank == 0 && len(a.tags) == 0; got != want {
			t.Fatalf("IsLowest = %v, want %v", got, want)
		}
	})
}

func TestLatticeLaws(t *testing.T) {
	lattice := wide(t)
	rapid.Check(t, func(t *rapid.T) {
		a, b, c := draw(t, lattice).Label, draw(t, lattice).Label, draw(t, lattice).Label
		reread, _ := lattice.Parse(lattice.Format(a.Meet(b)))
		for law, holds := range map[string]bool{
			"reflexive":              a.FlowsTo(a),
			"antisymmetric":          (a.FlowsTo(b) && b.FlowsTo(a)) == (a == b),
			"transitive":             !a.FlowsTo(b) || !b.FlowsTo(c) || a.FlowsTo(c),
			"bounded":                labels.Label{}.FlowsTo(a) && a.FlowsTo(lattice.Top()),
			"join is an upper bound": a.FlowsTo(a.Join(b)) && b.FlowsTo(a.Join(b)),
			"join is the least":      a.Join(b).FlowsTo(c) == (a.FlowsTo(c) && b.FlowsTo(c)),
			"meet is a lower bound":  a.Meet(b).FlowsTo(a) && a.Meet(b).FlowsTo(b),
			"meet is the greatest":   c.FlowsTo(a.Meet(b)) == (c.FlowsTo(a) && c.FlowsTo(b)),
			"commutative":            a.Join(b) == b.Join(a) && a.Meet(b) == b.Meet(a),
			"associative":            a.Join(b).Join(c) == a.Join(b.Join(c)) && a.Meet(b).Meet(c) == a.Meet(b.Meet(c)),
			"absorbing":              a.Join(a.Meet(b)) == a && a.Meet(a.Join(b)) == a,
			"distributive":           a.Meet(b.Join(c)) == a.Meet(b).Join(a.Meet(c)),
			"one form for a label":   reread == a.Meet(b),
		} {
			if !holds {
				t.Fatalf("%s fails for %s, %s, %s", law, lattice.Format(a), lattice.Format(b), lattice.Format(c))
			}
		}
	})
}

func TestUnknownFlowsNowhereAndSpreads(t *testing.T) {
	lattice, unknown := wide(t), labels.Unknown()
	for _, other := range []labels.Label{{}, lattice.Top(), unknown} {
		if unknown.FlowsTo(other) || other.FlowsTo(unknown) {
			t.Errorf("data flows between unknown and %s", lattice.Format(other))
		}
		for _, result := range []labels.Label{unknown.Join(other), other.Join(unknown), unknown.Meet(other), other.Meet(unknown)} {
			if result != unknown {
				t.Errorf("unknown combined with %s is %s", lattice.Format(other), lattice.Format(result))
			}
		}
	}
	if label, err := lattice.Parse(lattice.Format(unknown)); err == nil || !label.IsUnknown() || label.IsLowest() {
		t.Errorf("unknown, written and read, is %v with error %v", label, err)
	}
}

func TestComparingAndJoiningOrderedLabelsDoesNotAllocate(t *testing.T) {
	lattice := wide(t)
	allocations := testing.AllocsPerRun(100, func() {
		label, _ := lattice.Parse("secret+t19")
		if !label.Join(lattice.Top()).FlowsTo(lattice.Top()) {
			t.Fail()
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations, want none", allocations)
	}
}
