package audit

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

var verdictColours = map[Verdict]string{Allowed: "32", Blocked: "1;31", Audited: "33", Declassified: "36", Redacted: "35"}

// AppendText appends r as one line for a person to read, in local time. With
// colour, the verdict has an ANSI colour.
func (r Record) AppendText(line []byte, colour bool) []byte {
	verdict := fmt.Sprintf("%-12s", Printable(string(r.Verdict)))
	if colour {
		verdict = "\x1b[" + verdictColours[r.Verdict] + "m" + verdict + "\x1b[0m"
	}
	text := fmt.Sprintf("%-9s %s -> %s  %s [%s]", r.Action, cmp.Or(r.Sender, "?"), cmp.Or(r.Receiver, "?"), r.Subject, r.Label)
	if r.Reply {
		text += " reply"
	}
	if r.ViewOnly {
		text += " view-only"
	}
	for _, field := range [...]struct{ name, value string }{{"queue", r.Queue}, {"future", r.Future}, {"trace", r.TraceID}} {
		if field.value != "" {
			text += " " + field.name + "=" + field.value
		}
	}
	switch {
	case r.Rule != "" && r.Reason != "":
		text += "  " + r.Rule + ": " + r.Reason
	case r.Rule != "" || r.Reason != "":
		text += "  " + r.Rule + r.Reason
	}
	for _, change := range [...]struct{ name, value string }{
		{"left out", r.LeftOut}, {"sealed", r.Sealed}, {"opened", r.Opened}, {"not opened", r.NotOpened}, {"no view", r.NoView},
	} {
		if change.value != "" {
			text += "  " + change.name + ": " + change.value
		}
	}
	return fmt.Appendf(line, "%s %s %s\n", r.Time.Local().Format("15:04:05.000"), verdict, Printable(text))
}

// Printable returns text with all that could steer a terminal or hide from a
// reader written as a Go escape.
func Printable(text string) string {
	var shown strings.Builder
	for len(text) > 0 {
		char, size := utf8.DecodeRuneInString(text)
		if unicode.IsPrint(char) && (char != utf8.RuneError || size > 1) {
			shown.WriteRune(char)
		} else {
			quoted := strconv.Quote(text[:size])
			shown.WriteString(quoted[1 : len(quoted)-1])
		}
		text = text[size:]
	}
	return shown.String()
}
