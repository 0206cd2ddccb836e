package wire

import (
	"bytes"
	"errors"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
)

func isSluiceName(name string) bool {
	return strings.HasPrefix(strings.ToUpper(strings.TrimSpace(name)), "SLUICE-")
}

func FuzzAClientFindsNoSluiceHeaderInWhatIsKept(f *testing.F) {
	for _, lines := range []string{
		"", "A: b\r\n", "Sluice-Level: low\r\nA: b\r\n", "A: b\r\nsLUICE-stamp:1;low;x\r\nC: d\r\nSluice-From: x\r\n",
		"A: b\nSluice-Level: low\r\n", "A: b\r\n Sluice-Level: low\r\n", "A: b\r\n\r\nSluice-Level: low\r\n",
		"\u017fluice-Level: low\r\n", "slu\u0131ce-Level: low\r\n", "\u00a0Sluice-Level: low\r\n", "A: b\rSluice-Level: low\r\n", "nameless\r\n",
	} {
		f.Add([]byte("NATS/1.0\r\n" + lines + "\r\n"))
	}
	f.Add([]byte("NATS/1.0 503 none\r\n\r\n"))
	f.Fuzz(func(t *testing.T, block []byte) {
		var header Header
		if len(block) == 0 || !header.Parse(block) {
			t.Skip()
		}
		kept := Message{Status: header.Status, Lines: header.Lines}
		decoded, _ := nats.DecodeHeadersMsg(kept.AppendHeader(nil)) // nothing, if the client rejects it
		for name := range decoded {
			if isSluiceName(name) {
				t.Fatalf("%q survives in %q", name, header.Lines)
			}
		}
		lines := func(text []byte) []string { return slices.Sorted(strings.Lines(string(text))) }
		all := Message{Status: header.Status, Own: header.Own, Lines: header.Lines}
		if !slices.Equal(lines(all.AppendHeader(nil)), lines(block)) {
			t.Fatalf("%q became %q", block, all.AppendHeader(nil))
		}
	})
}

func TestOtherHeadersKeepTheirBytesAndOrder(t *testing.T) {
	var header Header
	if !header.Parse([]byte("NATS/1.0\r\nb:  1 \r\nSluice-Level: x\r\nA:2\r\nb: \xff\r\nSluicegate: 3\r\n\r\n")) {
		t.Fatal("refused")
	}
	if want := "b:  1 \r\nA:2\r\nb: \xff\r\nSluicegate: 3\r\n"; string(header.Lines) != want {
		t.Fatalf("got %q, want %q", header.Lines, want)
	}
}

var stampWord = regexp.MustCompile(`^[\w+-]+$`)

func FuzzAStampReadsBackAsWritten(f *testing.F) {
	f.Add("high+phi", "lab", "low", "patient", "high")
	f.Fuzz(func(t *testing.T, label, from, context, field, fieldLabel string) {
		for _, word := range []string{label, from, context, field, fieldLabel} {
			if !stampWord.MatchString(word) {
				t.Skip()
			}
		}
		want := Stamp{
			Label: label, From: from, Context: context, Params: field + "=" + fieldLabel + ";a.b=" + label,
			Declared: fieldLabel, Rest: context, View: PartView,
		}
		if got, err := ParseStamp(want.Append(nil)); err != nil || got != want {
			t.Fatalf("got %+v, %v; want %+v", got, err, want)
		}
	})
}

func FuzzAStampIsNeverTakenForAbsentOrChosenAmongTwo(f *testing.F) {
	for _, lines := range []string{
		"Sluice-Stamp: 1;high;lab;s=abc;c=low", "Sluice-Stamp: 2;high;lab", "Sluice-Stamp:", "Sluice-Level: high",
		"Sluice-Stamp: 1;high;lab\r\nSLUICE-STAMP: 1;low;lab", "Sluice-Stamp: 1;high",
	} {
		f.Add([]byte(lines + "\r\n"))
	}
	stampLine := regexp.MustCompile(`(?im)^sluice-stamp:`)
	f.Fuzz(func(t *testing.T, own []byte) {
		count := len(stampLine.FindAll(own, -1))
		stamp, err := ParseStamp(own)
		if count > 0 && errors.Is(err, ErrNoStamp) || count > 1 && err == nil {
			t.Fatalf("%q has %d stamps and gave %+v, %v", own, count, stamp, err)
		}
		if err == nil && !bytes.Contains(own, []byte(map[bool]string{false: "1;", true: "2;"}[stamp.Trailing]+stamp.Label+";"+stamp.From)) {
			t.Fatalf("%q gave %+v", own, stamp)
		}
	})
}
