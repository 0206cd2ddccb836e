package crypt

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"strconv"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// ErrHeadersInBody means that a message's encrypted headers were stored in its body, which a headers-only
// consumer has cut off.
var ErrHeadersInBody = errors.New("its headers were too large to encrypt in place, and a headers-only delivery has lost them: read it with its body")

// Opener decrypts faces for one goroutine, and allocates only for a new data key or a
// larger face. Its zero value is ready for use.
type Opener struct {
	last                            *receivingKey
	nonce                           nonce
	header                          wire.Header
	ciphertext, hidden, block, body []byte
}

// Open decrypts face in place: its status, lines and body become what the sender gave, plus any headers that
// the server added. They are valid until the next call. Open never writes to the ciphertext, and after an
// error face is unchanged.
//
// A face whose body the server has cut off yields its headers, with the true Nats-Msg-Size.
func (o *Opener) Open(ctx context.Context, keys *Keys, label labels.Label, bound []byte, face *Face) (err error) {
	envelope, hidden, ok := readLines(face.Own)
	if !ok || !areServerHeaders(face.Lines) {
		return ErrDamaged
	}
	if key := o.last; key == nil || key.owner != keys || !key.isFor(label, envelope) {
		if o.last, err = keys.receivingKey(ctx, label, envelope); err != nil {
			return err
		}
	}
	encryptedHeaders, encryptedBody, err := o.split(hidden, face.Body)
	if err != nil {
		return err
	}
	o.hidden, o.body = o.hidden[:0], o.body[:0]
	body, isCutOff := bodyAlone, len(face.Body) == 0
	if hidden != nil {
		body = bodyAfterHeaders
		if o.hidden, ok = o.open(o.hidden, headers, encryptedHeaders, bound); !ok {
			return ErrDamaged
		}
	}
	if !isCutOff {
		o.body, ok = o.open(o.body, body, encryptedBody, bound)
		if !ok || hidden != nil && !bytes.Equal(encryptedHeaders[:numberSize], encryptedBody[:numberSize]) {
			return ErrDamaged
		}
	}
	if hidden == nil && !isCutOff {
		face.Status, face.Body = nil, o.body
		return nil
	}
	if !o.merge(face.Lines, isCutOff) {
		return ErrDamaged
	}
	face.Status, face.Lines, face.Body = o.header.Status, o.header.Lines, o.body
	return nil
}

// areServerHeaders reports whether every unencrypted header line is one that a server acts on or could have added.
// Otherwise anyone on the bus could attach headers of their own to another sender's encrypted body.
func areServerHeaders(lines []byte) bool {
	for line := range bytes.Lines(lines) {
		if !StaysClear(line) && (!bytes.HasPrefix(line, []byte("Nats-")) || bytes.HasPrefix(line, []byte(wire.ErrorHeader))) {
			return false
		}
	}
	return true
}

// readLines finds encryption's header lines. Each may come once, and only as it is written.
func readLines(own []byte) (envelope, hidden []byte, ok bool) {
	for line := range bytes.Lines(own) {
		if value, found := valueOf(line, wire.KeyHeader+": "); found {
			if envelope != nil {
				return nil, nil, false
			}
			envelope = value
		} else if value, found := valueOf(line, wire.HiddenHeader+": "); found {
			if hidden != nil {
				return nil, nil, false
			}
			hidden = value
		}
	}
	return envelope, hidden, envelope != nil
}

func valueOf(line []byte, start string) (value []byte, found bool) {
	if len(line) < len(start)+len("\r\n") || string(line[:len(start)]) != start {
		return nil, false
	}
	return line[len(start) : len(line)-len("\r\n")], true
}

// split returns the two ciphertexts of a face, given the value of Sluice-Headers.
func (o *Opener) split(hidden, payload []byte) (encryptedHeaders, encryptedBody []byte, err error) {
	digits, isInBody := bytes.CutPrefix(hidden, []byte("#"))
	switch size := wire.ParseSize(digits); {
	case hidden == nil:
		return nil, payload, nil
	case !isInBody:
		if o.ciphertext, err = encoding.AppendDecode(o.ciphertext[:0], hidden); err != nil {
			return nil, nil, ErrDamaged
		}
		return o.ciphertext, payload, nil
	case len(payload) == 0:
		return nil, nil, ErrHeadersInBody
	case size < 0 || size > len(payload):
		return nil, nil, ErrDamaged
	default:
		return payload[:size], payload[size:], nil
	}
}

func (o *Opener) open(out []byte, p part, ciphertext, bound []byte) ([]byte, bool) {
	if len(ciphertext) < partOverhead {
		return out, false
	}
	plain, err := o.last.aead.Open(out, o.nonce.set(p, binary.BigEndian.Uint32(ciphertext)), ciphertext[numberSize:], bound)
	if err != nil {
		return out, false
	}
	return plain, true
}

// merge puts the decrypted header lines and the clear ones into o.header. Anyone with
// the public keys can encrypt, so what was hidden is checked like any other input.
func (o *Opener) merge(visible []byte, isCutOff bool) bool {
	o.block = append(o.block[:0], "NATS/1.0"...)
	isFirst := true
	for line := range bytes.Lines(o.hidden) {
		switch next := visible[:bytes.IndexByte(visible, '\n')+1]; {
		case bytes.HasPrefix(line, []byte(server.ClientInfoHdr+":")):
			return false
		case isFirst || string(line) != gap:
			o.block = append(o.block, line...)
		case StaysClear(next): // if not, the server has removed the line that stood here
			o.block, visible = append(o.block, next...), visible[len(next):]
		}
		isFirst = false
	}
	if isFirst {
		o.block = append(o.block, "\r\n"...)
	} else if !bytes.HasSuffix(o.hidden, []byte("\r\n")) {
		return false
	}
	for line := range bytes.Lines(visible) {
		if digits, found := valueOf(line, server.JSMsgSize+": "); found && isCutOff {
			size := wire.ParseSize(digits) - partOverhead
			if size < 0 {
				return false
			}
			o.block = append(strconv.AppendInt(append(o.block, server.JSMsgSize+": "...), int64(size), 10), "\r\n"...)
			isCutOff = false // any later one is about the empty body of a stored copy
		} else {
			o.block = append(o.block, line...)
		}
	}
	o.block = append(o.block, "\r\n"...)
	return !isCutOff && o.header.Parse(o.block) && len(o.header.Own) == 0
}
