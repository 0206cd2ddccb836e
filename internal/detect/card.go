package detect

import "bytes"

const shortestCard, longestCard = 14, 19

// issuers gives the first four digits and the lengths of the payment cards that are in use.
// Visa's old length of 13 is left out, as it is that of article numbers and of telephone numbers.
var issuers = []struct{ from, to, shortest, longest int }{
	{2200, 2205, 16, 19}, // Mir, Borica
	{2221, 2720, 16, 16}, // Mastercard
	{3000, 3059, 14, 19}, // Diners Club
	{3400, 3499, 15, 15}, // American Express
	{3500, 3599, 16, 19}, // JCB, RuPay
	{3600, 3699, 14, 19}, // Diners Club
	{3700, 3799, 15, 15}, // American Express
	{3800, 3999, 14, 19}, // Diners Club
	{4000, 4999, 16, 16}, // Visa
	{4000, 4999, 18, 19}, // Visa
	{5000, 5099, 16, 19}, // Maestro, Elo, Verve, Dankort
	{5100, 5599, 16, 16}, // Mastercard
	{5600, 6999, 16, 19}, // Maestro, Discover, UnionPay, RuPay
	{8100, 8171, 16, 19}, // UnionPay
	{9792, 9792, 16, 16}, // Troy
}

// hasCard finds a number, in one run or in groups as a card prints them, that has
// an issuer's prefix and length and ends in its Luhn check digit.
func hasCard(text []byte) bool {
	for at := 0; at+shortestCard <= len(text); at++ {
		if !isDigit(text[at]) {
			continue
		}
		digits := run(text[at:], isDigit)
		if (digits == 4 || digits >= shortestCard) && !isFraction(text, at) && startsWithCard(text[at:]) {
			end, isID := hexIDAround(text, at)
			if !isID {
				return true
			}
			at = end
			continue
		}
		at += digits
	}
	return false
}

func isFraction(text []byte, at int) bool {
	return at >= 2 && text[at-1] == '.' && isDigit(text[at-2])
}

// hexIDAround reports whether text[at] lies in a hexadecimal identifier, and where that ends.
// Such identifiers are mostly digits, so by chance they often hold a number that passes for a card.
func hexIDAround(text []byte, at int) (end int, isID bool) {
	start := at
	for start > 0 && isAlphanumeric(text[start-1]) {
		start--
	}
	end = at + run(text[at:], isAlphanumeric)
	word, hasPrefix := bytes.CutPrefix(text[start:end], []byte("0x"))
	if run(word, isHex) < len(word) {
		return end, false
	}
	// The span of a W3C traceparent may be digits alone. It stands between the trace and the flags.
	const trace = 32
	isSpan := start > trace && text[start-1] == '-' && run(text[start-1-trace:start], isHex) == trace && end < len(text) && text[end] == '-'
	return end, hasPrefix || isSpan || run(word, isDigit) < len(word)
}

func startsWithCard(text []byte) bool {
	first := run(text, isDigit)
	if first != 4 {
		return isCard(text[:first])
	}
	digits, rest := append(make([]byte, 0, longestCard), text[:first]...), text[first:]
	// A range such as 4100-4200 4300-4400 is no card: if one gap starts with a dash, all do.
	for dashed := len(rest) > 0 && rest[0] == '-'; gap(rest) > 0 && dashed == (rest[0] == '-'); {
		rest = rest[gap(rest):]
		group := run(rest, isDigit)
		if group < 3 || group > 6 || len(digits)+group > longestCard {
			return false
		}
		digits, rest = append(digits, rest[:group]...), rest[group:]
		// If a hexadecimal letter follows, the groups are those of a UUID.
		if (len(rest) == 0 || !isHex(rest[0])) && isCard(digits) {
			return true
		}
	}
	return false
}

func isCard(digits []byte) bool {
	if len(digits) < shortestCard || len(digits) > longestCard {
		return false
	}
	prefix := 0
	for _, digit := range digits[:4] {
		prefix = prefix*10 + int(digit-'0')
	}
	for _, issuer := range issuers {
		if issuer.from <= prefix && prefix <= issuer.to && issuer.shortest <= len(digits) && len(digits) <= issuer.longest {
			return passesLuhn(digits)
		}
	}
	return false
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
