package format

import (
	"bytes"
	"encoding/base64"
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/snappy"
	"github.com/klauspost/compress/zstd"
)

// wrapping is an encoding round a codec, such as base64 or gzip.
type wrapping struct {
	name string
	// isText is set if it writes nothing but text.
	isText bool
	// undo appends the unwrapped content of data to an empty out. It subtracts each byte from room, and stops
	// once that is below 0.
	undo func(out, data []byte, room *int) ([]byte, variant, error)
	// redo appends data in this wrapping. It copies nothing from the original's wrapping except its variant.
	redo func(out, data []byte, as variant) []byte
}

// variant is the form in which a wrapping came, where it has several.
type variant uint8

const (
	urlAlphabet variant = 1 << iota
	unpadded
	framed
	// mayHideData is set for a form whose bytes can carry more than its content, as any compressed form can.
	mayHideData
)

var wrappings = []*wrapping{
	{name: "base64", isText: true, undo: undoBase64, redo: redoBase64},
	fixedBase64("base64raw", unpadded), fixedBase64("base64rawurl", unpadded|urlAlphabet), fixedBase64("base64url", urlAlphabet),
	{name: "gzip", undo: undoGzip, redo: redoGzip},
	{name: "snappy", undo: undoSnappy, redo: redoSnappy},
	{name: "zstd", undo: undoZstd, redo: redoZstd},
}

func wrappingNames() (names []string) {
	for _, w := range wrappings {
		names = append(names, w.name)
	}
	return names
}

// fixedBase64 returns a base64 that is always written in one variant. Many texts do not show their variant, and
// whether one does depends on the fields that a view leaves out.
func fixedBase64(name string, as variant) *wrapping {
	redo := func(out, data []byte, _ variant) []byte { return redoBase64(out, data, as) }
	return &wrapping{name: name, isText: true, undo: undoBase64, redo: redo}
}

var base64Encodings = [...]*base64.Encoding{
	0: base64.StdEncoding, urlAlphabet: base64.URLEncoding, unpadded: base64.RawStdEncoding, urlAlphabet | unpadded: base64.RawURLEncoding,
}

// undoBase64 decodes either alphabet, with or without padding. Text that does not show which it is counts as
// the standard alphabet with padding.
func undoBase64(out, data []byte, room *int) (_ []byte, as variant, err error) {
	if bytes.IndexByte(data, '-') >= 0 || bytes.IndexByte(data, '_') >= 0 {
		as = urlAlphabet
	}
	if !bytes.HasSuffix(bytes.TrimRight(data, "\r\n"), []byte("=")) {
		as |= unpadded
	}
	encoding := base64Encodings[as]
	out, err = encoding.AppendDecode(out, data)
	if *room -= len(out); err != nil {
		return out, as, err
	}
	// A decoder ignores line breaks, and the spare bits of the last letter.
	var last [4]byte
	tail := len(out) % 3
	if len(data) != encoding.EncodedLen(len(out)) || !bytes.HasSuffix(data, encoding.AppendEncode(last[:0], out[len(out)-tail:])) {
		as |= mayHideData
	}
	if tail == 0 {
		as &^= unpadded
	}
	return out, as, nil
}

func redoBase64(out, data []byte, as variant) []byte {
	return base64Encodings[as&^mayHideData].AppendEncode(out, data)
}

// unpacker reads one kind of compressed stream, and is reused.
type unpacker struct {
	source bytes.Reader
	stream io.Reader
	// reset makes stream start at the beginning of source.
	reset func(source io.Reader) error
}

// unpack decompresses data. It measures large content before it allocates memory for it, so a decompression
// bomb costs only time, which room bounds.
func unpack(unpackers *sync.Pool, out, data []byte, room *int) ([]byte, error) {
	// A decoder may have unpacked one block more than it gave before it failed.
	const mostUnmeasured, largestBlock = 2 << 20, 128 << 10
	u := unpackers.Get().(*unpacker)
	defer unpackers.Put(u)
	defer u.source.Reset(nil)
	u.source.Reset(data)
	err := u.reset(&u.source)
	isStarted := err == nil && len(data) > 0
	for err == nil && len(out) <= min(*room, mostUnmeasured) {
		if len(out) == cap(out) {
			out = slices.Grow(out, max(len(out), bytes.MinRead))
		}
		var size int
		size, err = u.stream.Read(out[len(out):cap(out)])
		out = out[:len(out)+size]
	}
	if *room -= len(out); err == io.EOF && isStarted { //nolint:errorlint // a Reader never wraps it
		return out, nil
	}
	var rest int64
	if err == nil {
		rest, err = io.Copy(io.Discard, io.LimitReader(u.stream, int64(*room+1)))
	}
	if *room -= int(rest); err != nil && isStarted {
		*room -= largestBlock
	}
	if err != nil || *room < 0 {
		return out, err
	}
	out = make([]byte, len(out)+int(rest))
	u.source.Reset(data)
	if err = u.reset(&u.source); err == nil {
		_, err = io.ReadFull(u.stream, out)
	}
	return out, err
}

