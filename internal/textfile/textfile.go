// Package textfile reads files that people typed, however their editor saved them,
// and writes files whole or not at all.
package textfile

import (
	"bytes"
	"fmt"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// EncodingError reports bytes that are neither UTF-8 nor UTF-16.
type EncodingError struct{ Line int }

func (e *EncodingError) Error() string {
	return fmt.Sprintf("line %d is not UTF-8 text: save the file as UTF-8", e.Line)
}

// Decode returns raw as UTF-8 with LF line ends and no byte-order mark. It
// takes UTF-8 and UTF-16, and refuses to guess at a legacy code page.
func Decode(raw []byte) ([]byte, error) {
	text, err := ToUTF8(raw)
	if err != nil {
		return nil, err
	}
	text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	number := 0
	for line := range bytes.Lines(text) {
		if number++; !IsText(line) {
			return nil, &EncodingError{Line: number}
		}
	}
	return text, nil
}

// IsText reports whether line is UTF-8 without a zero byte.
func IsText(line []byte) bool { return utf8.Valid(line) && bytes.IndexByte(line, 0) < 0 }

// ToUTF8 is the first step of [Decode]: it drops a byte-order mark and converts UTF-16,
// in which what is broken becomes U+FFFD. All other bytes stay as they are.
func ToUTF8(raw []byte) ([]byte, error) {
	// Without a byte-order mark, UTF-16 shows in the zero half of the first ASCII character.
	unmarked := encoding.Nop
	switch {
	case len(raw) >= 2 && raw[0] != 0 && raw[1] == 0:
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case len(raw) >= 2 && raw[0] == 0 && raw[1] != 0:
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	// The UTF-8 byte-order mark is cut here, because BOMOverride would otherwise repair bad bytes silently.
	raw = bytes.TrimPrefix(raw, []byte("\xef\xbb\xbf"))
	text, _, err := transform.Bytes(unicode.BOMOverride(unmarked.NewDecoder()), raw)
	if err != nil {
		return nil, &EncodingError{Line: 1}
	}
	return text, nil
}
