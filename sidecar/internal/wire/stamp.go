package wire

import (
	"bytes"
	"errors"
	"strings"
)

// StampHeader is the one header that a sidecar adds. Its name stays outside
// "Nats-", parts of which the server strips when it copies a message.
const StampHeader = "Sluice-Stamp"

const (
	stampStart   = StampHeader + ": "
	stampVersion = "1"
	// trailingVersion is for a message whose body ends in views. A reader that knows
	// nothing of those must withhold it.
	trailingVersion = "2"
	// encryptedVersion is for an encrypted face, whose body may end in views too.
	encryptedVersion = "3"
)

// The values of [Stamp.View].
const (
	// PartView is a face that leaves something out.
	PartView = "part"
	// SealedView is a face that leaves nothing out, and has sealed text in place of some values.
	SealedView = "sealed"
	// WholeView is a message that was released with nothing left out.
	WholeView = "whole"
)

// Stamp is a message's label and sender, as text. Streams store stamps, so
// every release must read this form:
//
//	Sluice-Stamp: 1;LABEL;SENDER[;KEY=VALUE]...
//
// The keys are c, the context; p, the labels of fields as "name=label" joined by
// commas; d, the declared label; r, the rest; v, the kind of view; and w, for a wrapped
// future. Readers skip other keys; s is set aside for a signature.
type Stamp struct {
	Label, From string
	// Context is "" unless the sender stated one.
	Context string
	// Params is "name=label" joined by ';', or "".
	Params string
	// Declared is what the subject declared for a message that was allowed to stay
	// below that, and otherwise "". It tells a release from a subject raised since.
	Declared string
	// Rest is the least label of any view that a reader may make of the message. This release writes
	// Label here. Earlier ones wrote the label of all but the declared fields, or nothing.
	Rest string
	// View is "" for a message at its own label.
	View string
	// Trailing is set by ParseStamp if the body ends in views.
	Trailing bool
	// Wraps is set on the ciphertext that holds a whole future.
	Wraps bool
	// Encrypted is set by ParseStamp for an encrypted face.
	Encrypted bool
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
	if s.Rest != "" {
		value += ";r=" + s.Rest
	}
	if s.View != "" {
		value += ";v=" + s.View
	}
	if s.Wraps {
		value += ";w=future"
	}
	return AppendField(lines, StampHeader, value)
}

// SetTrailing makes the stamp that own starts with say that the body ends in views.
func SetTrailing(own []byte) {
	if version := own[len(stampStart):]; version[0] == stampVersion[0] {
		copy(version, trailingVersion)
	}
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
	if len(parts) < 3 || parts[0] != stampVersion && parts[0] != trailingVersion && parts[0] != encryptedVersion {
		return Stamp{}, ErrBadStamp
	}
	stamp := Stamp{Label: parts[1], From: parts[2], Trailing: parts[0] == trailingVersion}
	stamp.Encrypted = parts[0] == encryptedVersion
	for _, part := range parts[3:] {
		switch key, value, _ := strings.Cut(part, "="); key {
		case "c":
			stamp.Context = value
		case "d":
			stamp.Declared = value
		case "r":
			stamp.Rest = value
		case "v":
			stamp.View = value
		case "w":
			stamp.Wraps = true
		case "p":
			stamp.Params = strings.ReplaceAll(value, ",", ";")
		}
	}
	return stamp, nil
}
