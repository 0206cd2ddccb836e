package textfile_test

import (
	"errors"
	"testing"

	"github.com/sluice/sluice/internal/textfile"
)

func TestDecodeReadsEachFormAlike(t *testing.T) {
	for form, raw := range map[string]string{
		"UTF-8":             "a\né",
		"UTF-8 with a mark": "\xef\xbb\xbfa\né",
		"CRLF":              "a\r\né",
		"CR":                "a\ré",
		"UTF-16LE":          "\xff\xfea\x00\r\x00\n\x00\xe9\x00",
		"UTF-16BE":          "\xfe\xff\x00a\x00\n\x00\xe9",
		"UTF-16LE unmarked": "a\x00\n\x00\xe9\x00",
		"UTF-16BE unmarked": "\x00a\x00\n\x00\xe9",
	} {
		if got, err := textfile.Decode([]byte(raw)); err != nil || string(got) != "a\né" {
			t.Errorf("%s: got %q, %v", form, got, err)
		}
	}
}

func TestDecodeNamesTheLineThatIsNotText(t *testing.T) {
	for raw, line := range map[string]int{
		"a\ncaf\xe9":                    2,
		"\xef\xbb\xbfa\r\nb\r\n\xe9":    3,
		"ab\n\x00":                      2,
		"\xff\xfe\x00\x00a\x00\x00\x00": 1,
	} {
		_, err := textfile.Decode([]byte(raw))
		if bad, ok := errors.AsType[*textfile.EncodingError](err); !ok || bad.Line != line {
			t.Errorf("%q: got %v, want a fault on line %d", raw, err, line)
		}
	}
}
