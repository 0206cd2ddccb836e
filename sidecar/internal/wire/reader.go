// Package wire reads and writes the NATS client protocol and Sluice's stamp.
//
// Nothing that a service sends is forwarded as it came. It is parsed here and
// written afresh, so the server cannot see a message where the sidecar saw none.
package wire

import (
	"bytes"
	"io"
)

// MaxControlLine is the server's default limit on the arguments of one operation.
const MaxControlLine = 4096

// FitsDefaultLine reports whether a server without max_control_line takes arguments of that length.
func FitsDefaultLine(length int) bool { return length <= MaxControlLine }

const (
	// A server's INFO lists its cluster, and its MSG may be longer than the PUB was.
	maxServerLine = 1 << 20
	// A buffer starts small, as most connections are quiet, and doubles up to busyBuffer while reads keep
	// filling it.
	smallBuffer = 4 << 10
	busyBuffer  = 256 << 10
	// After quietReads short reads in a row, a buffer that one large message grew is replaced by a small one.
	quietReads = 64
)

// Op is a protocol operation.
type Op uint8

// The operations. Pub includes HPUB, and Msg includes HMSG.
const (
	Pub Op = iota + 1
	Sub
	Unsub
	Connect
	Ping
	Pong
	Msg
	Info
	Err
	OK
)

// Frame is one operation. Its slices are valid until the reader's next Fill.
type Frame struct {
	Op                         Op
	Subject, Reply, Queue, SID []byte
	// Header is the whole header block, and empty if there is none.
	Header, Payload []byte
	// Args is the text after CONNECT, INFO or -ERR.
	Args []byte
	// Max is the count of an UNSUB, and not positive if there is none.
	Max int
}

// ProtocolError is input that ends a connection.
type ProtocolError struct {
	// Wording is the server's -ERR text for it, or "" where the server just closes.
	Wording string
	Cause   string
}

func (e *ProtocolError) Error() string { return e.Cause }

var (
	errUnknownOp    = &ProtocolError{"Unknown Protocol Operation", "unknown protocol operation"}
	errTerminator   = &ProtocolError{"Unknown Protocol Operation", "a payload is not followed by CRLF: its stated size is wrong"}
	errLongLine     = &ProtocolError{"maximum control line exceeded", "a control line is too long"}
	errLargePayload = &ProtocolError{"Maximum Payload Violation", "a message is larger than the advertised max_payload"}
	errArguments    = &ProtocolError{"", "an operation has wrong arguments"}
	errNoHeaders    = &ProtocolError{"", "HPUB from a client that did not ask for headers"}
)

// Reader splits one direction of a connection into frames without copying them.
// Call Next until it reports no frame, then Fill.
type Reader struct {
	// MaxPayload bounds header plus payload.
	MaxPayload int
	// Headers says whether a client may send HPUB.
	Headers bool
	// TakesLine bounds the arguments of a client's operation; nil stands for [FitsDefaultLine].
	TakesLine func(length int) bool

	source     io.Reader
	fromServer bool
	buffer     []byte
	start, end int
	// wanted is how much must be buffered before Next is worth trying again.
	wanted     int
	filled     bool
	shortReads int
}

// NewClientReader reads what a client sends.
func NewClientReader(source io.Reader, maxPayload int) *Reader {
	return &Reader{source: source, MaxPayload: maxPayload, buffer: make([]byte, smallBuffer)}
}

// NewServerReader reads what a server sends.
func NewServerReader(source io.Reader) *Reader {
	const largestSize = 999_999_999
	return &Reader{source: source, fromServer: true, MaxPayload: largestSize, buffer: make([]byte, smallBuffer)}
}

// Fill reads once from the source.
func (r *Reader) Fill() error {
	rest := r.buffer[r.start:r.end]
	switch {
	case len(rest) == len(r.buffer):
		r.buffer = make([]byte, min(2*len(rest), max(r.wanted, busyBuffer)+len(rest)/2))
	case r.filled && len(r.buffer) < busyBuffer:
		r.buffer = make([]byte, 2*len(r.buffer))
	case len(rest) == 0 && r.shortReads >= quietReads && len(r.buffer) > busyBuffer:
		r.buffer = make([]byte, smallBuffer)
	}
	if len(rest) > 0 && &rest[0] != &r.buffer[0] {
		copy(r.buffer, rest)
	}
	r.start, r.end = 0, len(rest)
	n, err := r.source.Read(r.buffer[r.end:])
	r.end += n
	r.filled = r.end == len(r.buffer)
	if r.shortReads++; r.end > busyBuffer {
		r.shortReads = 0
	}
	if n > 0 {
		return nil // a sticky error comes again with the next read
	}
	return err
}

// Read blocks until it has the next frame.
func (r *Reader) Read(f *Frame) error {
	for {
		if ok, err := r.Next(f); ok || err != nil {
			return err
		}
		if err := r.Fill(); err != nil {
			return err
		}
	}
}

// Next parses the next frame into f, or reports false if not all of it has
// arrived. Its errors are of type [*ProtocolError].
func (r *Reader) Next(f *Frame) (bool, error) {
	data := r.buffer[r.start:r.end]
	if len(data) == 0 || len(data) < r.wanted {
		return false, nil
	}
	r.wanted = 0
	lineEnd := bytes.IndexByte(data, '\n')
	if lineEnd < 0 {
		return false, r.checkPartialLine(data)
	}
	line := data[:lineEnd]
	if len(line) > 0 && line[len(line)-1] == '\r' {
		line = line[:len(line)-1]
	}
	headerSize, size, err := r.parseLine(f, line)
	if err != nil {
		return false, err
	}
	next := lineEnd + 1
	if f.Op == Pub || f.Op == Msg {
		if size > r.MaxPayload {
			return false, errLargePayload
		}
		body := data[next:]
		if len(body) > size && body[size] != '\r' || len(body) > size+1 && body[size+1] != '\n' {
			return false, errTerminator
		}
		if len(body) < size+2 {
			r.wanted = next + size + 1
			return false, nil
		}
		f.Header, f.Payload = body[:headerSize], body[headerSize:size]
		next += size + 2
	}
	r.start += next
	return true, nil
}

func (r *Reader) takesLine(length int) bool {
	if r.TakesLine == nil {
		return FitsDefaultLine(length)
	}
	return r.TakesLine(length)
}

// checkPartialLine fails early, as the server does, on a line that cannot become valid.
func (r *Reader) checkPartialLine(line []byte) error {
	const roomForVerb = 16
	if r.fromServer {
		if len(line) > maxServerLine {
			return errLongLine
		}
		return nil
	}
	if len(line) > MaxControlLine+roomForVerb && !r.takesLine(len(line)-roomForVerb) {
		return errLongLine
	}
	for _, verb := range []string{"pub ", "hpub ", "sub ", "unsub ", "connect", "ping", "pong"} {
		if hasVerb(line, verb[:min(len(verb), len(line))]) {
			return nil
		}
	}
	return errUnknownOp
}
