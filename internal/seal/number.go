package seal

import (
	"bytes"
	"strconv"
)

const (
	// mostZeros is how many zeros are written out in place of an exponent. It keeps a
	// long integer an integer, to decoders that read any exponent as a float.
	mostZeros = 100
	// mostExponent keeps the arithmetic on exponents far from overflow.
	mostExponent = 1e15
)

// appendNumber appends the one spelling that a JSON number's value has, so that 1, 1.0
// and 1e0 are sealed alike. Every digit is kept.
func appendNumber(out, text []byte) ([]byte, error) {
	text, isNegative := bytes.CutPrefix(text, []byte("-"))
	digits, exponent, err := readNumber(text)
	if err != nil {
		return nil, err
	}
	if len(digits) == 0 {
		return append(out, '0'), nil
	}
	if isNegative {
		out = append(out, '-')
	}
	switch whole := int64(len(digits)) + exponent; {
	case exponent > mostZeros || whole < -mostZeros:
		return strconv.AppendInt(append(append(out, digits...), 'e'), exponent, 10), nil
	case exponent >= 0:
		return appendZeros(append(out, digits...), exponent), nil
	case whole > 0:
		return append(append(append(out, digits[:whole]...), '.'), digits[whole:]...), nil
	default:
		return append(appendZeros(append(out, "0."...), -whole), digits...), nil
	}
}

// readNumber returns an unsigned JSON number as digits times ten to the exponent.
// The digits neither start nor end with a zero, so zero itself has none.
func readNumber(text []byte) (digits []byte, exponent int64, err error) {
	digits, text = cutDigits(text)
	if len(digits) == 0 || len(digits) > 1 && digits[0] == '0' {
		return nil, 0, ErrKind
	}
	var fraction []byte
	if rest, ok := bytes.CutPrefix(text, []byte(".")); ok {
		if fraction, text = cutDigits(rest); len(fraction) == 0 {
			return nil, 0, ErrKind
		}
		digits = append(digits[:len(digits):len(digits)], fraction...)
	}
	if len(text) > 0 {
		if exponent, err = readExponent(text); err != nil {
			return nil, 0, err
		}
	}
	trimmed := bytes.TrimRight(digits, "0")
	exponent += int64(len(digits) - len(trimmed) - len(fraction))
	if digits = bytes.TrimLeft(trimmed, "0"); len(digits) > 0 && max(exponent, -exponent) > mostExponent {
		return nil, 0, ErrTooLong
	}
	return digits, exponent, nil
}

// readExponent reads the end of a number, such as "e-7". It stops counting well above mostExponent.
func readExponent(text []byte) (exponent int64, err error) {
	if text[0] != 'e' && text[0] != 'E' {
		return 0, ErrKind
	}
	text, isNegative := bytes.CutPrefix(text[1:], []byte("-"))
	if !isNegative {
		text = bytes.TrimPrefix(text, []byte("+"))
	}
	digits, rest := cutDigits(text)
	if len(digits) == 0 || len(rest) > 0 {
		return 0, ErrKind
	}
	for _, digit := range digits {
		exponent = min(exponent*10+int64(digit-'0'), 10*mostExponent)
	}
	if isNegative {
		return -exponent, nil
	}
	return exponent, nil
}

func cutDigits(text []byte) (digits, rest []byte) {
	end := 0
	for end < len(text) && '0' <= text[end] && text[end] <= '9' {
		end++
	}
	return text[:end], text[end:]
}

func appendZeros(out []byte, count int64) []byte {
	for range count {
		out = append(out, '0')
	}
	return out
}
