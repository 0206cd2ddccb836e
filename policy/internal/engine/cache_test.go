package engine

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/cache"
	"github.com/sluice/sluice/internal/testbed/policyfiles"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/reads"
	"github.com/sluice/sluice/policy/internal/source"
)

// conditions read the message in every way that could escape a cache key.
var conditions = []string{
	`input.action == "publish"`, `input.from != "kiosk"`, `flows_to(input.label, "low")`,
	`input.subject == "a.b"`, `"a" = input.subject`, `input.subject != "b.a"`, `not input.subject == "a"`,
	`input.subject in {"a.a", "b"}`, `startswith(input.subject, "a.")`, `endswith(input.subject, ".b")`,
	`startswith("a.b.b", input.subject)`, `contains(input.subject, "b.")`, `regex.match("^b.*a$", input.subject)`,
	`subject_matches("a.*", input.subject)`, `subject_matches("*.b.>", input.subject)`, `subject_matches("a.>.b", input.subject)`,
	`subject_matches(input.subject, "a.b")`, `glob.match("*.a", ["."], input.subject)`,
	`true in {input.subject == "b", startswith(input.subject, "a.a")}`, `input.subject > "a.b"`,
	`count(input.subject) == 3`, `topic == "b.b"`, `count(topic) > 3`, `$"{input.subject}!" == "a.a!"`,
	`startswith(input.subject, "a") with startswith as is_longer`, `is_a with input.subject as input.payload.s`,
	`is_a with input as {"subject": input.headers.x[0]}`,
	`input.headers.x == ["a"]`, `"b" in input.headers.y`, `not input.headers.x`, `count(input.headers) == 1`,
	`input.headers[_][_] == "b"`, `input.headers[input.subject]`, `object.get(input.headers, "y", []) == []`,
	`input.payload.n == 1`, `not input.payload.s`, `input.payload.s == input.subject`, `to_number(input.payload.s) > 0`,
	`input[_] == "a.b"`, `input[data.keys.subject] == "b"`, `input[data.keys.payload].n == 2`, `whole.subject == "a.a"`,
	`walk(input, [_, "b"])`, `object.get(input, ["payload", "n"], 0) == 1`, `contains(json.marshal(input), "b.b")`,
	`data.keys[input.subject]`, `count({k | input.payload[k]}) == 2`, `every v in input.headers.x { v == "a" }`,
	`is_a`, `not is_a`, `kind == "two"`, `fallback == ["a"]`, `by_subject.b`, `pick(input, "subject") == "a.b"`,
	`data.lib[_] == 2`,
}

const conditionHelpers = `
whole := input
is_a if input.subject == "a"
is_longer(a, b) if count(a) > count(b)
pick(from, key) := from[key]
kind := "one" if input.subject == "b"
else := "two" if input.payload.n == 2
else := "other"
default fallback := [v | v := input.headers.x[_]]
by_subject[input.subject] := true
`

