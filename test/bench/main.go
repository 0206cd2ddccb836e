// Command bench measures what a pair of sidecars costs, against a direct
// connection, two plain byte relays and two NATS leaf nodes. Run it in a clone:
//
//	go run ./test/bench
//
// Servers, relays and sidecars are separate processes on loopback. The contenders
// take turns within each round, and a ratio is the median of the rounds' ratios.
// It reads CPU time and memory from /proc, so it needs Linux.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"time"
)

// bench holds the settings of one run. A turn is how long each path is measured for in a round.
type bench struct {
	sluice string
	rounds int
	turn   time.Duration
	// scale divides the large counts, for a quick trial.
	scale int
	out   io.Writer
}

func main() {
	if playRole() {
		return
	}
	b := bench{out: os.Stdout, scale: 1}
	flag.IntVar(&b.rounds, "rounds", 9, "how many rounds to take the median of")
	flag.DurationVar(&b.turn, "turn", 500*time.Millisecond, "how long each contender runs in a round")
	flag.StringVar(&b.sluice, "sluice", "", "the `binary` to measure (default: built from this clone)")
	var names []string
	for _, suite := range suites {
		names = append(names, suite.name)
	}
	only := flag.String("only", "", "run only the suites that match this `regexp`: "+strings.Join(names, ", "))
	flag.Parse()
	if err := b.run(*only); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func (b bench) run(only string) error {
	wanted, err := regexp.Compile(only)
	if err != nil || b.rounds < 1 || b.turn <= 0 {
		return errors.Join(err, errors.New("-only must be a regular expression, and -rounds and -turn above zero"))
	}
	dir, err := os.MkdirTemp("", "sluice-bench-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }() // the system cleans up what is left
	if b.sluice == "" {
		b.sluice = filepath.Join(dir, "sluice")
		if out, err := exec.Command("go", "build", "-o", b.sluice, "github.com/sluice/sluice/cmd/sluice").CombinedOutput(); err != nil {
			return fmt.Errorf("building sluice: %w\n%s", err, out)
		}
	}
	fmt.Fprintf(b.out, "%d cores, %s, %d rounds of %v\n", runtime.NumCPU(), runtime.Version(), b.rounds, b.turn)
	for _, suite := range suites {
		if !wanted.MatchString(suite.name) {
			continue
		}
		r, err := newRig(b, filepath.Join(dir, suite.name))
		if err == nil {
			fmt.Fprintf(b.out, "\n%s\n", suite.title)
			err = suite.run(r)
		}
		if r.close(); err != nil {
			return fmt.Errorf("%s: %w", suite.name, err)
		}
	}
	return nil
}
