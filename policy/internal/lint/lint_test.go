package lint_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/testbed/policyfiles"
	"github.com/sluice/sluice/policy"
)

// Each slip stands beside the form that was meant, which must load in silence.
func TestConditionsThatCannotHoldAreReported(t *testing.T) {
	const data = `{"closed": ["a"], "one": "a", "most": "10", "by": {"lab": {"days": 1}}, "none": {}}`
	for _, c := range []struct{ slip, meant, want string }{
		{`input.subject in data.clozed`, `input.subject in data.closed`, `no source sets data.clozed, so a rule that needs it never fires: did you mean "closed"?`},
		{`data.by[input.from].dayz`, `data.by[input.from].days`, `did you mean "days"?`},
		{`data.closed[input.subject]`, `data.none[input.subject].x`, `data.closed is a list, so write 'input.subject in data.closed'`},
		{`data.one.x`, `data.closed[_] == input.subject`, `data.one is of type string`},
		{`input.subject in data.one`, `input.subject == data.one`, `nothing is in it`},
		{`input.payload.n > data.most`, `input.payload.n > data.by.lab.days`, `data.most is text`},
		{`input.payload.n > "10"`, `input.payload.day > "2030-01-07"`, `take the quotes off "10"`},
		{`data.days > 0`, `data.days > 0 with data.days as 1`, `no source sets data.days`},
		{`data.lab.days > 0`, `data.by.lab.days > 0`, `there is data.by.lab`},
		{`data.lib.is_lap`, `data.lib.is_lab`, `did you mean "is_lab"?`},
		{`data.sluice.config.services.kisok.holds`, `data.sluice.config.services[input.from].holds`, `did you mean "kiosk"?`},
		{`input.subject == "orders.*"`, `input.subject == "orders.*"; input.action == "subscribe"`, `is compared as text`},
		{`startswith(input.subject, "orders.>")`, `startswith(input.subject, "orders.")`, `is compared as text`},
		{`subject_matches("orders*", input.subject)`, `subject_matches("orders.*", input.subject)`, `stands only for itself`},
		{`subject_matches("a.>.b", input.subject)`, `subject_matches("a.*.b", input.subject)`, `must be the last token`},
		{`subject_matches(input.subject, "a.>")`, `subject_matches(input.subject, "a.b")`, `the pattern comes first`},
		{`input.subject == "orders. new"`, `input.subject == "orders.new"`, `no subject is`},
		{"input.subject == \"a\u200b\"", `input.subject == "é"`, `invisible`},
		{`regex.match("(", input.subject)`, `regex.match("a.*", input.subject)`, `missing closing )`},
		{`"pih" in input.label.tags`, `"phi" in input.label.tags`, `unknown tag "pih": did you mean "phi"?`},
		{`input.declared.ceiling.level == "hihg"`, `input.declared.ceiling.level == "high"`, `unknown level`},
		{`input.label.level > "low"`, `not flows_to(input.label, "low")`, `by the alphabet`},
		{`input.action == "publish"; input.action == "reply"`, `input.action in {"publish", "reply"}; input.action == "reply"`, `cannot also be "publish"`},
		{`input.action == "subscribe"; input.payload.x == 1`, `input.action == "subscribe"; not input.payload.x`, `has no payload`},
		{`object.get(input, "subjcet", "") == "a"`, `object.get(input, "subject", "") == "a"`, `did you mean "subject"?`},
		{`object.get(input.headers, "X-Id", []) != []`, `object.get(input, ["headers", "x-id"], []) != []`, `lower case`},
		{`opa.runtime().env.CLOSED`, `data.none`, `opa.runtime is empty`},
		{`input.from == "sign"`, `input.destination.name == "sign"`, `sign has no sidecar`},
		{`false`, `true`, `always false`},
		{`input.from == "gone"`, "input.from == \"gone\" # sluice:ignore it comes back in May\n", `unknown service`},
	} {
		for body, want := range map[string]string{c.slip: c.want, c.meant: ""} {
			wantWarning(t, map[string]string{
				"sluice.yaml":      strings.Replace(policyfiles.Clinic, "subjects:", "  sign: {clearance: low, wrapped: false, publishes: [], subscribes: []}\nsubjects:", 1) + "policy: [policy]",
				"policy/a.rego":    "package sluice\ndeny contains 1 if {" + body + "}\ndeny contains 2 if data.lib.is_lab",
				"policy/lib.rego":  "package lib\nis_lab if input.from == \"lab\"",
				"policy/data.json": data,
			}, want)
		}
	}
}

func TestRulesThatComeUpEmptyAreReported(t *testing.T) {
	for rules, want := range map[string]string{
		`classify contains "high" if input.action == "deliver"`:                             "only to publish and reply",
		`classify contains "high" if input.action in {"deliver", "reply"}`:                  "",
		`classify contains "high" if { input.from == "lab"; input.service.name == "lab" }`:  "",
		`classify contains "top" if { input.from == "lab"; input.service.name == "kiosk" }`: `cannot also be "lab"`,
		`deny contains "a" if { input.from == "lab"; input.service.name == "kiosk" }`:       "",
		`classify contains "low"`: "the lowest has no effect",
		`deny contains sprintf("%v", [input.payload.id]) if input.payload.ssn`:                    "without input.payload.id leaves the reason undefined",
		`deny contains why if { why := concat("", [input.destination.name]) }`:                    "without input.destination leaves",
		`deny contains sprintf("%v", [input.payload.ssn]) if input.payload.ssn != ""`:             "",
		`deny contains sprintf("%v", [object.get(input.payload, "id", "")]) if input.payload.ssn`: "",
		"allow if helper\nhelper if input.from == \"lab\"":                                        "nothing uses the rule allow",
		"allow := true\ndeny contains \"allow\"":                                                  "nothing uses the rule allow",
		`levels.violation contains {"rule": "queue"}`:                                             "nothing uses the rule violation",
		"": "the policy has no rules",
	} {
		wantWarning(t, map[string]string{"policy/a.rego": "package sluice\n" + rules}, want)
	}
}

