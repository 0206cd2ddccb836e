package engine

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/cache"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/testbed/policyfiles"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/reads"
	"github.com/sluice/sluice/policy/internal/syntax"
)

// payloadConditions read the field a, or what lies round it, in every way that a probe stands for or must not.
var payloadConditions = []string{
	`input.payload`, `not input.payload`, `input.payload.a`, `not input.payload.a`, `input.payload.a.b`, `is_object(input.payload)`,
	`input.payload.a == "x"`, `"é" = input.payload.a`, `input.payload.a != "x"`, `not input.payload.a in {"x", ""}`, `input.payload.a == "\ufffd"`,
	`startswith(input.payload.a, "x")`, `not endswith(input.payload.a, "y")`, `contains(input.payload.a, "\"")`, `regex.match("^.$", input.payload.a)`,
	`startswith("xy", input.payload.a)`, `subject_matches("*", input.payload.a)`, `input.payload.a > "x"`, `"x" in input.payload.a`,
	`input.payload.a > 1`, `1.5 >= input.payload.a`, `input.payload.a == 0`, `input.payload.a != 10`, `input.payload.a = 1.0`, `input.payload.a < -1`,
	`input.payload.a > 9007199254740992`, `input.payload.a in {1, 2}`, `input.payload.a + 1 > 2`, `input.payload.a == true`, `input.payload.a == null`,
	`is_string(input.payload.a)`, `type_name(input.payload.a) == "boolean"`, `count(input.payload.a) == 1`, `input.payload.a == input.payload.b`,
	`input.payload.a[0] == 1`, `input.payload.a["0"]`, `input.payload.a[_]`, `input.payload[0]`, `input.payload.a[input.payload.b]`, `input.payload[input.subject] == 1`,
	`object.get(input.payload, "a", 2) == 1`, `object.get(input.payload, ["a", "b"], 1) == 1`, `object.get(input.payload.a, "b", 1) == 1`,
	`object.get(input.payload, ["a", 0], 0) == 1`, `object.get(input.payload, [], 0) == {}`, `object.get(input.payload, input.subject, 0) == 1`,
	`$"{input.payload.a}" == "1"`, `$"{input.payload.a > 1}" == "true"`, `[input.payload.a] == [1]`, `{v | v := input.payload.a} == {"x"}`,
	`every v in input.payload.a { v == 1 }`, `field == 1`, `field`, `copy == 2`, `body.a == 1`, `input.payload.b == 1; input.payload.a == 1`,
	`input.payload.a.b == 1 with input.payload.a as input.payload.b`, `input.payload.b with input.payload.a.b as 1`,
	`is_string(input.payload.a) with is_string as is_one`, `input.payload.a == 1 or input.payload.b == "x"`, `input.payload["é"]`, `input.payload[""]`,
}

func randomJSON(random *rand.Rand) string {
	members := []string{fmt.Sprintf(`"id":%d`, random.IntN(1000))}
	for _, key := range []string{"a", "a", pickOne(random, "b", "b", "é", "", "A", `\u0061`)}[pickOne(random, 1, 1, 1, 1, 1, 1, 1, 1, 2, 0):] {
		members = append(members, fmt.Sprintf(`"%s"%s%s`, key, pickOne(random, ":", " :\n"), pickOne(random, policyfiles.JSONValues...)))
	}
	if random.IntN(8) == 0 {
		members = append(members, `"z":`+pickOne(random, policyfiles.Damage...))
	}
	random.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
	body := "{" + strings.Join(members, ",") + "}"
	if random.IntN(6) == 0 {
		return pickOne(random, "", "text", "\x00", " ", "\ufeff"+body, " "+body+"\n", body+"x", body[:len(body)-1], "["+body+"]", pickOne(random, policyfiles.JSONValues...))
	}
	return body
}

