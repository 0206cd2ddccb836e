package policy

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/sluice/sluice/internal/format"
)

func TestAPayloadRuleReadsEveryFormat(t *testing.T) {
	engine := engineWith(t, `deny contains "secret" if input.payload.type_name == "x"
deny contains "secret" if input.payload.oneofIndex > 1
deny contains "a view" if { input.view; not input.payload.name }`)
	protobuf := new(format.Protos).Find("google.protobuf.FieldDescriptorProto")
	for _, c := range []struct {
		in         *format.Format
		body, rule string
		view       bool
		unreadable bool
	}{
		{body: `{"type_name": "x"}`, rule: RulePolicy},
		{body: ``},
		{body: "\x81\xa9type_name\xa1x", unreadable: true},
		{body: `{"a": 1,}`, rule: RulePolicyError, unreadable: true},
		{body: `{"name": 1}`, view: true},
		{body: `{}`, view: true, rule: RulePolicy},
		{in: format.MessagePack, body: "\x81\xa9type_name\xa1x", rule: RulePolicy},
		{in: format.MessagePack, body: "\x81\xa9type_name\xa1y"},
		{in: format.MessagePack, body: `{"type_name": "y"}`, rule: RulePolicyError, unreadable: true},
		{in: protobuf, body: "\x32\x01x", rule: RulePolicy},
		{in: protobuf, body: "\x48\x02", rule: RulePolicy},
		{in: protobuf, body: "\x32\x01y\x48\x01"},
		{in: protobuf, body: "\x32\x01x\x32\x01y", rule: RulePolicyError, unreadable: true},
	} {
		facts := engine.flow(Publish, "kiosk", "low")
		facts.Format, facts.View = c.in, c.view
		for range 2 { // the second comes by way of the cache
			if decision := engine.verdict(facts, on("a", c.body)); decision.Rule != c.rule || decision.Unreadable != c.unreadable {
				t.Errorf("%q as %s: %+v", c.body, c.in, decision)
			}
		}
	}
}

func TestABodyThatNoRuleReadsIsNotUnreadable(t *testing.T) {
	engine := engineWith(t, `deny contains "secret" if { input.subject == "b"; input.payload.x }`)
	facts := engine.flow(Publish, "kiosk", "low")
	facts.Format = format.MessagePack
	if decision := engine.verdict(facts, on("a", "\xc1")); !decision.Allow || decision.Unreadable {
		t.Errorf("%+v", decision)
	}
}

func TestBlindPayloadRules(t *testing.T) {
	const reads = `deny contains "x" if { input.subject == "a.b"; input.payload.ssn }` + "\n"
	for rules, isBlind := range map[string]bool{
		reads: true,
		`deny contains "x" if input.payload.ssn # sluice:ignore`:                                         false,
		reads + `deny contains "y" if not input.payload`:                                                 false,
		reads + `deny contains "y" if { subject_matches("a.*", input.subject); not input.payload }`:      false,
		reads + `deny contains "y" if { startswith(input.subject, "b."); not input.payload }`:            true,
		reads + `deny contains "y" if not is_object(input.payload)`:                                      true,
		`deny contains "x" if { input.payload.ssn; not input.payload.consent }`:                          true,
		`deny contains "x" if not fine` + "\nfine if input.payload.ok":                                   false,
		`classify contains "high" if bad` + "\nbad if input.payload.ssn":                                 true,
		`classify contains "high" if bad` + "\nbad if input.payload.ssn\nbad if not input.payload":       false,
		`declassify := {"to": "low", "reason": "x"} if object.keys(input.payload) == {"count"}`:          false,
		`deny contains "x" if { input.subject in {"packed.a", "packed.b"}; input.payload.ssn == "123" }`: false,
	} {
		engine := mustLoad(t, writeSystem(t, map[string]string{
			"sluice.yaml": clinic + "  packed.>: {format: msgpack}\npolicy: [policy]\n", "policy/rules.rego": "package sluice\n" + rules,
		}), Options{})
		if blind := engine.BlindPayloadRules(); (len(blind) > 0) != isBlind || isBlind && blind[0].Line != 2 {
			t.Errorf("%s\ngot %v", rules, blind)
		}
	}
}

func TestWatchFollowsAProtoFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := watch(t, writeSystem(t, map[string]string{
			"sluice.yaml": clinic + "protos: [a.proto]\n", "a.proto": "syntax = 'proto3'; message A {}",
		}), Options{}, 2*time.Second)
		w.expectNothing()
		w.write("a.proto", "syntax = 'proto3'; message A {")
		w.expect("a.proto:1")
		w.write("a.proto", "syntax = 'proto3'; message A { bool b = 1; }")
		w.expect("applied", "recovered")
	})
}

func TestWatchFollowsAProfile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := watch(t, writeSystem(t, map[string]string{
			"sluice.yaml": "services: {lab: {clearance: high, profiles: [ours.yaml]}}", "ours.yaml": "releases: [{subject: a, fields: [b]}]",
		}), Options{}, 2*time.Second)
		w.expectNothing()
		w.write("ours.yaml", "releases: []")
		w.expect("applied")
	})
}
