package policy_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/testbed/policyfiles"
	"github.com/sluice/sluice/policy"
)

func TestWhoMayDeclassify(t *testing.T) {
	const head = `declassify := {"to": "low", "reason": "a"}`
	for rules, want := range map[string]string{
		`deny contains "a" if false`:                                    "",
		head + ` if { input.payload.a; input.service.name == "stats" }`: "stats",
		head + ` if input.from in {"lab", "kiosk"}`:                     "lab kiosk",
		head + ` if not input.service.name == "stats"`:                  "lab billing stats kiosk",
		head + ` if input.service.name != "stats"`:                      "lab billing stats kiosk",
		head + ` if input.from == "lab" with input.from as "lab"`:       "lab billing stats kiosk",
		head + ` if { input.from == "lab" } else := {}`:                 "lab billing stats kiosk",
		"default " + head: "lab billing stats kiosk",
		`declassify.to := "low" if input.from == "stats"`: "stats",
	} {
		text := "package sluice\n" + rules + "\n" + `classify contains "high" if input.service.name == "billing"`
		engine, err := policy.Load(t.Context(), policyfiles.WriteSystem(t, map[string]string{"policy/rules.rego": text}), policy.Options{})
		if err != nil {
			t.Fatal(err)
		}
		var got []string
		for _, service := range engine.System().Services {
			if engine.MayDeclassify(service) {
				got = append(got, service.Name)
			}
			if engine.MayClassify(service) != (service.Name == "billing") {
				t.Errorf("MayClassify(%s) is wrong", service.Name)
			}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: got %q, want %q", rules, got, want)
		}
	}
}
