package main

import (
	_ "embed"
	"errors"
	"fmt"
	"slices"
	"strings"
)

//go:embed harmless.txt
var harmlessList string

// withoutHarmless takes out the guards that a list excuses. Stale names the entries
// that match no guard, so that an excuse cannot outlive its code.
func withoutHarmless(guards []guard, list string) (left []guard, stale error) {
	left = slices.Clone(guards)
	for line := range strings.Lines(list) {
		name := strings.TrimSpace(line)
		if name == "" || strings.HasPrefix(name, "#") {
			continue
		}
		isNamed := func(g guard) bool { return g.name() == name }
		if !slices.ContainsFunc(guards, isNamed) {
			stale = errors.Join(stale, fmt.Errorf("the doors have no guard %q: take it out of test/guards/harmless.txt", name))
		}
		left = slices.DeleteFunc(left, isNamed)
	}
	return left, stale
}
