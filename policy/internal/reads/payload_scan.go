package reads

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"strings"
	"unicode/utf8"

	"github.com/sluice/sluice/policy/internal/syntax"
)

// maxOpenKeys bounds the keys of an object and those round it, and so the search for a repeated one.
const maxOpenKeys = 256

// cannotStartJSON is true only of a body that parsePayload takes for something other than JSON.
func cannotStartJSON(first byte) bool {
	return first != '{' && strings.IndexByte("[\"-0123456789tfn \t\r\n\xef", first) < 0
}

// findInJSON sets values to what lies at the places below root, in one pass that
// allocates nothing. It reports true only for a body that parsePayload accepts, and
// false also for some rare ones that it does: those with an escape in a key, with
// very many keys, or with a byte-order mark.
func findInJSON(body []byte, root *place, values *[MaxPlaces]found) bool {
	s := jsonScanner{body: body}
	end := s.value(skipSpace(body, 0), 0, root, values)
	return end > 0 && skipSpace(body, end) == len(body) && s.count <= MaxPayloadValues && len(body) < 1<<31
}

// jsonScanner's methods take an offset into body, and return the one after what they read, or 0 if they cannot.
type jsonScanner struct {
	body []byte
	// count is that of keys and values.
	count int
	// keys[:open] are the offsets of the keys so far of each open object.
	open int
	keys [maxOpenKeys]uint32
}

func skipSpace(body []byte, i int) int {
	for uint(i) < uint(len(body)) && body[i] <= ' ' && (body[i] == ' ' || body[i] == '\n' || body[i] == '\t' || body[i] == '\r') {
		i++
	}
	return i
}

// value reads one value. at is nil if no probe leads into it.
func (s *jsonScanner) value(i, depth int, at *place, values *[MaxPlaces]found) (end int) {
	body := s.body
	if i >= len(body) {
		return 0
	}
	s.count++
	kind := body[i]
	switch kind {
	case '"':
		// Most strings end at their first stop.
		if end = nextStop(body, i+1); end < len(body) && body[end] == '"' {
			if at != nil {
				values[at.number] = found{kind: kind, text: body[i+1 : end]}
			}
			return end + 1
		}
		end = escapedString(body, end)
	case '{':
		end = s.object(i+1, depth+1, at, values)
	case '[':
		end = s.array(i+1, depth+1)
	case 't':
		end = literal(body, i, "true")
	case 'f':
		end = literal(body, i, "false")
	case 'n':
		end = literal(body, i, "null")
	default:
		kind, end = '0', number(body, i)
	}
	if at != nil && end > 0 {
		values[at.number] = found{kind: kind, spelled: true, text: body[i:end]}
	}
	return end
}

func (s *jsonScanner) object(i, depth int, at *place, values *[MaxPlaces]found) int {
	body, first := s.body, s.open
	if i = skipSpace(body, i); i >= len(body) || depth > MaxPayloadDepth {
		return 0
	}
	if body[i] == '}' {
		return i + 1
	}
	// seen has a bit for the rough shape of each key, so that few need comparing.
	for seen := uint64(0); i < len(body) && body[i] == '"' && s.open < maxOpenKeys; i = skipSpace(body, i+1) {
		start := i + 1
		if i = skipPlain(body, start); i < len(body) && body[i] >= utf8.RuneSelf {
			if i = nextStop(body, i); !utf8.Valid(body[start:i]) { // two such keys may decode to one
				return 0
			}
		}
		if i >= len(body) || body[i] != '"' {
			return 0
		}
		shape := uint64(1) << ((uint(i-start)*11 + uint(body[start])*5 + uint(body[i-1])) % 64)
		if seen&shape != 0 && s.repeats(first, body[start:i+1]) {
			return 0
		}
		seen, s.keys[s.open] = seen|shape, uint32(start)
		s.open++
		s.count++
		below := at.child(body[start:i])
		if i = skipSpace(body, i+1); i >= len(body) || body[i] != ':' {
			return 0
		}
		if i = s.value(skipSpace(body, i+1), depth, below, values); i == 0 {
			return 0
		}
		if i = skipSpace(body, i); i < len(body) && body[i] == '}' {
			s.open = first
			return i + 1
		}
		if i >= len(body) || body[i] != ',' {
			return 0
		}
	}
	return 0
}

