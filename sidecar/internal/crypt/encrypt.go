package crypt

import (
	"bytes"
	"context"
	"encoding/binary"
	"strconv"

	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// maxHeaderBlock leaves room for the rest of a header block, which a stream caps at 64 KiB.
const maxHeaderBlock = 48 << 10

// Encrypter encrypts faces for one goroutine, and allocates only for a new data key or
// a larger face. Its zero value is ready for use.
type Encrypter struct {
	last                                *sendingKey
	nonce                               nonce
	own, clear, hidden, ciphertext, out []byte
}

// Encrypt replaces face with its ciphertext, which is valid until the next call. Face.Own is not encrypted.
// Bound is additional data: it is authenticated but not sent, so [Opener.Open] must be given the same bytes.
//
// Room is the most that the face's four fields may take together. Encrypted headers
// grow by a third as text, so they move into the body if that is what it takes to fit.
// After an error face is as it was, and must not be sent.
func (e *Encrypter) Encrypt(ctx context.Context, keys *Keys, label labels.Label, bound []byte, face *Face, room int) error {
	e.divide(face)
	const blockSize, blocksForTagsAndRounding = 16, 4
	number, err := e.reserve(ctx, keys, label, uint64(len(e.hidden)+len(face.Body))/blockSize+blocksForTagsAndRounding)
	if err != nil {
		return err
	}
	e.own, e.out = append(append(e.own[:0], face.Own...), e.last.line...), e.out[:0]
	body := bodyAlone
	if len(e.hidden) > 0 {
		body = bodyAfterHeaders
		e.ciphertext = e.encryptPart(e.ciphertext[:0], headers, number, e.hidden, bound)
		e.own = append(e.own, wire.HiddenHeader+": "...)
		block := len(e.own) + encoding.EncodedLen(len(e.ciphertext)) + len("\r\n") + len(e.clear)
		if block <= maxHeaderBlock && block+len(face.Body)+partOverhead <= room {
			e.own = encoding.AppendEncode(e.own, e.ciphertext)
		} else {
			e.own, e.out = strconv.AppendInt(append(e.own, '#'), int64(len(e.ciphertext)), 10), append(e.out, e.ciphertext...)
		}
		e.own = append(e.own, "\r\n"...)
	}
	e.out = e.encryptPart(e.out, body, number, face.Body, bound)
	face.Status, face.Own, face.Lines, face.Body = nil, e.own, e.clear, e.out
	return nil
}

// divide sorts a face's status and header lines into those that stay in clear and the
// text to encrypt, which is empty if there is nothing to hide.
func (e *Encrypter) divide(face *Face) {
	e.clear, e.hidden = e.clear[:0], e.hidden[:0]
	if len(face.Status)+len(face.Lines) == 0 {
		return
	}
	e.hidden = append(append(e.hidden, face.Status...), "\r\n"...)
	needed := 0
	if len(face.Status) > 0 {
		needed = len(e.hidden)
	}
	for line := range bytes.Lines(face.Lines) {
		if StaysClear(line) {
			e.clear, e.hidden = append(e.clear, line...), append(e.hidden, gap...)
		} else {
			e.hidden = append(e.hidden, line...)
			needed = len(e.hidden)
		}
	}
	e.hidden = e.hidden[:needed]
}

// reserve finds or makes a data key for label that has room for that many blocks, and puts it in e.last. It
// returns a number for the nonce, which is unique under that key.
func (e *Encrypter) reserve(ctx context.Context, keys *Keys, label labels.Label, blocks uint64) (uint32, error) {
	for key := e.last; ; {
		if key != nil && key.owner == keys && key.label == label {
			if number, ok := key.take(blocks); ok {
				e.last = key
				return number, nil
			}
		}
		var err error
		if key, err = keys.sendingKey(ctx, label); err != nil {
			return 0, err
		}
	}
}

func (e *Encrypter) encryptPart(out []byte, p part, number uint32, plain, bound []byte) []byte {
	return e.last.aead.Seal(binary.BigEndian.AppendUint32(out, number), e.nonce.set(p, number), plain, bound)
}