func randomMessagePack(random *rand.Rand) string {
	value := func() string {
		return pickOne(random, "\xa1x", "\xa1y", "\xa0", "\xc4\x01x", "\xc4\x01y", "\x00", "\x01", "\x02", "\xfe", "\xca\x3f\xc0\x00\x00", "\xca\x7f\xc0\x00\x00",
			"\xca\x7f\x80\x00\x00", "\xc0", "\xc2", "\xc3", "\x90", "\x91\x01", "\x91\x02", "\x80", "\x81\xa1b\x01", "\x81\xa1b\x02", "\x81\x00\x01", "\xd4\x01\x01", "\xc1")
	}
	return pickOne(random, "\x82\xa1a"+value()+"\xa1b"+value(), "\x81\xa1a"+value(), "\x82\xa1a\x01\xa1a\x01", value(), "")
}

// fresh returns an engine that is shown the whole message, and has no cache.
func (e *Engine) fresh() *Engine {
	whole, program := *e.Program.reads, *e.Program
	whole.Anywhere, program.reads = whole.Anywhere|reads.WholeMessage, &whole
	return &Engine{system: e.system, deadline: e.deadline, Program: &program}
}

func TestCachedPayloadsNeverChangeAVerdict(t *testing.T) {
	hits, outcomes := 0, map[string]int{}
	for seed, condition := range payloadConditions {
		random := rand.New(rand.NewPCG(uint64(seed), 1))
		engine := engineWith(t, "import future.keywords.or\nimport input.payload.a as field\ncopy := input.payload.a\nbody := input.payload\nis_one(x) := x == 1\n"+
			"deny contains \"no\" if {\n"+condition+"\n}")
		if seed%4 == 0 && engine.byPayload != nil {
			engine.byPayload = cache.NewTable[verdict](8)
		}
		reference := engine.fresh()
		for i := range 250 {
			facts, message := engine.flow(builtin.Publish, "kiosk", "low"), on(pickOne(random, "a", "b"), randomJSON(random))
			switch {
			case i < len(policyfiles.JSONValues):
				message.Payload = []byte(`{"a":` + policyfiles.JSONValues[(i+seed)%len(policyfiles.JSONValues)] + `}`)
			case i%4 == 0:
				facts.Format, message.Payload = format.MessagePack, []byte(randomMessagePack(random))
			}
			got, took := engine.Plan(facts).Decide(message)
			if outcomes[got.Rule]++; took > 0 {
				continue // it came from OPA
			}
			if hits++; *got != reference.Explain(t.Context(), facts, message).Decision {
				t.Fatalf("%s, of %q as %s: the cache says %+v", condition, message.Payload, facts.Format, *got)
			}
		}
	}
	if hits < 4000 || outcomes[""] < 2000 || outcomes[RulePolicy] < 2000 || outcomes[RulePolicyError] < 2000 {
		t.Errorf("too little was tested: %d cache hits, outcomes %v", hits, outcomes)
	}
}

func TestACachedVerdictDoesNotServeABodyBeyondALimit(t *testing.T) {
	engine := engineWith(t, `deny contains "no" if input.payload.a == "x"`)
	facts := engine.flow(builtin.Publish, "kiosk", "low")
	nested := func(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }
	list := func(values int) string { return "[" + strings.Repeat("0,", values-2) + "0]" }
	const others = 4 // the object, its two keys and a's value
	for _, pair := range [][2]string{
		{nested(format.MaxDepth - 1), nested(format.MaxDepth)}, {list(reads.MaxPayloadValues - others), list(reads.MaxPayloadValues - others + 1)},
		{"1e-400", "1e-401"}, {strings.Repeat("1", syntax.MaxNumberLength), strings.Repeat("1", syntax.MaxNumberLength+1)}, {`{"k":{"k":1},"kk":1}`, `{"k":{"k":1},"k":1}`},
	} {
		engine.verdict(facts, on("a", `{"a":"y"}`))
		if decision, took := engine.Plan(facts).Decide(on("a", `{"a":"y","z":`+pair[0]+`}`)); !decision.Allow || took != 0 {
			t.Errorf("%.20s, at the limit: %+v after %v", pair[0], decision, took)
		}
		wantRule(t, engine.verdict(facts, on("a", `{"a":"y","z":`+pair[1]+`}`)), RulePolicyError)
	}
}

