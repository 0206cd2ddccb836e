package view

import (
	"bytes"
	"regexp"
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/natsheader"
)

// The headers of an error in the NATS service API.
const (
	errorText = "Nats-Service-Error"
	errorCode = "Nats-Service-Error-Code"
)

// traceState matches that header of W3C Trace Context: up to 32 vendors, each with a value.
var traceState = regexp.MustCompile(`^([a-z0-9][a-z0-9_*/@-]*=[ -+\--<>-~]+(,[ \t]*|$)){1,32}$`)

// header is one line of a message's headers.
type header struct {
	name, value []byte
	// carried is what a view has of it if no release lists it.
	carried format.Action
	// steers is set for a header that decides what the server or a KV client does with the message.
	steers bool
	// isFromServer is set for one that says where a stored message lies, without which a client cannot use it.
	isFromServer bool
	// isDetected is set once never_release has replaced it.
	isDetected bool
	// field is set if the header is a sealed field, and sealedText once a view has needed its sealed value.
	field      *config.Param
	sealedText []byte
}

// isClear reports whether a view may hold the line only with sealed text for its value.
func (h *header) isClear() bool { return h.field != nil && isClearText(h.value) }

// headers is a message's header lines, taken apart.
type headers struct {
	all []header
	// steering has the names of the lines that steer. Only the first line of each name does, as the server
	// reads no other.
	steering [][]byte
	// isError and isMarker are set for a service's error and for a KV delete or purge.
	isError, isMarker bool
}

func cutLine(line []byte) (name, value []byte) {
	name, value, _ = bytes.Cut(line, []byte(":"))
	return name, bytes.Trim(value, " \t\r\n")
}

// isHeader compares names as clients do, in any case.
func isHeader(name []byte, wanted string) bool {
	name = bytes.TrimRight(name, " \t")
	// Equal lengths keep out the letters of other scripts that fold to ASCII.
	return len(name) == len(wanted) && bytes.EqualFold(name, []byte(wanted))
}

func (h *headers) parse(lines []byte, isStored bool) {
	*h = headers{all: h.all[:0], steering: h.steering[:0]}
	hasText, parent, state := false, -1, -1
	for line := range bytes.Lines(lines) {
		var next header
		next.name, next.value = cutLine(line)
		switch name := next.name; {
		case natsheader.Find(name, next.value).InView && !slices.ContainsFunc(h.steering, func(seen []byte) bool { return bytes.Equal(seen, name) }):
			h.steering, h.isMarker = append(h.steering, name), h.isMarker || string(name) == natsheader.KVOperation
			next.carried, next.steers = format.Keep, true
		case isStored && natsheader.Find(name, next.value).FromServer:
			next.carried, next.isFromServer = format.Keep, true
		case string(name) == errorCode && !h.isError:
			if h.isError, next.carried = true, format.Hide; isCode(next.value) {
				next.carried = format.Keep
			}
		case string(name) == errorText && !hasText:
			hasText, next.carried = true, format.Hide
		case parent < 0 && isHeader(name, "traceparent") && isTraceParent(next.value):
			parent, next.carried = len(h.all), format.Keep
		case state < 0 && isHeader(name, "tracestate"):
			state = len(h.all)
		}
		h.all = append(h.all, next)
	}
	const longestTraceState = 512
	if h.isError = h.isError || hasText; parent >= 0 && state >= 0 && len(h.all[state].value) <= longestTraceState && traceState.Match(h.all[state].value) {
		h.all[state].carried = format.Keep
	}
}

// isTraceParent reports whether value is that header of W3C Trace Context: four hexadecimal numbers of fixed length.
func isTraceParent(value []byte) bool {
	const pattern = "00-00000000000000000000000000000000-0000000000000000-00"
	if len(value) != len(pattern) {
		return false
	}
	for i, b := range value {
		if isHex := b-'0' < 10 || b-'a' < 6; pattern[i] == '-' && b != '-' || pattern[i] == '0' && !isHex {
			return false
		}
	}
	return true
}