// repeats reports whether a key, with its closing quote, is among keys[first:open].
func (s *jsonScanner) repeats(first int, key []byte) bool {
	for _, start := range s.keys[first:s.open] {
		if earlier := s.body[start:]; earlier[len(key)-1] == '"' && earlier[0] == key[0] && bytes.HasPrefix(earlier, key) {
			return true
		}
	}
	return false
}

func (s *jsonScanner) array(i, depth int) int {
	body := s.body
	if i = skipSpace(body, i); i >= len(body) || depth > MaxPayloadDepth {
		return 0
	}
	if body[i] == ']' {
		return i + 1
	}
	for {
		if i = s.value(i, depth, nil, nil); i == 0 {
			return 0
		}
		if i = skipSpace(body, i); i < len(body) && body[i] == ']' {
			return i + 1
		}
		if i >= len(body) || body[i] != ',' {
			return 0
		}
		i = skipSpace(body, i+1)
	}
}

// isPlain holds the ASCII that stands for itself in a string.
var isPlain = func() (table [256]bool) {
	for c := ' '; c < utf8.RuneSelf; c++ {
		table[c] = c != '"' && c != '\\'
	}
	return table
}()

// skipPlain is quicker than nextStop over a few bytes, such as a key.
func skipPlain(body []byte, i int) int {
	for uint(i) < uint(len(body)) && isPlain[body[i]] {
		i++
	}
	return i
}

const (
	lowBits  = 0x0101010101010101
	highBits = 0x8080808080808080
)

// nextStop returns the offset of the next quote, backslash or control character, or len(body).
func nextStop(body []byte, i int) int {
	for ; i+8 <= len(body); i += 8 {
		// Subtracting n from each byte borrows into the top bit first where one is below n.
		// Flipping bit 1 turns a quote into a space, and control characters into each other.
		word := binary.LittleEndian.Uint64(body[i:])
		quoteOrControl := (word ^ (lowBits * 2)) - lowBits*(' '+1)
		backslash := (word ^ (lowBits * '\\')) - lowBits
		if stops := (quoteOrControl | backslash) &^ word & highBits; stops != 0 {
			return i + bits.TrailingZeros64(stops)/8
		}
	}
	for i < len(body) && body[i] != '"' && body[i] != '\\' && body[i] >= ' ' {
		i++
	}
	return i
}

// escapedString reads the rest of a string, from a stop.
func escapedString(body []byte, i int) int {
	for ; i < len(body) && body[i] != '"'; i = nextStop(body, i) {
		switch rest := body[i:]; {
		case len(rest) < 2 || rest[0] != '\\':
			return 0
		case bytes.IndexByte([]byte(`"\/bfnrt`), rest[1]) >= 0:
			i += 2
		case rest[1] == 'u' && len(rest) >= 6 && isHex(rest[2]) && isHex(rest[3]) && isHex(rest[4]) && isHex(rest[5]):
			i += 6
		default:
			return 0
		}
	}
	return literal(body, i, `"`)
}

func isHex(c byte) bool { return c-'0' < 10 || (c|0x20)-'a' < 6 }

func literal(body []byte, i int, text string) int {
	if end := i + len(text); end <= len(body) && string(body[i:end]) == text {
		return end
	}
	return 0
}

func skipDigits(body []byte, i int) int {
	for i < len(body) && body[i]-'0' < 10 {
		i++
	}
	return i
}

func number(body []byte, start int) int {
	i := start
	if body[i] == '-' {
		i++
	}
	end := skipDigits(body, i)
	if end == i || body[i] == '0' && end > i+1 {
		return 0
	}
	if end < len(body) && body[end] == '.' {
		if i, end = end+1, skipDigits(body, end+1); end == i {
			return 0
		}
	}
	if end < len(body) && body[end]|0x20 == 'e' {
		if i = end + 1; i < len(body) && (body[i] == '+' || body[i] == '-') {
			i++
		}
		exponent := 0
		for end = i; end < len(body) && body[end]-'0' < 10 && exponent <= syntax.MaxExponent; end++ {
			exponent = exponent*10 + int(body[end]-'0')
		}
		if end == i || exponent > syntax.MaxExponent {
			return 0
		}
	}
	if end-start > syntax.MaxNumberLength {
		return 0
	}
	return end
}
