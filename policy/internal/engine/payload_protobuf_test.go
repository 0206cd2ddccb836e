package engine

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/testbed/policyfiles"
	"github.com/sluice/sluice/policy/internal/builtin"
	"github.com/sluice/sluice/policy/internal/source"
)

const wrappersProto = `syntax = "proto2";
import "google/protobuf/wrappers.proto";
message M {
  optional google.protobuf.StringValue region = 1;
  optional google.protobuf.BoolValue is_secret = 2;
  repeated google.protobuf.StringValue aliases = 3;
  map<string, google.protobuf.StringValue> notes = 4;
  repeated M parts = 5;
  optional string card_number = 6;
  optional string cardNumber = 7;
  optional Money price = 8;
}
message Money { optional int32 value = 1; }`

func loadWithProto(t *testing.T, subjects, rules string) (*Engine, error) {
	return load(t, policyfiles.WriteSystem(t, map[string]string{
		"sluice.yaml":   "protos: [m.proto]\npolicy: [policy]\nservices: {kiosk: {clearance: low}}\nsubjects: {" + subjects + "}",
		"m.proto":       wrappersProto,
		"policy/p.rego": "package sluice\n" + rules,
	}), source.Options{})
}

// wantRules decides each body twice, so that the second verdict may come from the cache.
func wantRules(t *testing.T, subjects, rules string, cases [][3]string) {
	t.Helper()
	engine, err := loadWithProto(t, subjects, rules)
	if err != nil {
		t.Fatal(err)
	}
	facts := engine.flow(builtin.Publish, "kiosk", "low")
	facts.Format = engine.system.Terms([]byte("m")).Format
	for range 2 {
		for _, c := range cases {
			message := on("m", c[1])
			message.Header = []byte(c[0])
			if got := engine.verdict(facts, message); got.Rule != c[2] {
				t.Errorf("%s\nof %q %q: got %+v, want rule %q", rules, c[0], c[1], got, c[2])
			}
		}
	}
}

func TestAWrapperIsItsScalar(t *testing.T) {
	wantRules(t, "m: {format: M}", "deny contains 1 if input.payload.region == \"north\"\ndeny contains 2 if input.payload.isSecret == true", [][3]string{
		{"", "\x0a\x07\x0a\x05south", ""}, {"", "\x0a\x07\x0a\x05north", RulePolicy}, {"", "\x12\x00", ""}, {"", "\x12\x02\x08\x01", RulePolicy},
	})
}

func TestARuleOnAWrappersValueDoesNotLoad(t *testing.T) {
	for rules, isRefused := range map[string]bool{
		`deny contains 1 if input.payload.region.value == "x"`:                                      true,
		`deny contains 1 if not input.payload.isSecret.value`:                                       true,
		`deny contains 1 if input.payload.region == {"value": "x"}`:                                 true,
		`deny contains 1 if input.payload.notes.a.value`:                                            true,
		`deny contains 1 if { r := input.payload.region; r.value }`:                                 true,
		`deny contains 1 if { some a in input.payload.aliases; a.value }`:                           true,
		`deny contains 1 if { some p in input.payload.parts; p.region.value }`:                      true,
		`deny contains 1 if every a in input.payload.aliases { a.value }`:                           true,
		`deny contains 1 if object.get(input.payload, ["region", "value"], "") == ""`:               true,
		`deny contains 1 if object.get(input.payload, "region", {}).value`:                          true,
		"r := input.payload.region\ndeny contains 1 if r.value":                                     true,
		"f(w) := w.value\ndeny contains 1 if f(input.payload.region)":                               true,
		"import input.payload.region\ndeny contains 1 if region.value":                              true,
		`deny contains input.payload.region.value if input.subject == "m"`:                          true,
		`deny contains 1 if input.payload.region.value # sluice:ignore`:                             false,
		`deny contains 1 if { input.subject == "json"; input.payload.region.value }`:                false,
		`deny contains 1 if input.payload.notes.value`:                                              false,
		`deny contains 1 if { input.payload.region == "x"; p := input.payload.price; p.value > 1 }`: false,
	} {
		if _, err := loadWithProto(t, "m: {format: M}, json: {}", rules); (err != nil) != isRefused || isRefused && !strings.Contains(err.Error(), "leave out .value") {
			t.Errorf("%s: %v", rules, err)
		}
	}
}

