package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// binary is the tests of one package, built with the switches.
type binary struct{ path, folder string }

// test is one top-level test, and what it did with every guard on.
type test struct {
	*binary
	name string
	cost time.Duration
	// meets has the guards that made a difference. It cannot notice another's absence.
	meets map[int]bool
	// notices counts the guards that it has noticed so far.
	notices int
}

// suite is the tests that may notice a guard's absence.
type suite struct {
	scratch string
	tests   []*test

	mu sync.Mutex
	// noticed has the last test that noticed a guard in each function.
	noticed map[string]*test
}

// build adds the wanted tests of the packages that link the doors.
func (s *suite) build(ctx context.Context, overlay string, packages []string, wanted *regexp.Regexp) error {
	listed, err := output(exec.CommandContext(ctx, "go", append([]string{"list", "-test", "-f", "{{.Name}}\t{{.Dir}}\t{{.Deps}}"}, packages...)...))
	if err != nil {
		return err
	}
	for line := range strings.Lines(listed) {
		parts := strings.Split(line, "\t")
		if parts[0] != "main" || !strings.Contains(parts[2], doors) || !strings.Contains(parts[2], "testing/internal/testdeps") {
			continue
		}
		built := &binary{filepath.Join(s.scratch, fmt.Sprint(filepath.Base(parts[1]), len(s.tests), ".test")), parts[1]}
		if _, err := output(exec.CommandContext(ctx, "go", "test", "-c", "-vet=off", "-ldflags=-w", "-overlay", overlay, "-o", built.path, built.folder)); err != nil {
			return err
		}
		names, err := output(exec.CommandContext(ctx, built.path, "-test.list", "^Test"))
		if err != nil {
			return err
		}
		for name := range strings.FieldsSeq(names) {
			if wanted.MatchString(name) {
				s.tests = append(s.tests, &test{binary: built, name: name})
			}
		}
	}
	return nil
}

func output(command *exec.Cmd) (string, error) {
	var complaint bytes.Buffer
	command.Stderr = &complaint
	out, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", command, err, complaint.Bytes())
	}
	return string(out), nil
}

// outcome is how a run of tests ended.
type outcome struct {
	passed bool
	output string
	cost   time.Duration
}

// run runs tests of one binary, up to the first failure.
func (s *suite) run(ctx context.Context, tests []*test, setting string) (outcome, error) {
	var names []string
	for _, each := range tests {
		names = append(names, each.name)
	}
	temporary, err := os.MkdirTemp(s.scratch, "") // a test that crashes leaves its files
	if err != nil {
		return outcome{}, err
	}
	command := exec.CommandContext(ctx, tests[0].path, "-test.failfast", "-test.timeout=10m", "-test.run=^("+strings.Join(names, "|")+")$")
	command.Dir, command.Env = tests[0].folder, append(os.Environ(), setting, "TMPDIR="+temporary)
	text, err := command.CombinedOutput()
	if _, failed := errors.AsType[*exec.ExitError](err); err != nil && !failed || ctx.Err() != nil {
		return outcome{}, cmp.Or(ctx.Err(), err)
	}
	// A check for leaked goroutines can fail after the tests have passed, when few were run.
	return outcome{allPassed.Match(text), string(text), command.ProcessState.UserTime() + command.ProcessState.SystemTime()}, os.RemoveAll(temporary)
}

// survey runs a test with every guard on. One that fails then is left with no guard to notice.
func (s *suite) survey(ctx context.Context, t *test) (outcome, error) {
	log := t.path + "." + t.name
	if err := os.WriteFile(log, nil, 0o600); err != nil {
		return outcome{}, err
	}
	result, err := s.run(ctx, []*test{t}, "SLUICE_GUARD_LOG="+log)
	if err != nil || !result.passed {
		return result, err
	}
	numbers, err := os.ReadFile(log)
	t.cost, t.meets = result.cost, map[int]bool{}
	for word := range strings.FieldsSeq(string(numbers)) {
		number, malformed := strconv.Atoi(word)
		t.meets[number], err = true, errors.Join(err, malformed)
	}
	return result, err
}

// candidates returns the tests that meet a guard: the one that noticed its neighbour, and then
// those that cost least for what they have noticed.
func (s *suite) candidates(g guard) []*test {
	s.mu.Lock()
	defer s.mu.Unlock()
	tests := slices.DeleteFunc(slices.Clone(s.tests), func(t *test) bool { return !t.meets[g.number] })
	cost := func(t *test) time.Duration {
		if t == s.noticed[g.function] && t.cost < time.Second {
			return 0
		}
		return t.cost / time.Duration(1+t.notices)
	}
	slices.SortFunc(tests, func(a, b *test) int { return cmp.Compare(cost(a), cost(b)) })
	return tests
}

var (
	allPassed  = regexp.MustCompile(`(?m)^PASS$`)
	failedTest = regexp.MustCompile(`--- FAIL: (\w+)`)
)

// switchOff runs tests without a guard, in growing batches, and names the first that fails.
func (s *suite) switchOff(ctx context.Context, g guard, tests []*test) (noticedBy string, err error) {
	for size := 1; len(tests) > 0; size *= 2 {
		end := 1
		for end < min(size, len(tests)) && tests[end].binary == tests[0].binary {
			end++
		}
		batch := tests[:end]
		result, err := s.run(ctx, batch, fmt.Sprint("SLUICE_GUARD_OFF=", g.number))
		if tests = tests[end:]; err != nil {
			return "", err
		} else if result.passed {
			continue
		}
		found := failedTest.FindStringSubmatch(result.output)
		if found == nil {
			return "a crash", nil
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if at := slices.IndexFunc(batch, func(t *test) bool { return t.name == found[1] }); at >= 0 {
			s.noticed[g.function] = batch[at]
			batch[at].notices++
		}
		return found[1], nil
	}
	return "", nil
}
