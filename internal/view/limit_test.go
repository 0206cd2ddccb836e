package view_test

import (
	"testing"

	"github.com/sluice/sluice/labels"
)

func TestAReleaseAboveWhatTheSubjectMayCarrySpoilsNoOtherSource(t *testing.T) {
	for limit, want := range map[string]string{"mid": `{"a":1,"b":2}`, "low": `{"a":1}`} {
		// The field under params raises the subject's ceiling, but not what its other fields may be.
		r := rigOf(t, "levels: [low, mid, high]\nsubjects: {s: {max: "+limit+", params: {c: high}}}\n"+
			"services: {a: {clearance: high, releases: [{subject: s, fields: [a]}, {subject: s, to: mid, fields: [b]}]}}")
		r.readers = []labels.Label{r.label("mid")}
		views, whyNot := r.send("", []byte(`{"a":1,"b":2,"c":3}`))
		if len(views) != 1 || string(views[0].Body) != want || views[0].Label != r.label(limit) {
			t.Errorf("with max %s: got %v (%s), want %s", limit, views, whyNot, want)
		}
	}
}