func TestProtobufFieldsAreKeyedByEitherName(t *testing.T) {
	engine := engineWith(t, "deny contains 1 if input.payload.typeName == \"x\"\ndeny contains 2 if input.payload.oneof_index > 1")
	facts := engine.flow(builtin.Publish, "kiosk", "low")
	facts.Format = new(format.Protos).Find("google.protobuf.FieldDescriptorProto")
	for _, c := range []struct {
		body, rule string
		cached     bool
	}{
		{"\x32\x01y", "", false}, {"\x32\x01z", "", true}, {"\x32\x01x", RulePolicy, false}, {"", "", false}, {"\x0a\x01n", "", true},
		{"\x48\x02", RulePolicy, false}, {"\x48\x03", RulePolicy, true}, {"\x32\x01x\x32\x01y", RulePolicyError, false},
	} {
		if decision, took := engine.Plan(facts).Decide(on("a", c.body)); decision.Rule != c.rule || (took == 0) != c.cached {
			t.Errorf("%q: %+v after %v", c.body, decision, took)
		}
	}
}

func TestBodiesThatARuleCannotTellApartShareAVerdict(t *testing.T) {
	var many strings.Builder
	for i := range 2 * reads.MaxProbes {
		fmt.Fprintf(&many, "deny contains 1 if input.payload.kind == \"k%d\"\n", i)
	}
	for _, rules := range []string{
		`deny contains 1 if input.payload.ssn`, `deny contains 1 if not input.payload.user.name`, `deny contains 1 if input.payload.id > 1000000`,
		`deny contains 1 if input.payload.user.name == "x"`, `deny contains 1 if regex.match("@", input.payload.user.name)`,
		`deny contains 1 if not is_number(input.payload.id)`, `deny contains 1 if count(input.payload.kind) > 9`,
		`deny contains 1 if object.get(input.payload, "kind", "") == ""`, many.String(),
		"deny contains 1 if input.payload.ssn\ndeny contains 2 if { input.subject == \"b\"; walk(input.payload, [_, input.payload.id]) }",
	} {
		engine := engineWith(t, rules)
		plan := engine.Plan(engine.flow(builtin.Publish, "kiosk", "low"))
		var messages []reads.Message
		for i := range 22 {
			messages = append(messages, on("a", fmt.Sprintf(`{"id":%d.5,"kind":"order","user":{"name":"é%[1]d"},"note":"a\n"}`, i)))
		}
		plan.Decide(messages[0])
		allocations := testing.AllocsPerRun(20, func() {
			messages = messages[1:]
			if decision, took := plan.Decide(messages[0]); took != 0 || !decision.Allow {
				t.Errorf("%.80s: %+v after %v", rules, decision, took)
			}
		})
		if allocations != 0 && poolsKeep {
			t.Errorf("%.80s: %v allocations", rules, allocations)
		}
	}
}

func TestMoreFieldsThanProbes(t *testing.T) {
	var rules strings.Builder
	for i := range 2 * reads.MaxPlaces {
		fmt.Fprintf(&rules, "deny contains 1 if { input.subject == \"s%d\"; input.payload.f%[1]d == 1 }\n", i)
	}
	engine := engineWith(t, rules.String())
	for i := range 2 * reads.MaxPlaces {
		for value, rule := range []string{"", RulePolicy} {
			wantRule(t, engine.verdict(engine.flow(builtin.Publish, "kiosk", "low"), on(fmt.Sprint("s", i), fmt.Sprintf(`{"f%d":%d}`, i, value))), rule)
		}
	}
}
