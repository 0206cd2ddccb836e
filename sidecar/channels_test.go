package sidecar_test

import (
	"testing"
)

func TestAHighReplySubjectThatLooksLikeAnInboxKeepsItsLevel(t *testing.T) {
	t.Parallel()
	b := newBed(t, ward)
	lab := b.connect("lab")
	lab.answer("notes", "noted")
	low, cleared := b.connect("kiosk").listen(">"), b.connect("doctor").listen("results.>")
	must(t, b.connect("vault").PublishRequest("notes", "results.the-secret.AAAAAAAAAAAAAAAAAAAAAA", nil))
	equal(t, "label", cleared.expect("noted").Header.Get("Sluice-Level"), "high")
	lab.send("news", "low")
	low.expect("low")
}