func TestOtherPackages(t *testing.T) {
	const ours = "\ndeny contains 1 if input.subject == \"a\""
	for module, want := range map[string]string{
		"package sluice.money" + ours:                                                                       "b.rego:2: Sluice asks only package sluice for deny, so this one in sluice.money has no effect",
		"package slucie" + ours:                                                                             "this one in slucie",
		"package main" + ours:                                                                               "this one in main",
		"package policies.sluice" + ours:                                                                    "this one in policies.sluice",
		"package main\ndeny contains 1 if input.subjcet":                                                    "this one in main",
		"package Sluice\ndeny contains 1 if input.verb":                                                     "this one in Sluice",
		"package sluice.level\nallow := false":                                                              "nothing uses the rule allow",
		"package money\nblock if input.subject == \"a\"":                                                    "nothing uses the rule block",
		"package lib" + ours:                                                                                "this one in lib",
		"package k8s\nviolation if input.review.kind == input.object.kind":                                  "",
		"package gateway\nallow if input.verb == \"read\"":                                                  "",
		"package main\ndeny contains 1 if input.kind == \"Pod\"":                                            "",
		"package main\ndeny contains 1 if input[_].Cmd == \"from\"":                                         "",
		"package main\ndeny[x] { x := parse_config(input.spec) }":                                           "",
		"package gateway\nallow if input.headers.Authorization == data.token[input.client]":                 "",
		"package lib\n# METADATA\n# title: a\nadmin if input.user.admin\n# METADATA\n# title: b\nf(x) := x": "",
	} {
		engine := wantWarning(t, map[string]string{
			"policy/a.rego": "package sluice\nimport data.lib\ndeny contains lib.reason", "policy/lib.rego": "package lib\nreason := \"no\"",
			"policy/b.rego": module,
		}, want)
		if engine == nil {
			continue
		}
		facts := policy.Facts{Action: policy.Publish, Service: engine.System().Service("kiosk"), From: "kiosk"}
		if decision, _ := engine.Plan(facts).Decide(policy.Message{}); decision.Reason != "no" {
			t.Errorf("beside %q, Sluice's own rule does not apply", module)
		}
	}
}

func TestWhatSluiceUsesIsCheckedInAnyPackage(t *testing.T) {
	for module, want := range map[string]string{
		"package lib\nx if input.subjcet":   `lib.rego:2: undefined ref: input.subjcet`,
		"package lib\nx { input.from }":     `lib.rego:2: ` + "`if` keyword is required",
		"package lib\nx if y\ny if nope(1)": `undefined function nope`,
	} {
		for _, use := range []string{"data.lib.x", "data.lib[input.subject]", "count(data.lib) > 0"} {
			file := policyfiles.WriteSystem(t, map[string]string{"policy/a.rego": "package sluice\ndeny contains 1 if " + use, "policy/lib.rego": module})
			if _, err := policy.Load(t.Context(), file, policy.Options{}); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s: got %v, want %s", use, err, want)
			}
		}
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
		engine := mustLoad(t, policyfiles.WriteSystem(t, map[string]string{
			"sluice.yaml": policyfiles.Clinic + "  packed.>: {format: msgpack}\npolicy: [policy]\n", "policy/rules.rego": "package sluice\n" + rules,
		}), policy.Options{})
		if blind := engine.BlindPayloadRules(); (len(blind) > 0) != isBlind || isBlind && blind[0].Line != 2 {
			t.Errorf("%s\ngot %v", rules, blind)
		}
	}
}

func TestWarnings(t *testing.T) {
	for rules, want := range map[string]string{
		`deny contains "a" if input.from == "kisok"`:              `unknown service "kisok": did you mean "kiosk"?`,
		`deny contains "a" if input.label.level == "hihg"`:        `unknown level "hihg"`,
		`deny contains "a" if flows_to("high+pih", input.label)`:  `unknown tag "pih"`,
		`classify contains "secret"`:                              `unknown level "secret"`,
		`declassify := {"to": "public", "reason": "a"}`:           `unknown level "public"`,
		`denny contains "a" if input.from == "lab"`:               `nothing uses the rule denny, so it has no effect: did you mean "deny"?`,
		"helper if input.from == \"\"\ndeny contains 1 if helper": "",
	} {
		warnings := mustLoad(t, policyfiles.WriteSystem(t, map[string]string{"policy/rules.rego": "package sluice\n" + rules}), policy.Options{}).Warnings()
		if want == "" && len(warnings) == 0 {
			continue
		}
		if want == "" || len(warnings) != 1 || !strings.Contains(warnings[0], "rules.rego:2: "+want) {
			t.Errorf("%s: got %q", rules, warnings)
		}
	}
	for want, files := range map[string]map[string]string{
		"hold no .rego file":           nil,
		"no file is in package sluice": {"policy/a.rego": "package sluce\ndeny contains 1"},
	} {
		if warnings := mustLoad(t, policyfiles.WriteSystem(t, files), policy.Options{}).Warnings(); len(warnings) != 1 || !strings.Contains(warnings[0], want) {
			t.Errorf("got %q, want %q", warnings, want)
		}
	}
}
