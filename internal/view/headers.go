package view

import (
	"bytes"
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/detect"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/natsheader"
)

// The headers of an error in the NATS service API.
const (
	errorText = "Nats-Service-Error"
	errorCode = "Nats-Service-Error-Code"
)

// header is one line of a message's headers.
type header struct {
	name, value []byte
	// carried is what every view has of it, whatever is listed.
	carried format.Action
	// steers is set for one that decides what the server or a KV client does with the message.
	steers bool
}

// headers is a message's header lines, taken apart.
type headers struct {
	all []header
	// steering has the names of the lines that steer, as only the first of a name does.
	steering [][]byte
	// isError and isMarker are set for a service's error and for a KV delete or purge.
	isError, isMarker bool
}

func (h *headers) parse(lines []byte) {
	*h = headers{all: h.all[:0], steering: h.steering[:0]}
	hasText := false
	for line := range bytes.Lines(lines) {
		name, value, _ := bytes.Cut(line, []byte(":"))
		next := header{name: name, value: bytes.Trim(value, " \t\r\n")}
		switch {
		case natsheader.Find(name, next.value).InView && !slices.ContainsFunc(h.steering, func(seen []byte) bool { return bytes.Equal(seen, name) }):
			h.steering, h.isMarker = append(h.steering, name), h.isMarker || string(name) == natsheader.KVOperation
			next.carried, next.steers = format.Keep, true
		case string(name) == errorCode && !h.isError:
			if h.isError, next.carried = true, format.Hide; isCode(next.value) {
				next.carried = format.Keep
			}
		case string(name) == errorText && !hasText:
			hasText, next.carried = true, format.Hide
		}
		h.all = append(h.all, next)
	}
	h.isError = h.isError || hasText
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

// steersWithAMatch reports whether a header that can be neither hidden nor dropped holds a match.
func (h *headers) steersWithAMatch(never detect.Set) bool {
	return slices.ContainsFunc(h.all, func(line header) bool { return line.steers && never.Match(line.value) })
}

// listing returns the place of a header among those that an entry lists, or -1.
func (e *entry) listing(name []byte) int {
	return slices.IndexFunc(e.Headers, func(listed config.Field) bool {
		// Equal lengths keep out the letters of other scripts that fold to ASCII.
		return len(name) == len(listed.Path) && bytes.EqualFold(name, []byte(listed.Path))
	})
}

// misfit returns why the headers keep an entry from applying, or "".
func (h *headers) misfit(e *entry) string {
	for _, line := range h.all {
		if at := e.listing(line.name); at >= 0 && !textFits(&e.Headers[at].Shape, line.value) {
			return e.badHeader[at]
		}
	}
	return ""
}

// appendView appends the lines that the given entries release to lines, and the names of the others to leftOut.
func (h *headers) appendView(lines []byte, leftOut [][]byte, applied []*entry, never detect.Set) ([]byte, [][]byte) {
	for _, line := range h.all {
		mark := line.carried
		for _, e := range applied {
			if at := e.listing(line.name); at >= 0 && e.Headers[at].Shape.Kind == config.ShapeHidden {
				mark = max(mark, format.Hide)
			} else if at >= 0 {
				mark = format.Keep
			}
		}
		if mark == format.Keep && never.Match(line.value) {
			mark = format.Hide
		}
		if mark != format.Keep {
			leftOut = append(leftOut, line.name)
		}
		if mark == format.Drop {
			continue
		}
		if lines = append(append(lines, line.name...), ": "...); mark == format.Hide {
			lines = append(lines, format.Withheld+"\r\n"...)
		} else {
			lines = append(append(lines, line.value...), "\r\n"...)
		}
	}
	return lines, leftOut
}
