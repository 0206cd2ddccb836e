package traffic

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	// maxLine is far above the length of any record. A longer line is decoded as JSON bit by bit.
	maxLine = 1 << 20
	// maxWrappings is how many collectors in a row may have wrapped a record.
	maxWrappings = 6
)

// Read adds one log, which may be gzipped. Its records may be as a sidecar wrote
// them, or wrapped by container tools and log collectors. Other lines are skipped
// with a warning.
func (t *Traffic) Read(name string, log io.Reader) error {
	buffered := bufio.NewReader(log)
	log = buffered
	if magic, _ := buffered.Peek(2); string(magic) == "\x1f\x8b" {
		unzipped, err := gzip.NewReader(buffered)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		log = unzipped
	}
	r := &logReader{traffic: t, pieces: map[string][]byte{}}
	r.lines.from = bufio.NewReaderSize(transform.NewReader(log, unicode.BOMOverride(encoding.Nop.NewDecoder())), maxLine)
	err := r.readAll()
	r.torn.warn(t, name, "that is not a whole audit record")
	r.foreign.warn(t, name, "that holds no audit record")
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		t.warn("%s:%d: the compressed log is cut short here", name, r.lines.number)
	case err != nil:
		return fmt.Errorf("%s:%d: %w", name, r.lines.number, err)
	}
	return nil
}

// logReader finds the records in one log.
type logReader struct {
	traffic *Traffic
	lines   lineReader
	// pieces holds the start of a line that a container runtime has split, keyed by its stream, such as stdout.
	pieces        map[string][]byte
	torn, foreign skipped
	// progress counts the records and the pieces of records that were taken.
	progress int
	// lostRecord is set if the current line has something that looks like a record and cannot be read.
	lostRecord bool
}

// skipped counts lines of one kind.
type skipped struct{ first, count int }

func (s *skipped) add(line int) {
	if s.count++; s.count == 1 {
		s.first = line
	}
}

func (s skipped) warn(t *Traffic, name, kind string) {
	switch {
	case s.count == 1:
		t.warn("%s:%d: skipped a line %s", name, s.first, kind)
	case s.count > 1:
		t.warn("%s:%d: skipped a line %s, and %d more", name, s.first, kind, s.count-1)
	}
}

func (r *logReader) readAll() error {
	for {
		line, isWhole := r.lines.next()
		if len(line) == 0 {
			break
		}
		text, number, before := bytes.TrimSpace(line), r.lines.number, r.progress
		r.lostRecord = false
		switch {
		case len(text) == 0:
			continue
		case !isWhole || opensDocument.Match(text):
			r.document(line)
		default:
			r.text(bytes.TrimRight(line, "\r\n"), 0)
			r.lostRecord = r.lostRecord || r.progress == before && (bytes.Contains(text, []byte("verdict")) || bytes.HasPrefix(text, []byte(`{"service"`)))
		}
		if r.lostRecord {
			r.torn.add(number)
		} else if r.progress == before {
			r.foreign.add(number)
		}
	}
	for range r.pieces {
		r.torn.add(r.lines.number)
	}
	if errors.Is(r.lines.err, io.EOF) {
		return nil
	}
	return r.lines.err
}

// document reads the records in JSON that is too long for the buffer, or is spread over several lines. start is the
// part that has been read already. It stops at the end of the line on which the JSON ends or proves invalid.
func (r *logReader) document(start []byte) {
	r.lines.unread = start
	before, decoder := r.progress, json.NewDecoder(&r.lines)
	for more := true; more; {
		if !r.value(decoder, 0) {
			r.lostRecord = r.lostRecord || r.progress > before
			break
		}
		ahead, _ := io.ReadAll(decoder.Buffered()) // it is in memory
		more = r.lines.inLine || len(bytes.TrimSpace(ahead))+len(bytes.TrimSpace(r.lines.unread)) > 0
	}
	r.lines.skipLine()
}

// opensDocument matches the first line of JSON that is spread over many.
var opensDocument = regexp.MustCompile(`^(\[?\s*\{|\[(\s*\{.*,)?)$`)

// lineReader hands out a log by lines, or as an io.Reader that never reads past the
// end of a line, so that a decoder which gives up has swallowed no later record.
type lineReader struct {
	from   *bufio.Reader
	unread []byte
	// number is the current line's number, and inLine is set until the end of that line has been read.
	number int
	inLine bool
	err    error
}

// next returns a line, or as much of it as fits. The bytes are valid until the next call.
func (l *lineReader) next() (line []byte, isWhole bool) {
	if l.err != nil {
		return nil, true
	}
	line, err := l.from.ReadSlice('\n')
	if !l.inLine && len(line) > 0 {
		l.number++
	}
	if l.inLine = errors.Is(err, bufio.ErrBufferFull); !l.inLine {
		l.err = err
	}
	return line, !l.inLine
}

func (l *lineReader) skipLine() {
	for l.unread = nil; l.inLine; {
		l.next()
	}
}

func (l *lineReader) Read(into []byte) (int, error) {
	if len(l.unread) == 0 {
		if l.unread, _ = l.next(); len(l.unread) == 0 {
			return 0, io.EOF
		}
	}
	n := copy(into, l.unread)
	l.unread = l.unread[n:]
	return n, nil
}
