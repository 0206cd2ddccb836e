package main

import (
	"bytes"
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

// binary is the tests of one package. Build returns their program, which is made on first use.
type binary struct {
	name, folder string
	build        func() (string, error)
}

// test is one top-level test.
type test struct {
	*binary
	name string
	// baseline is nil until it has been run with every guard on.
	baseline *outcome
}

func (t *test) String() string { return t.binary.name + "." + t.name }

// suite builds and runs tests with the switches.
type suite struct {
	root, scratch, overlay string
	// building keeps two builds from compiling the same packages.
	building sync.Mutex
}

var testFunction = regexp.MustCompile(`(?m)^func (Test\w*)\(\w+ \*testing\.T\)`)

// list returns the wanted tests of the packages that link one of the areas.
func (s *suite) list(ctx context.Context, areas []area, packages []string, wanted *regexp.Regexp) (tests []*test, err error) {
	const fields = "{{.Name}}\t{{.Dir}}\t{{.Deps}}"
	listed, err := output(exec.CommandContext(ctx, "go", append([]string{"-C", s.root, "list", "-test", "-f", fields}, packages...)...))
	if err != nil {
		return nil, err
	}
	for line := range strings.Lines(listed) {
		parts := strings.Split(line, "\t")
		isLinked := func(a area) bool { return strings.Contains(parts[2], a.folder) }
		if parts[0] != "main" || !strings.Contains(parts[2], "testing/internal/testdeps") || !slices.ContainsFunc(areas, isLinked) {
			continue
		}
		built := s.binaryOf(ctx, parts[1])
		files, _ := filepath.Glob(filepath.Join(built.folder, "*_test.go")) // the pattern is valid
		for _, file := range files {
			source, err := os.ReadFile(file)
			if err != nil {
				return nil, err
			}
			for _, found := range testFunction.FindAllSubmatch(source, -1) {
				if wanted.Match(found[1]) {
					tests = append(tests, &test{binary: built, name: string(found[1])})
				}
			}
		}
	}
	return tests, nil
}

func (s *suite) binaryOf(ctx context.Context, folder string) *binary {
	name := strings.TrimPrefix(filepath.ToSlash(strings.TrimPrefix(folder, s.root)), "/")
	return &binary{name, folder, sync.OnceValues(func() (string, error) {
		s.building.Lock()
		defer s.building.Unlock()
		program := filepath.Join(s.scratch, strings.ReplaceAll(name, "/", "-")+".test")
		_, err := output(exec.CommandContext(ctx, "go", "-C", folder, "test", "-c", "-vet=off", "-ldflags=-s -w", "-overlay", s.overlay, "-o", program))
		return program, err
	})}
}

func output(command *exec.Cmd) (string, error) {
	var complaint bytes.Buffer
	command.Stderr, command.WaitDelay = &complaint, time.Second
	out, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", command, err, complaint.Bytes())
	}
	return string(out), nil
}

// outcome is how a run of a test ended.
type outcome struct {
	// late is set if it failed by running out of time.
	passed, late bool
	output       string
	// cost is processor time, and took is time on the clock.
	cost, took time.Duration
	// met has the guards that made a difference. The test cannot notice another's absence.
	met map[int]bool
}

// A check for leaked goroutines can fail after a test has passed, when it is run alone.
var allPassed = regexp.MustCompile(`(?m)^PASS$`)

// run runs a test with some guards off. One that is still running after limit has failed.
func (s *suite) run(ctx context.Context, t *test, off []int, limit time.Duration) (*outcome, error) {
	program, err := t.build()
	if err != nil {
		return nil, err
	}
	temporary, err := os.MkdirTemp(s.scratch, "") // a test that crashes leaves its files
	if err != nil {
		return nil, err
	}
	log, start := filepath.Join(temporary, "met"), time.Now()
	limited, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	command := exec.CommandContext(limited, program, "-test.failfast", "-test.timeout=1h", "-test.run=^"+t.name+"$")
	command.Dir, command.WaitDelay = t.folder, time.Second
	command.Env = append(os.Environ(), "TMPDIR="+temporary, "SLUICE_GUARD_LOG="+log, "SLUICE_GUARD_OFF="+strings.Trim(fmt.Sprint(off), "[]"),
		"RAPID_SHRINKTIME=0s", "RAPID_NOFAILFILE=true") // a failed property need not be explained
	text, err := command.CombinedOutput()
	if command.ProcessState == nil || ctx.Err() != nil {
		return nil, errors.Join(ctx.Err(), err)
	}
	result := &outcome{allPassed.Match(text), limited.Err() != nil, string(text), command.ProcessState.UserTime() + command.ProcessState.SystemTime(), time.Since(start), nil}
	if err = nil; result.passed {
		result.met, err = readNumbers(log)
	}
	return result, errors.Join(err, os.RemoveAll(temporary))
}

func readNumbers(file string) (map[int]bool, error) {
	text, err := os.ReadFile(file)
	numbers := map[int]bool{}
	for word := range strings.FieldsSeq(string(text)) {
		number, malformed := strconv.Atoi(word)
		numbers[number], err = true, errors.Join(err, malformed)
	}
	return numbers, err
}