func pickOne[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func randomPolicy(random *rand.Rand, first string) map[string]string {
	var rules strings.Builder
	rules.WriteString("package sluice\nimport input.subject as topic\n")
	for i := range 1 + random.IntN(3) {
		head := pickOne(random, `deny contains "no"`, `deny contains "no"`, `deny contains input.subject`, `classify contains "high+phi"`,
			`levels.violations contains {"rule": "queue", "reason": "own"}`,
			`declassify := {"to": "low", "reason": "a"}`, `declassify := {"to": "low", "reason": input.headers.y[0]}`)
		body := []string{first}
		if i > 0 {
			body = []string{pickOne(random, conditions...), pickOne(random, conditions...)}
		}
		fmt.Fprintf(&rules, "%s if {\n%s\n}\n", head, strings.Join(body, "\n"))
	}
	// Only the helpers in use: one that reads all of input would hide a missed read.
	for helper := range strings.Lines(strings.ReplaceAll(conditionHelpers, "\nelse", " else")) {
		name := strings.FieldsFunc(strings.TrimPrefix(helper, "default ")+"-", func(r rune) bool { return strings.ContainsRune(" ([\n", r) })[0]
		if strings.Contains(rules.String(), name) {
			rules.WriteString(helper)
		}
	}
	files := map[string]string{
		"policy/rules.rego": rules.String(),
		"policy/data.json":  `{"keys": {"subject": "subject", "payload": "payload", "a": true}}`,
	}
	if strings.Contains(rules.String(), "data.lib") {
		files["policy/lib.rego"] = "package lib\nn := input.payload.n\n"
	}
	return files
}

func randomMessage(random *rand.Rand) reads.Message {
	return reads.Message{
		Subject: []byte(pickOne(random, "a", "b", "x", "a.a", "a.b", "b.a", "b.b", "a.b.b", "b.b.a", "c.c", "a.c")),
		Header:  []byte(pickOne(random, "", "", "X: a\r\n", "x: b\r\n", "X: a\r\nX: b\r\n", "Y: b\r\n", "Y: c\r\nX: a\r\n", "A: b\r\n")),
		Payload: []byte(pickOne(random, "", "text", `{"n":1}`, `{"n":2,"s":"a"}`, `{"s":"1"}`, `{"s":"b"}`, `{"n":1,"n":2}`)),
	}
}

func TestCacheNeverChangesAVerdict(t *testing.T) {
	hits, outcomes := 0, map[string]int{}
	for seed := range 2 * len(conditions) {
		random := rand.New(rand.NewPCG(uint64(seed), 0))
		files := randomPolicy(random, conditions[seed%len(conditions)])
		engine, err := load(t, policyfiles.WriteSystem(t, files), source.Options{Deadline: time.Minute})
		if err != nil {
			t.Fatalf("%v\n%s", err, files["policy/rules.rego"])
		}
		reference := engine.fresh()
		if seed%2 == 0 && engine.verdicts != nil {
			engine.verdicts, engine.byPayload = cache.NewTable[verdict](8), cache.NewTable[verdict](8) // so that entries collide and are evicted
		}
		flows := []Facts{engine.flow(builtin.Publish, "lab", "high"), engine.flow(builtin.Deliver, "kiosk", "low")}
		for range 60 {
			facts, message := pickOne(random, flows[0], flows[0], flows[1]), randomMessage(random)
			got, took := engine.Plan(facts).Decide(message)
			if want := reference.Explain(t.Context(), facts, message).Decision; *got != want {
				t.Fatalf("seed %d, %s of %q %q %q:\n got %+v\nwant %+v\n%s", seed, facts.Action, message.Subject, message.Header, message.Payload, *got, want, files["policy/rules.rego"])
			}
			if outcomes[got.Rule]++; took == 0 {
				hits++
			}
		}
	}
	if hits < 1500 || outcomes[""] < 500 || outcomes[RulePolicy] < 500 || outcomes[RulePolicyError] < 50 {
		t.Errorf("too little was tested: %d cache hits, outcomes %v", hits, outcomes)
	}
}

// TestOtherSubjectsShareOneVerdict has each rule read the payload before it tests the subject.
func TestOtherSubjectsShareOneVerdict(t *testing.T) {
	for _, test := range []string{
		`input.subject == "clinic.notes"`, `input.subject in {"clinic.notes", "x"}`, `startswith(input.subject, "clinic.")`,
		`subject_matches("clinic.>", input.subject)`, `regex.match("^clinic", input.subject)`, `not contains(input.subject, "order")`,
	} {
		t.Run(test, func(t *testing.T) {
			engine := engineWith(t, "deny contains input.subject if {\ninput.payload.ssn\n"+test+"\n}")
			plan := engine.Plan(engine.flow(builtin.Publish, "kiosk", "low"))
			for i := range 3 * maxVerdicts {
				decision, took := plan.Decide(on(fmt.Sprint("orders.", i), `{"ssn":1}`))
				if !decision.Allow || (took == 0) != (i > 0) {
					t.Fatalf("subject %d: %+v after %v", i, decision, took)
				}
			}
			for range 2 {
				wantRule(t, engine.verdict(plan.facts, on("clinic.notes", `{}`)), "")
				wantRule(t, engine.verdict(plan.facts, on("clinic.notes", `{"ssn":1}`)), RulePolicy)
			}
		})
	}
}

func TestCachedDecisionsDoNotAllocate(t *testing.T) {
	for name, rules := range map[string]string{
		"built in":      "",
		"other subject": `deny contains "no" if { input.subject == "x"; input.payload.ssn }`,
		"class":         `deny contains "no" if subject_matches("orders.*", input.subject)`,
		"subject":       `deny contains "no" if count(input.subject) > 99`,
		"header":        `deny contains "no" if input.headers.tenant == ["x"]`,
		"other service": `deny contains "no" if { time.now_ns() > 0; input.service.name == "lab" }`,
	} {
		engine := engineWith(t, rules)
		facts := engine.flow(builtin.Publish, "kiosk", "low")
		message := reads.Message{Subject: []byte("orders.1"), Header: []byte("Tenant: a\r\nTrace: 1\r\n"), Payload: []byte("{}")}
		engine.verdict(facts, message)
		allocations := testing.AllocsPerRun(20, func() {
			message.Header[len(message.Header)-3]++ // a header that no rule reads
			if _, took := engine.Plan(facts).Decide(message); took != 0 {
				t.Errorf("%s: not cached", name)
			}
		})
		if allocations != 0 {
			t.Errorf("%s: %v allocations", name, allocations)
		}
	}
}

func TestTheWorldIsNeverCached(t *testing.T) {
	for _, condition := range []string{`time.now_ns() < 0`, `rand.intn("a", 5) > 9`, `uuid.rfc4122("a") == ""`, `lower("a") == "" with lower as uuid.rfc4122`} {
		engine := engineWith(t, `deny contains "no" if `+condition)
		for range 3 {
			if decision, took := engine.Plan(engine.flow(builtin.Publish, "kiosk", "low")).Decide(reads.Message{}); took == 0 || !decision.Allow {
				t.Errorf("%s: %+v after %v", condition, decision, took)
			}
		}
	}
}

func TestNetworkAnswersAndErrorsAreNotCached(t *testing.T) {
	var answer atomic.Value
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, answer.Load()) }))
	defer server.Close()
	engine := engineWith(t, fmt.Sprintf(`deny contains "no" if to_number(http.send({"method": "get", "url": %q}).raw_body) > 0`, server.URL))
	if warnings := engine.Program.Warnings; len(warnings) != 1 || !strings.Contains(warnings[0], "rules.rego:2: http.send goes to the network") {
		t.Errorf("warnings: %q", warnings)
	}
	for _, step := range [][2]string{{"x", RulePolicyError}, {"0", ""}, {"1", RulePolicy}, {"0", ""}} {
		answer.Store(step[0])
		wantRule(t, engine.verdict(engine.flow(builtin.Publish, "kiosk", "low"), reads.Message{}), step[1])
	}
}

