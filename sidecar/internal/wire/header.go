package wire

import (
	"bytes"
	"iter"
	"slices"
	"unicode"
	"unicode/utf8"
)

// The headers that services and sidecars exchange.
const (
	LevelHeader   = "Sluice-Level"
	ContextHeader = "Sluice-Context"
	ParamsHeader  = "Sluice-Params"
	FromHeader    = "Sluice-From"
	DeniedHeader  = "Sluice-Denied"
	FutureHeader  = "Sluice-Future"
	TimeoutHeader = "Sluice-Timeout"
)

// Where the server names the subject and stream of a message that it republishes
// or returns to a direct get.
const (
	StoredSubjectHeader = "Nats-Subject"
	StreamHeader        = "Nats-Stream"
)

// SizeHeader gives the size of the body that a headers-only consumer leaves out.
const SizeHeader = "Nats-Msg-Size"

// MarkerHeader is on the marker that a stream stores when the last message of a subject expires.
const MarkerHeader = "Nats-Marker-Reason"

// ErrorHeader and ErrorCodeHeader report a failure in the NATS service API.
const (
	ErrorHeader     = "Nats-Service-Error"
	ErrorCodeHeader = "Nats-Service-Error-Code"
)

// MaxOwnHeaders bounds the Sluice-* header lines of one message, in bytes.
const MaxOwnHeaders = 8 << 10

const ownPrefix = "sluice-"

// Header is a header block taken apart. One value can be reused, and its slices
// hold until the next Parse or until the block changes.
type Header struct {
	// Status is what follows "NATS/1.0" on the first line.
	Status []byte
	// Own holds the Sluice-* lines, in any letter case, and Lines all others, byte for byte.
	Own, Lines []byte

	own, lines []byte // storage for when the two kinds are mixed
	// last caches the most recent short block, as the next message usually has the same one. ends holds the
	// offsets at which its status line and its Sluice-* lines end.
	last []byte
	ends [2]int
}

// longestRemembered is the longest block that is cached, which is enough for a stamp. A longer one probably
// holds a unique id, and will not come again.
const longestRemembered = 96

// Parse takes block apart, which may be empty. It reports false for one that
// parsers could read in different ways: bare CR or LF, a folded or nameless
// line, or a blank line anywhere but at the end.
func (h *Header) Parse(block []byte) bool {
	h.Status, h.Own, h.Lines = nil, nil, nil
	if len(block) == 0 {
		return true
	}
	if bytes.Equal(block, h.last) {
		h.Status, h.Own, h.Lines = block[len(version):h.ends[0]-2], block[h.ends[0]:h.ends[1]], block[h.ends[1]:len(block)-2]
		return true
	}
	if len(block) < len(version+"\r\n\r\n") || string(block[:len(version)]) != version || string(block[len(block)-2:]) != "\r\n" {
		return false
	}
	rest := block[len(version) : len(block)-2]
	first := lineLength(rest)
	if first < 0 {
		return false
	}
	status, all := rest[:first-2], rest[first:]
	ownEnd, mixed, viewSeen := 0, false, false
	for at := 0; at < len(all); {
		length := lineLength(all[at:])
		if length < 0 || all[at] <= ' ' || bytes.IndexByte(all[at:at+length], ':') <= 0 {
			return false
		}
		if isOwn(all[at:]) {
			isView := bytes.HasPrefix(all[at:], []byte(viewStart))
			mixed = mixed || at != ownEnd || viewSeen && !isView
			ownEnd, viewSeen = at+length, viewSeen || isView
		}
		at += length
	}
	h.Status, h.Own, h.Lines = status, all[:ownEnd], all[ownEnd:]
	if mixed {
		h.separate(all)
	} else if len(block) <= longestRemembered {
		h.last, h.ends = append(h.last[:0], block...), [2]int{len(version) + first, len(version) + first + ownEnd}
	}
	return true
}

// separate copies the header lines into Own and Lines when the two kinds are interleaved, as a client library
// may write headers in any order. It puts views last among the Sluice-* lines.
func (h *Header) separate(all []byte) {
	h.own, h.lines = h.own[:0], h.lines[:0]
	for line := range bytes.Lines(all) {
		if !isOwn(line) {
			h.lines = append(h.lines, line...)
		} else if !bytes.HasPrefix(line, []byte(viewStart)) {
			h.own = append(h.own, line...)
		}
	}
	for line := range bytes.Lines(all) {
		if bytes.HasPrefix(line, []byte(viewStart)) {
			h.own = append(h.own, line...)
		}
	}
	h.Own, h.Lines = h.own, h.lines
}

// lineLength returns the length of the first line with its CRLF, or -1 if it
// has none or holds another CR or LF.
func lineLength(text []byte) int {
	end := bytes.IndexByte(text, '\n')
	if end < 1 || bytes.IndexByte(text[:end], '\r') != end-1 {
		return -1
	}
	return end + 1
}

func isOwn(line []byte) bool {
	if hasVerb(line, ownPrefix) {
		return true
	}
	if !slices.ContainsFunc(line[:min(len(line), len(ownPrefix))], func(b byte) bool { return b >= utf8.RuneSelf }) {
		return false
	}
	// A client that trims and ignores case the Unicode way reads "ſluıce-" as ours too.
	name, _, _ := bytes.Cut(line, []byte(":"))
	name = bytes.TrimLeftFunc(name, func(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' })
	return hasVerb(bytes.ToLower(bytes.ToUpper(name)), ownPrefix)
}

// StatusCode returns the block's three-digit status, or 0.
func (h *Header) StatusCode() int {
	code, _ := cutField(h.Status)
	return max(ParseSize(code), 0)
}

// Fields yields the trimmed name and value of each of the given header lines.
func Fields(lines []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(name, value []byte) bool) {
		for line := range bytes.Lines(lines) {
			name, value, _ := bytes.Cut(line, []byte(":"))
			if !yield(bytes.TrimSpace(name), bytes.TrimSpace(value)) {
				return
			}
		}
	}
}

// Get returns the first value under name, in any letter case, or nil.
func Get(lines []byte, name string) []byte {
	for candidate, value := range Fields(lines) {
		if bytes.EqualFold(candidate, []byte(name)) {
			return value
		}
	}
	return nil
}

// AppendField appends one header line. Control characters in value become spaces.
func AppendField(lines []byte, name, value string) []byte {
	lines = append(append(lines, name...), ": "...)
	return append(AppendText(lines, value), "\r\n"...)
}

// AppendText appends text with its control characters made spaces.
func AppendText(out []byte, text string) []byte {
	for i := range len(text) {
		out = append(out, max(text[i], ' '))
	}
	return out
}
