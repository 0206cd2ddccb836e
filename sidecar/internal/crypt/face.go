package crypt

import (
	"bytes"
	"encoding/binary"

	"github.com/sluice/sluice/internal/natsheader"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

const (
	numberSize = 4
	tagSize    = 16
	// partOverhead is what encryption adds to the body, and to the headers.
	partOverhead = numberSize + tagSize
)

// Face is one version of a message, either the whole message or a view of it, without its subject and reply
// subject.
type Face struct {
	// Status is what follows "NATS/1.0" on the first line of the header block.
	Status []byte
	// Own holds the Sluice-* header lines, and Lines all others.
	Own, Lines []byte
	Body       []byte
}

// Overhead returns the most that encryption adds to a face whose label has that many tags,
// given that its headers may move into the body, and that at most 16 of them stay in clear.
func Overhead(tags int) int {
	const headersLine, gaps = len(wire.HiddenHeader + ": #999999999\r\n"), 16 * len(gap)
	keyLine := len(wire.KeyHeader+": "+formatVersion+";\r\n") + encoding.EncodedLen((1+tags)*shareSize)
	return keyLine + headersLine + len("\r\n") + gaps + 2*partOverhead
}

// part goes into the nonce, to tell a face's encrypted headers from its encrypted body. The two have the same
// number, and the body's part says whether there are headers, so neither can be removed or swapped for that
// of another face.
type part byte

const (
	bodyAlone part = iota
	bodyAfterHeaders
	headers
)

type nonce [12]byte

func (n *nonce) set(p part, number uint32) []byte {
	n[7] = byte(p)
	binary.BigEndian.PutUint32(n[8:], number)
	return n[:]
}

// gap is a placeholder, among the encrypted header lines, for a line that was left in clear. It lets the
// receiver restore the original order.
const gap = "\r\n"

// StaysClear reports whether a header line is one that the server has to see. Any other line is encrypted.
func StaysClear(line []byte) bool {
	name, value, _ := bytes.Cut(line, []byte(":"))
	return natsheader.Find(name, bytes.TrimSpace(value)).Clear
}
