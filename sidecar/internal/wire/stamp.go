package wire

import (
	"bytes"
	"errors"
	"strings"
)

// StampHeader is the one header that a sidecar adds. Its name stays outside
// "Nats-", parts of which the server strips when it copies a message.
const StampHeader = "Sluice-Stamp"

const stampVersion = "1"

// Stamp is a message's label and sender, as text. Streams store stamps, so
// every release must read this form:
//
//	Sluice-Stamp: 1;LABEL;SENDER[;KEY=VALUE]...
//
// The keys are c, the context; p, the labels of fields as "name=label" joined by
// commas; and d, the declared label. Readers skip other keys; s is set aside for a signature.
type Stamp struct {
	Label, From string
	// Context is "" unless the sender stated one.
	Context string
	// Params is "name=label" joined by ';', or "".
	Params string
	// Declared is what the subject declared for a message that was allowed to stay
	// below that, and otherwise "". It tells a release from a subject raised since.
	Declared string
}

// Errors of [ParseStamp].
var (
	ErrNoStamp  = errors.New("no stamp")
	ErrBadStamp = errors.New("the stamp is malformed, repeated, or of a newer version")
)

// Append appends the stamp's header line.
func (s Stamp) Append(lines []byte) []byte {
	value := stampVersion + ";" + s.Label + ";" + s.From
	if s.Context != "" {
		value += ";c=" + s.Context
	}
	if s.Params != "" {
		value += ";p=" + strings.ReplaceAll(s.Params, ";", ",")
	}
	if s.Declared != "" {
		value += ";d=" + s.Declared
	}
	return AppendField(lines, StampHeader, value)
}

// ParseStamp finds the stamp among a message's Sluice-* lines.
func ParseStamp(own []byte) (Stamp, error) {
	var parts []string
	for name, value := range Fields(own) {
		if !bytes.EqualFold(name, []byte(StampHeader)) {
			continue
		}
		if parts != nil {
			return Stamp{}, ErrBadStamp
		}
		parts = strings.Split(string(value), ";")
	}
	if parts == nil {
		return Stamp{}, ErrNoStamp
	}
	if len(parts) < 3 || parts[0] != stampVersion {
		return Stamp{}, ErrBadStamp
	}
	stamp := Stamp{Label: parts[1], From: parts[2]}
	for _, part := range parts[3:] {
		switch key, value, _ := strings.Cut(part, "="); key {
		case "c":
			stamp.Context = value
		case "d":
			stamp.Declared = value
		case "p":
			stamp.Params = strings.ReplaceAll(value, ",", ";")
		}
	}
	return stamp, nil
}
