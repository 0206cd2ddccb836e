package engine

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/testbed/policyfiles"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/reads"
	"github.com/sluice/sluice/policy/internal/source"
)

func TestSubjectMatchesAgreesWithTheSidecar(t *testing.T) {
	engine := engineWith(t, `deny contains "match" if subject_matches(input.queue, input.subject)`)
	facts := engine.flow(builtin.Subscribe, "kiosk", "low")
	for _, facts.Queue = range []string{"a", "*", ">", "a.b", "a.*", "a.>", "*.b", "*.*.>", "a*", "a.b.c"} {
		for _, name := range []string{"a", "b", "*", ">", "a.b", "a.*", "b.b", "a.b.c", "a.b.c.d", "ab", "", "a.", "a..b"} {
			if got := engine.verdict(facts, on(name, "")).Rule == RulePolicy; got != subject.Matches(facts.Queue, name) {
				t.Errorf("subject_matches(%q, %q) is %v", facts.Queue, name, got)
			}
		}
	}
}

func TestDeny(t *testing.T) {
	engine := engineWith(t, `deny contains "not from\nthe kiosk" if input.from == "kiosk"
deny contains {"rule": "clearance", "reason": input.subject} if input.from == "stats"`)
	wantRule(t, engine.verdict(engine.flow(builtin.Deliver, "lab", "low"), reads.Message{}), "")
	wantRule(t, engine.verdict(engine.flow(builtin.Deliver, "kiosk", "high"), reads.Message{}), RuleClearance)
	if got := engine.verdict(engine.flow(builtin.Deliver, "kiosk", "low"), reads.Message{}); got.Rule != RulePolicy || got.Reason != "not from the kiosk" {
		t.Errorf("got %+v", got)
	}
	got := engine.verdict(engine.flow(builtin.Deliver, "stats", "low"), on(strings.Repeat("é", 5000), ""))
	if got.Rule != RulePolicy || len(got.Reason) > maxReasonLength+3 || !strings.HasPrefix(got.Reason, "éé") {
		t.Errorf("got %+v", got)
	}
}

func TestClassifyThenDeclassify(t *testing.T) {
	engine := engineWith(t, `classify contains label if some label in input.payload.raise
declassify := {"to": input.payload.to, "reason": sprintf("was %s", [label_text(input.label)])}`)
	for _, test := range []struct {
		action                   builtin.Action
		label, payload, want     string
		declassified, classified string
	}{
		{builtin.Publish, "low", `{"raise":["high","low+phi"]}`, "high+phi", "", "high+phi"},
		{builtin.Reply, "high", `{"raise":[{"level":"low","tags":["eu"]}]}`, "high+eu", "", "low+eu"},
		{builtin.Publish, "high+phi", `{"to":"top"}`, "high", "was high+phi", "low"},
		{builtin.Publish, "low", `{"to":"high+phi"}`, "low", "", "low"},
		{builtin.Publish, "low", `{"raise":["top+eu"],"to":"high"}`, "high", "was top+eu", "top+eu"},
		{builtin.Deliver, "high", `{"raise":["top"],"to":"low"}`, "high", "", "low"},
	} {
		got := engine.verdict(engine.flow(test.action, "stats", test.label), on("a", test.payload))
		want := Decision{
			Allow: true, Reason: test.declassified, Label: engine.label(test.want),
			Classified: engine.label(test.classified), Declassified: test.declassified != "",
		}
		if *got != want {
			t.Errorf("%+v: got %+v", test, got)
		}
	}
	for _, payload := range []string{`{"raise":["s3cret"]}`, `{"raise":[7]}`, `{"raise":[{"level":"low","tags":"s3cret"}]}`, `{"to":"s3cret"}`, `{"to":"?"}`} {
		got := engine.verdict(engine.flow(builtin.Publish, "stats", "high"), on("a", payload))
		if wantRule(t, got, RulePolicyError); strings.Contains(got.Reason, "s3cret") || got.Label != engine.label("high") {
			t.Errorf("%s: got %+v", payload, got)
		}
	}
	got := engine.verdict(engine.flow(builtin.Publish, "stats", "?"), on("a", `{"to":"low"}`))
	if wantRule(t, got, RuleInterface); got.Declassified || !got.Label.IsUnknown() {
		t.Errorf("an unknown label was declassified: %+v", got)
	}
}

func TestLevelRulesSeeTheNewLabel(t *testing.T) {
	engine := engineWith(t, `classify contains input.payload.raise
declassify := {"to": input.payload.to, "reason": "agreed"}`)
	facts := engine.flow(builtin.Publish, "stats", "low")
	facts.Declared = engine.bounds("low", "high")
	wantRule(t, engine.verdict(facts, on("a", `{"raise":"high"}`)), "") // the context stays low
	wantRule(t, engine.verdict(facts, on("a", `{"raise":"top"}`)), RuleInterface)

	facts.Label, facts.Params = engine.label("high"), "name=high"
	wantRule(t, engine.verdict(facts, on("a", `{}`)), RuleInterface)
	wantRule(t, engine.verdict(facts, on("a", `{"to":"high"}`)), RuleInterface) // nothing fell, so the field still counts
	facts.Context = facts.Label
	wantRule(t, engine.verdict(facts, on("a", `{"to":"low"}`)), "")
}

