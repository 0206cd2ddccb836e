// Command guards switches off each guard in the two doors in turn, and reports those
// whose absence no test notices. Run it from the repository's root:
//
//	go run ./test/guards                   # all of them
//	go run ./test/guards -only handOn -v   # those of one function, and what noticed each
//
// It leaves the tree alone: an overlay gives every guard a switch, so the tests are built
// once. A first run of each test shows which guards it meets, and only those that meet a
// guard are run without it. find.go says what counts as a guard.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

type options struct {
	only, tests   *regexp.Regexp
	packages      string
	jobs, most    int
	list, verbose bool
}

func main() {
	o := options{only: regexp.MustCompile(""), tests: regexp.MustCompile("")}
	flag.TextVar(o.only, "only", o.only, "switch off only the guards whose line in -list matches this `regexp`")
	flag.TextVar(o.tests, "run", o.tests, "use only the tests that match this `regexp`")
	flag.StringVar(&o.packages, "packages", "./sidecar/... ./futures ./test/model ./test/tworun", "the packages whose tests are used")
	flag.IntVar(&o.jobs, "jobs", 8, "test processes at a time; a failing test mostly waits")
	flag.IntVar(&o.most, "most", 0, "give up on a guard after this many tests, if above 0")
	flag.BoolVar(&o.list, "list", false, "list the guards, and run nothing")
	flag.BoolVar(&o.verbose, "v", false, "name the test that noticed each guard")
	flag.Parse()
	if flag.NArg() > 0 || o.jobs < 1 {
		flag.Usage()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, o)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "guards:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options) (err error) {
	root, err := os.Getwd()
	if err != nil {
		return err
	}
	scratch, err := os.MkdirTemp("", "guards-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(scratch)) }()
	overlay, all, err := writeOverlay(root, scratch)
	if err != nil {
		return err
	}
	guards, stale := withoutHarmless(all, harmlessList)
	defer func() { err = errors.Join(err, stale) }()
	fmt.Printf("%d guards, of which harmless.txt excuses %d\n", len(all), len(all)-len(guards))
	if guards = slices.DeleteFunc(guards, func(g guard) bool { return !o.only.MatchString(g.String()) }); len(guards) == 0 {
		return fmt.Errorf("no guard matches %q: -list shows them", o.only)
	}
	if o.list {
		for _, g := range guards {
			fmt.Println(g)
		}
		return nil
	}
	s := &suite{scratch: scratch, noticed: map[string]*test{}}
	if err := s.build(ctx, overlay, strings.Fields(o.packages), o.tests); err != nil {
		return err
	}
	if err := surveyAll(ctx, s, o); err != nil {
		return err
	}
	return switchOffAll(ctx, s, guards, o)
}

func surveyAll(ctx context.Context, s *suite, o options) error {
	fmt.Printf("running %d tests with every guard on\n", len(s.tests))
	return inParallel(ctx, o.jobs, s.tests, func(ctx context.Context, t *test) error {
		result, err := s.survey(ctx, t)
		if err == nil && !result.passed {
			fmt.Printf("left out, as it fails with every guard on: %s\n%s", t.name, result.output)
		}
		return err
	})
}

func switchOffAll(ctx context.Context, s *suite, guards []guard, o options) error {
	// Those that few tests meet come first: they are quick, and the likeliest to survive.
	slices.SortStableFunc(guards, func(a, b guard) int { return len(s.candidates(a)) - len(s.candidates(b)) })
	var survivors atomic.Int64
	err := inParallel(ctx, o.jobs, guards, func(ctx context.Context, g guard) error {
		meeting := s.candidates(g)
		tried := meeting
		if o.most > 0 {
			tried = meeting[:min(o.most, len(meeting))]
		}
		noticedBy, err := s.switchOff(ctx, g, tried)
		switch {
		case err != nil:
		case noticedBy == "":
			survivors.Add(1)
			fmt.Printf("SURVIVED %s (ran %d of the %d tests that meet it)\n", g, len(tried), len(meeting))
		case o.verbose:
			fmt.Printf("noticed  %s (by %s)\n", g, noticedBy)
		}
		return err
	})
	if err != nil {
		return err
	}
	fmt.Printf("switched off %d guards: %d survived\n", len(guards), survivors.Load())
	if survivors.Load() > 0 {
		return errors.New("add a test for each survivor, or put it in test/guards/harmless.txt with the reason")
	}
	return nil
}

func inParallel[T any](ctx context.Context, jobs int, items []T, do func(context.Context, T) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(jobs)
	for _, item := range items {
		group.Go(func() error { return do(ctx, item) })
	}
	return group.Wait()
}
