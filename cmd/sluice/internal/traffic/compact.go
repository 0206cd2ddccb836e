package traffic

import (
	"slices"
	"strings"
)

// crowd is how many similar subjects it takes for compact to replace them with one pattern. Fewer are kept
// apart until the survey, since a subject that names a node shows who received the message.
const crowd = 100

// compact shrinks the flows to half of maxFlowBytes by replacing similar subjects with patterns, which then apply to
// later records too. It tries the narrowest patterns first. If none is enough, it warns, and no new flow is kept.
func (t *Traffic) compact() {
	widenings := []func(name string) string{foldIDs}
	depth := 0
	for f := range t.flows {
		depth = max(depth, strings.Count(f.Subject, "."))
	}
	for position := min(depth, maxFoldDepth); position > 0; position-- {
		widenings = append(widenings, func(name string) string { return withStar(name, position) })
	}
	exact := len(widenings)
	for kept := min(depth, 4); kept > 0; kept-- {
		widenings = append(widenings, func(name string) string { return withTail(name, kept) })
	}
	widenings = append(widenings, func(name string) string { return withStar(foldIDs(name), 0) })
	for i, widen := range widenings {
		if t.widenCrowds(widen) && i >= exact {
			t.warn("the logs hold too many different subjects to list each one, so some were merged into wide patterns: check that each wildcard covers only what it should")
		}
		if t.flowBytes <= maxFlowBytes/2 {
			return
		}
	}
	t.isFull = true
	t.warn("the logs hold too many distinct flows, and those after record %d are left out: take fewer services at a time", t.records)
}

// widenCrowds replaces subjects with the pattern that widen gives them, wherever at least crowd subjects get the same
// one. It reports whether it added a pattern.
func (t *Traffic) widenCrowds(widen func(name string) string) (found bool) {
	seen, members := map[string]bool{}, map[string]int{}
	for f := range t.flows {
		if seen[f.Subject] {
			continue
		}
		seen[f.Subject] = true
		pattern := widen(f.Subject)
		if members[pattern]++; members[pattern] == crowd && !slices.Contains(t.crowded.AppendMatches(nil, []byte(pattern)), pattern) {
			t.crowded.Add(pattern, pattern)
			found = true
		}
	}
	if found {
		earlier := t.flows
		t.flows, t.flowBytes = map[Flow]bool{}, 0
		for f := range earlier {
			t.keep(f)
		}
	}
	return found
}

// withStar returns name with a wildcard for one token, where that can be an id.
func withStar(name string, position int) string {
	tokens := strings.Split(name, ".")
	if canFold(tokens, position) {
		tokens[position] = "*"
	}
	return strings.Join(tokens, ".")
}

// withTail returns name with ">" in place of everything after its first depth tokens.
func withTail(name string, depth int) string {
	tokens := strings.SplitN(name, ".", depth+1)
	if len(tokens) > depth && (depth > 1 || !strings.HasPrefix(name, "$")) {
		tokens[depth] = ">"
	}
	return strings.Join(tokens, ".")
}