func TestOnlyTrueAllows(t *testing.T) {
	reasons := map[string]string{}
	for rules, rule := range map[string]string{
		`allow := true`:                              "",
		`allow := false`:                             RulePolicy,
		`allow if input.from == "lab"`:               RulePolicyError,
		`allow := "true"`:                            RulePolicyError,
		`allow := to_number(input.from) != 0`:        RulePolicyError,
		"allow := input.from\nallow := input.action": RulePolicyError,
		"allow := true\nviolations := input.from":    RulePolicyError,
		"allow := true\n" + `violations contains {"rule": "mine", "reason": "a"}`: RulePolicy,
		`violations contains {"rule": "future", "reason": "b"}`:                   RuleFuture,
	} {
		engine := mustLoad(t, policyfiles.WriteSystem(t, map[string]string{"policy/levels.rego": "package sluice.levels\n" + rules}), source.Options{})
		if !engine.Program.ReplacesLevels || len(engine.Program.Warnings) != 1 {
			t.Errorf("warnings: %q", engine.Program.Warnings)
		}
		got := engine.verdict(engine.flow(builtin.Deliver, "kiosk", "high"), reads.Message{})
		wantRule(t, got, rule)
		if other, ok := reasons[got.Reason]; ok {
			t.Errorf("%q and %q share the reason %q", rules, other, got.Reason)
		}
		reasons[got.Reason] = rules
	}
}

func TestAddingToTheLevelRulesCannotLoosenThem(t *testing.T) {
	engine := engineWith(t, "levels.allow := true")
	wantRule(t, engine.verdict(engine.flow(builtin.Deliver, "kiosk", "high"), reads.Message{}), RuleClearance)
	wantRule(t, engine.verdict(engine.flow(builtin.Deliver, "kiosk", "low"), reads.Message{}), "")
}

func TestReplacedLevelRulesMayReadTheMessage(t *testing.T) {
	engine := mustLoad(t, policyfiles.WriteSystem(t, map[string]string{"policy/levels.rego": "package sluice.levels\nallow := input.payload.ok"}), source.Options{})
	for _, step := range [][2]string{{`{"ok":true}`, ""}, {`{"ok":false}`, RulePolicy}, {`{"ok":[]}`, RulePolicyError}, {`{"ok":true}`, ""}} {
		wantRule(t, engine.verdict(engine.flow(builtin.Deliver, "kiosk", "low"), on("a", step[0])), step[1])
	}
}

func TestDeclassifyNeedsAReason(t *testing.T) {
	engine := engineWith(t, `declassify := input.payload`)
	for payload, rule := range map[string]string{
		`{"to":"low","reason":"a"}`: "", `{"to":"low"}`: RulePolicyError, `{"to":"low","reason":" "}`: RulePolicyError,
		`{"reason":"a"}`: RulePolicyError, `"low"`: RulePolicyError,
	} {
		wantRule(t, engine.verdict(engine.flow(builtin.Publish, "lab", "high"), on("a", payload)), rule)
	}
}

func TestErrorsDenyWithoutQuotingThePayload(t *testing.T) {
	engine := engineWith(t, `deny contains "large" if to_number(input.payload.n) > 9`)
	facts := engine.flow(builtin.Publish, "kiosk", "low")
	wantRule(t, engine.verdict(facts, on("a", `{"n":"1"}`)), "")
	got := engine.Explain(t.Context(), facts, on("a", `{"n":"s3cret"}`))
	wantRule(t, &got.Decision, RulePolicyError)
	if reason := got.Decision.Reason; strings.Contains(reason, "s3cret") || !strings.Contains(reason, "rules.rego:2: to_number failed") {
		t.Errorf("reason: %s", reason)
	}
	if !strings.Contains(got.Detail, "s3cret") || got.At.Line != 2 {
		t.Errorf("got %+v", got)
	}
}

func TestSlowPolicyIsDeniedAtTheDeadline(t *testing.T) {
	engine := engineWith(t, `deny contains "never" if {
	input.subject == "slow"
	n := numbers.range(1, 2000)
	n[_] + n[_] + n[_] + n[_] < 0
}`)
	facts := engine.flow(builtin.Publish, "kiosk", "low")
	engine.deadline = 20 * time.Millisecond
	for range 2 {
		got, took := engine.Plan(facts).Decide(on("slow", ""))
		if wantRule(t, got, RulePolicyError); took == 0 || !strings.Contains(got.Reason, "longer than 20ms") {
			t.Errorf("got %+v after %v", got, took)
		}
	}
	engine.deadline = time.Minute
	wantRule(t, engine.verdict(facts, on("quick", "")), "")
}

