// Package column seals and opens a list of values, one to a line, such as a column of a database.
//
// Each line of the output belongs to the same line of the input, and has its line end.
// Nothing is written unless every line converts. No error quotes a line.
package column

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/seal"
	"github.com/sluice/sluice/internal/textfile"
)

const (
	// maxInput bounds memory, as all lines are checked before one is written.
	maxInput = 256 << 20
	// mostFaults is how many bad lines an error names.
	mostFaults = 10
)

// Converter converts lines with the keys of one keyring. It is for one goroutine.
type Converter struct {
	Keys *seal.Keys
	// Secret may be nil for [Converter.Unseal], which then opens the text of any.
	Secret *seal.Secret
	// JSON makes each line a JSON value. Without it each is text, as it stands.
	JSON bool
	// ToTerminal makes it an error to write a value that holds control characters, which could steer a
	// terminal.
	ToTerminal bool

	tree   format.Tree
	counts Counts
}

// Counts counts the lines that deserve a warning after a conversion. Empty lines and nulls are not counted.
type Counts struct {
	// Unchanged counts the lines that were sealed already, or that were not sealed and so not opened.
	Unchanged int
	// Numbers counts the lines of plain text that look like a number, or that were one.
	Numbers int
}

// Seal writes the sealed text of each value.
func (c *Converter) Seal(out io.Writer, in io.Reader) (Counts, error) {
	return c.convert(out, in, c.seal)
}

// Unseal writes the value of each sealed text.
func (c *Converter) Unseal(out io.Writer, in io.Reader) (Counts, error) {
	return c.convert(out, in, c.unseal)
}

// step converts one value that is not empty. It returns the zero value for one that stays as it is.
type step func(value) (value, error)

func (c *Converter) convert(out io.Writer, in io.Reader, convert step) (Counts, error) {
	text, err := readAll(in)
	if err == nil {
		err = c.pass(io.Discard, text, convert)
	}
	if err == nil {
		err = c.pass(out, text, convert)
	}
	return c.counts, err
}

func readAll(in io.Reader) ([]byte, error) {
	raw, err := io.ReadAll(io.LimitReader(in, maxInput+1))
	if err != nil {
		return nil, fmt.Errorf("reading the input: %w", err)
	}
	if len(raw) > maxInput {
		return nil, fmt.Errorf("the input is larger than %d MiB: convert it in parts, as with 'split -l'", maxInput>>20)
	}
	text, err := textfile.ToUTF8(raw)
	if repair := []byte("\ufffd"); err == nil && bytes.Contains(text, repair) && !bytes.Contains(raw, repair) {
		before, _, _ := bytes.Cut(text, repair)
		err = &textfile.EncodingError{Line: bytes.Count(before, []byte("\n")) + 1}
	}
	return text, err
}

// pass converts every line, and returns the faults of the first few that it cannot.
func (c *Converter) pass(out io.Writer, text []byte, convert step) error {
	c.counts = Counts{}
	writer, number, bad := bufio.NewWriter(out), 0, 0
	var faults []error
	for line := range bytes.Lines(text) {
		number++
		content, isEnded := bytes.CutSuffix(line, []byte("\n"))
		if isEnded {
			content = bytes.TrimSuffix(content, []byte("\r"))
		}
		converted, err := c.convertLine(writer.AvailableBuffer(), content, convert)
		if err != nil {
			if bad++; bad <= mostFaults {
				faults = append(faults, fmt.Errorf("line %d: %w", number, err))
			}
		} else if _, err := writer.Write(append(converted, line[len(content):]...)); err != nil {
			return err
		}
	}
	if bad > 0 {
		return errors.Join(append(faults, fmt.Errorf("%d of %d lines cannot be converted, so nothing was written", bad, number))...)
	}
	return writer.Flush()
}

func (c *Converter) convertLine(out, line []byte, convert step) ([]byte, error) {
	given, err := c.read(line)
	if err != nil || len(given.text) == 0 {
		return append(out, line...), err
	}
	result, err := convert(given)
	switch {
	case err != nil:
		return nil, err
	case result.kind == format.Null:
		c.counts.Unchanged++
		return append(out, line...), nil
	case c.JSON:
		return appendJSON(out, result), nil
	}
	return c.appendPlain(out, result)
}

var errNotAlone = errors.New("it has sealed text that is cut short, changed, or not alone on the line: give one whole value, without quotes or spaces; for stored messages, use 'sluice read'")

func (c *Converter) seal(given value) (value, error) {
	switch {
	case seal.IsText(given.text):
		_, err := c.open(given.text)
		return value{}, err
	case c.Keys.Mentions(bytes.ToLower(given.text)):
		return value{}, errNotAlone
	case !c.JSON && format.IsDecimal(given.text):
		c.counts.Numbers++
	}
	text, err := c.Keys.Seal(nil, c.Secret, given.kind, given.text)
	return value{format.Text, text}, err
}

func (c *Converter) unseal(given value) (value, error) {
	switch {
	case seal.IsText(given.text):
		return c.open(given.text)
	case bytes.Contains(bytes.ToLower(given.text), []byte(seal.Prefix)):
		return value{}, errNotAlone
	}
	return value{}, nil
}

func (c *Converter) open(text []byte) (opened value, err error) {
	owner := c.Keys.SecretOf(text)
	if owner == nil {
		id := text[len(seal.Prefix):][:len(seal.ID{})]
		return value{}, fmt.Errorf("it is sealed with the key %s, which the keyring lacks or has retired: try the latest root.keys", id)
	}
	if c.Secret != nil && c.Secret.Name != owner.Name {
		return value{}, fmt.Errorf("it is sealed as the secret %s, not %s", owner.Name, c.Secret.Name)
	}
	opened.kind, opened.text, err = c.Keys.Open(nil, owner, text)
	return opened, err
}
