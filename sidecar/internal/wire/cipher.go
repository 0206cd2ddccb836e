package wire

import "bytes"

// The header lines of an encrypted message or view. Package crypt writes and reads their values.
const (
	// KeyHeader holds the envelope of the data key.
	KeyHeader = "Sluice-Key"
	// HiddenHeader holds the service's own headers, encrypted, or else "#" and the
	// length of that ciphertext, which then precedes the body.
	HiddenHeader = "Sluice-Headers"
)

// BlockFrame is the size of a header block without its status and lines.
const BlockFrame = len(version + "\r\n\r\n")

// SetEncrypted changes a stamp's header line in place to say that the message or view is encrypted, and
// returns the line's value.
func SetEncrypted(line []byte) (value []byte) {
	copy(line[len(stampStart):], encryptedVersion)
	return line[len(stampStart) : len(line)-len("\r\n")]
}

// WithoutCipherLines returns just the stamp line, if own holds the Sluice-* lines of an encrypted message,
// and otherwise returns own unchanged. Encryption's other lines differ in every message and do not affect the
// label, so what remains can serve as a cache key.
func WithoutCipherLines(own []byte) []byte {
	if len(own) <= len(stampStart) || string(own[:len(stampStart)+1]) == stampStart+stampVersion {
		return own
	}
	stamp, stamps := own, 0
	for line := range bytes.Lines(own) {
		if hasVerb(line, "sluice-stamp") {
			stamp, stamps = line, stamps+1
		}
	}
	if stamps != 1 || !bytes.HasPrefix(stamp, []byte(stampStart+encryptedVersion+";")) {
		return own
	}
	return stamp
}

// CutCipherLines splits the header lines of an encrypted view into encryption's, which come first, and the
// rest.
func CutCipherLines(lines []byte) (cipher, rest []byte) {
	rest = lines
	for _, start := range [...]string{KeyHeader + ": ", HiddenHeader + ": "} {
		if len(rest) > len(start) && string(rest[:len(start)]) == start {
			rest = rest[bytes.IndexByte(rest, '\n')+1:]
		}
	}
	return lines[:len(lines)-len(rest)], rest
}
