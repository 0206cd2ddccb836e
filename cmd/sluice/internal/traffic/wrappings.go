package traffic

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"regexp"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/audit"
)

// record is the part of an [audit.Record] that is read. It has no time, which
// collectors rewrite in formats of their own.
type record struct {
	Service, Action, Sender, Receiver, Subject, Queue, Label, Rule string
	Reply                                                          bool
	Verdict                                                        audit.Verdict
	Shape                                                          json.RawMessage
}

var recordKeys = []string{"service", "action", "sender", "receiver", "subject", "queue", "label", "rule", "reply", "verdict", "shape"}

// criPrefix starts a line of containerd or CRI-O. P stands for a piece that the next line continues.
var criPrefix = regexp.MustCompile(`^\d{4}-\S+ (stdout|stderr) ([PF]) `)

// text reads the records in one line, or in a string in which a collector wrapped one. It skips what comes before them,
// such as a time or a container's name. wrappings counts the layers that have been removed so far.
func (r *logReader) text(line []byte, wrappings int) {
	if wrappings > maxWrappings {
		return
	}
	if parts := criPrefix.FindSubmatch(line); parts != nil {
		if line = r.join(string(parts[1]), line[len(parts[0]):], string(parts[2]) == "F"); line == nil {
			return
		}
	}
	// Each failed attempt to parse an object may scan the whole line, so the attempts are limited.
	const mostFailures = 8
	for rest, failures := line, 0; bytes.IndexByte(rest, '{') >= 0; {
		rest = rest[bytes.IndexByte(rest, '{'):]
		if bytes.HasPrefix(rest, []byte(`{""`)) {
			r.row(line, wrappings)
			return
		}
		length := r.object(rest, wrappings)
		if length == 0 {
			failures++
			r.lostRecord = r.lostRecord || bytes.HasPrefix(rest, []byte(`{"v":`)) || failures == mostFailures && bytes.Contains(rest, []byte("verdict"))
		}
		if rest = rest[max(length, 1):]; failures == mostFailures {
			return
		}
	}
}

// object takes the records in the JSON object that text starts with, and returns its length, or 0 if it is not valid.
func (r *logReader) object(text []byte, wrappings int) (length int) {
	var plain struct {
		record
		// Log and Stream are those of Docker's json-file driver.
		Log    *string
		Stream string
	}
	if json.Unmarshal(text, &plain) == nil {
		const dockerPiece = 16 << 10
		switch {
		case r.take(plain.record):
			return len(text)
		case plain.Log != nil && plain.Stream != "":
			isLast := len(*plain.Log) < dockerPiece || strings.HasSuffix(*plain.Log, "\n")
			r.text(r.join(plain.Stream, []byte(*plain.Log), isLast), wrappings+1)
			return len(text)
		}
	}
	if decoder := json.NewDecoder(bytes.NewReader(text)); r.value(decoder, wrappings) {
		return int(decoder.InputOffset())
	}
	return 0
}

// join collects the pieces of a line that a container runtime has split. It returns nil until the last piece comes, and
// then the whole line. If the line is too long, or too many are unfinished, it returns what it has at once.
func (r *logReader) join(stream string, piece []byte, isLast bool) []byte {
	const mostStreams = 16
	line := append(r.pieces[stream], piece...)
	delete(r.pieces, stream)
	if isLast || len(line) > maxLine || len(r.pieces) >= mostStreams {
		return line
	}
	r.pieces[stream] = line
	r.progress++
	return nil
}

// row takes the records in a line of a CSV export.
func (r *logReader) row(line []byte, wrappings int) {
	cells, _ := csv.NewReader(bytes.NewReader(line)).Read() // a line that gives no record is reported
	for _, cell := range cells {
		r.text([]byte(cell), wrappings+1)
	}
}

// value takes the records at any depth of the decoder's next value: objects with a
// record's keys, and strings that hold a line. It keeps no more than one record in
// memory, and reports whether the value was valid JSON.
func (r *logReader) value(decoder *json.Decoder, wrappings int) bool {
	return r.nested(decoder, wrappings, 0)
}

func (r *logReader) nested(decoder *json.Decoder, wrappings, depth int) bool {
	const maxDepth = 32
	token, err := decoder.Token()
	if err != nil || depth > maxDepth {
		return false
	}
	switch token {
	case json.Delim('{'):
		return r.members(decoder, wrappings, depth)
	case json.Delim('['):
		for decoder.More() {
			if !r.nested(decoder, wrappings, depth+1) {
				return false
			}
		}
		_, err = decoder.Token()
		return err == nil
	}
	if text, ok := token.(string); ok && strings.Contains(text, "verdict") {
		for line := range strings.Lines(text) {
			r.text([]byte(strings.TrimRight(line, "\r\n")), wrappings+1)
		}
	}
	return true
}

func (r *logReader) members(decoder *json.Decoder, wrappings, depth int) bool {
	own := map[string]json.RawMessage{}
	for decoder.More() {
		token, err := decoder.Token()
		key, _ := token.(string)
		switch {
		case err != nil:
			return false
		case slices.Contains(recordKeys, key):
			var raw json.RawMessage
			if decoder.Decode(&raw) != nil {
				return false
			}
			own[key] = raw
		case !r.nested(decoder, wrappings, depth+1):
			return false
		}
	}
	if _, err := decoder.Token(); err != nil {
		return false
	}
	if own["verdict"] != nil {
		var found record
		text, err := json.Marshal(own)
		isTaken := err == nil && json.Unmarshal(text, &found) == nil && r.take(found)
		r.lostRecord = r.lostRecord || !isTaken
	}
	return true
}

func (r *logReader) take(found record) bool {
	taken := r.traffic.add(found)
	if taken {
		r.progress++
	}
	return taken
}