func TestOneFieldCannotHideAnotherOfTheSameName(t *testing.T) {
	const first, second, both = "\x32\x01x", "\x3a\x01y", "\x32\x01x\x3a\x01y"
	for rule, want := range map[string][3]string{
		`input.payload.cardNumber == "x"`:  {RulePolicy, "", RulePolicyError},
		`input.payload[_] == "x"`:          {RulePolicy, "", RulePolicyError},
		`input.payload.card_number == "x"`: {RulePolicy, "", RulePolicy},
		`input.payload.region == "x"`:      {"", "", ""},
	} {
		wantRules(t, "m: {format: M}", "deny contains 1 if "+rule, [][3]string{{"", first, want[0]}, {"", second, want[1]}, {"", both, want[2]}})
	}
	wantRules(t, "m: {format: M}", `deny contains 1 if input.payload.parts[_].cardNumber == "x"`,
		[][3]string{{"", "\x2a\x03" + second, ""}, {"", "\x2a\x06" + both, RulePolicyError}})
}

func TestABodyThatWasReadIsUsedOnlyForItsOwnMessage(t *testing.T) {
	engine := engineWith(t, `deny contains 1 if input.payload.a == "x"`)
	facts, body := engine.flow(builtin.Publish, "kiosk", "low"), new(format.Body)
	allowed, denied := on("a", `{"a":"y"}`), on("a", `{"a":"x"}`)
	allowed.Body, denied.Body = body, body
	for range 2 {
		body.Reset(nil, nil, allowed.Payload)
		wantRule(t, engine.verdict(facts, allowed), "")
		wantRule(t, engine.verdict(facts, denied), RulePolicy)
	}
	allowed.Payload[0] = '!' // a second reading would find no JSON
	if decision := engine.verdict(facts, allowed); decision.Unreadable {
		t.Error("the body was read again")
	}
}

func TestTheCacheTellsFormatsThatAHeaderChoosesApart(t *testing.T) {
	const subjects = `m: {format: {by: "header:Type", cases: {a: M, b: Money, c: msgpack, d: cbor}}}`
	wantRules(t, subjects, "deny contains 1 if input.payload.value == 1\ndeny contains 2 if input.payload == -1", [][3]string{
		{"Type: b\r\n", "\x08\x01", RulePolicy}, {"Type: a\r\n", "\x08\x01", RulePolicyError}, {"", "\x08\x01", RulePolicyError},
		{"Type: c\r\n", "\x20", ""}, {"Type: d\r\n", "\x20", RulePolicy},
	})
	wantRules(t, subjects, "deny contains 1 if not input.payload", [][3]string{{"Type: b\r\n", "", ""}, {"Type: c\r\n", "", RulePolicy}})
}

func TestARuleSeesInsideAndCannotBeSteppedRound(t *testing.T) {
	const read, harmless, broken = `{"id":1,"a":{"b":"{\"ssn\":1}"}}`, `{"id":1,"a":{"b":"{}"}}`, `{"id":1,"a":{"b":"{\"ssn\":1,}"}}`
	for rule, want := range map[string][3]string{
		`input.payload.a.b.ssn`:               {"", RulePolicy, RulePolicyError},
		`input.payload.a[_].ssn`:              {"", RulePolicy, RulePolicyError},
		`walk(input.payload, [[_, _, _], 1])`: {"", RulePolicy, RulePolicyError},
		`input.payload.id == 2`:               {"", "", ""},
		`not is_object(input.payload.a)`:      {"", "", ""},
	} {
		wantRules(t, "m: {inside: {a.b: json}}", "deny contains 1 if "+rule, [][3]string{{"", harmless, want[0]}, {"", read, want[1]}, {"", broken, want[2]}})
	}
}

func TestARuleOnAWrappersValueDoesNotLoadWhereAMessageNamesItsOwnType(t *testing.T) {
	for subject, path := range map[string]string{
		`format: google.protobuf.Any`:              "region",
		`format: {by: "header:Type"}`:              "region",
		`inside: {a: base64+google.protobuf.Any}`:  "a.region",
		`returns_inside: {a: {by: "header:Type"}}`: "a.region",
	} {
		rule := "deny contains 1 if input.payload." + path
		if _, err := loadWithProto(t, "m: {"+subject+"}", rule+`.value == "x"`); err == nil || !strings.Contains(err.Error(), "leave out .value") {
			t.Errorf("%s: %v", subject, err)
		}
		if _, err := loadWithProto(t, "m: {"+subject+"}", rule+` == "x"`); err != nil {
			t.Errorf("%s: %v", subject, err)
		}
	}
}
