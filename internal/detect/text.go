package detect

import (
	"bytes"
	"unicode"
	"unicode/utf8"
)

func isDigit(b byte) bool        { return b-'0' < 10 }
func isLetter(b byte) bool       { return alphabetIndex(b) < 26 }
func isAlphanumeric(b byte) bool { return alphanumeric[b] }
func isHex(b byte) bool          { return hexadecimal[b] }

// Random ids mix letters and digits, on which a table is faster than a branch.
var alphanumeric, hexadecimal = digitsAndLetters(26), digitsAndLetters(6)

func digitsAndLetters(letters byte) (table [256]bool) {
	for b := range byte(utf8.RuneSelf) {
		table[b] = isDigit(b) || alphabetIndex(b) < letters
	}
	return table
}

func alphabetIndex(letter byte) byte { return (letter | 0x20) - 'a' }

// run returns how many bytes at the start of text pass the test.
func run(text []byte, test func(byte) bool) int {
	for i, b := range text {
		if !test(b) {
			return i
		}
	}
	return len(text)
}

// endsWord reports whether rest, which follows a match, does not go on with a letter or a digit.
func endsWord(rest []byte) bool { return len(rest) == 0 || !isAlphanumeric(rest[0]) }

// longestGap is the length of " - ".
const longestGap = 3

// gap returns the length of the separator, if text starts with one, that may stand between the groups of a number.
// A plus sign is how a web form writes a space.
func gap(text []byte) int {
	return run(text[:min(len(text), longestGap)], func(b byte) bool {
		return b == ' ' || b == '-' || b == '.' || b == '+' || b == '\t' || b == '\n' || b == '\r'
	})
}

// mayBeRespelled reports whether appendRespelled could change text.
func mayBeRespelled(text []byte) bool {
	for _, b := range text {
		if b == '%' || b >= utf8.RuneSelf {
			return true
		}
	}
	return false
}

// appendRespelled appends a normalised form of text, undoing what URL encoding and word processors do to it.
// Percent escapes are decoded, each kind of space and dash and each full-width character becomes its ASCII
// relative, and invisible characters are dropped.
func appendRespelled(to, text []byte) []byte {
	start := len(to)
	to = appendUnescaped(to, text)
	// No replacement is longer than what it replaces, so the text is rewritten where it lies.
	text, to = to[start:], to[:start]
	for len(text) > 0 {
		r, size := utf8.DecodeRune(text)
		switch {
		case size == 1:
			to = append(to, text[0])
		case '！' <= r && r <= '～':
			to = append(to, byte(r-'！'+'!'))
		case unicode.IsSpace(r):
			to = append(to, ' ')
		case '‐' <= r && r <= '―' || r == '−':
			to = append(to, '-')
		case !unicode.Is(unicode.Cf, r):
			to = append(to, text[:size]...)
		}
		text = text[size:]
	}
	return to
}

// appendUnescaped decodes percent escapes, also those of a URL that lies within another, such as %2540.
// Unlike package url, it lets a stray percent sign stand.
func appendUnescaped(to, text []byte) []byte {
	value := func(digit byte) byte { return digit&0xf + 9*(digit>>6) }
	for {
		before, after, found := bytes.Cut(text, []byte("%"))
		if to, text = append(to, before...), after; !found {
			return to
		}
		decoded := byte('%')
		for decoded == '%' && len(text) >= 2 && isHex(text[0]) && isHex(text[1]) {
			decoded, text = value(text[0])<<4|value(text[1]), text[2:]
		}
		to = append(to, decoded)
	}
}
