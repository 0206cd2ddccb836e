package subject_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/subject"
)

// words returns every subject of up to depth of the given tokens.
func words(depth int, tokens ...string) []string {
	all := slices.Clone(tokens)
	if depth > 1 {
		for _, rest := range words(depth-1, tokens...) {
			for _, token := range tokens {
				all = append(all, token+"."+rest)
			}
		}
	}
	return all
}

var (
	patterns = slices.DeleteFunc(words(3, "a", "b", "a*", "*", ">"), func(s string) bool { return !server.IsValidSubject(s) })
	// One token more, and one deeper, than the patterns have, so that any two that differ are told apart.
	subjects = words(4, "a", "b", "a*", "c")
)

// routes asks the server's own matcher which subjects reach each pattern.
func routes(t *testing.T) map[string][]bool {
	t.Helper()
	reached := map[string][]bool{}
	for _, pattern := range patterns {
		for _, name := range subjects {
			reached[pattern] = append(reached[pattern], server.SubjectMatchesFilter(name, pattern))
		}
	}
	return reached
}

func TestCheckAgreesWithTheServer(t *testing.T) {
	for _, pattern := range words(3, "a", "", "*", ">", "a>", "é", "a b", "\t", "a\r") {
		if got, want := subject.Check(pattern) == nil, server.IsValidSubject(pattern); got != want {
			t.Errorf("Check(%q) passes: %v, on the server: %v", pattern, got, want)
		}
	}
	for _, pattern := range patterns {
		if got, want := subject.IsLiteral(pattern), server.IsValidPublishSubject(pattern); got != want {
			t.Errorf("IsLiteral(%q) = %v, on the server: %v", pattern, got, want)
		}
	}
}

func TestMatchesAgreesWithTheServer(t *testing.T) {
	for pattern, reached := range routes(t) {
		for i, name := range subjects {
			if subject.Matches(pattern, name) != reached[i] || subject.Matches(pattern, []byte(name)) != reached[i] {
				t.Errorf("Matches(%q, %q) is not %v", pattern, name, reached[i])
			}
		}
	}
}

func TestWildcardsInAPublishedSubjectAreText(t *testing.T) {
	if subject.Matches("a.b", "a.*") || subject.Matches("a.b.c", "a.>") || !subject.Matches("a.*", "a.>") {
		t.Error("a wildcard in a subject was expanded")
	}
}

func TestPatternAlgebraAgreesWithTheServer(t *testing.T) {
	reached := routes(t)
	for _, a := range patterns {
		for _, b := range patterns {
			both := make([]bool, len(subjects))
			for i := range both {
				both[i] = reached[a][i] && reached[b][i]
			}
			if got, want := subject.Covers(a, b), slices.Equal(both, reached[b]); got != want {
				t.Errorf("Covers(%q, %q) = %v", a, b, got)
			}
			if got := subject.Overlaps(a, b); got != slices.Contains(both, true) || got != server.SubjectsCollide(a, b) {
				t.Errorf("Overlaps(%q, %q) = %v", a, b, got)
			}
			if common, ok := subject.Intersect(a, b); ok && !slices.Equal(reached[common], both) {
				t.Errorf("Intersect(%q, %q) = %q", a, b, common)
			}
		}
	}
}

func TestIndexFindsWhatAScanFinds(t *testing.T) {
	var index subject.Index[string]
	var kept []string
	for _, pattern := range patterns {
		index.Add(pattern, pattern)
	}
	for i, pattern := range patterns {
		if i%3 == 0 {
			index.Remove(pattern, pattern)
		} else {
			index.Remove(pattern, "another value")
			kept = append(kept, pattern)
		}
	}
	compare := func(query string, got []string, judge func(query, pattern string) bool) {
		want := slices.DeleteFunc(slices.Clone(kept), func(pattern string) bool { return !judge(query, pattern) })
		if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
			t.Errorf("%q finds %q, want %q", query, got, want)
		}
	}
	for _, name := range subjects {
		compare(name, index.AppendMatches(nil, []byte(name)), server.SubjectMatchesFilter)
	}
	for _, pattern := range patterns {
		compare(pattern, index.AppendOverlaps(nil, pattern), server.SubjectsCollide)
	}
}

func TestIndexGivesTheMostSpecificFirstWithoutAllocating(t *testing.T) {
	var index subject.Index[string]
	want := []string{"a.b", "a.*", "a.>", "*.b", ">"}
	for _, pattern := range slices.Backward(want) {
		index.Add(pattern, pattern)
	}
	found, name := make([]string, 0, 8), []byte("a.b")
	allocations := testing.AllocsPerRun(100, func() { found = index.AppendMatches(found[:0], name) })
	if allocations != 0 || !slices.Equal(found, want) {
		t.Errorf("found %q with %v allocations", found, allocations)
	}
}

func TestReserved(t *testing.T) {
	for _, pattern := range subject.ReservedPatterns() {
		if !subject.IsReserved(pattern) || !subject.IsReserved([]byte(strings.Replace(pattern, ">", "x", 1))) {
			t.Errorf("%q is not reserved", pattern)
		}
	}
	for _, name := range []string{"", ">", "*.x", "_INBOX.x", "$KV.records.x", "$KV.SLUICE_FUTURES2.x", "$SRV.PING", "_SLUICED.x"} {
		if subject.IsReserved(name) {
			t.Errorf("%q is reserved", name)
		}
	}
}
