package detect

import (
	"bytes"
	"strconv"
	"strings"
)

const shortestIBAN, longestIBAN = 15, 34

// accountFormats lists the countries that have each format of account, which is what follows the check digits.
// As in the registry of ISO 13616, n stands for digits, a for letters and c for either.
var accountFormats = map[string]string{
	"11n": "NO", "12n": "BE", "14n": "DK FI FO GL SD", "15n": "SI", "16n": "AT BA EE LT MN XK", "17n": "HR",
	"18n": "CR DE ME RS VA", "19n": "AE IL SO TL", "20n": "CZ ES SE SK TN", "21n": "AO CV LY MZ PT ST",
	"22n": "DZ IR IS", "23n": "BI CF CG CM DJ GA GQ KM MG MR TD", "24n": "HU MA PL", "25n": "EG",

	"2n 18c": "SA", "3n 10c 2n": "MK", "3n 13c": "KZ LU", "3n 16c": "OM", "4n 20c": "LB", "5n 12c": "CH LI", "5n 17c": "TR",
	"6n 19c": "UA", "7n 16c": "GR", "8n 12c": "AD", "8n 16c": "AL CY", "10n 11c 2n": "FR MC", "14n 15c": "RU", "23n 1a 1c": "BR",

	"1a 10n 12c": "IT SM", "2a 12n": "FK", "2a 16n": "GE", "4a 10n": "NL", "4a 14n": "GB IE", "4a 15n": "IQ", "4a 16n": "VG",
	"4a 20n": "HN NI SV", "4a 13c": "LV", "4a 14c": "BH", "4a 15c": "GI", "4a 16c": "PK RO", "4a 20c": "AZ", "4a 21c": "PS QA",
	"4a 22c": "KW", "4a 24c": "LC", "4a 4n 18c": "JO YE", "4a 5n 18c": "MT", "4a 6n 8c": "BG", "4a 19n 3a": "MU", "4a 20n 3a": "SC",

	"2c 19n": "GW", "2c 22n": "BF BJ CI ML NE SN TG", "4c 4n 16c": "BY", "4c 20n": "DO", "20c": "MD", "24c": "GT",
}

// ibanLayouts has, by the two letters of a country, one of n, a and c for each character of its IBANs.
var ibanLayouts = func() (layouts [26][26]string) {
	for format, countries := range accountFormats {
		layout := "aann"
		for part := range strings.FieldsSeq(format) {
			count, _ := strconv.Atoi(part[:len(part)-1]) // A test checks each country's length.
			layout += strings.Repeat(part[len(part)-1:], count)
		}
		for country := range strings.FieldsSeq(countries) {
			layouts[country[0]-'A'][country[1]-'A'] = layout
		}
	}
	return layouts
}()

// hasIBAN finds a word, or groups, in either case, with a country's format and valid check digits.
func hasIBAN(text []byte) bool {
	for len(text) >= shortestIBAN {
		if startsWithUUID(text) { // Its last two groups can spell a Belgian IBAN.
			text = text[uuidLength:]
			continue
		}
		if isLetter(text[0]) && isLetter(text[1]) {
			if text[0]|0x20 == 'i' && bytes.EqualFold(text[:4], []byte("iban")) {
				text = text[4:]
				continue
			}
			if layout := ibanLayouts[alphabetIndex(text[0])][alphabetIndex(text[1])]; layout != "" && startsWithIBAN(text, layout) {
				return true
			}
		}
		text = text[min(run(text, isAlphanumeric)+1, len(text)):]
	}
	return false
}

const uuidLength = 36

func startsWithUUID(text []byte) bool {
	if len(text) < uuidLength || text[8] != '-' {
		return false
	}
	for _, group := range [...]int{8, 4, 4, 4} {
		if run(text[:group], isHex) != group || text[group] != '-' {
			return false
		}
		text = text[group+1:]
	}
	return run(text[:12], isHex) == 12 && endsWord(text[12:])
}

func startsWithIBAN(text []byte, layout string) bool {
	iban, digits := make([]byte, 0, longestIBAN), 0
	for _, class := range []byte(layout) {
		text = text[gap(text):]
		switch {
		case len(text) > 0 && isDigit(text[0]) && class != 'a':
			digits++
		case len(text) > 0 && isLetter(text[0]) && class != 'n':
		default:
			return false
		}
		iban, text = append(iban, text[0]), text[1:]
	}
	// Where a country allows letters throughout, a sentence or a random id would fit. Real accounts are mostly digits.
	return endsWord(text) && 5*digits >= 2*len(iban) && remainder97(remainder97(0, iban[4:]), iban[:4]) == 1
}

// remainder97 goes on with the division of ISO 7064, in which the letters count from 10.
func remainder97(remainder int, text []byte) int {
	for _, b := range text {
		if isDigit(b) {
			remainder = (remainder*10 + int(b-'0')) % 97
		} else {
			remainder = (remainder*100 + int(alphabetIndex(b)) + 10) % 97
		}
	}
	return remainder
}