func TestPayloadsCannotStepRoundARule(t *testing.T) {
	engine := engineWith(t, `deny contains "ssn" if { input.subject == "notes"; input.payload.ssn }`)
	facts := engine.flow(builtin.Publish, "kiosk", "low")
	nested := func(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }
	for payload, rule := range map[string]string{
		`{"ssn":1}`: RulePolicy, `{"\u0073sn":1}`: RulePolicy, "\ufeff {\"ssn\":1}\n": RulePolicy, "{\"a\":\"\xff\",\"ssn\":1}": RulePolicy,
		`{"a":1}`: "", ``: "", `ssn`: "", `3 beds`: "", `[1] note`: "", `{not json`: "", `{1:2}`: "", `]`: "", `null`: "",
		`{"ssn":1,"ssn":false}`: RulePolicyError, `{"ssn":1,"\u0073sn":false}`: RulePolicyError,
		`{} {"ssn":1}`: RulePolicyError, `{"ssn":1}x`: RulePolicyError, ` [NaN,{"ssn":1}]`: RulePolicyError, `{"ssn":1,}`: RulePolicyError,
		`{"a":1e400}`: "", `{"a":1e999999999}`: RulePolicyError, `{"a":1E-401}`: RulePolicyError,
		`{"a":` + strings.Repeat("9", 200) + `}`:                     RulePolicyError,
		`{"ssn":1,"a":` + nested(format.MaxDepth-1) + `}`:            RulePolicy,
		`{"ssn":1,"a":` + nested(format.MaxDepth) + `}`:              RulePolicyError,
		`{"ssn":1,"a":` + nested(200_000) + `}`:                      RulePolicyError,
		`[` + strings.Repeat("true,", reads.MaxPayloadValues) + `0]`: RulePolicyError,
	} {
		t.Run(fmt.Sprintf("%.30q", payload), func(t *testing.T) {
			wantRule(t, engine.verdict(facts, on("notes", payload)), rule)
			elsewhere := engine.Explain(t.Context(), facts, on("other", payload))
			wantRule(t, &elsewhere.Decision, "")
		})
	}
}

func TestInput(t *testing.T) {
	engine := engineWith(t, `deny contains json.marshal(input[input.subject])`)
	facts := engine.flow(builtin.Publish, "stats", "high+phi+eu")
	facts.Params, facts.Context = "diagnosis.code=high", engine.label("low")
	facts.Declared = Declared{true, engine.label("low"), engine.label("top+eu+phi"), "lab", engine.system.Terms([]byte("clinic.admit"))}
	for key, want := range map[string]string{
		"label":    `{"level":"high","tags":["eu","phi"]}`,
		"service":  `{"clearance":{"level":"top","tags":["eu","phi"]},"name":"stats"}`,
		"params":   `{"diagnosis.code":{"label":{"level":"high","tags":[]},"limit":{"level":"high","tags":["phi"]}}}`,
		"declared": `{"ceiling":{"level":"top","tags":["eu","phi"]},"limit":{"level":"low","tags":[]},"to":"lab"}`,
		"headers":  `{"empty":[""],"x-id":["a: b","c"]}`,
		"payload":  `{"n":12345678901234567890}`,
	} {
		message := reads.Message{Subject: []byte(key), Header: []byte("X-Id: a: b\r\nx-id:c\r\nEmpty:\r\n\r\n"), Payload: []byte(`{"n":12345678901234567890}`)}
		if got := engine.verdict(facts, message).Reason; got != want {
			t.Errorf("input.%s is %s, want %s", key, got, want)
		}
	}
}

func TestExplain(t *testing.T) {
	engine := engineWith(t, `classify contains "low+eu"
classify contains "top" if input.subject == "raise"
declassify := {"to": "high", "reason": "a count"} if input.subject == "raise"
deny contains "z" if input.subject == "deny"
deny contains concat("", ["a"]) if input.subject == "deny"`)
	facts := engine.flow(builtin.Publish, "lab", "low")
	var steps []string
	got := engine.Explain(t.Context(), facts, on("raise", ""))
	for _, step := range got.Steps {
		lattice := engine.system.Lattice
		steps = append(steps, fmt.Sprintf("%s %s>%s %s %s", step.Rule, lattice.Format(step.Before), lattice.Format(step.After), filepath.Base(step.At.String()), step.Reason))
	}
	want := "classify low>low+eu rules.rego:2 |classify low+eu>top+eu rules.rego:3 |declassify top+eu>high rules.rego:4 a count"
	if strings.Join(steps, "|") != want || !got.Decision.Allow {
		t.Errorf("got %q, %+v", steps, got.Decision)
	}
	if got = engine.Explain(t.Context(), facts, on("deny", "")); got.Decision.Reason != "a" || got.At.Line != 6 {
		t.Errorf("got %+v", got)
	}
	got = engine.Explain(t.Context(), engine.flow(builtin.Get, "kiosk", "high"), reads.Message{})
	lines := strings.Split(builtin.LevelsText, "\n")
	if got.At.File != "<built-in>/levels.rego" || !strings.Contains(lines[got.At.Line-1], `"rule": "future"`) {
		t.Errorf("got %+v", got)
	}
}