// isCode tells a code such as 404 or NOT_FOUND from text that a service put in its place.
func isCode(value []byte) bool {
	const longest, mostDigits = 32, 6
	digits := 0
	for _, b := range value {
		if b-'0' < 10 {
			digits++
		} else if (b|0x20)-'a' >= 26 && b != '_' && b != '-' && b != '.' {
			return false
		}
	}
	return len(value) <= longest && digits <= mostDigits
}

// findSealed notes which lines are among some sealed fields. If several name a line, the first counts.
func (h *headers) findSealed(fields []*config.Param) {
	for _, field := range fields {
		for i := 0; i < len(h.all) && field.Path == nil; i++ {
			if line := &h.all[i]; line.field == nil && isHeader(line.name, field.Header) {
				line.field = field
			}
		}
	}
}

// listing returns the index of a header among those that an entry lists, or -1.
func (e *entry) listing(name []byte) int {
	return slices.IndexFunc(e.Headers, func(listed config.Field) bool { return isHeader(name, listed.Path) })
}

func (e *entry) takesVerbatim(name []byte) bool {
	return slices.ContainsFunc(e.VerbatimHeaders, func(listed string) bool { return isHeader(name, listed) })
}

// selectHeaders fills in what a grant has of each header line. It returns why the entry does not apply, or "".
func (w *work) selectHeaders(g *grant) (whyNot string) {
	for i := range w.headers.all {
		if g.headers[i], whyNot = w.selectHeader(g, &w.headers.all[i]); whyNot != "" {
			return whyNot
		}
	}
	return ""
}

func (w *work) selectHeader(g *grant, line *header) (action format.Action, whyNot string) {
	lister, at, isVerbatim := g.entry, g.listing(line.name), g.takesVerbatim(line.name)
	for _, envelope := range w.envelopesOf(g) {
		if isVerbatim = isVerbatim || envelope.isMet && envelope.takesVerbatim(line.name); envelope.isMet && at < 0 {
			lister, at = envelope.entry, envelope.listing(line.name)
		}
	}
	conceals := at >= 0 && lister.Headers[at].Shape.Conceals()
	switch action = line.carried; {
	case line.isFromServer:
		return action, ""
	case conceals && !line.steers && (line.field == nil || lister.isUserWritten()):
		return concealment(&lister.Headers[at].Shape), ""
	case (at < 0 || !lister.isUserWritten()) && !line.steers && w.concealsHeader(line.name, g):
		if at >= 0 && !conceals {
			return format.Drop, lister.why(neededButConcealed, "the header "+lister.Headers[at].Path)
		}
		return min(action, format.Hide), ""
	case line.field != nil: // a sealed header needs no listing, and keepNothingClear seals it
		return format.Keep, ""
	case at >= 0 && !textFits(&lister.Headers[at].Shape, line.value):
		return format.Drop, lister.badHeader[at]
	case at >= 0:
		action = format.Keep
	}
	switch {
	case action != format.Keep || isVerbatim || !w.rules.never.Match(line.value):
		return action, ""
	case line.steers: // if message ids were hidden, they would all be equal, and the server would drop the messages as duplicates
		return format.Drop, g.matchInHeader
	}
	for _, envelope := range w.envelopesOf(g) {
		if at := envelope.listing(line.name); envelope.isMet && at >= 0 && !envelope.Headers[at].Shape.Conceals() {
			return format.Drop, envelope.why("the framework needs the header %s, which matches never_release; if that is harmless, list it under verbatim", envelope.Headers[at].Path)
		}
	}
	line.isDetected = true
	return format.Hide, ""
}

// append appends the lines as the actions say.
func (h *headers) append(lines []byte, actions []format.Action) []byte {
	for i, line := range h.all {
		if actions[i] == format.Drop {
			continue
		}
		switch lines = append(append(lines, line.name...), ": "...); actions[i] {
		case format.Hide:
			lines = append(lines, format.Withheld...)
		case format.Replace:
			lines = append(lines, line.sealedText...)
		case format.Keep:
			lines = append(lines, line.value...)
		}
		lines = append(lines, "\r\n"...)
	}
	return lines
}
