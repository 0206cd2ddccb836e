package analysis_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/cmd/sluice/internal/analysis"
)

func TestABlockedPublishThatIsRetriedIsALoop(t *testing.T) {
	const billing = "billing high, publishes: [paid], subscribes: [due], "
	for keys, want := range map[string]string{
		"profiles: [watermill]": "warning redelivery-loop billing paid interface",
		"streams: [DUE]":        "note redelivery-loop billing paid interface",
		"profiles: [nestjs]":    "",
		"profiles: [watermill], releases: [{subject: paid, fields: [id]}]": "",
	} {
		system := parse(t, file("due: {max: high}", "users high, holds: high, publishes: [due]", billing+keys))
		if got := summary(check(t, system, analysis.Policy{}), analysis.RedeliveryLoop); got != want {
			t.Errorf("%s: got %q, want %q", keys, got, want)
		}
	}
}

func TestAnEnvelopeIsNamedAndNotSpelledOut(t *testing.T) {
	system := parse(t, file("", "users high, holds: high, subscribes: [get], profiles: [nestjs], releases: [{replies: get, fields: {response.ok: boolean}}]"))
	report := check(t, system, analysis.Policy{})
	if text := report.Text(); !strings.Contains(text, "response.ok: boolean, in the envelope of nestjs\n") {
		t.Error(text)
	}
	if listed := report.Services["users"].Releases[0]; len(listed.Parts) < 2 || *listed.Bits < 100 {
		t.Errorf("the envelope's parts are not counted: %+v", listed)
	}
}
