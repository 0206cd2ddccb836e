package main

import (
	"cmp"
	"context"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// costly is the processor time above which a test waits until all cheaper ones have been tried.
	costly = 400 * time.Millisecond
	// longestTest bounds a test that has every guard on.
	longestTest = 10 * time.Minute
	// parts is the number of groups that a group is split into when a test fails without it.
	parts = 4
)

// trial is a guard, and what the search has found out about it.
type trial struct {
	guard
	key string
	// earlier is the test that noticed it in an earlier run, or nil.
	earlier          *test
	outlastedEarlier bool
	noticedBy        *test
	// outlasted counts the tests that passed without it.
	outlasted int
}

// search looks for a test that notices each guard's absence. To save runs, it switches off
// many guards at once, but one counts as noticed only when a test fails without it alone.
type search struct {
	*suite
	options
	tests  []*test
	trials []*trial
	// slots has a place for each process that may run.
	slots chan struct{}

	// mu covers the trials and out.
	mu  sync.Mutex
	out io.Writer
}

// all tries each guard against the test that noticed it last, and what is left against every test.
func (s *search) all(ctx context.Context, costs map[string]time.Duration) error {
	// A test that is new has no cost yet and comes first: it was probably written for a survivor.
	slices.SortStableFunc(s.tests, func(a, b *test) int { return cmp.Compare(costs[a.String()], costs[b.String()]) })
	err := inParallel(ctx, s.jobs, s.tests, s.tryAsEarlier)
	isCostly := func(t *test) bool { return t.baseline != nil && t.baseline.cost > costly }
	if err == nil {
		err = inParallel(ctx, s.jobs, s.tests, func(ctx context.Context, t *test) error {
			if err := s.survey(ctx, t); err != nil || isCostly(t) {
				return err
			}
			return s.tryAll(ctx, t)
		})
	}
	if err != nil {
		return err
	}
	last := slices.DeleteFunc(slices.Clone(s.tests), func(t *test) bool { return !isCostly(t) })
	slices.SortFunc(last, func(a, b *test) int { return cmp.Compare(a.baseline.cost, b.baseline.cost) })
	return inParallel(ctx, (s.jobs+3)/4, last, s.tryAll)
}

// unnoticed returns those of the trials that no test has noticed, and for which wanted holds.
func (s *search) unnoticed(trials []*trial, wanted func(*trial) bool) []*trial {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(trials), func(each *trial) bool { return each.noticedBy != nil || !wanted(each) })
}

func anyTrial(*trial) bool { return true }

// survey runs a test with every guard on, if that is yet to be done and of any use.
func (s *search) survey(ctx context.Context, t *test) (err error) {
	if t.baseline != nil || len(s.unnoticed(s.trials, anyTrial)) == 0 {
		return nil
	}
	if t.baseline, err = s.without(ctx, t, nil, longestTest); err == nil && !t.baseline.passed {
		s.mu.Lock()
		defer s.mu.Unlock()
		say(s.out, "left out, as it fails with every guard on: %s\n%s", t, t.baseline.output)
	}
	return err
}

func (s *search) without(ctx context.Context, t *test, group []*trial, limit time.Duration) (*outcome, error) {
	if _, err := t.build(); err != nil { // before it takes a slot
		return nil, err
	}
	var off []int
	for _, each := range group {
		off = append(off, each.number)
	}
	s.slots <- struct{}{}
	defer func() { <-s.slots }()
	return s.run(ctx, t, off, limit)
}

// limit is how long a test may run before it counts as waiting for something that will not come.
func (s *search) limit(t *test) time.Duration { return s.patience + 3*t.baseline.took }

func (s *search) tryAsEarlier(ctx context.Context, t *test) error {
	own := s.unnoticed(s.trials, func(each *trial) bool { return each.earlier == t })
	if len(own) == 0 {
		return nil
	}
	if err := s.survey(ctx, t); err != nil {
		return err
	}
	return inParallel(ctx, s.jobs, own, func(ctx context.Context, each *trial) error {
		if !t.baseline.met[each.number] {
			return nil
		}
		result, err := s.without(ctx, t, []*trial{each}, s.limit(t))
		if err == nil && !result.passed {
			s.notice(each, t)
		}
		each.outlastedEarlier = err == nil && result.passed
		return err
	})
}

// tryAll tries a test against all the guards that it meets. A branch that is never taken would
// hide that it is taken too often, so the guards that force a condition are a group of their own.
func (s *search) tryAll(ctx context.Context, t *test) error {
	if t.baseline == nil {
		return nil
	}
	return inParallel(ctx, 2, []bool{false, true}, func(ctx context.Context, forces bool) error {
		return s.try(ctx, t, s.unnoticed(s.trials, func(each *trial) bool {
			return t.baseline.met[each.number] && strings.HasPrefix(each.change, "always") == forces
		}))
	})
}

// try runs a test without a group of guards, and narrows down a failure.
func (s *search) try(ctx context.Context, t *test, group []*trial) error {
	if group = s.unnoticed(group, anyTrial); len(group) == 0 {
		return nil
	}
	result, err := s.without(ctx, t, group, s.limit(t))
	if err == nil && !result.passed && result.late && len(group) == 1 && len(s.unnoticed(group, anyTrial)) == 1 {
		// A busy machine can make any test late, so it must fail again with more time.
		result, err = s.without(ctx, t, group, 3*s.limit(t))
	}
	if err != nil {
		return err
	}
	if result.passed {
		return s.tryHidden(ctx, t, group, result)
	}
	if len(group) == 1 {
		s.notice(group[0], t)
		return nil
	}
	// Neighbours often stand in for each other, so they go into different parts.
	split := make([][]*trial, parts)
	for i, each := range group {
		split[i%parts] = append(split[i%parts], each)
	}
	return inParallel(ctx, parts, split, func(ctx context.Context, part []*trial) error { return s.try(ctx, t, part) })
}

// tryHidden tries again those of a group that a test did not reach without the others.
func (s *search) tryHidden(ctx context.Context, t *test, group []*trial, result *outcome) error {
	hidden := s.unnoticed(group, func(each *trial) bool {
		if result.met[each.number] {
			each.outlasted++
		}
		return !result.met[each.number]
	})
	if len(hidden) == len(group) { // the test does not take the same way each time
		return nil
	}
	return s.try(ctx, t, hidden)
}

func (s *search) notice(each *trial, t *test) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if each.noticedBy == nil && s.verbose {
		say(s.out, "noticed  %s (by %s)", each, t)
	}
	each.noticedBy = cmp.Or(each.noticedBy, t)
}

func inParallel[T any](ctx context.Context, jobs int, items []T, do func(context.Context, T) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(jobs)
	for _, item := range items {
		group.Go(func() error { return do(ctx, item) })
	}
	return group.Wait()
}