func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // the second empties sync.Pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestCachesAreBounded(t *testing.T) {
	engine := engineWith(t, `deny contains input.subject if count(input.subject) > 1`)
	engine.plans, engine.verdicts = cache.NewTable[Plan](64), cache.NewTable[verdict](64)
	facts := engine.flow(builtin.Subscribe, "kiosk", "low")
	held := engine.Plan(facts)
	held.Decide(on("a", ""))
	before := liveHeap()
	for i := range 2000 {
		name := fmt.Sprintf("%0*d", 300+i%2*20_000, i)
		facts.Queue = name
		engine.verdict(facts, on(name, ""))
	}
	if grown := liveHeap() - before; grown > 400<<10 {
		t.Errorf("the heap grew by %d bytes", grown)
	}
	for subject, rule := range map[string]string{"a": "", "ab": RulePolicy} {
		decision, _ := held.Decide(on(subject, ""))
		wantRule(t, decision, rule)
	}
}

func TestConcurrentDecisions(t *testing.T) {
	engine := engineWith(t, `deny contains "no" if data.sluice.config.subjects[input.subject].params[input.headers.x[0]]`)
	engine.plans, engine.verdicts = cache.NewTable[Plan](1), cache.NewTable[verdict](1)
	var group sync.WaitGroup
	for worker := range 4 {
		group.Go(func() {
			for i := range 200 {
				facts := engine.flow(builtin.Publish, "kiosk", "low")
				facts.From = fmt.Sprint(i % 6)
				header, rule := "X: name\r\n", ""
				if (i/6+worker)%2 == 0 {
					header, rule = "X: diagnosis\r\n", RulePolicy
				}
				wantRule(t, engine.verdict(facts, reads.Message{Subject: []byte("clinic.admit"), Header: []byte(header)}), rule)
			}
		})
	}
	group.Wait()
}

// TestHeapIsFlatOverReloads guards against a leak in OPA too: it is worth
// running with more reloads, by BenchmarkReload, after each upgrade.
func TestHeapIsFlatOverReloads(t *testing.T) {
	if grown := heapGrowthOverReloads(t, 150); grown > 300<<10 {
		t.Errorf("the heap grew by %d bytes", grown)
	}
}

// heapGrowthOverReloads swaps engines under traffic, and checks that each takes effect.
func heapGrowthOverReloads(t testing.TB, reloads int) int64 {
	file := policyfiles.WriteSystem(t, nil)
	var current atomic.Pointer[Engine]
	reload := func(i int) {
		rules := fmt.Sprintf("package sluice\nrule%d if input.payload.field%[1]d\ndeny contains \"%[1]d\" if not rule%[1]d", i)
		policyfiles.WriteFiles(t, filepath.Dir(file), map[string]string{"policy/a.rego": rules})
		current.Store(mustLoad(t, file, source.Options{}))
		if got := current.Load().denial(); got != fmt.Sprint(i) {
			t.Fatalf("revision %d answers %q", i, got)
		}
	}
	reload(0)
	before := liveHeap()
	for i := range reloads {
		var traffic sync.WaitGroup
		traffic.Go(func() {
			for range 5 {
				current.Load().denial()
			}
		})
		reload(i)
		traffic.Wait()
	}
	grown := liveHeap() - before
	current.Store(nil) // only now, so that both measurements hold one engine
	return grown
}
