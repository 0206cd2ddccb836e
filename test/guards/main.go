// Command guards switches off each guard in the two doors and in internal/view, and reports
// those whose absence no test notices. Run it from the repository's root:
//
//	go run ./test/guards                        # all of them
//	go run ./test/guards -only internal/view/   # those of one package; the other is internal/door/
//	go run ./test/guards -only handOn -v        # those of one function, and what noticed each
//	go run ./test/guards -survivors -run Relay  # those that nothing has noticed yet, against some tests
//	go run ./test/guards -since main -within 2m # those that a change touches, for as long as there is time
//
// It leaves the tree alone: an overlay gives every guard a switch, so the tests of a package are
// built once, when they are first needed. find.go says what counts as a guard, and search.go
// in what order tests are tried.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"
)

type options struct {
	only, tests              *regexp.Regexp
	packages, since, memory  string
	jobs                     int
	patience, within         time.Duration
	survivors, list, verbose bool
}

var errSurvivors = errors.New("add a test for each survivor, delete it, or excuse it with the reason in test/guards/harmless*.txt")

func main() {
	o := options{only: regexp.MustCompile(""), tests: regexp.MustCompile("")}
	flag.TextVar(o.only, "only", o.only, "switch off only the guards whose line in -list matches this `regexp`")
	flag.StringVar(&o.since, "since", "", "switch off only the guards of functions that have changed since this git `revision`")
	flag.BoolVar(&o.survivors, "survivors", false, "switch off only the guards that no earlier run has seen noticed")
	flag.TextVar(o.tests, "run", o.tests, "use only the tests that match this `regexp`")
	flag.StringVar(&o.packages, "packages", "", "use the tests of these packages, in place of the usual ones")
	flag.IntVar(&o.jobs, "jobs", 8, "test processes at a time; a failing test mostly waits")
	flag.DurationVar(&o.patience, "patience", time.Second, "a test has failed when it takes this long beyond three times its usual time")
	flag.DurationVar(&o.within, "within", 0, "stop after this long, if above 0, and list the guards that are undecided")
	flag.StringVar(&o.memory, "memory", defaultMemory(), "the `file` that keeps which test noticed each guard")
	flag.BoolVar(&o.list, "list", false, "list the guards, and run nothing")
	flag.BoolVar(&o.verbose, "v", false, "name the test that noticed each guard")
	flag.Parse()
	if flag.NArg() > 0 || o.jobs < 1 {
		flag.Usage()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	root, err := os.Getwd()
	if err == nil {
		err = run(ctx, root, areas, o, os.Stdout)
	}
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "guards:", err)
		os.Exit(1)
	}
}

func say(out io.Writer, format string, values ...any) {
	_, _ = fmt.Fprintf(out, format+"\n", values...) // the exit code still tells the result
}

func run(ctx context.Context, root string, areas []area, o options, out io.Writer) error {
	found, err := findGuards(root, areas)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(found.guards, func(g guard) bool { return o.only.MatchString(g.String()) }) {
		return fmt.Errorf("no guard matches %q: -list shows them", o.only)
	}
	earlier, err := recall(o.memory)
	if err != nil {
		return err
	}
	s := &search{suite: &suite{root: root}, options: o, slots: make(chan struct{}, o.jobs), out: out}
	var stale error
	keys := keysOf(found.guards)
	for _, a := range areas {
		chosen, staleHere, err := a.choose(ctx, found, o, out)
		if stale = errors.Join(stale, staleHere); err != nil {
			return err
		}
		for _, g := range chosen {
			if !o.survivors || earlier.NoticedBy[keys[g.number]] == "" {
				s.trials = append(s.trials, &trial{guard: g, key: keys[g.number]})
			}
		}
	}
	if o.list || len(s.trials) == 0 {
		for _, each := range s.trials {
			say(out, "%s", each)
		}
		say(out, "%d guards to switch off", len(s.trials))
		return stale
	}
	isUnused := func(a area) bool {
		return !slices.ContainsFunc(s.trials, func(each *trial) bool { return a.has(each.guard) })
	}
	start := time.Now()
	err = s.carryOut(ctx, found, slices.DeleteFunc(slices.Clone(areas), isUnused), earlier)
	return errors.Join(s.report(time.Since(start).Round(time.Second), err), remember(o.memory, s), stale)
}

// carryOut builds the areas with their switches, and searches. It returns [context.DeadlineExceeded] if its time runs out.
func (s *search) carryOut(ctx context.Context, found *findings, areas []area, earlier *memory) (err error) {
	if s.scratch, err = os.MkdirTemp("", "guards-"); err != nil {
		return err
	}
	if s.within > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, s.within)
		defer cancel()
	}
	defer func() {
		if err != nil && ctx.Err() != nil {
			err = ctx.Err()
		}
		err = errors.Join(err, os.RemoveAll(s.scratch))
	}()
	if s.overlay, err = found.writeOverlay(s.scratch, areas); err != nil {
		return err
	}
	if s.tests, err = s.suite.list(ctx, areas, s.packagesFor(areas), s.options.tests); err != nil {
		return err
	}
	byName := map[string]*test{}
	for _, t := range s.tests {
		byName[t.String()] = t
	}
	for _, each := range s.trials {
		each.earlier = byName[earlier.NoticedBy[each.key]]
	}
	return s.all(ctx, earlier.Costs)
}

func (s *search) packagesFor(areas []area) []string {
	packages := strings.Fields(s.packages)
	for _, a := range areas {
		for _, name := range a.packages {
			if _, err := os.Stat(filepath.Join(s.root, strings.TrimSuffix(name, "..."))); err == nil && s.packages == "" {
				packages = append(packages, name)
			}
		}
	}
	return packages
}

// report lists the guards that no test noticed. They have survived only if the search came to its end.
func (s *search) report(took time.Duration, ended error) error {
	left, word := s.unnoticed(s.trials, anyTrial), "SURVIVED"
	if ended != nil {
		word = "undecided"
	}
	for _, each := range left {
		say(s.out, "%s %s (%d tests passed without it)", word, each, each.outlasted)
	}
	if ended == nil {
		if say(s.out, "switched off %d guards in %s: %d survived", len(s.trials), took, len(left)); len(left) > 0 {
			return errSurvivors
		}
		return nil
	}
	say(s.out, "STOPPED SHORT after %s: %d of %d guards are undecided; -survivors goes on with them", took, len(left), len(s.trials))
	if errors.Is(ended, context.DeadlineExceeded) {
		return nil
	}
	return ended
}
