package model

import (
	"errors"
	"flag"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
)

const usualSystems = 40

var (
	firstSeed = flag.Uint64("seed", 1, "the seed of the first random system")
	systems   = flag.Uint64("systems", usualSystems, "how many random systems to run")
)

func newGround(t *testing.T) ground {
	t.Helper()
	return groundAt(t, testbus.URL(t))
}

func groundAt(t *testing.T, url string) ground {
	t.Helper()
	keys, err := store.ParseKeys([]byte(store.GenerateKey()))
	if err != nil {
		t.Fatal(err)
	}
	on := ground{url: url, folder: t.TempDir()}
	on.futures = store.New(testbus.Connect(t, on.url), keys, store.Options{})
	t.Cleanup(on.futures.Close)
	if on.operator, err = jetstream.New(testbus.Connect(t, on.url), jetstream.WithDefaultTimeout(testbus.Patience)); err != nil {
		t.Fatal(err)
	}
	return on
}

func TestSidecarsAgreeWithTheModel(t *testing.T) {
	t.Parallel()
	on := newGround(t)
	var all []string
	for i := range *systems {
		history, err := play(t.Context(), on, *firstSeed+i, "")
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, history...)
	}
	// Agreement means little unless the systems do all of these.
	for _, outcome := range []string{
		`publish of l[1-3]\+t.* allowed`, `publish .* blocked \[interface`, `publish .* blocked \[destination`, `publish .* audited`,
		`deliver .* blocked \[interface`, `deliver .* blocked \[clearance`, `hears .*"future"`,
		`reply .* blocked \[destination`, `reply .* blocked \[interface`, `answered \{"result.* as "l[1-3]`,
		`get of l[1-3].* allowed`, `get .* blocked \[future`, `error 403 \[destination`, `error 403 \[clearance`, `error 408`, `error 503 \[\] as "l`,
		`subscribe .* allowed`, `subscribe .* blocked \[queue`,
		`s\d replies, handed on: true`, `legacy replies, handed on: true`,
		`stream of l[1-3].* allowed`, `stream .* blocked \[clearance`, `answered \{"q".* as "l[1-3]`, `error 404`,
		`publish .* redacted`, `publish .* declassified`, `deliver .* redacted`, `reply .* redacted`, `reply .* declassified`, `get .* redacted`,
		`s\d hears .*"s":"<`, `s\d hears .*"carried".*"s":"value`, `answered .*"carried".*"s":"<`, `answered .*"carried".*"s":"value`, `deliver .* blocked \[sealed`,
	} {
		if *systems >= usualSystems && !slices.ContainsFunc(all, regexp.MustCompile(outcome).MatchString) {
			t.Errorf("no system led to %s", outcome)
		}
	}
}

// clause matches the head of each Rego rule that blocks a flow.
var clause = regexp.MustCompile(`(?m)^violations contains \{"rule": "(\w+)".* if \{\n`)

func TestTheModelCatchesEachLevelRuleSwitchedOff(t *testing.T) {
	t.Parallel()
	on, rules := newGround(t), string(policy.LevelRules()["levels.rego"])
	if _, err := play(t.Context(), on, 1, rules); err != nil {
		t.Fatalf("an unaltered copy of the rules disagrees: %v", err)
	}
	clauses := clause.FindAllStringSubmatchIndex(rules, -1)
	if want := strings.Count(rules, "violations contains"); len(clauses) != want || want == 0 {
		t.Fatalf("found %d of the %d clauses", len(clauses), want)
	}
	for _, at := range clauses {
		rule, altered := rules[at[2]:at[3]], rules[:at[1]]+"\tfalse\n"+rules[at[1]:]
		t.Run(fmt.Sprintf("%s at line %d", rule, strings.Count(rules[:at[1]], "\n")), func(t *testing.T) {
			for seed := range uint64(usualSystems) {
				_, err := play(t.Context(), on, seed+1, altered)
				if err == nil {
					continue
				}
				caught, ok := errors.AsType[*disagreement](err)
				if !ok || !strings.Contains(strings.Join(caught.awaited, "\n"), "["+rule+"]") {
					t.Fatalf("it failed, but not for the lack of this rule: %v", err)
				}
				t.Logf("caught by system %d: %s", seed+1, caught.got)
				return
			}
			t.Error("no system noticed")
		})
	}
}
