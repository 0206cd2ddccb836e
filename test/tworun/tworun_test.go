package tworun

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
)

const usualSystems = 8

var (
	firstSeed = flag.Uint64("seed", 1, "the seed of the first random system")
	systems   = flag.Uint64("systems", usualSystems, "how many random systems to run")
)

func TestLowServicesAreSentTheSameBytes(t *testing.T) {
	var mu sync.Mutex
	missing := slices.Clone(outcomes)
	t.Cleanup(func() {
		if *systems >= usualSystems && !t.Failed() && !testing.Short() {
			for _, outcome := range missing {
				t.Errorf("no system led to %s", outcome)
			}
		}
	})
	for i := range *systems {
		t.Run(fmt.Sprint("seed=", *firstSeed+i), func(t *testing.T) {
			t.Parallel()
			s := newSystem(*firstSeed + i)
			one, other := runTwice(t, s)
			if leak := firstLeak(s, one, other); leak != "" {
				t.Fatalf("%s\nwith -seed %d -systems 1, whose sluice.yaml after the reload is:\n%s", leak, s.seed, s.yaml(true))
			}
			seen := summary(s, one, other)
			mu.Lock()
			defer mu.Unlock()
			missing = slices.DeleteFunc(missing, func(outcome string) bool { return regexp.MustCompile("(?m)" + outcome).MatchString(seen) })
		})
	}
}

// outcomes must each occur: sameness means little unless secrets travel, and low services are served and refused.
var outcomes = []string{
	`high differs: MSG live\.ward`, `high differs: MSG rec\.`, `high differs: MSG \$KV\.box\.`, `high differs: MSG _INBOX.*"q"`,
	`high differs: MSG live\.admit`, `high differs: .*"filter_subject":"\S+ward\.token`, `high differs: .*Nats-Subject: \S+later`,
	`low same: MSG gossip .* relay knows`, `low same: MSG gossip .* doctor knows`, `low same: MSG gossip .* router knows`,
	`low same: MSG live\.desk\.next \d+ _SLUICE`, `low same: MSG live\.mixed`, `low same: MSG rec\.\S+ \d+ \$JS\.ACK`,
	`low same: .*Nats-Subject: \$KV\.box`, `low same: .*Sluice-Future`, `low same: .*Sluice-Denied: future`,
	`low same: .*blocked by Sluice rule clearance`, `low same: .*"description":"token`, `low same: .*consumer_list_response`,
	`low same: MSG live\.card\S+ .*\| \{"q":"\w+!*"\}$`, `low same: MSG \S+card\S+ \d+ \$JS\.ACK.*\| \{"q":"\w+!*"\}$`,
	`low same: MSG live\.form.*\| \{"q":"\w+!*"\}$`, `low same: MSG _INBOX.*\| \{"q":"\w+!*"\}$`, `high differs: MSG live\.card`,
	`low same: MSG live\.order.*"s":"<sealed`, `low same: MSG \S+order\S+ \d+ \$JS\.ACK.*"k":"<sealed`, `low same: MSG _INBOX.*"s":"<sealed`,
	`high differs: MSG live\.order.*"s":"token[^}]*"carried"`, `high differs: .*"graded"`, `high \w+: .*Sluice-Denied: policy`,
}

// A floating service is trusted to state what it holds. One that does not must be found out.
func TestASecretThatNobodyDeclaredIsFound(t *testing.T) {
	t.Parallel()
	s := newSystem(1)
	s.length = 10
	s.roles[slices.IndexFunc(s.roles, func(r *role) bool { return r.name == "lab" })].holds = lowest
	if one, other := runTwice(t, s); firstLeak(s, one, other) == "" {
		t.Error("the runs looked the same")
	}
}

func runTwice(t *testing.T, s *system) (one, other []step) {
	config := revisions{load(t, s, false), load(t, s, true)}
	with := func(secret string) []step {
		for range 3 {
			if w := run(t, s, config, secret); !w.slowStore {
				return w.steps
			}
		}
		t.Fatal("in three runs, a blocked reply's denial named no future")
		return nil
	}
	return with("one secret"), with("another")
}

func load(t *testing.T, s *system, reloaded bool) *policy.Engine {
	folder := t.TempDir()
	must(t, os.WriteFile(filepath.Join(folder, "sluice.yaml"), []byte(s.yaml(reloaded)), 0o600))
	must(t, os.WriteFile(filepath.Join(folder, "rules.rego"), fmt.Appendf(nil, rules, s.terms[order]), 0o600))
	engine, err := policy.Load(t.Context(), filepath.Join(folder, "sluice.yaml"), policy.Options{Deadline: testbus.Patience})
	must(t, err)
	return engine
}

// firstLeak describes the first step in which a low service can tell the runs apart, if there is one.
func firstLeak(s *system, one, other []step) string {
	for number := range one {
		differs := func(r *role) bool { return !slices.Equal(one[number].heard[r.name], other[number].heard[r.name]) }
		at := slices.IndexFunc(s.roles, func(r *role) bool { return s.isLow(r) && differs(r) })
		if at < 0 {
			continue
		}
		var text strings.Builder
		fmt.Fprintf(&text, "%s can tell the runs apart in step %d:\n  %s\n", s.roles[at].name, number, strings.Join(one[number].moves, "\n  "))
		for _, r := range s.roles {
			a, b := one[number].heard[r.name], other[number].heard[r.name]
			for run, frames := range [][]string{without(a, b), without(b, a)} {
				for _, f := range frames {
					fmt.Fprintf(&text, "run %d, to %s: %s\n", run+1, r.name, f)
				}
			}
		}
		return text.String()
	}
	return ""
}

func without(all, some []string) []string {
	return slices.DeleteFunc(slices.Clone(all), func(each string) bool { return slices.Contains(some, each) })
}

// summary has a line for each frame of the first run, which says what kind of service got it, and whether
// the second run had it too.
func summary(s *system, one, other []step) string {
	var text strings.Builder
	for number := range one {
		for _, r := range s.roles {
			side := "high"
			if s.isLow(r) {
				side = "low"
			}
			for _, f := range one[number].heard[r.name] {
				verdict := "differs"
				if slices.Contains(other[number].heard[r.name], f) {
					verdict = "same"
				}
				fmt.Fprintf(&text, "%s %s: %s\n", side, verdict, f)
			}
		}
	}
	return text.String()
}
