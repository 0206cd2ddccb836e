package door

import (
	"bytes"
	"strconv"

	"github.com/sluice/sluice/internal/natsheader"
	"github.com/sluice/sluice/sidecar/internal/judge"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// This file puts views into the message that carries them over the bus, and takes them off again.

// maxInline bounds the views that travel in header lines, where a reader that knows
// nothing of views skips them. Larger ones follow the body.
const maxInline = 4 << 10

// carrier puts views into a message. Its buffers are reused from message to message.
type carrier struct{ own, payload, sent []byte }

// begin starts on a message. It notes which of the sender's headers have the name of one that the server adds,
// so that a reader does not copy them from the whole into a view.
func (c *carrier) begin(out *wire.Message) {
	c.own, c.payload, c.sent = append(c.own[:0], out.Own...), c.payload[:0], c.sent[:0]
	for name := range wire.Fields(out.Lines) {
		if natsheader.Find(name, nil).FromServer {
			c.sent = append(append(c.sent, name...), ',')
		}
	}
}

// add puts a view in a header line, or behind the body if it is large and inline is not set.
func (c *carrier) add(out *wire.Message, stamp, lines, payload []byte, inline bool) {
	trailing := !inline && len(payload) > 0 && len(c.own)+wire.InlineSize(payload) > maxInline
	c.own = wire.AppendView(c.own, stamp, lines, payload, c.sent, trailing)
	if out.Own = c.own; !trailing {
		return
	}
	if len(c.payload) == 0 {
		c.payload = append(c.payload, out.Payload...)
		wire.SetTrailing(c.own)
	}
	c.payload = append(c.payload, payload...)
	out.Payload = c.payload
}

// carriedViews is the views that came with the message in hand.
type carriedViews struct {
	all []wire.View
	// trailer holds the bodies of the large views, which follow the message's own body.
	trailer []byte
	// resized holds the message's header lines, if the size in them had to be corrected.
	resized []byte
}

// stampOf reads the stamp among a message's Sluice-* lines.
func (f *frame) stampOf(own []byte) *judge.Stamp {
	own, _ = wire.CutViews(own)
	return f.judge.Stamp(wire.WithoutCipherLines(own))
}

// readStamp reads a message's Sluice-* lines, and takes its views off its body. If the views are malformed, nothing
// shows where the body ends and they begin, so nobody gets the message.
func (f *frame) readStamp(own []byte, payload, lines *[]byte) *judge.Stamp {
	views := &f.carried
	if views.all = views.all[:0]; f.lastStamp.stamp != nil && bytes.Equal(own, f.lastStamp.own) {
		return f.lastStamp.stamp
	}
	own, viewLines := wire.CutViews(own)
	stamp := f.judge.Stamp(wire.WithoutCipherLines(own))
	if len(viewLines) == 0 && !stamp.Trailing {
		if !stamp.Encrypted { // the lines of an encrypted message seldom repeat
			f.lastStamp.own, f.lastStamp.stamp = append(f.lastStamp.own[:0], own...), stamp
		}
		return stamp
	}
	var wellFormed bool
	views.all, wellFormed = wire.AppendViews(views.all, viewLines)
	size := 0
	for i := range views.all {
		size += max(views.all[i].Trailing, 0)
	}
	stated, headersOnly := statedSize(*lines, *payload)
	if !headersOnly {
		stated = len(*payload)
	}
	switch {
	case !wellFormed || !stamp.Present || stamp.Trailing != (size > 0) && !stamp.Encrypted || size > stated:
		views.all = views.all[:0]
		return judge.Unreadable
	case !headersOnly:
		*payload, views.trailer = (*payload)[:stated-size], (*payload)[stated-size:]
	case size > 0:
		views.resized = appendResized(views.resized[:0], *lines, stated-size)
		*lines = views.resized
	}
	return stamp
}

// statedSize returns the size of a body that a headers-only consumer left out.
func statedSize(lines, payload []byte) (size int, headersOnly bool) {
	if len(payload) > 0 {
		return 0, false
	}
	for name, value := range wire.Fields(lines) {
		if string(name) == wire.SizeHeader {
			size, headersOnly = wire.ParseSize(value), true // the server's comes last
		}
	}
	return size, headersOnly
}

// appendResized appends lines with another size of the body in them, or none for a negative one.
func appendResized(out, lines []byte, size int) []byte {
	for line := range bytes.Lines(lines) {
		if !bytes.HasPrefix(line, []byte(wire.SizeHeader+":")) {
			out = append(out, line...)
		}
	}
	if size < 0 {
		return out
	}
	return append(strconv.AppendInt(append(out, wire.SizeHeader+": "...), int64(size), 10), "\r\n"...)
}

// unpack fills a face with a view that came with the message, and reports whether it can be decoded. Start is the
// offset of the view's body in the trailer. From the whole message it copies only the headers that the server added.
func (d *ToService) unpack(f *face, carried *wire.View, start int) bool {
	f.ownLines = carried.AppendStamp(f.ownLines[:0])
	f.status, f.stamp = nil, d.judge.Stamp(f.ownLines)
	var linesOK, bodyOK bool
	f.lines, linesOK = carried.AppendLines(f.lines[:0], f.stamp.Encrypted)
	f.data, bodyOK = carried.AppendBody(f.data[:0])
	if !linesOK || !bodyOK || f.stamp.View == "" {
		return false
	}
	sentByHand := countNames(carried.Sent)
	for line := range bytes.Lines(f.wholeLines) {
		name, _, _ := bytes.Cut(line, []byte(":"))
		if name = bytes.TrimSpace(name); !natsheader.Find(name, nil).FromServer {
			continue
		}
		switch {
		case sentByHand[string(name)] > 0: // the sender's come first
			sentByHand[string(name)]--
		case string(name) != wire.SizeHeader:
			f.lines = append(f.lines, line...)
		default:
			f.lines = appendResized(f.lines, nil, max(carried.Trailing, len(f.data)))
		}
	}
	f.cipherLines, f.flow.Header = wire.CutCipherLines(f.lines)
	switch f.flow.Payload = f.data; {
	case isBodyCutOff(f.wholeLines, f.wholePayload):
		f.flow.Payload = nil
	case carried.Trailing >= 0:
		f.flow.Payload = d.carried.trailer[start : start+carried.Trailing]
	}
	return true
}

func isBodyCutOff(lines, payload []byte) bool {
	_, headersOnly := statedSize(lines, payload)
	return headersOnly
}

// countNames counts each name of a server's header in a list that has a comma after each.
func countNames(list []byte) (counts map[string]int) {
	if len(list) == 0 {
		return nil
	}
	counts = map[string]int{}
	for name := range bytes.SplitSeq(list, []byte(",")) {
		if natsheader.Find(name, nil).FromServer {
			counts[string(name)]++
		}
	}
	return counts
}
