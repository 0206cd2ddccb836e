package audit

import (
	"encoding/json"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"pgregory.net/rapid"
)

func TestLineFormat(t *testing.T) {
	record := Record{
		Time: time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC), Service: "lab", Action: "deliver", Sender: "ward", Receiver: "lab",
		Subject: "a.>", Reply: true, Queue: "q", Label: "high", Verdict: Blocked, Rule: "clearance", Reason: "naïve",
		Revision: "r1", Future: "f", TraceID: "t",
	}
	want := `{"v":1,"time":"2026-01-02T03:04:05Z","service":"lab","action":"deliver","sender":"ward","receiver":"lab",` +
		`"subject":"a.>","reply":true,"queue":"q","label":"high","verdict":"blocked","rule":"clearance","reason":"naïve",` +
		`"revision":"r1","future":"f","trace_id":"t"}` + "\n"
	if got := string(record.AppendLine(nil)); got != want {
		t.Errorf("got %s", got)
	}
	want = " blocked      deliver   ward -> lab  a.> [high] reply queue=q future=f trace=t  clearance: naïve\n"
	if got := string(record.AppendText(nil, false)); !strings.HasSuffix(got, want) {
		t.Errorf("got %s", got)
	}
}

func TestALineNamesWhatWasDoneToTheFields(t *testing.T) {
	record := Record{
		Action: "publish", Sender: "users", Subject: "a", Label: "low", Verdict: Redacted, Reason: "why",
		LeftOut: "score", Sealed: "street, email", Opened: "to", NotOpened: "notify", NoView: "no fit", ViewOnly: true,
	}
	const want = "users -> ?  a [low] view-only  why  left out: score  sealed: street, email  opened: to  not opened: notify  no view: no fit\n"
	if got := string(record.AppendText(nil, false)); !strings.HasSuffix(got, want) {
		t.Errorf("got %s", got)
	}
}

func TestAnyTextStaysOnOnePrintableLine(t *testing.T) {
	pieces := rapid.OneOf(rapid.String(), rapid.SampledFrom([]string{
		"\n", "\r", "\x1b[2J", "\x7f", "\u009b", "\u202e", "\u2028", "\U000e0041", "\xff", `"`, `\`,
	}))
	rapid.Check(t, func(t *rapid.T) {
		text := strings.Join(rapid.SliceOf(pieces).Draw(t, "text"), "")
		record := Record{Subject: text, Reason: text, Sender: text, Queue: text, Verdict: Verdict(text)}
		for _, line := range []string{string(record.AppendLine(nil)), string(record.AppendText(nil, false))} {
			body, ended := strings.CutSuffix(line, "\n")
			if !ended || !utf8.ValidString(body) || strings.ContainsFunc(body, func(r rune) bool { return !unicode.IsPrint(r) }) {
				t.Fatalf("%q", line)
			}
		}
		var back Record
		if err := json.Unmarshal(record.AppendLine(nil), &back); err != nil || utf8.ValidString(text) && back != record {
			t.Fatalf("read back %+v, %v", back, err)
		}
	})
}

func TestClippedBoundsUntrustedText(t *testing.T) {
	record := Record{Subject: "short", Reason: "x" + strings.Repeat("é", maxText)}.Clipped()
	if record.Subject != "short" || len(record.Reason) > maxText+len("…") || !strings.HasSuffix(record.Reason, "é…") {
		t.Errorf("subject %q, reason of %d bytes", record.Subject, len(record.Reason))
	}
}