// packer writes one kind of compressed stream, and is reused.
type packer struct {
	target bytes.Buffer
	stream interface {
		io.WriteCloser
		Reset(target io.Writer)
	}
}

func pack(packers *sync.Pool, out, data []byte) []byte {
	p := packers.Get().(*packer)
	defer packers.Put(p)
	p.target = *bytes.NewBuffer(out)
	p.stream.Reset(&p.target)
	// Neither can fail, since writing to a bytes.Buffer cannot.
	_, _ = p.stream.Write(data)
	_ = p.stream.Close()
	out, p.target = p.target.Bytes(), bytes.Buffer{}
	return out
}

var (
	gzipUnpackers = sync.Pool{New: func() any {
		reader := new(gzip.Reader)
		return &unpacker{stream: reader, reset: reader.Reset}
	}}
	gzipPackers = sync.Pool{New: func() any { return &packer{stream: gzip.NewWriter(nil)} }}
)

func undoGzip(out, data []byte, room *int) ([]byte, variant, error) {
	out, err := unpack(&gzipUnpackers, out, data, room)
	return out, mayHideData, err
}

func redoGzip(out, data []byte, _ variant) []byte { return pack(&gzipPackers, out, data) }

// With a concurrency of one, neither starts a goroutine. They fail only on options that are out of range.
var (
	zstdUnpackers = sync.Pool{New: func() any {
		reader, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(MaxSize), zstd.WithDecodeBuffersBelow(0))
		return &unpacker{stream: reader, reset: reader.Reset}
	}}
	zstdEncoders = sync.Pool{New: func() any {
		encoder, _ := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(1<<20),
			zstd.WithZeroFrames(true), zstd.WithSingleSegment(true)) // the frame then gives its size, which some decoders need
		return encoder
	}}
)

func undoZstd(out, data []byte, room *int) ([]byte, variant, error) {
	out, err := unpack(&zstdUnpackers, out, data, room)
	if errors.Is(err, zstd.ErrWindowSizeExceeded) || errors.Is(err, zstd.ErrDecoderSizeExceeded) {
		*room = -1
	}
	return out, mayHideData, err
}

func redoZstd(out, data []byte, _ variant) []byte {
	encoder := zstdEncoders.Get().(*zstd.Encoder)
	defer zstdEncoders.Put(encoder)
	return encoder.EncodeAll(data, out)
}

// snappyFrame starts Snappy's framed form. Its other form is one bare block.
const snappyFrame = "\xff\x06\x00\x00sNaPpY"

var (
	snappyUnpackers = sync.Pool{New: func() any {
		reader := snappy.NewReader(nil)
		return &unpacker{stream: reader, reset: func(source io.Reader) error { reader.Reset(source); return nil }}
	}}
	snappyPackers = sync.Pool{New: func() any { return &packer{stream: snappy.NewWriter(nil)} }} //nolint:staticcheck // the buffered one starts goroutines
)

func undoSnappy(out, data []byte, room *int) ([]byte, variant, error) {
	if bytes.HasPrefix(data, []byte(snappyFrame)) {
		out, err := unpack(&snappyUnpackers, out, data, room)
		return out, mayHideData | framed, err
	}
	// A block states its size. Refuse one that is more than Snappy's best compression ratio allows.
	const bestRatio = 22
	size, err := snappy.DecodedLen(data)
	if err != nil || size > bestRatio*len(data) {
		return out, mayHideData, snappy.ErrCorrupt
	}
	if *room -= size; *room >= 0 {
		out = slices.Grow(out, size)[:size]
		_, err = snappy.DecodeStrict(out, data)
	}
	return out, mayHideData, err
}

func redoSnappy(out, data []byte, as variant) []byte {
	switch {
	case as&framed != 0 && len(data) == 0:
		return append(out, snappyFrame...)
	case as&framed != 0:
		return pack(&snappyPackers, out, data)
	}
	out = slices.Grow(out, snappy.MaxEncodedLen(len(data)))
	return append(out, snappy.Encode(out[len(out):cap(out)], data)...)
}
