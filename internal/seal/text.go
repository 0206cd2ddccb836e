package seal

import (
	"bytes"
	"encoding/base32"
	"encoding/binary"
)

// Prefix starts every sealed text. Its digit is the version of the format.
const Prefix = "sealed1"

// MaxValue is the length in bytes of the longest value that can be sealed.
const MaxValue = 1 << 20

// Form is how sealed text is spelled.
type Form uint8

// The forms.
const (
	// Plain is the prefix and base32.
	Plain Form = iota
	// Email is the same, cut into an address under the reserved domain .invalid.
	Email
)

// Sealed text is padded to a size class, so that its length says little about the value. A class is the
// length in bytes of a key's id and a ciphertext together. After the second, each is twice the one before.
// All are multiples of five, so base32 has no spare bits that would give a text a second spelling. The second
// is the largest that fits an e-mail address.
const (
	firstClass  = 70
	secondClass = 145
	lastClass   = secondClass << 13

	idSize   = 5
	sivSize  = 16
	overhead = idSize + sivSize
)

// The limits of RFC 5321 on the parts of an address.
const (
	localLength = 64
	labelLength = 63
	emailSuffix = ".invalid"
)

const (
	alphabet = "abcdefghijklmnopqrstuvwxyz234567"
	// mostEmailDigits is the number of base32 digits in the longest address.
	mostEmailDigits = secondClass / 5 * 8
)

var (
	encoding = base32.NewEncoding(alphabet).WithPadding(base32.NoPadding)
	// digitValues has one more than the value of each digit, and 0 for any other byte.
	digitValues = func() (table [256]byte) {
		for value, digit := range []byte(alphabet) {
			table[digit] = byte(value) + 1
		}
		return table
	}()
)

// HasPrefix reports whether text starts as sealed text does.
func HasPrefix(text []byte) bool { return bytes.HasPrefix(text, []byte(Prefix)) }

// IsText reports whether text is spelled as sealed text, in either form. It needs no key,
// and so does not say that the text opens.
func IsText(text []byte) bool {
	var room [mostEmailDigits]byte
	_, _, ok := digitsOf(room[:0], text)
	return ok
}

// classOf returns the smallest size class that holds size bytes.
func classOf(size int) int {
	if size <= firstClass {
		return firstClass
	}
	class := secondClass
	for class < size {
		class *= 2
	}
	return class
}

func appendText(out []byte, form Form, id ID, ciphertext []byte) []byte {
	out = append(out, Prefix...)
	if form != Email {
		return encoding.AppendEncode(append(out, id[:]...), ciphertext)
	}
	var room [mostEmailDigits]byte
	digits := encoding.AppendEncode(append(room[:0], id[:]...), ciphertext)
	const localDigits = localLength - len(Prefix)
	out, digits = append(append(out, digits[:localDigits]...), '@'), digits[localDigits:]
	for len(digits) > labelLength {
		out, digits = append(append(out, digits[:labelLength]...), '.'), digits[labelLength:]
	}
	return append(append(out, digits...), emailSuffix...)
}

func readText(text []byte) (id ID, form Form, ciphertext []byte, ok bool) {
	var room [mostEmailDigits]byte
	digits, form, ok := digitsOf(room[:0], text)
	if !ok {
		return id, form, nil, false
	}
	return ID(digits), form, decode(digits[len(id):]), true
}

// decode reads whole groups of eight digits, which have been checked. The decoder of package base32 first copies
// its input to look for line breaks, and took a sixth of the time that opening a message does.
func decode(digits []byte) []byte {
	out := make([]byte, 0, len(digits)/8*5)
	for ; len(digits) >= 8; digits = digits[8:] {
		var group uint64
		for _, digit := range digits[:8] {
			group = group<<5 | uint64(digitValues[digit]-1)
		}
		out = binary.BigEndian.AppendUint32(append(out, byte(group>>32)), uint32(group))
	}
	return out
}

// digitsOf returns the base32 digits of sealed text. For the e-mail form it joins them in the buffer room.
func digitsOf(room, text []byte) (digits []byte, form Form, ok bool) {
	if digits, ok = bytes.CutPrefix(text, []byte(Prefix)); !ok {
		return nil, Plain, false
	}
	if address, isEmail := bytes.CutSuffix(digits, []byte(emailSuffix)); isEmail {
		digits, form = joinAddress(room, address), Email
	}
	size := len(digits) / 8 * 5
	if len(digits)%8 != 0 || size > lastClass || size != classOf(size) {
		return nil, form, false
	}
	for _, digit := range digits {
		if digitValues[digit] == 0 {
			return nil, form, false
		}
	}
	return digits, form, true
}

// joinAddress takes the '@' and the dots out of what lies between the prefix and the
// suffix of an address. It returns nil unless each is just where appendText puts it.
func joinAddress(room, address []byte) []byte {
	length, separator := localLength-len(Prefix), byte('@')
	for len(address) > length {
		if address[length] != separator || len(room)+length > mostEmailDigits {
			return nil
		}
		room, address = append(room, address[:length]...), address[length+1:]
		length, separator = labelLength, '.'
	}
	return append(room, address...)
}
