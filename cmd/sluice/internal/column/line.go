package column

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/textfile"
)

// value is what one line stands for. Null and an empty line have no text.
type value struct {
	kind format.Kind
	text []byte
}

// bytesKey names the one member of the JSON object that stands for bytes.
const bytesKey = "base64"

var byteOrderMark = []byte("\ufeff")

func (c *Converter) read(line []byte) (value, error) {
	switch {
	case !textfile.IsText(line):
		return value{}, errors.New("it is not UTF-8 text: save the input as UTF-8")
	case bytes.HasPrefix(line, byteOrderMark):
		return value{}, errors.New("it starts with a byte-order mark, as where files were joined: convert them one by one")
	case bytes.ContainsRune(line, '\r'):
		return value{}, errors.New("it has a carriage return with no line feed: end lines with LF or CRLF, and use --json for values with line breaks")
	case c.JSON && len(bytes.TrimSpace(line)) > 0:
		return c.readJSON(line)
	case c.JSON:
		return value{}, nil
	}
	return value{format.Text, line}, nil
}

// readJSON uses the sidecars' own reader, so that a value is sealed as it is in a message.
func (c *Converter) readJSON(line []byte) (value, error) {
	tree := &c.tree
	if err := tree.Parse(nil, line); err != nil {
		return value{}, fmt.Errorf("it %w: with --json, write text in double quotes", err)
	}
	switch kind := tree.Kind(0); {
	case kind == format.Null:
		return value{}, nil
	case kind == format.Text || kind == format.Number:
		return value{kind, tree.Text(0)}, nil
	case kind == format.Object && tree.Len() == 2 && string(tree.Key(1)) == bytesKey && tree.Kind(1) == format.Text:
		if decoded, err := base64.StdEncoding.AppendDecode(nil, tree.Text(1)); err == nil {
			return value{format.Bytes, decoded}, nil
		}
	}
	return value{}, fmt.Errorf(`it is not a string, a number, null, or bytes written as {%q: "AAE="}; for stored messages, use 'sluice read'`, bytesKey)
}

// appendPlain writes a value as it is, if the line would read back as the same text.
func (c *Converter) appendPlain(out []byte, v value) ([]byte, error) {
	switch {
	case v.kind == format.Number:
		c.counts.Numbers++
	case v.kind == format.Bytes || !textfile.IsText(v.text) || bytes.HasPrefix(v.text, byteOrderMark):
		return nil, errors.New("its value is not plain text: use --json")
	case bytes.ContainsAny(v.text, "\r\n"):
		return nil, errors.New("its value has a line break: use --json")
	case c.ToTerminal && bytes.ContainsFunc(v.text, steersATerminal):
		return nil, errors.New("its value has a control character: use --json, or send the output to a file")
	}
	return append(out, v.text...), nil
}

func steersATerminal(char rune) bool {
	return unicode.IsControl(char) && char != '\t' || unicode.Is(unicode.Bidi_Control, char)
}

// appendJSON escapes all that is not printable, which is more than JSON asks for.
func appendJSON(out []byte, v value) []byte {
	switch {
	case v.kind == format.Number:
		return append(out, v.text...)
	case v.kind == format.Bytes || !utf8.Valid(v.text):
		return fmt.Appendf(out, "{%q:%q}", bytesKey, base64.StdEncoding.EncodeToString(v.text))
	}
	out = append(out, '"')
	for _, char := range string(v.text) {
		switch {
		case char == '"' || char == '\\':
			out = append(out, '\\', byte(char))
		case char == '\n':
			out = append(out, `\n`...)
		case unicode.IsPrint(char):
			out = utf8.AppendRune(out, char)
		default:
			for _, unit := range utf16.AppendRune(nil, char) {
				out = fmt.Appendf(out, `\u%04x`, unit)
			}
		}
	}
	return append(out, '"')
}
