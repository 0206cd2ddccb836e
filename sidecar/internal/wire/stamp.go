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
	// trailingVersion is for a message that has views appended to its body. A release that does not know this
	// version withholds the message, as it must.
	trailingVersion = "2"
	// encryptedVersion is for an encrypted message or view, which may have views appended to its body too.
	encryptedVersion = "3"
)

// The values of [Stamp.View].
const (
	// PartView is a view that leaves something out.
	PartView = "part"
	// SealedView is a view that leaves nothing out, but has sealed text in place of some values.
	SealedView = "sealed"
	// WholeView is a message that was released with nothing left out.
	WholeView = "whole"
)

// Stamp is a message's label and sender, as text. Streams store stamps, so
// every release must read this form:
//
//	Sluice-Stamp: 1;LABEL;SENDER[;KEY=VALUE]...
//
// The keys are c for Context, p for Params (joined by commas), d for Declared, r for Rest, v for View and w
// for Wraps. Readers skip other keys; s is set aside for a signature.
type Stamp struct {
	Label, From string
	// Context is "" unless the sender stated one.
	Context string
	// Params is "name=label" joined by ';', or "".
	Params string
	// Declared is the subject's label at the time of sending, if the message was allowed to stay below it,
	// and otherwise "". It lets a reader tell a deliberate release from a message whose subject was raised
	// after it was stored.
	Declared string
	// Rest is the lowest label that a view may have, if the receiver's sidecar makes one of this message.
	// This release writes Label here. Earlier ones wrote the label of everything but the declared fields, or
	// nothing.
	Rest string
	// View is one of the constants above, or "" if this is the original message.
	View string
	// Trailing is set by ParseStamp if the body ends in views.
	Trailing bool
	// Wraps is set on the ciphertext that holds a whole future.
	Wraps bool
	// Encrypted is set by ParseStamp for an encrypted message or view.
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
