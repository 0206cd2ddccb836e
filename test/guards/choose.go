package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// area is a package whose guards are switched off. Paths start at the repository's root.
type area struct {
	folder, excuses string
	// packages have the tests that are used, the likeliest first. One that does not exist is passed over.
	packages []string
}

var areas = []area{
	{"internal/view", "test/guards/harmless_view.txt", []string{"./internal/view", "./test/reference", "./sidecar/internal/door", "./sidecar/...", "./test/model", "./test/tworun"}},
	{"sidecar/internal/door", "test/guards/harmless.txt", []string{"./sidecar/internal/door", "./sidecar/...", "./futures", "./test/model", "./test/tworun"}},
}

func (a area) has(g guard) bool { return path.Dir(g.file) == a.folder }

// choose returns the guards of an area that the options ask for and that have no excuse. Stale
// is an error for excuses that match no guard. An area that -only leaves out has none.
func (a area) choose(ctx context.Context, found *findings, o options, out io.Writer) (chosen []guard, stale, err error) {
	all := slices.DeleteFunc(slices.Clone(found.guards), func(g guard) bool { return !a.has(g) })
	isWanted := func(g guard) bool { return o.only.MatchString(g.String()) }
	if !slices.ContainsFunc(all, isWanted) {
		return nil, nil, nil
	}
	list, err := os.ReadFile(filepath.Join(found.root, a.excuses))
	if err != nil {
		return nil, nil, err
	}
	if chosen, stale = withoutHarmless(all, string(list)); stale != nil {
		stale = fmt.Errorf("take these out of %s:\n%w", a.excuses, stale)
	}
	say(out, "%s has %d guards, of which %s excuses %d", a.folder, len(all), a.excuses, len(all)-len(chosen))
	if o.since != "" {
		// With an empty pattern, this prints the files as they were.
		before, err := output(exec.CommandContext(ctx, "git", "-C", found.root, "grep", "-h", "-I", "-e", "", o.since, "--", a.folder, a.excuses))
		if err != nil {
			return nil, nil, fmt.Errorf("-since must name a revision that has %s: %w", a.folder, err)
		}
		chosen = touched(chosen, before)
	}
	return slices.DeleteFunc(chosen, func(g guard) bool { return !isWanted(g) }), stale, nil
}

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
			stale = errors.Join(stale, fmt.Errorf("there is no guard %q", name))
		}
		left = slices.DeleteFunc(left, isNamed)
	}
	return left, stale
}

// touched returns the guards whose function has changed, and those that have lost
// their excuse. Before is the earlier text of their package and of its excuses.
func touched(guards []guard, before string) []guard {
	code := oneLine(before)
	return slices.DeleteFunc(slices.Clone(guards), func(g guard) bool {
		return strings.Contains(code, g.source) && !strings.Contains(before, "\n"+g.name()+"\n")
	})
}
