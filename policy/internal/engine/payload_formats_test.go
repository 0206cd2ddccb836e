package engine

import (
	"testing"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/policy/internal/builtin"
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
		facts := engine.flow(builtin.Publish, "kiosk", "low")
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
	facts := engine.flow(builtin.Publish, "kiosk", "low")
	facts.Format = format.MessagePack
	if decision := engine.verdict(facts, on("a", "\xc1")); !decision.Allow || decision.Unreadable {
		t.Errorf("%+v", decision)
	}
}
