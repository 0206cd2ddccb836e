package audit

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// FormatVersion is the "v" of each line. Fields are added without changing it.
const FormatVersion = 1

// maxText bounds each untrusted field. The server's default limit on a whole
// protocol line is the same, so real subjects are never cut.
const maxText = 4096

// untrustedTexts returns the fields of r that traffic or a policy can fill.
func (r *Record) untrustedTexts() [12]*string {
	return [...]*string{&r.Sender, &r.Receiver, &r.Subject, &r.Queue, &r.Reason, &r.Future, &r.TraceID, &r.LeftOut, &r.Sealed, &r.Opened, &r.NotOpened, &r.NoView}
}

// Clipped returns r with its untrusted text cut short, so that a queue of
// records is bounded in bytes too.
func (r Record) Clipped() Record {
	for _, text := range r.untrustedTexts() {
		if len(*text) > maxText {
			*text = strings.ToValidUTF8((*text)[:maxText], "") + "…"
		}
	}
	return r
}

// AppendLine appends r as one line of JSON that is safe to show on a terminal.
func (r Record) AppendLine(line []byte) []byte {
	var encoded bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	versioned := struct {
		Version int `json:"v"`
		Record
	}{FormatVersion, r}
	if encoder.Encode(versioned) != nil {
		// Only a time outside the years 0 to 9999 cannot be encoded.
		versioned.Time = Record{}.Time
		_ = encoder.Encode(versioned)
	}
	// JSON leaves DEL, the C1 controls and the bidirectional overrides as they are.
	for _, char := range encoded.String() {
		if char == '\n' || unicode.IsPrint(char) {
			line = utf8.AppendRune(line, char)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, char) {
			line = fmt.Appendf(line, `\u%04x`, unit)
		}
	}
	return line
}
