package wire

import (
	"bytes"
	"encoding/base64"
	"strconv"
)

// ViewHeader carries one view of a message: a copy with a lower label, for services that are not cleared for
// the whole message. Streams store these lines, so every release must read this form:
//
//	Sluice-View: STAMP|HEADERS|BODY|SENT
//
// They follow all other Sluice-* lines, the highest view first. STAMP is the value
// of the view's own stamp, and HEADERS its header lines in base64. BODY is base64 too,
// or "#N" for N bytes that follow the message's own body, in the order of the lines.
// SENT is described at [View].
const ViewHeader = "Sluice-View"

const viewStart = ViewHeader + ": "

var viewEncoding = base64.RawURLEncoding

// View is a Sluice-View line taken apart. It shares the line's memory.
type View struct {
	// Stamp is the value of its stamp.
	Stamp []byte
	// Sent lists the message's headers that look like the server's own but were written by the sender. Each
	// name is followed by a comma.
	Sent []byte
	// Trailing is the size of a body that follows the message's, or -1.
	Trailing int

	lines, body []byte
}

// InlineSize returns the room that a body takes in its line.
func InlineSize(body []byte) int { return viewEncoding.EncodedLen(len(body)) }

// AppendView appends the line of a view. Stamp is the line of its stamp.
func AppendView(own, stamp, lines, body, sent []byte, trailing bool) []byte {
	own = append(append(own, viewStart...), stamp[len(stampStart):len(stamp)-len("\r\n")]...)
	own = append(viewEncoding.AppendEncode(append(own, '|'), lines), '|')
	if trailing {
		own = strconv.AppendInt(append(own, '#'), int64(len(body)), 10)
	} else {
		own = viewEncoding.AppendEncode(own, body)
	}
	return append(append(append(own, '|'), sent...), "\r\n"...)
}

// CutViews splits a message's Sluice-* lines into its views and all that precedes them.
func CutViews(own []byte) (rest, views []byte) {
	for at := 0; ; {
		length := bytes.IndexByte(own[at:], '\n') + 1
		if at += length; length == 0 || at == len(own) {
			return own, nil
		}
		if bytes.HasPrefix(own[at:], []byte(viewStart)) {
			return own[:at], own[at:]
		}
	}
}

// AppendViews parses the lines that CutViews found, and reports false if one is malformed.
func AppendViews(all []View, lines []byte) ([]View, bool) {
	for line := range bytes.Lines(lines) {
		var v View
		rest, isView := bytes.CutPrefix(bytes.TrimSuffix(line, []byte("\r\n")), []byte(viewStart))
		v.Stamp, rest, _ = bytes.Cut(rest, []byte("|"))
		v.lines, rest, _ = bytes.Cut(rest, []byte("|"))
		var complete bool
		if v.body, v.Sent, complete = bytes.Cut(rest, []byte("|")); !isView || !complete {
			return all, false
		}
		v.Trailing = -1
		if size, ok := bytes.CutPrefix(v.body, []byte("#")); ok {
			if v.Trailing, v.body = ParseSize(size), nil; v.Trailing < 0 {
				return all, false
			}
		}
		all = append(all, v)
	}
	return all, true
}

// AppendStamp appends the line of the view's stamp.
func (v *View) AppendStamp(own []byte) []byte {
	return append(append(append(own, stampStart...), v.Stamp...), "\r\n"...)
}

// AppendLines appends the view's header lines, and reports false if they are malformed.
// Those of an encrypted view start with the lines that [CutCipherLines] finds.
func (v *View) AppendLines(lines []byte, encrypted bool) ([]byte, bool) {
	start := len(lines)
	lines, err := viewEncoding.AppendDecode(lines, v.lines)
	if encrypted {
		cipher, _ := CutCipherLines(lines[start:])
		start += len(cipher)
	}
	for at := start; err == nil && at < len(lines); {
		length := lineLength(lines[at:])
		if length < 0 || lines[at] <= ' ' || isOwn(lines[at:]) {
			return lines, false
		}
		at += length
	}
	return lines, err == nil
}

// AppendBody appends a body that is in the line, and reports false if it is malformed.
func (v *View) AppendBody(body []byte) ([]byte, bool) {
	body, err := viewEncoding.AppendDecode(body, v.body)
	return body, err == nil
}
