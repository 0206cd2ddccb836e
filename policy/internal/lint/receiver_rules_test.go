package lint_test

import (
	"fmt"
	"testing"

	"github.com/sluice/sluice/internal/testbed/policyfiles"
	"github.com/sluice/sluice/policy"
)

func TestReceiverRules(t *testing.T) {
	const helpers = `
receiving if input.action in {"deliver", "get"}
sending if input.action == "publish"
opted_out if input.payload.user.opt_out`
	for body, want := range map[string]string{
		`input.action == "deliver"; input.payload.opt_out`:                             "[>] [] false [[opt_out]] []",
		`input.action == "get"; input.payload.items[_].sku == "x"`:                     "[>] [] true [[items sku]] []",
		`input.action != "publish"; input.subject == "a.b"; input.headers["x-tenant"]`: "[a.b] [] false [] [x-tenant]",
		`input.service.name == "lab"; object.get(input.payload, "a", 0) == 1`:          "[>] [lab] false [[]] []",
		`receiving; opted_out`:  "[>] [] false [[user opt_out]] []",
		`input.payload.opt_out`: "",
		`input.action in {"publish", "deliver"}; input.payload.opt_out`:          "",
		`sending; input.service.name == "lab"; input.payload.opt_out`:            "",
		`input.action == "deliver"; input.from == "lab"`:                         "",
		`input.action == "deliver"; not input.view; input.payload.opt_out`:       "",
		"# sluice:ignore\n" + `input.action == "deliver"; input.payload.opt_out`: "",
	} {
		file := policyfiles.WriteSystem(t, map[string]string{"policy/p.rego": "package sluice\ndeny contains \"no\" if { " + body + " }" + helpers})
		got := ""
		for _, rule := range mustLoad(t, file, policy.Options{}).ReceiverRules() {
			got += fmt.Sprint(rule.Subjects, rule.Services, rule.OnlyGets, rule.Fields, rule.Headers)
		}
		if got != want {
			t.Errorf("%s:\n got %s\nwant %s", body, got, want)
		}
	}
}
