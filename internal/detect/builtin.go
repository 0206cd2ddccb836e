package detect

import (
	"bytes"
	"strings"
	"unicode/utf8"
)

func isDigit(b byte) bool        { return b-'0' < 10 }
func isLetter(b byte) bool       { return (b|0x20)-'a' < 26 }
func isAlphanumeric(b byte) bool { return isDigit(b) || isLetter(b) }
func isHex(b byte) bool          { return isDigit(b) || (b|0x20)-'a' < 6 }

// run returns how many bytes at the start of text pass the test.
func run(text []byte, test func(byte) bool) int {
	for i, b := range text {
		if !test(b) {
			return i
		}
	}
	return len(text)
}

// hasEmail finds local@domain.tld, in any script.
func hasEmail(text []byte) bool {
	inName := func(b byte) bool { return isLetter(b) || b >= utf8.RuneSelf }
	for {
		at := bytes.IndexByte(text, '@')
		if at < 0 {
			return false
		}
		hasLocal := at > 0 && (inName(text[at-1]) || isDigit(text[at-1]) || strings.IndexByte("._%+-'\"=", text[at-1]) >= 0)
		text = text[at+1:]
		domain := text[:run(text, func(b byte) bool { return inName(b) || isDigit(b) || b == '-' || b == '.' })]
		for i := 1; hasLocal && i+2 < len(domain); i++ {
			if domain[i] == '.' && inName(domain[i+1]) && inName(domain[i+2]) {
				return true
			}
		}
	}
}

// hasCard finds 13 to 19 digits, in one run or in groups as a card prints them,
// that start as a payment card does and end in their Luhn check digit.
func hasCard(text []byte) bool {
	for len(text) >= shortestCard {
		word := text[:run(text, isAlphanumeric)]
		// One hexadecimal identifier in a thousand holds such a run by chance.
		isIdentifier := (len(word) >= 24 || len(word) == 16 && run(word, isDigit) < 16) && run(word, isHex) == len(word)
		for i := 0; i < len(word) && !isIdentifier; i++ {
			if isDigit(word[i]) && (i == 0 || !isDigit(word[i-1])) && startsWithCard(text[i:]) {
				return true
			}
		}
		text = text[max(len(word), 1):]
	}
	return false
}

const shortestCard, longestCard = 13, 19

func startsWithCard(text []byte) bool {
	if text[0] < '2' || text[0] > '6' {
		return false
	}
	digits := make([]byte, 0, longestCard)
	for {
		group := run(text, isDigit)
		if group == 0 || len(digits)+group > longestCard || len(digits) > 0 && group > 6 {
			return false
		}
		digits, text = append(digits, text[:group]...), text[group:]
		endsAWord := group == len(digits) || len(text) == 0 || !isHex(text[0]) // or it is part of a UUID
		if len(digits) >= shortestCard && endsAWord && passesLuhn(digits) {
			return true
		}
		if group < 3 || group == len(digits) && group != 4 || len(text) == 0 || text[0] != ' ' && text[0] != '-' && text[0] != '.' {
			return false
		}
		text = text[1:]
	}
}

func passesLuhn(digits []byte) bool {
	sum := 0
	for i, digit := range digits {
		value := int(digit - '0')
		if (len(digits)-i)%2 == 0 {
			value = value*2%10 + value/5
		}
		sum += value
	}
	return sum%10 == 0
}

// hasIBAN finds two letters, two check digits and an account, with or without
// spaces between its groups of four, that pass the check of ISO 13616.
func hasIBAN(text []byte) bool {
	for i := 0; i+shortestIBAN <= len(text); i++ {
		if isDigit(text[i+2]) && isDigit(text[i+3]) && isLetter(text[i]) && isLetter(text[i+1]) &&
			(i == 0 || !isAlphanumeric(text[i-1])) && startsWithIBAN(text[i:]) {
			return true
		}
	}
	return false
}

const shortestIBAN, longestIBAN = 15, 34

func startsWithIBAN(text []byte) bool {
	fold := func(remainder int, b byte) int {
		if isDigit(b) {
			return (remainder*10 + int(b-'0')) % 97
		}
		return (remainder*100 + int(b|0x20-'a') + 10) % 97
	}
	// One in 97 hexadecimal identifiers passes the check, and they are mostly in lower case.
	remainder, length, couldBeHex := 0, 4, isHex(text[0]) && isHex(text[1]) && text[0] >= 'a'
	for i := 4; i < len(text) && length < longestIBAN; i++ {
		if text[i] == ' ' && length%4 == 0 && text[i-1] != ' ' {
			couldBeHex = false
			continue
		}
		if !isAlphanumeric(text[i]) {
			return false
		}
		remainder, length, couldBeHex = fold(remainder, text[i]), length+1, couldBeHex && isHex(text[i])
		if length >= shortestIBAN && (i+1 == len(text) || !isAlphanumeric(text[i+1])) && (!couldBeHex || length%8 != 0) &&
			fold(fold(fold(fold(remainder, text[0]), text[1]), text[2]), text[3]) == 1 {
			return true
		}
	}
	return false
}

// hasJWT finds three dotted runs of base64url, of which the first encodes a JSON object.
func hasJWT(text []byte) bool {
	isBase64 := func(b byte) bool { return isAlphanumeric(b) || b == '-' || b == '_' }
	for {
		start := bytes.Index(text, []byte("eyJ"))
		if start < 0 {
			return false
		}
		header := run(text[start:], isBase64)
		if text = text[start+header:]; header >= 10 && len(text) > 0 && text[0] == '.' {
			if end := 1 + run(text[1:], isBase64); end < len(text) && text[end] == '.' {
				return true
			}
		}
	}
}
