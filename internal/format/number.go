package format

import "strconv"

// storeFloat spells a number as JSON encoders do, so that a shape reads alike in all formats.
func (t *Tree) storeFloat(value float64, bits int) span {
	notation := byte('f')
	if size := max(value, -value); size != 0 && (size < 1e-6 || size >= 1e21) {
		notation = 'e'
	}
	return t.extend(strconv.AppendFloat(t.decoded, value, notation, -1, bits))
}

// IsDecimal reports whether the text of a number is one that JSON allows. In the
// other formats a number may also be NaN, +Inf or -Inf.
func IsDecimal(text []byte) bool {
	end, _ := skipNumber(text, 0)
	return end == len(text)
}

// shortNumber is the most characters that a float64 or a 64-bit integer needs.
const shortNumber = 32

// HasLongNumber is false if no number has more digits or a larger exponent than a float64 or a 64-bit integer can have.
func (t *Tree) HasLongNumber() bool { return t.hasLongNumber }

// parseFloat reads a number as [Tree.Text] spells it. It fails if that is too large for a float64.
func parseFloat(text []byte) (value float64, ok bool) {
	value, err := strconv.ParseFloat(string(text), 64)
	return value, err == nil && (IsDecimal(text) || string(text) == "NaN" || string(text) == "+Inf" || string(text) == "-Inf")
}

// parseInteger reads a whole number that an int64 or a uint64 can hold. A negative one comes as the bits of an int64.
func parseInteger(text []byte) (bits uint64, isNegative, ok bool) {
	if len(text) > 0 && text[0] == '-' {
		value, err := strconv.ParseInt(string(text), 10, 64)
		return uint64(value), true, err == nil && value < 0 // -0 is a float
	}
	value, err := strconv.ParseUint(string(text), 10, 64)
	return value, false, err == nil
}

// skipNumber returns where the JSON number that starts at data[at] ends, or -1 if there is none.
func skipNumber(data []byte, at int) (end int, hasExponent bool) {
	if at < len(data) && data[at] == '-' {
		at++
	}
	if at < len(data) && data[at] == '0' {
		at++
	} else if at = skipDigits(data, at); at < 0 {
		return -1, false
	}
	if at < len(data) && data[at] == '.' {
		if at = skipDigits(data, at+1); at < 0 {
			return -1, false
		}
	}
	if at < len(data) && data[at]|0x20 == 'e' {
		if at++; at < len(data) && (data[at] == '+' || data[at] == '-') {
			at++
		}
		return skipDigits(data, at), true
	}
	return at, false
}

// skipDigits returns where a run of at least one digit ends, or -1.
func skipDigits(data []byte, from int) int {
	to := from
	for to < len(data) && data[to]-'0' <= 9 {
		to++
	}
	if to == from {
		return -1
	}
	return to
}
